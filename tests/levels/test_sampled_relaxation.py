"""Jump operators at the level `sampled`, and runs that stop stepping early."""

import pickle

import numpy as np
import pytest
import xarray as xr

import qkframework as qk
from qkframework.base.constants import HBAR
from qkframework.contracts.control import Control
from qkframework.levels.sampled.relaxation import Kraus
from tests.support import giving, tiny

pytestmark = pytest.mark.filterwarnings(
    "ignore:conditions.temperature", "ignore:numerics.grid_points", "ignore:numerics.cutoff"
)
SHORT = qk.GaussianPulse(field_fwhm="10 fs")
ACROSS = ["electron_spin:y", "electron_spin:z", "hole_spin:z", "exchange_splitting"]


def small(mn_fraction=0.01, samples=32, seed=0, **inputs):
    simulation = tiny(**{"cutoff": "6 meV", "tolerance": 0.01, "grid_points": 16, "temperature": "5 K"} | inputs)
    return simulation.replace({"material.mn_fraction": mn_fraction}).at_level("sampled", samples=samples, seed=seed)


def voigt(hole_time="2 ps", **inputs):
    given = {"magnetic_field": ["2 T", "0 T", "0 T"], "impurity_response": True, "tolerance": 0.03, "step": "0.25 ps"}
    return small(**{"mn_fraction": 0.02} | given | inputs).including("spin-relaxation", hole_time=hole_time)


def coherence(result):
    return result.coherence_real + 1j * result.coherence_imag


def test_a_walk_has_the_mean_of_the_jumps_and_keeps_the_norm():
    operators = np.random.default_rng(0).standard_normal((3, 4, 4, 2)).view(complex)[..., 0]
    jumps, walk = Kraus.of_jumps(operators, 0.01), Kraus.of_walk(operators, 0.01)
    np.testing.assert_allclose(*(sum(np.kron(k, k.conj()) for k in kraus.matrices) for kraus in (jumps, walk)))
    np.testing.assert_allclose(walk.weights.sum(axis=0), np.eye(4), atol=1e-12)
    np.testing.assert_allclose(np.tensordot(walk.on_vacuum, walk.matrices, 1), jumps.matrices[0], atol=1e-12)


LIGHTS = {
    "two pulses": [qk.GaussianPulse(field_fwhm="100 fs"), qk.GaussianPulse(field_fwhm="100 fs", center="2 ps")],
    "continuous": [qk.ContinuousWave(duration="2 ps", polarization="x")],
}


@pytest.mark.parametrize("light", ["two pulses", "continuous"])
def test_thermal_jumps_in_a_tilted_field_give_the_mean_field_where_little_scatters(light):
    field = ["6 T", "2 T", "8 T"]
    simulation = small(1e-7, 16, pulses=LIGHTS[light], magnetic_field=field, stop="3 ps", step="0.5 ps")
    simulation = simulation.including("spin-relaxation", hole_time="0.7 ps", electron_time="2 ps", thermal=True)
    result, expected = simulation.run(threads=1), simulation.at_level("mean-field").run(grid_points=None)
    for name in ("population", "electron_spin", "hole_spin", "coherence_real", "coherence_imag"):
        np.testing.assert_allclose(result[name], expected[name], atol=3e-3, err_msg=name)


@pytest.mark.parametrize("hole_time", ["0.6 ps", "20 ps"], ids=["one sector at a time", "all states"])
def test_weak_scattering_with_relaxation_agrees_with_quantum_kinetics(hole_time):
    simulation = voigt(hole_time, mn_fraction=2e-4, temperature="100 K", grid_points=None, stop="3 ps", start="1 ps")
    simulation = simulation.including("spin-relaxation", electron_time="5 ps").replace(tolerance=3e-3, step="1 ps")
    result, expected = simulation.run(threads=1), simulation.at_level("quantum-kinetic").run(tolerance=1e-5)
    for name in ("electron_spin", "hole_spin", "kinetic_energy", "total_energy", "exchange_splitting"):
        slack = 3.5 * result[f"{name}_error"] + 0.004 * abs(expected[name]).max()
        assert (abs(result[name] - expected[name]) <= slack).all(), name


def test_an_unpolarised_hole_relaxes_at_the_lattices_temperature_in_the_field_of_warmer_impurities():
    start = qk.ThermalExcitons(temperature="3 K", spin_polarization=0, hole_polarization=0)
    inputs = {"pulses": [], "initial": start, "impurity_temperature": "20 K", "magnetic_field": ["1 T", "0 T", "1 T"]}
    simulation = small(0.005, 4, stop="3 ps", **inputs).including("spin-relaxation", hole_time="1 ps", thermal=True)
    result, expected = simulation.run(threads=1), simulation.at_level("mean-field").run(grid_points=None)
    assert expected.hole_spin[-1, 2] > 0.3
    np.testing.assert_allclose(result.hole_spin, expected.hole_spin, atol=2e-3)


