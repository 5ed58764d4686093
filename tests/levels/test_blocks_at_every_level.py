"""Relaxation, time dependence, barriers and the measured signals, at each level and against closed forms."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import qkframework as qk
from qkframework.base.constants import BOLTZMANN, HBAR
from tests.support import giving, tiny

LEVELS = ["mean-field", "markov", "quantum-kinetic", "full", "sampled"]
BEATS = Path(__file__).parents[1] / "reference" / "mn-beats.toml"
CONE = {"lifetime": "5 ps", "refractive_index": 3}


def dilute(level, **inputs):
    simulation = tiny(**{"cutoff": "4 meV", "tolerance": 5e-3} | inputs).replace({"material.mn_fraction": 0.002})
    return simulation.at_level(level, **({"samples": 16} if level == "sampled" else {}))


@pytest.mark.parametrize("level", LEVELS)
def test_a_short_late_pi_pulse_flips_the_spin(level):
    simulation = dilute(level, start="2 ps", stop="4 ps", step="2 ps").without("sd")
    spin = simulation.including("tipping-pulse", angle="180 deg", center="3.3 ps", fwhm="20 fs").run().electron_spin
    assert spin.sel(axis="z")[0] > 0.45 and spin.sel(axis="z")[1] == pytest.approx(
        -spin.sel(axis="z")[0].item(), abs=1e-3
    )


@pytest.mark.parametrize("level", LEVELS)
def test_spins_relax_in_their_times(level):
    simulation = dilute(level, start="0.5 ps", stop="2.5 ps", step="1 ps").without("sd")
    result = simulation.including("spin-relaxation", hole_time="1 ps", electron_time="2 ps").run()
    for spin, time in ((result.hole_spin.sel(axis="z"), 1), (result.electron_spin.sel(axis="z"), 2)):
        np.testing.assert_allclose(spin / spin[0], np.exp(-(result.time - 0.5) / time), atol=5e-3)


@pytest.mark.parametrize("level", LEVELS)
def test_population_and_emitted_light_add_up(level):
    result = dilute(level, start="0.3 ps", stop="3 ps").including("radiative-decay", **CONE).run()
    assert np.ptp((result.population + result.emitted_light.sum("polarization")).values) < 1e-3
    assert result.emitted_light.sel(polarization="sigma-")[-1] > 0.2 and result.emission_polarization[-1] < -0.99


@pytest.mark.filterwarnings("ignore:conditions.temperature")
@pytest.mark.parametrize("level", LEVELS[1:])
@pytest.mark.slow
def test_every_level_has_the_mn_beats_of_the_mean_field_where_little_scatters(level):
    simulation = qk.Simulation.from_file(BEATS).replace({"material.mn_fraction": 0.001}, cutoff="3 meV", stop="2 ps")
    simulation = simulation.replace(tolerance=0.01, levels={level: {"samples": 16}} if level == "sampled" else {})
    found, expected = (simulation.replace(level=level).run(), simulation.replace(levels={}).run())
    assert abs(found.exchange_splitting - expected.exchange_splitting).max() < 0.03 * expected.exchange_splitting.max()


def test_the_mn_beats_do_not_depend_on_the_output_step():
    fine, coarse = (qk.Simulation.from_file(BEATS).run(start="0 ps", step=step) for step in ("0.1 ps", "30 ps"))
    np.testing.assert_allclose(coarse.exchange_splitting, fine.exchange_splitting.sel(time=coarse.time), atol=1e-9)


@pytest.mark.slow
def test_the_tilt_is_that_of_the_evolving_impurities_where_the_hole_drives_it():
    simulation = qk.Simulation.from_file(BEATS).without("spin-relaxation", "sd", "nonmagnetic")
    result = simulation.replace({"material.mn_fraction": 0.002}, cutoff="3 meV", stop="2 ps").at_level("full").run()
    profile = (result.impurity_spin - result.impurity_spin[0]).sel(axis="y").isel(time=-1)
    weight = np.cos(np.pi * result.z / 8) ** 2
    expected = (profile * weight).integrate("z") / weight.integrate("z")
    assert result.impurity_tilt.sel(axis="y")[-1] == pytest.approx(expected.item(), rel=0.05)


@pytest.mark.parametrize("level", LEVELS)
def test_thermal_excitons_emit_at_the_closed_form(level):
    start = qk.ThermalExcitons(temperature="4 K", spin_polarization=0)
    simulation = dilute(level, pulses=[], initial=start, stop="0.2 ps", interactions=[], cutoff="3 meV")
    line = qk.Excitons(simulation.well).line_energy().m_as("meV")
    edge = 38.0998 / 0.8 * (3 * line / 197327) ** 2
    emission = simulation.including("radiative-decay", **CONE).run().emission.isel(time=0).sum()
    assert emission == pytest.approx((1 - np.exp(-edge / (BOLTZMANN * 4))) / 5 / 2, rel=0.02)


def test_the_tolerance_bounds_the_grid_with_phonons_a_field_and_a_light_cone():
    hot = qk.HotExcitons(energy="1.5 meV", standard_deviation="0.4 meV")
    inputs = {"magnetic_field": ["0 T", "0 T", "1 T"], "temperature": "10 K", "stop": "400 ps", "step": None}
    simulation = dilute("markov", pulses=[], initial=hot, **inputs).including("acoustic-phonons")
    coarse, fine = (simulation.including("radiative-decay", **CONE).run(tolerance=value) for value in (3e-3, 2e-4))
    assert abs(coarse.population - fine.population).max() < 3e-3 < 0.1 < 1 - fine.population[-1]


@pytest.mark.parametrize("level", ["quantum-kinetic", "full", "sampled"])
@pytest.mark.slow
def test_weak_scattering_between_magnetic_barriers_is_the_same_at_each_level(level):
    barrier = {"name": "CdMnTe", "mn_fraction": 0.01, "valence_share": 0.4, "band_gap": "1.8 eV"}
    simulation = dilute("quantum-kinetic", cutoff="8 meV", tolerance=1e-3).without("nonmagnetic")
    simulation = simulation.replace({"barrier": barrier, "well.width": "2 nm", "material.mn_fraction": 0})
    rough = simulation.including("roughness", height="0.02 nm", correlation_length="1 nm")
    expected = rough.at_level("quantum-kinetic", solver="plain").run().isel(time=-1)
    found = rough.at_level(level, **({"samples": 32} if level == "sampled" else {})).run().isel(time=-1)
    assert found.kinetic_energy == pytest.approx(expected.kinetic_energy.item(), rel=0.06)
    assert 1 - found.bright_population == pytest.approx(1 - expected.bright_population.item(), rel=0.15)


def rashba(interactions, stop, alpha, **inputs):
    hot = qk.HotExcitons(energy="4 meV", standard_deviation="0.5 meV")
    simulation = tiny(pulses=[], initial=hot, interactions=interactions, stop=stop, step=None, tolerance=0.01, **inputs)
    energy = np.linspace(1, 7, 200)
    frequency = 2 * alpha / 8 * np.sqrt(energy * 0.8 / 38.0998) / HBAR
    weights = np.exp(-(((energy - 4) / 0.5) ** 2) / 2)
    return simulation.including("rashba", alpha=f"{alpha} meV nm"), energy, frequency, weights / weights.sum()


def test_free_hot_excitons_precess_in_the_rashba_field():
    simulation, _, frequency, weights = rashba([], "10 ps", 20)
    result = simulation.at_level("sampled", samples=2).run(tolerance=2e-3)
    np.testing.assert_allclose(
        result.electron_spin.sel(axis="z"), np.cos(np.outer(result.time, frequency)) @ weights / 2, atol=2e-3
    )
    with pytest.raises(qk.InputError, match=r"cannot honour the WaveVectorHamiltonian.*'rashba'.*'sampled'"):
        simulation.run()


@pytest.mark.slow
def test_scattered_excitons_approach_the_rate_of_dyakonov_and_perel():
    """s_z decays at Ω²τ, with the golden rule's transport time τ."""
    simulation, *_ = rashba(["nonmagnetic"], "20 ps", 1.5, cutoff="25 meV")
    simulation = simulation.replace({"material.mn_fraction": 0.008})
    excitons, wave_number = qk.Excitons(simulation.well), np.sqrt(4 * 0.8 / 38.0998)
    angle, state = np.linspace(0, np.pi, 200), excitons.state("1s")
    electron, hole = (
        qk.radial_form_factor(state, state, 0, lever * 2 * wave_number * np.sin(angle / 2)) for lever in (7 / 8, 1 / 8)
    )
    strength = 4 * 0.008 / 0.648**3 * 1.5 / 10 * np.mean((110 * electron + 7 * hole) ** 2 * (1 - np.cos(angle)))
    transport_time = HBAR / (strength * 0.8 / (2 * 38.0998))
    expected = (2 * 1.5 / 8 * wave_number / HBAR) ** 2 * transport_time
    spin = simulation.at_level("sampled", samples=8).run().electron_spin.sel(axis="z").interp(time=[5, 20])
    assert np.log(spin[0] / spin[1]) / 15 == pytest.approx(expected, rel=0.2)
    with pytest.warns(qk.QKWarning, match="above a quarter of the cutoff"):
        simulation.at_level("sampled").plan(cutoff="10 meV")


