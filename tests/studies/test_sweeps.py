import csv
import os
import subprocess
import sys
import threading
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr

import qkframework as qk
from qkframework.execution import workers as executors
from tests.support import LOW_CUTOFF, TINY, scripted, tiny, wait_for

FIELD, ACT = "conditions.magnetic_field", "levels.scripted.act"
ALL = ["sd", "pd", "nonmagnetic", "zeeman", "light-matter"]
ZNMNSE = qk.material("ZnMnSe", mn_fraction=0.02)


AXES = [
    ("well.width", ["50 Å", qk.Quantity(0.02, "um"), "1e-8 m"], [5, 20, 10], "nm"),
    ("material.mn_fraction", [0.01, "2 %"], [0.01, 0.02], "1"),
    ("material.j_sd", ["-15 meV nm^3", "-0.03 eV nm^3"], [-15, -30], "meV nm^3"),
    ("material.name", ["cdmnte", "ZnMnSe"], ["CdMnTe", "ZnMnSe"], "1"),
    ("model.level", ["mean-field", "markov", "quantum-kinetic"], None, "1"),
    ("model.interactions", [["sd", "light-matter"], ALL], ["sd+light-matter", "+".join(ALL)], "1"),
    ("model.exciton_states", [["1s"], ["1s", "2s"]], ["1s", "1s+2s"], "1"),
    ("numerics.cutoff", ["5 meV", "0.01 eV"], [5, 10], "meV"),
    ("numerics.grid_points", [30, 40], None, "1"),
    (f"{FIELD}.z", ["0 T", "-500 mT"], [0, -0.5], "T"),
    (FIELD, [["0 T"] * 3, ["-1 T", "0 T", "0 T"], ["500 mT", "0 T", "0 T"]], [0, -1, 0.5], "T"),
    (FIELD, [["1 T", "0 T", "0 T"], ["0 T", "0 T", "1 T"]], ["(1, 0, 0)", "(0, 0, 1)"], "T"),
    ("pulses.fwhm", ["50 fs", "0.2 ps"], [0.05, 0.2], "ps"),
    ("pulses.0.polarization", ["σ+", "x"], ["sigma+", "x"], "1"),
    ("pulses.0.detuning", ["0 meV", "1 meV"], [0, 1], "meV"),
    ("pulses.shape", ["gaussian", "sech2"], None, "1"),
    ("output.stop", ["0.55 ps", "1 ps"], [0.55, 1], "ps"),
    ("output.step", ["0.1 ps", "0.25 ps"], [0.1, 0.25], "ps"),
    ("output.correlation_energies", [False, True], None, "1"),
]
# One of each kind of coordinate is saved among the quick tests: numbers, names, vectors, and uneven times.
SAVED_QUICKLY = (1, 5, 11, 16)


@pytest.mark.parametrize(("key", "values", "labels", "unit"), AXES)
@LOW_CUTOFF
def test_each_point_equals_its_own_run(key, values, labels, unit):
    labels = labels or values
    swept = qk.sweep(tiny(), {key: values}, workers=1)
    runs = [tiny().replace({key: value}).run() for value in values]
    assert swept[key].values.tolist() == labels
    assert swept[key].units == unit
    assert swept.population.dims == (key, "time")
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in swept.variables.values())
    for label, run in zip(labels, runs, strict=True):
        point = swept.sel({key: label})
        assert qk.Simulation.from_result(point).to_toml() == run.attrs["input"]
        for name, values in run.items():
            own = point[name].sel({dim: run[dim].values for dim in values.dims})
            np.testing.assert_allclose(own, values, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("key", "values"),
    [pytest.param(*axis[:2], marks=() if i in SAVED_QUICKLY else pytest.mark.slow) for i, axis in enumerate(AXES)],
)
@LOW_CUTOFF
def test_a_sweep_saves_exports_and_runs_again_from_its_record(key, values, tmp_path):
    swept = qk.sweep(tiny(), {key: values}, workers=1)
    qk.save(swept, tmp_path / "s.nc")
    xr.testing.assert_identical(qk.load(tmp_path / "s.nc"), swept)
    qk.to_csv(swept, tmp_path / "s.csv")
    with (tmp_path / "s.csv").open(encoding="utf-8") as file:
        exported = [float(row["population (1)"]) for row in csv.DictReader(file)]
    assert exported == [value for value in swept.population.values.ravel() if not np.isnan(value)]

    (tmp_path / "again.toml").write_text(swept.attrs["input"], encoding="utf-8")
    xr.testing.assert_identical(qk.sweep(tmp_path / "again.toml", workers=1), swept)


