"""The level `sampled` as a user meets it: seeds, workers, restarts, options and refusals."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import qkframework as qk
from tests.support import LOW_CUTOFF, SAMPLES, giving, tiny


def sampled(tolerance=0.03, **options):
    return tiny(tolerance=tolerance).at_level("sampled", **options)


def test_a_run_with_no_seed_records_one_and_repeats_from_its_file(tmp_path):
    first = sampled(samples=3).run(threads=1)
    qk.save(first, tmp_path / "first.nc")
    again = qk.Simulation.from_result(qk.load(tmp_path / "first.nc")).run(threads=1)
    xr.testing.assert_identical(first, again)
    assert (first.attrs["seed"], first.attrs["samples"]) == (0, 3)
    assert "seed = 0" in first.attrs["input"]
    assert not np.allclose(first.electron_spin, sampled(samples=3, seed=1).run(threads=1).electron_spin)


def test_each_observable_has_its_standard_error():
    result = sampled(samples=2).run(threads=1, correlation_energies=True)
    others = tiny().run(correlation_energies=True)
    for name in (name for name in others if "time" in others[name].dims and not name.startswith("drive")):
        assert result[name].dims == result[f"{name}_error"].dims == others[name].dims
        assert result[name].units == result[f"{name}_error"].units == others[name].units
    binned = result.distribution.sum(["state", "energy"]) * 10 / result.sizes["energy"]
    np.testing.assert_allclose(binned + result.bright_population, result.population, atol=1e-12)


def test_samples_are_added_until_two_standard_errors_lie_within_the_tolerance():
    result = sampled(0.01).run("2 ps", threads=1)
    assert result.attrs["samples"] > 32
    assert 0.007 < 2 * result.electron_spin_error.max() < 0.0101
    assert result.attrs["box"] > sampled(0.04).plan("2 ps").equations.discretisation["box"]


def test_the_output_times_change_nothing():
    dense, sparse = (sampled(0.008).run("2 ps", threads=1, start="0 ps", step=step) for step in ("10 fs", "0.7 ps"))
    assert dense.attrs["samples"] == sparse.attrs["samples"] > 32
    xr.testing.assert_allclose(*(run.drop_vars("energy_drift") for run in (dense.sel(time=sparse.time), sparse)))


def test_either_part_of_the_coherence_is_resolved_when_it_is_named():
    def readings(*variables):
        stretches = sampled(0.003).replace(variables=["population", *variables]).plan("5 ps").equations.stretches
        return sum(stretch.readings for stretch in stretches)

    assert readings("coherence_imag") == readings("coherence_real") > readings()


def test_workers_and_clusters_change_nothing():
    distributed = pytest.importorskip("distributed")
    sim = sampled(0.008).replace(stop="2 ps")
    alone = sim.run(threads=1)
    assert alone.attrs["samples"] > 32
    xr.testing.assert_identical(alone, sim.run(threads=2))
    with distributed.Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        xr.testing.assert_identical(alone, sim.run(client=client))


def test_an_interrupted_run_resumes_without_repeating_a_sample(tmp_path):
    sim, seen, later = sampled(0.008).replace(stop="2 ps"), [], []
    saving = {"threads": 1, "checkpoint": tmp_path / "run.checkpoint", "checkpoint_interval": 0}

    def interrupt(fraction):
        seen.append(fraction)
        if len(seen) == 34:  # in the second round
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sim.run(progress=interrupt, **saving)
    resumed = sim.run(progress=later.append, resume=True, **saving)
    xr.testing.assert_identical(resumed, sim.run(threads=1))
    assert len(seen) + len(later) == resumed.attrs["samples"]
    assert seen == sorted(seen) and later[-1] == 1


def test_box_grid_and_step_can_be_set_by_hand():
    def chosen(sim, **inputs):
        return sim.plan(**inputs).equations.discretisation

    assert 400 <= chosen(sampled(box="0.4 um"))["box"] < 430
    assert chosen(sampled(), grid_points=64)["grid_points"] == 64
    assert 0.002 < chosen(sampled(), time_step="3 fs")["time_step"] <= 0.003
    with pytest.warns(qk.QKWarning, match="levels.sampled.box: set, but nothing"):
        assert chosen(sampled(box="900 nm"), grid_points=64)["grid_points"] == 64
    with pytest.warns(qk.QKWarning, match=r"levels.sampled.box: a box of 1\d\d.* nm may not hold"):
        chosen(sampled(1e-3, box="150 nm"), stop="10 ps")


def test_spin_states_that_nothing_reaches_are_left_out():
    def states(**inputs):
        return sampled().plan(**inputs).equations.layout["spinor"].shape[0]

    assert states() == 2
    assert states(pulses=[qk.GaussianPulse(fwhm="0.1 ps", polarization="x")]) == 4
    assert states(interactions=["pd", "light-matter"]) == 1


@pytest.mark.filterwarnings("ignore:numerics.grid_points", "ignore:numerics.cutoff")
def test_a_run_that_cannot_fit_is_refused_before_it_allocates():
    with pytest.warns(qk.QKWarning, match="many hours"), pytest.raises(qk.InputError, match="B of memory"):
        sampled(box="1 mm").run()


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"exciton_states": ["1s", "2p"]}, "model.exciton_states: the level 'sampled' has 1s alone, got 1s, 2p"),
        ({"levels": {"sampled": {"samples": 1}}}, "levels.sampled.samples: expected at least 2"),
        ({"levels": {"sampled": {"seed": -1}}}, "levels.sampled.seed"),
        ({"levels": {"sampled": {"box": 200}}}, "levels.sampled.box"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(inputs, message):
    with pytest.raises(qk.InputError, match=message):
        sampled().run(**inputs)


def test_blocks_that_it_cannot_honour_are_refused_by_name():
    with pytest.raises(qk.InputError, match="'sampled' cannot honour the Custom block of the plugin 'giving'"):
        sampled().including(giving(qk.Custom(lambda time, state, nodes: {}, {}))).run()
    with pytest.raises(qk.PluginError, match="takes the name 'population_error'"):
        sampled().including(giving(qk.Observable("population_error", np.eye(4)))).run()


def test_a_plugins_observable_comes_with_its_error():
    block = qk.Observable("twice_kinetic", np.eye(4), lambda nodes: 2 * nodes.kinetic_energy, "meV")
    result = sampled(samples=3).including(giving(block)).run(threads=1)
    np.testing.assert_allclose(result.twice_kinetic_error, 2 * result.kinetic_energy_error, atol=1e-12)
    assert result.twice_kinetic_error[-1] > 0


@LOW_CUTOFF
def test_it_warns_where_the_impurity_splitting_is_not_small_against_kt():
    field = ["0 T", "0 T", "0.5 T"]
    with pytest.warns(qk.QKWarning, match="not small against kT = 0.17 meV.* 14% too slow.*along the field"):
        sampled().plan(magnetic_field=field, temperature="2 K")
    with pytest.warns(qk.QKWarning, match="split by 0.12 meV"):
        sampled().plan(magnetic_field=["0 T", "1 T", "0 T"], temperature="0 K")
    sampled().plan(magnetic_field=field, temperature="20 K")  # any warning is an error here


def test_without_light_nothing_is_created():
    with pytest.warns(qk.QKWarning, match="none of them couples to light"):
        result = sampled(samples=2).without("light-matter").run(threads=1)
    assert not result.population.any()


def test_listing_the_level_compiles_nothing():
    code = "import sys, qkframework.levels.sampled as s; s.qk_levels(); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_released_checkpoint_resumes_to_what_that_release_gave(tmp_path):
    """It holds 7 of the 12 samples."""
    expected, fractions = qk.load(SAMPLES / "result-1724780-sampled.nc"), []
    path = shutil.copy(SAMPLES / "checkpoint-1724780-sampled.npz", tmp_path)
    resumed = qk.Simulation.from_result(expected).run(
        checkpoint=path, resume=True, progress=fractions.append, threads=1
    )
    assert min(fraction for fraction in fractions if fraction) > 0.5
    xr.testing.assert_allclose(resumed[list(expected)], expected, atol=1e-7)