def test_the_holes_spin_follows_its_closed_form_however_few_samples_jump():
    for hole_time in (0.5, 200):
        result = voigt(f"{hole_time} ps", samples=2, start="0.5 ps", stop="4 ps").run(threads=1)
        hole = result.hole_spin.sel(axis="z")
        np.testing.assert_allclose(hole / hole[0], np.exp((0.5 - result.time) / hole_time), atol=1e-4)


def test_the_plain_solver_which_keeps_all_states_gives_the_same_samples():
    simulation = voigt("0.1 ps", samples=8, stop="0.8 ps", time_step="20 fs", cutoff="3 meV", correlation_energies=True)
    simulation = simulation.including("spin-relaxation", electron_time="1 ps").including("rashba", alpha="30 meV nm")
    plan = simulation.plan()
    assert plan.equations.sampler(plan.times).samples.relaxation.sectors.shape == (2, 2)
    fast, plain = (simulation.at_level("sampled", solver=solver).run(threads=1) for solver in ("fast", "plain"))
    xr.testing.assert_allclose(fast, plain, atol=2e-5, rtol=1e-4)


def test_a_tipping_pulse_after_the_light_is_followed_with_relaxation():
    simulation = voigt("0.5 ps", mn_fraction=1e-7, samples=8, stop="4 ps", tolerance=0.01)
    simulation = simulation.including("tipping-pulse", angle="60 deg", center="1 ps", fwhm="0.1 ps")
    result, expected = simulation.run(threads=1), simulation.at_level("mean-field").run(grid_points=None)
    for name in ("electron_spin", "hole_spin"):
        np.testing.assert_allclose(result[name], expected[name], atol=3e-3, err_msg=name)


def test_a_line_width_is_exact_and_adds_no_noise():
    sharp = small(samples=16, stop="3 ps", start="0.5 ps", pulses=[SHORT], time_step="20 fs")
    broad, sharp = sharp.including("line-width", fwhm="1 meV").run(threads=1), sharp.run(threads=1)
    damping = np.exp(-sharp.time / (2 * HBAR))
    np.testing.assert_allclose(coherence(broad), coherence(sharp) * damping, atol=3e-3)  # as the steps allow
    assert broad.electron_spin_error.max() < 1.1 * sharp.electron_spin_error.max()
    shares = [run.electron_spin / run.population for run in (broad, sharp)]  # a broad line absorbs a little less
    assert abs(shares[0] - shares[1]).max() < sharp.electron_spin_error.max() / 2


def test_relaxation_only_damps_the_coherence():
    bare = small(samples=8, stop="0.6 ps", start="0.1 ps", pulses=[SHORT], time_step="10 fs")
    relaxing = bare.including("spin-relaxation", hole_time="0.25 ps", electron_time="0.75 ps")
    undamped = coherence(bare.run(threads=1))
    expected = undamped * np.exp(-(2 + 1) * undamped.time / 2)
    for variables in (None, ["coherence_real", "coherence_imag"]):
        np.testing.assert_allclose(coherence(relaxing.run(threads=1, variables=variables)), expected, atol=3e-3)
    samples = relaxing.plan().equations.coherence_samples(expected.time.values, Control(), range(8))
    np.testing.assert_allclose(np.mean(list(samples), axis=0), expected[:, 0], atol=3e-3)


@pytest.mark.slow
def test_the_cutoff_shift_keeps_a_line_in_place():
    """The early phase of Y tells the line's middle."""

    def middle(**inputs):
        simulation = small(0.03, 64, pulses=[SHORT], start="0.3 ps", stop="0.4 ps", grid_points=None, **inputs)
        result = simulation.run(threads=1, variables=["coherence_real", "coherence_imag"], tolerance=2e-3)
        return -HBAR / 0.4 * np.angle(-1j * coherence(result)[-1].sel(spin_state="+1/2 -3/2").item())

    moves = [
        middle(cutoff="80 meV", cutoff_shift=on) - middle(cutoff="20 meV", cutoff_shift=on) for on in (True, False)
    ]
    assert abs(moves[0]) < 0.1 and moves[1] < -0.3, moves


def test_a_coherence_that_is_asked_for_holds_the_tolerance():
    simulation = small(samples=None, stop="2 ps", tolerance=0.02).including("spin-relaxation", hole_time="5 ps")
    result = simulation.run(threads=1, variables=["coherence_imag"])
    assert result.attrs["samples"] > 32
    assert 0.015 < 2 * result.coherence_imag_error.max() < 0.021


