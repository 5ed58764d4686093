"""Conservation laws, symmetries and limits of the levels mean-field, markov and quantum-kinetic."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qkframework as qk
from tests.support import LOW_CUTOFF

LEVELS = ["mean-field", "markov", "quantum-kinetic"]
OPTIONAL = ["sd", "pd", "nonmagnetic", "zeeman"]
OBLIQUE = ["0.4 T", "-0.2 T", "0.3 T"]
pytestmark = pytest.mark.filterwarnings("ignore:.*nothing in this run uses it")


def dynamic(simulation, splitting="10 meV"):
    return simulation.replace({"well.hh_lh_splitting": splitting, "model.hole_spin": "dynamic"})


def spin_z(result):
    return result.electron_spin.sel(axis="z").values


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("subset", [s for n in range(5) for s in combinations(OPTIONAL, n)], ids="+".join)
def test_population_and_energy_are_conserved_for_every_subset(small, level, subset):
    result = small.run(level=level, interactions=[*subset, "light-matter"], magnetic_field=OBLIQUE)
    assert 0.85 < result.population[-1] < 1.001
    dark = result.sel(time=slice(0.3, None))
    assert np.ptp(dark.population.values) < 1e-11
    assert np.ptp(dark.total_energy.values) < 1e-7
    assert result.population_drift < 1e-11
    assert result.energy_drift < 1e-7


@pytest.mark.parametrize("level", LEVELS)
def test_without_light_matter_the_run_says_that_it_stays_empty(small, level):
    with pytest.warns(qk.QKWarning, match="no exciton can be created"):
        result = small.without("light-matter").run(level=level)
    assert not result.population.any()


@pytest.mark.parametrize("level", LEVELS)
def test_dark_states_alone_stay_empty(small, level):
    with pytest.warns(qk.QKWarning, match="only s states are bright"):
        result = small.run(level=level, exciton_states=["2p"])
    assert not result.population.any()


@pytest.mark.parametrize("level", LEVELS)
def test_without_impurities_an_ideal_pulse_leaves_its_nominal_state(small, level):
    last = small.replace({"material.mn_fraction": 0}).run(level=level).isel(time=-1)
    assert [last.population, last.electron_spin[2], last.hole_spin[2]] == pytest.approx([1, 0.5, -1.5], abs=1e-6)


@pytest.mark.parametrize("level", LEVELS)
def test_the_spin_does_not_decay_without_sd(small, level):
    result = small.without("sd").run(level=level)
    assert spin_z(result) == pytest.approx(result.population.values / 2, abs=1e-12)


@pytest.mark.parametrize("level", LEVELS)
def test_sigma_plus_mirrors_sigma_minus(small, level):
    """A half turn about x swaps the two polarisations."""
    minus = dynamic(small).run("0.6 ps", level=level, magnetic_field=["0 T", "0 T", "0.3 T"])
    plus = dynamic(small).replace({"pulses.polarization": "sigma+"})
    plus = plus.run("0.6 ps", level=level, magnetic_field=["0 T", "0 T", "-0.3 T"])
    for name in ("electron_spin", "hole_spin"):
        assert plus[name].values == pytest.approx(minus[name].values * [1, -1, -1], abs=1e-9)


@pytest.mark.parametrize("level", LEVELS)
def test_rotating_the_field_about_z_rotates_the_spin(small, level):
    turn, field = Rotation.from_euler("z", 1.1), np.array([0.4, 0, 0.3])
    first, second = (small.run(level=level, magnetic_field=qk.Quantity(b, "T")) for b in (field, turn.apply(field)))
    assert np.abs(first.electron_spin.sel(axis="y")).max() > 0.1
    assert second.electron_spin.values == pytest.approx(turn.apply(first.electron_spin.values), abs=1e-9)


def test_the_mean_field_precession_follows_the_brillouin_function(small):
    result = small.run(level="mean-field", magnetic_field=["1 T", "0 T", "0 T"], start="0.5 ps", step="10 fs")
    m = np.arange(-2.5, 3)
    boltzmann = np.exp(-2 * 0.057883818 * m / (0.086173333 * 2))
    splitting = -1.64 * 0.057883818 - 15 * 4 * 0.03 / 0.648**3 * (m @ boltzmann) / boltzmann.sum()
    _, y, z = result.electron_spin.values.T
    angle = np.unwrap(np.arctan2(-y, z))
    assert np.polyfit(result.time, angle, 1)[0] == pytest.approx(splitting / 0.658211957, rel=1e-6)


def test_weak_coupling_approaches_half_the_markov_rate(small):
    def share_of_markov_rate(simulation, j_sd):
        weak = simulation.without("pd", "nonmagnetic").replace({"material.j_sd": f"{j_sd} meV nm^3"}, cutoff="3 meV")
        rate = qk.markov_rates(weak, "0 1/nm").longitudinal_rate.item()
        spin = spin_z(weak.run("100 ps", start="40 ps", step="60 ps"))
        return np.log(spin[0] / spin[-1]) / (60 * rate)

    errors = [abs(share_of_markov_rate(small, j_sd) - 0.5) for j_sd in (-1.6, -0.8, -0.4)]
    assert errors[2] < errors[1] / 2 < errors[0] / 4
    assert errors[2] < 0.005
    assert share_of_markov_rate(small.at_level("markov"), -2) == pytest.approx(1)
    assert share_of_markov_rate(small.at_level("markov", half_rate=True), -2) == pytest.approx(0.5)


@LOW_CUTOFF
def test_dynamic_holes_tend_to_pinned_ones(small):
    pinned = spin_z(small.run("1 ps"))
    errors = [np.abs(spin_z(dynamic(small, f"{gap} meV").run("1 ps")) - pinned).max() for gap in (60, 240, 960)]
    assert errors[2] < errors[1] / 3 < errors[0] / 9
    assert errors[2] < 1e-3


@pytest.mark.parametrize("level", LEVELS)
def test_without_pd_the_hole_spin_is_constant(small, level):
    hole = dynamic(small, "2 meV").without("pd").run(level=level, start="0.3 ps").hole_spin.sel(axis="z")
    assert np.ptp(hole.values) < 1e-11
    assert hole[0] < -1.4


def test_a_short_pulse_makes_a_third_as_many_light_holes(small):
    last = dynamic(small, "0 meV").run(level="mean-field").isel(time=-1)
    expected = [4 / 3, 1 / 2 - 1 / 6, -3 / 2 - 1 / 6]
    assert [last.population, last.electron_spin[2], last.hole_spin[2]] == pytest.approx(expected, abs=1e-6)


def test_a_spin_beyond_its_bound_is_warned_of(small):
    """In a strong in-plane field the reduced equations let the transverse spin grow."""
    with pytest.warns(qk.QKWarning, match="electron spin exceeds half the population"):
        result = small.replace({"material.mn_fraction": 0.01}).run("10 ps", magnetic_field=["2 T", "0 T", "0 T"])
    assert np.linalg.norm(result.electron_spin[-1]) > 0.6


def test_the_parts_add_up(small):
    result = small.run(exciton_states=["1s", "2s", "2p"], correlation_energies=True)
    width = float(result.energy[1] - result.energy[0])
    moving = result.distribution.sum(["state", "energy"]) * width
    assert (moving + result.bright_population).values == pytest.approx(result.population.values, abs=1e-12)
    assert (result.distribution * result.energy).sum(["state", "energy"]).values * width == pytest.approx(
        result.kinetic_energy.values, abs=0.02
    )
    assert result.state_electron_spin.sum("state").values == pytest.approx(result.electron_spin.values, abs=1e-12)
    unsplit = small.run(exciton_states=["1s", "2s", "2p"]).total_correlation_energy
    assert result.correlation_energy.sum("interaction").values == pytest.approx(unsplit.values, abs=1e-9)
