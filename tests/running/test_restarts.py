import errno
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import xarray as xr

import qkframework as qk
from qkframework.base.matrices import diagonalise
from qkframework.files import checkpoints
from qkframework.files.checkpoints import Checkpoint
from tests.support import QK, SAMPLES, TINY, command, tiny, wait_for


def interrupted(simulation, path, **options):
    """Send this process a signal halfway through a run."""
    sent = []

    def progress(fraction):
        if fraction > 0.5 and not sent:
            sent.append(fraction)
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        simulation.run(checkpoint=path, progress=progress, **options)


@pytest.fixture(autouse=True)
def interruptible(monkeypatch):
    monkeypatch.setattr(checkpoints, "GRACE_SECONDS", 100)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def checkpoint(tmp_path):
    interrupted(tiny(time_step="0.05 ps"), tmp_path / "run.checkpoint")
    return tmp_path / "run.checkpoint"


@pytest.mark.parametrize("level", ["markov", "quantum-kinetic", "full", "sampled"])
def test_ctrl_c_saves_first_and_resuming_gives_the_unbroken_result(level, tmp_path):
    options = {"samples": 8} if level == "sampled" else {}
    simulation, fractions = tiny(time_step="0.05 ps", stop="0.5 ps").at_level(level, **options), []
    interrupted(simulation, tmp_path / "c", threads=1)
    resumed = simulation.run(checkpoint=tmp_path / "c", resume=True, progress=fractions.append, threads=1)
    assert min(fraction for fraction in fractions if fraction) > 0.5
    xr.testing.assert_identical(resumed, simulation.run(threads=1))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    "number",
    [signal.SIGTERM, *(pytest.param(number, marks=pytest.mark.slow) for number in (signal.SIGINT, signal.SIGKILL))],
    ids=lambda number: number.name,
)
def test_a_killed_command_resumes_to_the_unbroken_result(number, tmp_path, capsys):
    file, result, checkpoint = tmp_path / "run.toml", tmp_path / "run.nc", tmp_path / "run.nc.checkpoint"
    file.write_text(TINY.replace("[numerics]", '[numerics]\ntime_step = "5 fs"'))
    with subprocess.Popen(
        [*QK, "run", file, "--checkpoint-interval", "0"],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        wait_for(lambda: checkpoint.exists() or process.poll() is not None)
        process.send_signal(number)
        complaint = process.stderr.read()
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert "--resume" in complaint
        assert "Traceback" not in complaint
    assert not result.exists()
    assert command("run", file, "--resume") == 0
    assert "Resuming" in capsys.readouterr().out
    xr.testing.assert_allclose(qk.load(result), qk.Simulation.from_file(file).run(), atol=1e-12)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.nc", "run.toml"]


def test_ctrl_c_does_not_wait_long_for_a_level_that_offers_no_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "GRACE_SECONDS", 0.01)
    with pytest.raises(KeyboardInterrupt), Checkpoint(tmp_path / "c", "").in_use():
        signal.raise_signal(signal.SIGINT)
        for _ in range(3000):
            time.sleep(0.01)
        (tmp_path / "ran on").touch()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_that_python_drops_comes_again_with_the_next_checkpoint(tmp_path):
    class Finalizer:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)  # it is held back,
            signal.raise_signal(signal.SIGINT)  # and delivered here, as at the end of the grace

    with pytest.raises(KeyboardInterrupt), Checkpoint(tmp_path / "c", "").in_use() as checkpoint:
        Finalizer()
        qk.Control(checkpoint=checkpoint).save(dict)
        (tmp_path / "ran on").touch()
    assert [path.name for path in tmp_path.iterdir()] == ["c"]


def test_a_checkpoint_is_kept_from_runs_that_cannot_use_it(checkpoint):
    before, same = checkpoint.read_bytes(), tiny(time_step="0.05 ps")
    with pytest.raises(qk.InputError, match=r"another input, which had well.width = '10.0 nm'"):
        same.replace({"well.width": "5 nm"}).run(checkpoint=checkpoint, resume=True)
    with pytest.raises(qk.InputError, match="resume=True"):
        same.run(checkpoint=checkpoint, checkpoint_interval=0)
    assert checkpoint.read_bytes() == before


def test_a_checkpoint_of_an_edited_plugin_is_refused(tmp_path):
    class Decay:
        rate = 1

        @qk.hookimpl
        def qk_blocks(self, context):
            return [qk.Loss(qk.Quantity(self.rate, "1/ps"))]

    simulation = tiny(time_step="0.05 ps").including(Decay())
    interrupted(simulation, tmp_path / "c")
    Decay.rate = 2
    with pytest.raises(qk.InputError, match="other plugin code"):
        simulation.run(checkpoint=tmp_path / "c", resume=True)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "text"])
def test_a_damaged_checkpoint_is_explained(damage, checkpoint):
    whole = checkpoint.read_bytes()
    middle = len(whole) * 2 // 3
    flipped = whole[:middle] + bytes(255 - byte for byte in whole[middle : middle + 200]) + whole[middle + 200 :]
    checkpoint.write_bytes({"empty": b"", "cut": whole[:middle], "flipped": flipped, "text": b"hello"}[damage])
    with pytest.raises(qk.InputError, match=r"is damaged.*Delete it"):
        tiny(time_step="0.05 ps").run(checkpoint=checkpoint, resume=True)


