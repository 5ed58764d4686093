"""Thermal jumps, the homogeneous width and the phonons' damping of the coherence, against closed forms."""

import numpy as np
import pytest

import qkframework as qk
from qkframework.base.constants import BOLTZMANN, HBAR
from tests.support import Giving, giving, tiny

LEVELS = ["mean-field", "markov", "quantum-kinetic", "full", "sampled"]
LINEAR = ["mean-field", "markov", "quantum-kinetic"]
MU_B = 0.05788382
pytestmark = pytest.mark.filterwarnings("ignore:conditions.temperature. the impurity spins")


def dilute(level, mn_fraction=0.002, field=(0, 0, 1), **inputs):
    inputs = {"cutoff": "4 meV", "tolerance": 5e-3, "temperature": "5 K", "start": "0.5 ps", "stop": "3 ps"} | inputs
    simulation = tiny(level=level, magnetic_field=[f"{part} T" for part in field], **inputs)
    return simulation.replace({"material.mn_fraction": mn_fraction})


def hole_splitting(temperature, with_pd=True):
    """E(+3/2) - E(-3/2) at 1 T and 0.2 % Mn."""
    m = np.arange(-2.5, 3)
    weights = np.exp(-2 * MU_B * m / (BOLTZMANN * temperature))
    return with_pd * 4 * 0.002 / 0.648**3 * 60 * (m @ weights) / weights.sum() - 6 * 0.64 * MU_B


@pytest.mark.parametrize(("level", "with_pd"), [*((level, True) for level in LEVELS), ("markov", False)])
def test_the_hole_relaxes_to_its_thermal_spin_in_its_time(level, with_pd):
    simulation = dilute(level).including("spin-relaxation", hole_time="1 ps", thermal=True).without("nonmagnetic")
    result = (simulation if with_pd else simulation.without("pd")).run()
    hole = result.hole_spin.sel(axis="z") / result.population
    thermal = -1.5 * np.tanh(hole_splitting(5, with_pd) / (2 * BOLTZMANN * 5))
    np.testing.assert_allclose(hole, thermal + (hole[0].item() - thermal) * np.exp(0.5 - result.time), atol=0.015)


def test_the_impurities_have_their_own_temperature_and_the_hole_has_the_lattices():
    simulation = dilute("mean-field", impurity_temperature="20 K", stop="20 ps")
    result = simulation.including("spin-relaxation", hole_time="1 ps", thermal=True).run()
    expected = -1.5 * np.tanh(hole_splitting(20) / (2 * BOLTZMANN * 5))
    assert result.hole_spin[-1, 2] / result.population[-1] == pytest.approx(expected, abs=1e-3)
    warm = dilute("mean-field", temperature="20 K")
    assert qk.sample(simulation).splitting.equals(qk.sample(warm).splitting)


def test_an_unpolarised_electron_relaxes_along_a_tilted_field():
    start = qk.ThermalExcitons(temperature="2 K", spin_polarization=0, hole_polarization=0)
    simulation = dilute("mean-field", 0, (3, 0, 4), pulses=[], initial=start, start=None, stop="600 ps", step=None)
    result = simulation.including("spin-relaxation", electron_time="50 ps", thermal=True).run()
    assert not result.hole_spin.round(12).any() and not result.electron_spin[0].round(12).any()
    size = np.tanh(1.64 * MU_B * 5 / (2 * BOLTZMANN * 5)) / 2
    np.testing.assert_allclose(result.electron_spin[-1], size * np.array([0.6, 0, 0.8]), atol=4e-3)


def test_thermal_jumps_must_lead_both_ways():
    down = qk.JumpOperators("1 1/ps", np.kron([[0, 0], [1, 0]], np.eye(2)), thermal=True)
    with pytest.raises(qk.PluginError, match="Add the adjoint"):
        tiny().including(giving(down)).plan()


def rising_rate(context):
    return [qk.JumpOperators(lambda nodes: qk.Quantity(nodes.kinetic_energy, "1/ps"), context.spins.electron)]


@pytest.mark.parametrize("level", LEVELS)
def test_a_rate_may_depend_on_the_node_where_there_are_no_correlations(level):
    start = qk.ThermalExcitons(temperature="10 K")
    simulation = tiny(level=level, pulses=[], initial=start, interactions=[], stop="3 ps").including(
        Giving(rising_rate)
    )
    if level not in ("mean-field", "markov"):
        with pytest.raises(qk.InputError, match=r"JumpOperators.*'giving' \(at a rate that depends.*'markov'"):
            simulation.plan()
        return
    result = simulation.run()
    np.testing.assert_allclose(result.electron_spin[:, 2], 0.5 / (1 + BOLTZMANN * 10 * result.time), atol=1e-3)


def test_the_resolution_of_a_custom_block_sets_the_grid():
    def decay(time, state, nodes):
        return {"density": -5 * nodes.kinetic_energy[:, None, None] * state["density"]}

    block = qk.Custom(decay, {"density": "1/ps"}, resolution=qk.Quantity(0.1, "meV"))
    start = qk.ThermalExcitons(temperature="10 K")
    result = tiny(level="markov", pulses=[], initial=start, interactions=[], stop="2 ps").including(giving(block)).run()
    np.testing.assert_allclose(result.population, 1 / (1 + 5 * BOLTZMANN * 10 * result.time), atol=1e-3)


@pytest.mark.parametrize("level", LEVELS)
def test_a_homogeneous_width_damps_the_coherence_and_nothing_else(level):
    simulation = dilute(level, field=(0, 0, 0), temperature="2 K", levels={})
    simulation = simulation.at_level(level, **({"samples": 8} if level == "sampled" else {}))
    sharp, broad = simulation.run(), simulation.including("line-width", fwhm="1 meV").run()
    ratio = (broad.coherence_imag / sharp.coherence_imag).sel(spin_state="+1/2 -3/2").squeeze()
    np.testing.assert_allclose(ratio, np.exp(-sharp.time / (2 * HBAR)), atol=5e-3)
    np.testing.assert_allclose(
        broad.electron_spin[:, 2] / broad.population, (sharp.electron_spin[:, 2] / sharp.population), atol=5e-3
    )


def emptying(nodes):
    """From K = 0 to all other nodes, at 0.1/ps in all."""
    return qk.Quantity(0.1 * np.outer(nodes.weight / nodes.weight.sum(), nodes.bright), "1/ps")


@pytest.mark.parametrize(
    ("level", "options"), [*((name, {}) for name in LINEAR), ("quantum-kinetic", {"solver": "plain"})]
)
def test_transitions_out_of_the_bright_node_damp_the_interference_of_two_pulses(level, options):
    pulses = [
        qk.GaussianPulse(field_fwhm="50 fs"),
        qk.GaussianPulse(field_fwhm="50 fs", center="5 ps", phase="180 deg"),
    ]
    simulation = tiny(pulses=pulses, interactions=["light-matter"], cutoff="1 meV", stop="6 ps", tolerance=0.01)
    result = simulation.including(giving(qk.Transitions(emptying, "1 meV"))).at_level(level, **options).run()
    assert result.population[-1] == pytest.approx(1 - np.exp(-0.1 * 5 / 2), abs=2e-3)
