"""What the level `localized` refuses and warns of, and how it works with checkpoints, sweeps, files and figures."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import qkframework as qk
from tests.support import Giving, giving

pytestmark = pytest.mark.filterwarnings("ignore:numerics.grid_points. a box of")
WELL = qk.QuantumWell(qk.material("CdMnTe", 0.02), "10 nm")
SMALL = qk.Simulation(
    WELL,
    [qk.GaussianPulse(field_fwhm="1 ps")],
    level="localized",
    levels={"localized": {"samples": 2}},
    cutoff="12 meV",
    cutoff_shift=True,
    tolerance=0.02,
    grid_points=16,
    stop="100 ps",
    step="5 ps",
)
SHINING = SMALL.including("radiative-decay", lifetime="4 ps", refractive_index=3.0)
WARM = qk.ThermalExcitons(temperature="5 K")
RATE, ENERGY = qk.Quantity(1e-3, "1/ps"), qk.Quantity(0.1, "meV")


def per_node(nodes):
    return RATE * np.ones(len(nodes))


def only_rates(nodes):
    return RATE * np.ones((len(nodes), len(nodes)))


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (lambda s: s.replace(magnetic_field=["0.1 T", "0 T", "1 T"]), "magnetic_field.*field in the plane"),
        (lambda s: s.replace({"well.hh_lh_splitting": "15 meV", "model.hole_spin": "dynamic"}), "hole_spin.*dynamic"),
        (lambda s: qk.Simulation(WELL, initial=WARM, particle="electron", level="localized", stop="1 ps"), "electrons"),
        (lambda s: s.including("tipping-pulse", angle="90 deg", center="5 ps", fwhm="1 ps"), "TimeDependent"),
        (lambda s: s.including(Giving(lambda c: [qk.JumpOperators(per_node, c.spins.electron)])), "'giving'"),
        (lambda s: s.replace(exciton_states=["1s", "2s"]), "exciton_states.*1s, 2s"),
        (lambda s: s.including(giving(qk.Transitions(only_rates, ENERGY))), "'giving' gives only rates"),
        (
            lambda s: s.including(Giving(lambda c: [qk.CarrierHamiltonian(ENERGY * c.spins.electron[0])])),
            "'giving' mix",
        ),
        (lambda s: s.including(Giving(lambda c: [qk.Loss(RATE, c.spins.identity + c.spins.electron[0])])), "diagonal"),
        (lambda s: s.including("radiative-decay", lifetime="4 ps"), "refractive_index"),
        (lambda s: s.including("rashba", alpha="1 meV nm"), "WaveVectorHamiltonian"),
        (lambda s: s.replace({"pulses.0.detuning": "30 meV"}), "cutoff.*100% of what pulses.0 excites"),
        (lambda s: s.replace(pulses=[qk.ContinuousWave(detuning="17 meV")]), "cutoff.*pulses.0"),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(vary, message):
    with pytest.raises(qk.InputError, match=message):
        vary(SMALL).plan()


def test_a_spectrum_in_the_wrong_unit_is_blamed_on_its_plugin():
    block = qk.Transitions(only_rates, ENERGY, spectrum=lambda transfer, energy: RATE * np.ones(transfer.shape))
    with pytest.raises(qk.PluginError, match=r"'giving'.*spectrum"):
        SMALL.including(giving(block)).plan()


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (lambda s: s.including("spin-relaxation", hole_time="5 ps"), "infinite temperature"),
        (lambda s: s.including(Giving(lambda c: [qk.JumpOperators(RATE, c.spins.identity)])), "pure dephasing"),
        (lambda s: s.replace(pulses=[], initial=qk.ThermalExcitons(temperature="5 K", electron_spin="x")), "along z"),
        (lambda s: s.replace({"pulses.0.detuning": "11 meV"}), "cutoff.*left out"),
        (lambda s: s.replace({"pulses.0.detuning": "9.5 meV"}), "three quarters"),
        (lambda s: s.replace({"pulses.0.field_fwhm": "30 ps"}), "long pulse"),
        (lambda s: s.replace(pulses=[*s.pulses, qk.GaussianPulse(fwhm="1 ps", center="2 ps")]), "interfere"),
        (lambda s: s.replace(time_step="1 ps"), "time_step: set, but"),
        (lambda s: SHINING.replace(cutoff_shift=False), "cutoff_shift"),
    ],
)
def test_doubtful_input_gets_a_warning(vary, message):
    with pytest.raises(qk.QKWarning, match=message):
        vary(SMALL).plan()


def test_light_from_states_that_fill_the_box_gets_a_warning():
    with pytest.warns(qk.QKWarning, match="fill the box"):
        SHINING.replace({"material.mn_fraction": 0}).run()


def test_continuous_light_that_ends_before_its_steady_state_gets_a_warning():
    with pytest.warns(qk.QKWarning, match="not reached its steady state"):
        SHINING.run(pulses=[qk.ContinuousWave(density="1e6 cm^-2")])


def test_the_spectra_alone_can_be_analysed_drawn_and_exported(tmp_path):
    result = SHINING.run(variables=["emission_spectrum", "absorption_spectrum"])
    assert "emission" not in result and "time_resolved_spectrum" not in result
    assert abs(qk.analysis.stokes_shift(result).value) < 2
    assert [ax.get_xlabel() for ax in qk.plot.overview(result).axes] == ["photon energy (meV)"]
    plt.close("all")
    qk.to_csv(result, tmp_path / "light.csv", "emission_spectrum")
    table = np.loadtxt(tmp_path / "light.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table.T, [result.emission_energy, *result.emission_spectrum])


def test_other_levels_say_that_cold_free_excitons_emit_too_slowly():
    free = SHINING.replace(grid_points=None, levels={}).at_level("markov")
    with pytest.warns(qk.QKWarning, match="far too slow.*'localized'"):
        free.plan()
    for harmless in ({"conditions.temperature": "100 K"}, {"output.stop": "10 ps"}):
        with warnings.catch_warnings(action="error"):
            free.including("acoustic-phonons").replace(harmless).plan()


def test_the_temperature_counts_as_used_even_at_zero_field_and_without_phonons():
    assert "conditions.temperature" not in SMALL.plan(temperature="3 K").unused


def test_threads_output_times_and_a_restart_change_nothing(tmp_path):
    simulation, checkpoint = SHINING.at_level("localized", samples=3), tmp_path / "run.ckpt"
    whole = simulation.run(threads=2)

    def interrupt(done):
        if done > 0.6 and checkpoint.exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulation.run(threads=1, checkpoint=checkpoint, checkpoint_interval=0, progress=interrupt)
    xr.testing.assert_allclose(simulation.run(checkpoint=checkpoint, resume=True), whole, rtol=1e-9, atol=1e-12)
    coarse = simulation.run(start="50 ps", step="25 ps")
    for name in ("population", "hole_spin_error", "time_resolved_spectrum"):
        np.testing.assert_allclose(coarse[name], whole[name].sel(time=coarse.time), rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_samples_are_drawn_until_the_errors_hold_the_tolerance():
    inputs = {"levels": {}, "tolerance": 0.009, "magnetic_field": ["0 T", "0 T", "0.1 T"]}
    result = SMALL.replace(**inputs).run()
    assert result.attrs["samples"] > 32
    assert 2 * max(result[f"{name}_error"].max() for name in ("population", "electron_spin", "hole_spin")) < 0.0095


@pytest.mark.slow
def test_a_sweep_shares_its_photon_energies_and_can_be_saved_analysed_and_drawn(tmp_path):
    simulation = SHINING.including("acoustic-phonons").replace(stop="500 ps")
    result = qk.sweep(simulation, {"material.mn_fraction": [0.02, 0.023]}, workers=1)
    np.testing.assert_allclose(np.diff(result.emission_energy), 0.1)
    qk.save(result, tmp_path / "sweep.nc")
    result = qk.load(tmp_path / "sweep.nc")
    alone = simulation.run()
    for analyse in (qk.analysis.decay_time, qk.analysis.stokes_shift, qk.analysis.circular_polarization):
        assert analyse(result).value[0] == pytest.approx(analyse(alone).value.item())
    assert len(qk.plot.overview(result).axes) == 5
    assert [ax.get_xlabel() for ax in qk.plot.overview(alone).axes].count("photon energy (meV)") == 2
    plt.close("all")


@pytest.mark.slow
def test_a_spread_keeps_all_the_light_in_its_spectrum():
    result = SHINING.run(spread={"conditions.temperature": "0.1 K"}, tolerance=0.05, threads=1)
    np.testing.assert_allclose(result.emission_spectrum.integrate("emission_energy"), result.emitted_light[-1])


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None, set_as_default=False) as client:
        simulation = SHINING.including("acoustic-phonons")
        xr.testing.assert_allclose(simulation.run(client=client), simulation.run(), rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_converge_varies_the_width_of_the_flips_beside_the_cutoff():
    report = qk.converge(SHINING.replace(cutoff="10 meV", grid_points=None, tolerance=0.05))
    assert report.change.sel(refinement="flip_width") == "0.1 -> 0.3 meV"
    assert report.population.sel(refinement="flip_width") > 1e-3


@pytest.mark.parametrize("variable", ["absorption_spectrum", "time_resolved_spectrum"])
def test_each_spectrum_alone_can_be_drawn(variable):
    assert qk.plot.overview(SHINING.run(variables=[variable])).axes[0].get_xlabel() == "photon energy (meV)"
    plt.close("all")


@pytest.mark.slow
def test_a_probe_adds_no_light_to_the_spectrum():
    """The level runs on beyond the stop for the probe's sake."""
    probe, optics = {"detuning": "0 meV", "fwhm": "0.2 ps"}, {"cap": "40 nm", "broadening": "0.05 meV"}
    result = SHINING.run("20 ps", probe=probe, optics=optics, tolerance=0.05)
    np.testing.assert_allclose(result.emission_spectrum.integrate("emission_energy"), result.emitted_light[-1])


def test_a_pulse_below_all_states_is_blamed_for_the_darkness():
    with pytest.warns(qk.QKWarning, match="pulses: they make next to no excitons"):
        SHINING.replace({"pulses.0.detuning": "-20 meV"}).run()