def stored_run(level):
    """The runs whose checkpoints, as `interrupted` leaves them, are kept in tests/formats."""
    simulation = tiny(time_step="0.05 ps", stop="0.5 ps", cutoff="6 meV", tolerance=1e-2)
    if level != "full":  # whose state would be large
        simulation = simulation.replace(magnetic_field=["0.5 T", "0.2 T", "0.3 T"], temperature="20 K")
    return simulation.at_level(level, **({"samples": 8, "seed": 1} if level == "sampled" else {}))


@pytest.mark.parametrize("level", ["markov", "quantum-kinetic", "full", "sampled"])
def test_stored_version_1_checkpoints_resume(level, tmp_path):
    simulation, fractions = stored_run(level), []
    path = shutil.copy(SAMPLES / f"checkpoint-1-{level}.npz", tmp_path)
    resumed = simulation.run(checkpoint=path, resume=True, progress=fractions.append, threads=1)
    assert min(fraction for fraction in fractions if fraction) > 0.5
    xr.testing.assert_allclose(resumed, simulation.run(threads=1), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"material.j_sd": "-14 meV nm^3"}, "material.j_sd = '-15.0 meV nm"),
        ({"material.n0_alpha": "0.22 eV"}, "material.j_sd"),
        ({"material.mn_fraction": 0.04}, "material.mn_fraction = 0.05"),
        ({"pulses.0.polarization": "x"}, "pulses.0.polarization = 'sigma-'"),
        ({"levels.markov.half_rate": True}, "levels.markov.half_rate = False"),
        ({"output.start": "0 ps"}, "no output.start"),
        ({"output.impurity_response": True}, "output.impurity_response = False"),
    ],
)
def test_a_stored_checkpoint_is_refused_by_the_key_that_differs(changes, named, tmp_path):
    path = shutil.copy(SAMPLES / "checkpoint-1-markov.npz", tmp_path)
    with pytest.raises(qk.InputError, match=f"another input, which had {named}"):
        stored_run("markov").replace(changes).run(checkpoint=path, resume=True)


def test_a_checkpoint_resumes_under_other_words_for_the_same_run(checkpoint):
    same, fractions = tiny(time_step="50 fs"), []
    reworded = {
        "material.definition.j_sd.source": "my notebook",
        "material.definition.sound_velocity.value": "1 km/s",  # which this run does not use
        "model.interactions": same.interactions[::-1],
    }
    same.replace(reworded).run(checkpoint=checkpoint, resume=True, progress=fractions.append)
    assert min(fraction for fraction in fractions if fraction) > 0.5


def test_a_checkpoint_in_another_basis_is_refused(tmp_path, monkeypatch):
    def flipped(matrix):
        energies, vectors = diagonalise(matrix)
        return energies, vectors * (-1) ** np.arange(len(matrix))

    path = shutil.copy(SAMPLES / "checkpoint-1-quantum-kinetic.npz", tmp_path)
    monkeypatch.setattr("qkframework.levels.linear.eigenbasis.diagonalise", flipped)
    with pytest.raises(qk.InputError, match="another grid or basis"):
        stored_run("quantum-kinetic").run(checkpoint=path, resume=True)


def test_a_newer_checkpoint_is_refused(tmp_path):
    np.savez(tmp_path / "newer.npz", format_version=2)
    with pytest.raises(qk.InputError, match=r"format_version 2.*Upgrade"):
        tiny().run(checkpoint=tmp_path / "newer.npz", resume=True)


def test_nothing_is_pickled_or_unpickled(tmp_path):
    with pytest.raises(qk.QKError, match="plain arrays"):
        Checkpoint(tmp_path / "c.npz", "").save({"state": np.array([{}])})
    np.savez(tmp_path / "c.npz", format_version=1, input="", code="", signature=[], **{"state/state": np.array([{}])})
    with pytest.raises(qk.InputError, match="damaged"):
        Checkpoint(tmp_path / "c.npz", "", resume=True).restore()


def test_a_full_disk_stops_neither_the_run_nor_the_earlier_checkpoint(checkpoint, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, simulation = checkpoint.read_bytes(), tiny(time_step="0.05 ps")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(qk.QKWarning, match="No space left"):
        result = simulation.run(checkpoint=checkpoint, resume=True, checkpoint_interval=0)
    xr.testing.assert_identical(result, simulation.run())
    assert [path.read_bytes() for path in checkpoint.parent.iterdir()] == [before]


def test_qk_run_discards_a_checkpoint_only_when_told_to(checkpoint, tmp_path):
    file, kept = tmp_path / "run.toml", shutil.move(checkpoint, tmp_path / "run.nc.checkpoint")
    file.write_text(TINY)
    assert "--start-over" in command("run", file, "--force")
    assert "another input" in command("run", file, "--resume")
    assert kept.exists()
    assert command("run", file, "--start-over") == 0
    assert not kept.exists()