@pytest.mark.slow
def test_error_bars_stay_honest_with_jumps():
    one_way = qk.JumpOperators("0.7 1/ps", np.kron([[0, 0], [1, 0]], np.eye(2)))
    simulation = tiny(cutoff="8 meV", tolerance=0.03, start="0.5 ps", stop="2 ps", step="0.5 ps").including(
        giving(one_way)
    )
    simulation = simulation.including("spin-relaxation", hole_time="2 ps", electron_time="3 ps")
    runs = [simulation.at_level("sampled", seed=seed, samples=24).run(threads=1) for seed in range(24)]
    for name in ("population", "electron_spin", "hole_spin"):
        scatter = np.var([run[name] for run in runs], axis=0, ddof=1).sum()
        stated = np.mean([run[f"{name}_error"] ** 2 for run in runs], axis=0).sum()
        assert 0.65 < np.sqrt(scatter / stated) < 1.4, name


def test_a_seed_gives_curves_that_are_smooth_in_the_parameters():
    def three_runs(simulation):
        return [simulation.replace({"material.mn_fraction": x}).run() for x in (0.049, 0.05, 0.051)]

    simulation = tiny(stop="3 ps", tolerance=0.02).at_level("sampled", samples=8)
    low, middle, high = (run.electron_spin for run in three_runs(simulation))
    assert abs(low + high - 2 * middle).max() < 0.1 * abs(high - low).max()

    # Jumps happen only at certain times, which leaves steps. They must be far smaller than the error bars.
    runs = three_runs(simulation.including("spin-relaxation", hole_time="2 ps"))
    low, middle, high = (run.electron_spin for run in runs)
    assert abs(low + high - 2 * middle).max() < 0.2 * runs[1].electron_spin_error.max()


@pytest.mark.parametrize("level", ["quantum-kinetic", "full"])
def test_a_precessing_spin_at_the_band_edge_is_sent_to_the_sampled_level(level):
    voigt = dilute(level, magnetic_field=["2 T", "0 T", "0 T"], temperature="5 K", stop="5 ps")
    with pytest.warns(qk.QKWarning, match="precesses at the band edge.*'sampled'"):
        voigt.plan()
    with warnings.catch_warnings(action="error"):
        voigt.plan(magnetic_field=["0 T", "0 T", "2 T"])


@pytest.mark.parametrize("declared", [{}, {"breaks": qk.Quantity([7.3, 7.4], "ps"), "time_scale": "5 ps"}])
@pytest.mark.slow
def test_a_short_custom_term_is_not_stepped_over(declared):
    def burst(time, state, nodes):
        return {"density": -10.0 * (7.3 < time < 7.4) * state["density"]}

    simulation = tiny(level="mean-field", interactions=["light-matter"], stop="20 ps", step="10 ps")
    result = simulation.including(giving(qk.Custom(burst, {"density": "1/ps"}, **declared))).run()
    assert result.population[-1] == pytest.approx(np.exp(-1), abs=1e-3)
