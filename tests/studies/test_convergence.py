import numpy as np
import pytest

import qkframework as qk
from qkframework.running import plan
from tests.support import TINY, command, tiny


def test_the_report_holds_the_differences_of_plain_runs():
    simulation = tiny(stop="2 ps")
    report, base = qk.converge(simulation), simulation.run()
    for refinement, settings in {
        "grid": {"grid_points": int(np.ceil(1.5 * base.attrs["grid_points"]))},
        "step": {"time_step": qk.Quantity(base.attrs["time_step"] / 2, "ps")},
        "cutoff": {"cutoff": "20 meV"},
    }.items():
        refined = simulation.run(**settings)
        for name in ("population", "electron_spin", "kinetic_energy"):
            assert report[name].sel(refinement=refinement) == abs(refined[name] - base[name]).max() > 0
    assert report.converged
    assert report.kinetic_energy.units == "meV"


def test_the_kinetic_energy_grows_with_the_cutoff_when_the_spin_hardly_does():
    moves = qk.converge(tiny(cutoff="80 meV")).sel(refinement="cutoff")
    assert moves.electron_spin < 2e-3
    assert moves.kinetic_energy > 0.05


def test_a_coarse_grid_is_found_out(tmp_path, capsys):
    (tmp_path / "run.toml").write_text(
        TINY.replace("[numerics]", "[numerics]\ngrid_points = 8").replace('"1 ps"', '"6 ps"')
    )
    assert command("converge", tmp_path / "run.toml", "-o", tmp_path / "report.nc") == 0
    printed, report = capsys.readouterr().out, qk.load(tmp_path / "report.nc")
    assert "NOT converged" in printed
    assert "8 -> 12 points" in printed
    assert f"{report.kinetic_energy.sel(refinement='cutoff').item():.1e}" in printed
    assert report.electron_spin.sel(refinement="grid") > 0.01


def test_what_a_level_does_not_use_is_not_reported_as_converged():
    report = qk.converge(tiny(level="mean-field", cutoff="40 meV"))
    assert report.population.sel(refinement="grid").isnull()
    assert report.change.sel(refinement="grid") == "not used by this run"


def test_sampling_noise_is_reported_and_not_taken_for_a_lack_of_convergence():
    report = qk.converge(tiny(stop="0.5 ps").at_level("sampled", samples=8), threads=1)
    assert report.electron_spin.sel(refinement="grid") > report.attrs["tolerance"]
    assert (report.electron_spin < 4 * report.electron_spin_error).sel(refinement=["grid", "step"]).all()
    assert report.converged


def test_a_refinement_that_does_not_fit_keeps_the_others(monkeypatch):
    simulation = tiny(stop="5 ps")
    room = simulation.plan().memory
    monkeypatch.setattr(plan, "machine_memory", lambda: room)
    with pytest.warns(qk.QKWarning, match="could not be refined.*memory"):
        report = qk.converge(simulation)
    assert report.population.isnull().values.tolist() == [True, False, True]
    assert not report.converged