@pytest.mark.slow
@pytest.mark.parametrize(
    "plugins",
    [
        {"spin-relaxation": {"electron_time": "50 ps"}},
        {"spin-relaxation": {"hole_time": "50 ps"}, "radiative-decay": {"lifetime": "2 ps"}},
    ],
)
def test_error_bars_are_honest_where_few_samples_would_jump(plugins):
    simulation = small(
        0.003, start="1 ps", stop="3 ps", step="2 ps", cutoff="3 meV", variables=["population", "electron_spin"]
    )
    for name, parameters in plugins.items():
        simulation = simulation.including(name, **parameters)
    runs = [simulation.at_level("sampled", seed=seed).run(threads=1) for seed in range(40)]
    for name in ("population", "electron_spin"):
        values, errors = (np.array([run[key] for run in runs]) for key in (name, f"{name}_error"))
        assert (abs(values - values.mean(axis=0)) > 2 * errors).sum(axis=0).max() <= 5, name  # two are expected


def test_a_run_stops_stepping_once_the_wanted_spins_have_faded():
    simulation = voigt(samples=8, stop="40 ps")
    whole, part = simulation.run(threads=1), simulation.run(threads=1, variables=ACROSS)
    assert "last_step" not in whole.attrs and 5 < part.attrs["last_step"] < 35
    late = part.time > part.attrs["last_step"]
    difference = abs(part - whole)
    assert difference.electron_spin.sel(time=slice(4)).max() < 1e-4 < difference.electron_spin.max() < 0.03
    np.testing.assert_allclose(part.electron_spin_error[late].sel(axis="z"), 0.03 / 4, rtol=1e-3)
    assert difference.hole_spin.max() < 1e-5
    assert difference.exchange_splitting.max() < 0.01 * abs(whole.exchange_splitting[late]).max()


@pytest.mark.parametrize(
    "inputs",
    [
        {"variables": ["electron_spin"]},
        {"variables": ["kinetic_energy"]},
        {"magnetic_field": ["2 T", "0 T", "0.1 T"]},
        {"magnetic_field": ["0 T", "0 T", "0 T"]},
    ],
)
def test_it_steps_to_the_end_for_what_need_not_fade(inputs):
    plan = voigt(**{"variables": ACROSS, "stop": "40 ps"} | inputs).plan()
    assert plan.equations.sampler(plan.times).fading is None


def test_a_run_that_fades_resumes_and_can_be_sent_to_a_cluster(tmp_path):
    simulation, saving = voigt(samples=12, stop="40 ps", variables=ACROSS), {"checkpoint": tmp_path / "run.checkpoint"}

    def interrupt(fraction):
        if fraction > 0.7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulation.run(threads=1, progress=interrupt, checkpoint_interval=0, **saving)
    xr.testing.assert_identical(simulation.run(resume=True, **saving), simulation.run(threads=1))
    assert len(pickle.dumps(simulation.plan().equations.sampler(np.zeros(1)))) < 1e6


@pytest.mark.slow
def test_a_late_pulse_is_not_missed():
    pulses = [qk.GaussianPulse(field_fwhm="100 fs", center=center) for center in ("0 ps", "25 ps")]
    result = voigt(samples=8, stop="60 ps", pulses=pulses, variables=["electron_spin:z"]).run(threads=1)
    assert abs(result.electron_spin.sel(time=slice(25, 27))).max() > 0.1
    assert 30 < result.attrs["last_step"] < 60


def test_an_observable_that_joins_the_holes_states_keeps_them_together():
    across = giving(qk.Observable("across", np.kron(np.eye(2), [[0, 1], [1, 0]])))
    for simulation, has_sectors in ((voigt(), True), (voigt().including(across), False)):
        plan = simulation.plan("20 ps")
        assert (plan.equations.sampler(plan.times).samples.relaxation.sectors is not None) == has_sectors


@pytest.mark.slow
@pytest.mark.parametrize(("key", "value", "unit"), [("material.mn_fraction", 0.02, ""), ("hole_time", 2, " ps")])
def test_with_one_seed_a_curve_is_smooth_in_the_inputs(key, value, unit):
    """The slopes over two steps of 1 % agree, as a fit needs."""
    key = key if "." in key else f"plugins.spin-relaxation.{key}"
    simulation = voigt(samples=16, start="0 ps", stop="30 ps", variables=ACROSS)
    values = [f"{value * factor}{unit}" if unit else value * factor for factor in (0.99, 1, 1.01)]
    runs = [simulation.replace({key: own}).run(threads=1) for own in values]
    lower, middle, upper = ((run.electron_spin + run.hole_spin).sel(axis="z").values for run in runs)
    assert np.linalg.norm(upper - 2 * middle + lower) < 0.2 * np.linalg.norm(upper - lower)