@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("material", [tiny().well.material, ZNMNSE], "name=ZnMnSe, mn_fraction=0.02"),
        ("well", [tiny().well, qk.QuantumWell(ZNMNSE, width="10 nm")], "number 1"),
        ("pulses", [[qk.GaussianPulse(fwhm=f"{n} fs")] for n in (50, 80)], "0.fwhm=0.08 ps"),
    ],
)
def test_objects_can_be_swept(key, values, expected):
    swept = qk.sweep(tiny(), {key: values}, workers=1)
    assert swept[key].values[1] == expected
    assert abs(swept.electron_spin.diff(key)).max() > 1e-3


def test_two_keys_on_worker_processes_give_what_one_process_gives():
    values = {"well.width": qk.Quantity(np.array([5, 10, 15]), "nm"), "material.mn_fraction": np.array([0.01, 0.05])}
    fractions = []
    swept = qk.sweep(tiny(), values, "0.5 ps", workers=2, progress=fractions.append)
    xr.testing.assert_allclose(swept, qk.sweep(tiny(), values, "0.5 ps", workers=1), atol=1e-12)
    run = tiny().replace({"well.width": "15 nm", "material.mn_fraction": 0.01}).run("0.5 ps")
    np.testing.assert_allclose(swept.electron_spin[2, 0], run.electron_spin, atol=1e-12)
    assert fractions == [done / 6 for done in range(1, 7)]


def test_an_input_is_set_in_vain_only_if_no_point_uses_it():
    simulation = tiny(levels={"markov": {"half_rate": True}})
    assert qk.sweep(simulation, {"level": ["mean-field", "markov"]}, workers=1).population.notnull().all()
    with pytest.warns(qk.QKWarning, match=r"half_rate: set, but .*at model.level = mean-field and 1 more"):
        qk.sweep(simulation, {"level": ["mean-field", "quantum-kinetic"]}, workers=1)


def test_curves_on_different_time_axes_have_no_holes():
    swept = qk.sweep(tiny(step=None), {"stop": ["1 ps", "3 ps"]}, workers=1)
    assert swept.population.sel({"output.stop": 3}).notnull().all()
    assert (swept.population.sel({"output.stop": 1}).notnull() == (swept.time <= 1)).all()
    swept = qk.sweep(tiny(), {"pulses.fwhm": ["50 fs", "300 fs"]}, workers=1)
    assert not swept.population[0].sel(time=slice(None, -0.2)).values.any()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"well.width": ["5 nm", "5 kg"]}, "well.width: wrong dimension"),
        ({"well.width": ["5 nm", 10]}, "has no unit"),
        ({"well.widht": ["5 nm"]}, "Did you mean 'width'"),
        ({"width": ["5 nm"]}, "well.width"),
        ({"well.width": "5 nm"}, "expected a list"),
        ({"well.width": []}, "expected a list"),
        ({}, "expected keys"),
        ({"well.width": ["5 nm", "50 Å"]}, "come to the same"),
        ({FIELD: [["0 T"] * 3], f"{FIELD}.z": ["1 T"]}, "sets this too"),
        ({"pulses.center": ["0 ps", "1 ps"], "pulses.0.center": ["0 ps", "2 ps"]}, "same|sets this too"),
        ({"pulses.3.center": ["0 ps"]}, "no such place"),
        ({"well.width": ["5 nm"] * 101, "cutoff": ["5 meV"] * 101}, "the limit is"),
    ],
)
def test_bad_values_are_refused_before_any_point_runs(values, message, tmp_path):
    plugin, simulation = scripted(tmp_path)
    with pytest.raises(qk.InputError, match=message):
        qk.sweep(simulation, values, workers=1)
    assert plugin.solves() == []


def test_a_point_that_cannot_be_assembled_is_told_of_before_any_runs(tmp_path):
    plugin, simulation = scripted(tmp_path)
    with pytest.raises(qk.QKWarning, match=r"output.stop = -5 ps failed"):
        qk.sweep(simulation, {"output.stop": ["1 ps", "-5 ps"]}, workers=1)
    assert plugin.solves() == []
    with pytest.raises(qk.InputError, match=r"output.stop: missing"):
        qk.sweep(tiny(stop=None), {"well.width": ["5 nm", "6 nm"]}, workers=1)


@pytest.mark.slow
def test_failures_keep_the_other_points_and_a_rerun_computes_only_what_is_missing(tmp_path):
    plugin, simulation = scripted(tmp_path)
    values = {ACT: ["fine", "die", "raise", "warn"]}
    with pytest.warns(qk.QKWarning) as told:
        first = qk.sweep(simulation, values, workers=2, store=tmp_path / "store")
    assert [str(warning.message).partition(". ")[0] for warning in told] == [
        f"the point {ACT} = die failed: its worker process died",
        f"the point {ACT} = raise failed: LinAlgError: Singular matrix",
        f"take care (at {ACT} = warn)",
    ]
    assert first.population.notnull().all("time").values.tolist() == [True, False, False, True]
    assert first.error.sel({ACT: "raise"}) == "LinAlgError: Singular matrix"
    assert first.attrs["threads"] == 1
    assert str(os.getpid()) not in {process for _, process in plugin.solves()}

    (tmp_path / "mended").touch()
    with pytest.warns(qk.QKWarning, match="take care"):
        second = qk.sweep(simulation, {ACT: ["new", *values[ACT]]}, workers=2, store=tmp_path / "store")
    assert [act for act, _ in plugin.solves()] == ["die", "die", "fine", "new", "raise", "raise", "warn"]
    assert second.population.notnull().all()


