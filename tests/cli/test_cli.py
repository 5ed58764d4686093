import errno
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
import xarray as xr

import qkframework as qk
from qkframework.execution import progress
from qkframework.running import simulation
from tests.support import TINY, command, tiny

SWEEP = TINY + '[sweep]\n"well.width" = ["5 nm", "10 nm"]\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tiny.toml").write_text(TINY)
    Path("sweep.toml").write_text(SWEEP)


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(simulation, "solve", lambda *arguments: pytest.fail("the run was started"))


def test_run_saves_what_a_script_gets_with_a_summary_and_a_plot(capsys):
    assert command("run", "tiny.toml", "-o", "r.nc", "--plot", "r.png", "--threads", 1) == 0
    result, printed = qk.load("r.nc"), capsys.readouterr()
    xr.testing.assert_allclose(result, tiny().run(), atol=1e-12)
    assert f"{result.electron_spin[-1, 2].item():.4f}" in printed.out
    assert printed.err == ""
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    assert command("export", "r.nc", "-v", "population", "-v", "kinetic_energy") == 0
    assert Path("r.csv").read_text("utf-8").startswith("time (ps),population (1),kinetic_energy (meV)\n")
    assert "--force" in command("export", "r.nc")


def test_init_writes_a_file_that_runs_and_whose_comments_are_true(capsys):
    assert command("init") == command("run", "run.toml") == 0
    assert "--force" in command("init")
    text = Path("run.toml").read_text("utf-8")
    defaults = tiny(cutoff="40 meV", stop="15 ps", step=None)
    assert qk.load("run.nc").attrs["input"] == defaults.to_toml()
    lines = [line.removeprefix("# ") if " = " in line or "[sweep]" in line else line for line in text.splitlines()]
    Path("all.toml").write_text("\n".join(lines))
    assert command("describe", "all.toml") == 0
    assert "Sweep of 4 points" in capsys.readouterr().out


@pytest.mark.usefixtures("no_solving")
def test_describe_shows_blocks_and_memory_without_running(capsys):
    assert command("describe", "tiny.toml") == 0
    assert capsys.readouterr().out.strip() == tiny().describe().strip()


@pytest.mark.usefixtures("no_solving")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "old.nc"], "old.nc exists.*--force"),
        (["--plot", "old.png"], "old.png exists"),
        (["--plot", "new.doc"], "--plot: .*picture format"),
        (["-o", "table.csv"], "would hold NetCDF.*qk export"),
        (["-o", "nowhere/r.nc"], "no folder nowhere"),
        (["-o", ".", "--force"], "is a folder"),
        (["-o", "pipe", "--force"], "not an ordinary file"),
        (["-o", "x" * 300], "cannot write"),
        (["-o", "tiny.toml", "--force"], "named twice"),
        (["--resume", "--start-over"], "contradicts"),
    ],
)
def test_a_bad_output_is_refused_before_the_run(arguments, message):
    Path("old.nc").write_text("precious")
    Path("old.png").write_text("precious")
    os.mkfifo("pipe")
    assert re.search(message, command("run", "tiny.toml", *arguments))
    assert Path("old.nc").read_text("utf-8") == Path("old.png").read_text("utf-8") == "precious"
    assert Path("tiny.toml").read_text("utf-8") == TINY


@pytest.mark.parametrize("name", ["run", "describe", "converge"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"10 nm"', "10", "well.width: 10 has no unit"),
        ("width", "widht", "Did you mean 'width'"),
        ("CdMnTe", "CdMnTee", "Did you mean 'CdMnTe'"),
        ("0.05", "5", "material.mn_fraction"),
        ("[output]", "[swep]\n[output]", "Did you mean 'sweep'"),
    ],
)
def test_bad_input_ends_with_one_line(name, old, new, message):
    Path("tiny.toml").write_text(TINY.replace(old, new))
    complaint = command(name, "tiny.toml")
    assert message in complaint
    assert "\n" not in complaint
    assert sorted(path.name for path in Path().iterdir()) == ["sweep.toml", "tiny.toml"]


def test_a_result_that_cannot_be_saved_goes_elsewhere(tmp_path, monkeypatch):
    write = Path.write_bytes

    def full_but_for_spare(path, data):
        if path.parent.name != "spare":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, data)

    Path("spare").mkdir()
    Path("tiny.nc").write_text("earlier")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "spare"))
    monkeypatch.setattr(Path, "write_bytes", full_but_for_spare)
    complaint = command("run", "tiny.toml", "--force")
    (rescued,) = Path("spare").iterdir()
    assert "No space left" in complaint
    assert rescued.name in complaint
    assert Path("tiny.nc").read_text("utf-8") == "earlier"
    xr.testing.assert_identical(qk.load(rescued), tiny().run())


def test_a_sweep_with_a_failed_point_is_saved_and_exits_with_an_error(capsys):
    Path("sweep.toml").write_text(SWEEP + '"output.stop" = ["1 ps", "-9 ps"]')
    assert "2 of 4 points failed" in command("run", "sweep.toml", "--threads", 1, "--plot", "s.png")
    assert "-9 ps failed: output.stop: expected a time after" in capsys.readouterr().err
    assert qk.load("sweep.nc").population.notnull().all("time").values.tolist() == [[True, False]] * 2
    assert command("export", "sweep.nc") == 0
    assert "expected a time after" in Path("sweep.csv").read_text("utf-8")


@pytest.mark.slow
def test_a_rerun_of_a_sweep_leaves_its_stored_points_alone_unless_told_to_start_over():
    def stored():
        return {file: file.stat().st_mtime_ns for file in Path("sweep.nc.points").iterdir()}

    assert command("run", "sweep.toml", "--threads", 1) == 0
    first = stored()
    Path("sweep.toml").write_text(SWEEP.replace('["5 nm"', '["2 nm", "5 nm"'))
    assert command("run", "sweep.toml", "--threads", 1, "--force") == 0
    assert len(stored()) == 3
    assert first.items() < stored().items()
    assert command("run", "sweep.toml", "--threads", 1, "--force", "--start-over") == 0
    assert not first.items() & stored().items()


def test_what_needs_one_run_refuses_a_sweep():
    assert "[sweep]" in command("converge", "sweep.toml")
    with pytest.raises(qk.InputError, match=r"\[sweep\]"):
        qk.Simulation.from_file("sweep.toml")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "wanted", "shown"), [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)]
)
def test_progress_shows_in_a_terminal_only_and_its_label_is_text(stream, wanted, shown, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "BAR_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", screen := stream())
    with progress.reporting(wanted, "[/red]\x1b]0;") as report:
        time.sleep(0.11)  # the bar is redrawn ten times a second
        report(0.5)
    if shown:
        assert "50%" in screen.getvalue()
        assert r"[/red]\x1b]0;" in screen.getvalue()
    else:
        assert screen.getvalue() == ""


def test_a_long_run_says_so_and_writes_its_progress_to_a_log(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    monkeypatch.setattr(progress, "SHORTEST_PAUSE", 0)
    with progress.reporting(True, "sampled", seconds=300) as report:
        report(0.25)
    assert log.getvalue().startswith("sampled: this will take about 5 min.\nsampled: 25% done after")


@pytest.mark.parametrize("name", ["run", pytest.param("converge", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_checking_the_output_does_not_forestall_the_quick_start(name):
    """If xarray is imported before `hurry`, it brings dask.array along."""
    script = "import sys\nfrom qkframework.cli import main\ntry: main()\nfinally: print('dask.array' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script, name, "tiny.toml", "-o", "quick.nc"], text=True)
    assert printed.splitlines()[-1] == "False"
