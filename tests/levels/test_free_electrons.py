"""Free electrons at each level, against the golden rule and against each other."""

import numpy as np
import pytest

import qkframework as qk
from qkframework.base.constants import BOLTZMANN, HBAR

LEVELS = ["mean-field", "markov", "quantum-kinetic", "full", "sampled"]
HOT = qk.HotExcitons(energy="10 meV", standard_deviation="1 meV")


def electrons(initial=HOT, mn_fraction=0.05, **inputs):
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=mn_fraction), width="10 nm")
    return qk.Simulation(well, initial=initial, **{"particle": "electron", "cutoff": "20 meV"} | inputs)


def spin(result, axis="z"):
    return result.electron_spin.sel(axis=axis)


def test_the_golden_rule_has_its_closed_form():
    rate = 35 / 12 * (4 * 0.05 / 0.648**3) * 1.5 * 15**2 * (0.1 / (2 * 38.0998)) / (HBAR * 10)
    assert qk.free_electron_rate(electrons()).m_as("1/ps") == pytest.approx(rate, rel=1e-5)
    result = electrons(level="markov").run("10 ps")
    np.testing.assert_allclose(spin(result), np.exp(-rate * result.time) / 2, atol=1e-4)


@pytest.mark.parametrize(
    "level", ["quantum-kinetic", *(pytest.param(name, marks=pytest.mark.slow) for name in ("full", "sampled"))]
)
def test_hot_electrons_decay_at_the_golden_rule(level):
    hot = qk.HotExcitons(energy="6 meV", standard_deviation="1 meV")
    simulation = electrons(hot, 0.02, level=level, interactions=["sd"], cutoff="32 meV", tolerance=0.005)
    early, late = spin(simulation.run("4 ps", start="1 ps", step="3 ps"))
    assert np.log(early / late) / 3 == pytest.approx(qk.free_electron_rate(simulation).m_as("1/ps"), rel=0.05)


def test_electrons_at_the_band_edge_decay_at_half_the_rate_at_first():
    edge = qk.HotExcitons(energy="0 meV", standard_deviation="0.01 meV")
    simulation = electrons(edge, 0.002, interactions=["sd"], cutoff="2 meV", tolerance=1e-5)
    early, late = spin(simulation.run("3 ps", start="2 ps", step="1 ps"))
    assert np.log(early / late) == pytest.approx(qk.free_electron_rate(simulation).m_as("1/ps") / 2, rel=0.08)


@pytest.mark.parametrize("level", LEVELS)
def test_free_electrons_precess_with_their_own_g_factor(level):
    gas = qk.FermiGas(fermi_energy="1 meV", temperature="2 K")
    simulation = electrons(gas, 0, level=level, magnetic_field=["2 T", "0 T", "0 T"], cutoff="3 meV", tolerance=5e-3)
    result = simulation.run("4 ps")
    np.testing.assert_allclose(spin(result), np.cos(1.64 * 0.0578838 * 2 * result.time / HBAR) / 2, atol=5e-3)
    assert not result.hole_spin.any() and "material.hole_mass" in result.attrs["unused_parameters"]


def test_the_spin_of_a_fermi_gas_sits_at_its_edge():
    result = electrons(qk.FermiGas(density="2e11 cm^-2"), level="mean-field", temperature="4 K").run("1 ps")
    assert result.kinetic_energy[0] == pytest.approx(2 * np.pi * 38.0998 / 0.1 * 2e-3, rel=1e-3)  # πħ²n/m
    dilute = electrons(qk.FermiGas(density="1e7 cm^-2", temperature="10 K"), level="mean-field").run("1 ps")
    assert dilute.kinetic_energy[0] == pytest.approx(BOLTZMANN * 10, rel=2e-3)
    assert qk.Simulation.from_result(result).run().identical(result)


def test_electrons_cool_to_the_lattice():
    warm = qk.HotExcitons(energy="2 meV", standard_deviation="0.5 meV")
    simulation = electrons(warm, level="mean-field", temperature="10 K", cutoff="8 meV", tolerance=0.01)
    result = simulation.including("acoustic-phonons").run("30 ns")
    assert result.kinetic_energy[-1] == pytest.approx(BOLTZMANN * 10, rel=0.02)


GAS = qk.FermiGas(density="1e11 cm^-2")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: electrons(None, pulses=[qk.GaussianPulse(fwhm="1 ps")]), "pulses: light creates no free electrons"),
        (lambda: electrons(exciton_states=["1s", "2s"]), "model.exciton_states: free electrons"),
        (lambda: electrons(cutoff_shift=True), "numerics.cutoff_shift: free electrons"),
        (lambda: electrons(impurity_response=True), "output.impurity_response: free electrons"),
        (lambda: electrons().replace({"initial.hole_polarization": 0}), "initial.hole_polarization: free electrons"),
        (lambda: electrons().including("radiative-decay", lifetime="5 ps"), "cannot radiate"),
        (lambda: electrons().including("spin-relaxation", hole_time="5 ps"), "hole_time: free electrons"),
        (lambda: electrons(GAS, particle="exciton"), "excitons form no Fermi gas"),
        (lambda: electrons(GAS).including("acoustic-phonons"), "Pauli blocking.*'acoustic-phonons'"),
        (lambda: electrons(GAS).including("spin-relaxation", electron_time="5 ps", thermal=True), "Pauli blocking"),
        (lambda: electrons(qk.FermiGas(density="1e11 cm^-2", fermi_energy="3 meV")), "Give one of the two"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(make, message):
    with pytest.raises(qk.InputError, match=message):
        make().plan("1 ps")


def test_doubts_are_named():
    with pytest.warns(qk.QKWarning, match="'pd' can have no effect.*hole"):
        electrons(interactions=["sd", "pd"]).plan("1 ps")
    with pytest.warns(qk.QKWarning, match="not small against the Fermi energy"):
        electrons(GAS, magnetic_field=["0 T", "0 T", "1 T"], level="markov").plan("1 ps")


def test_the_overview_shows_a_constant_population_of_electrons():
    figure = qk.plot.overview(electrons(level="markov").run("1 ps"))
    [ax] = [ax for ax in figure.axes if ax.get_ylabel() == "electron population"]
    assert ax.get_ylim()[0] <= 0 and ax.get_ylim()[1] >= 1