def test_points_are_stored_as_they_arrive_and_damaged_ones_are_computed_again(tmp_path):
    def interrupt(fraction):
        raise KeyboardInterrupt

    plugin, simulation = scripted(tmp_path)
    options = {"values": {ACT: ["a", "b"]}, "workers": 1, "store": tmp_path / "store"}
    with pytest.raises(KeyboardInterrupt):
        qk.sweep(simulation, progress=interrupt, **options)
    (stored,) = (tmp_path / "store").iterdir()
    whole = qk.sweep(simulation, **options)
    assert [act for act, _ in plugin.solves()] == ["a", "b"]
    stored.write_bytes(stored.read_bytes()[:100])
    with pytest.warns(qk.QKWarning, match="damaged"):
        xr.testing.assert_identical(qk.sweep(simulation, **options), whole)


def test_a_store_does_not_serve_points_of_a_plugin_that_was_edited_since(tmp_path):
    class Decay:
        def __init__(self, rate):
            self.rate = rate

        @qk.hookimpl
        def qk_blocks(self, context):
            return [qk.Loss(lambda nodes: qk.Quantity(np.full(len(nodes), self.rate), "1/ps"))]

    def population(rate):
        swept = qk.sweep(tiny().including(Decay(rate)), {"well.width": ["5 nm"]}, workers=1, store=tmp_path)
        return swept.population[0, -1].item()

    assert population(1.0) == population(1.0)
    assert len(list(tmp_path.iterdir())) == 1
    assert population(2.0) / population(1.0) == pytest.approx(np.exp(-1), rel=0.05)


@LOW_CUTOFF
@pytest.mark.filterwarnings("ignore:material.electron_g. unsourced")
def test_a_run_file_may_leave_swept_keys_out_and_name_files_beside_it(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "ZnMnSe"')
    table = f'[sweep]\nwell.width = ["5 nm"]\n"material.name" = ["CdMnTe", "mine.toml"]\n"{FIELD}.z" = ["1 T"]'
    (tmp_path / "run.toml").write_text(TINY.replace('width = "10 nm"', "") + table)
    swept = qk.sweep(tmp_path / "run.toml", workers=1)
    assert swept["material.name"].values.tolist() == ["CdMnTe", "mine"]
    assert swept.population.shape[:3] == (1, 2, 1)
    with pytest.raises(qk.InputError, match=r"^sweep: "):
        qk.Simulation.from_result(swept)


@pytest.mark.slow
def test_a_script_without_a_main_guard_sends_its_plugin_and_its_workers_die_with_it(tmp_path):
    (tmp_path / "run.toml").write_text(TINY)
    (tmp_path / "script.py").write_text("""
import sys, time, qkframework as qk
RATE = qk.Quantity(1, "1/ps")

@qk.hookimpl
def qk_blocks(context):
    return [qk.Loss(RATE)]

simulation = qk.Simulation.from_file("run.toml").including(sys.modules[__name__])
swept = qk.sweep(simulation, {"well.width": ["5 nm", "10 nm"]}, workers=2)
print((swept.population[:, -1] / swept.population[:, -2]).mean().item(), flush=True)
time.sleep(300)
""")
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as script:
        try:
            assert float(script.stdout.readline()) == pytest.approx(np.exp(-0.1), rel=1e-3)
            workers = psutil.Process(script.pid).children()
        finally:
            script.kill()

    def running(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert workers
    wait_for(lambda: not any(map(running, workers)), 30)


def test_workers_have_one_thread_and_never_outnumber_the_cores():
    def threads(_):
        import numba
        import threadpoolctl

        return os.getpid(), max(numba.get_num_threads(), *(p["num_threads"] for p in threadpoolctl.threadpool_info()))

    found = [outcome for _, outcome in executors.run_tasks(threads, range(8), workers=64)]
    assert {count for _, count in found} == {1}
    assert len({process for process, _ in found}) <= executors.available_cores()


def test_errors_and_warnings_that_do_not_pickle_still_reach_the_caller():
    def task(_):
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
        raise RuntimeError("the reason", threading.Lock())

    with pytest.warns(RuntimeWarning, match="overflow"):
        ((_, error),) = executors.run_tasks(task, [0], workers=2)
    assert "RuntimeError: ('the reason'" in str(error)
    with pytest.raises(qk.QKError, match="cannot send"):
        list(executors.run_tasks(task, [threading.Lock()], workers=2))
