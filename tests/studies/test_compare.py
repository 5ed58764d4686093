import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import qkframework as qk
from qkframework.studies import comparison
from tests.support import TINY, command, tiny


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tiny.toml").write_text(TINY)
    yield
    pyplot.close("all")


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(comparison, "solve", lambda *_, **__: pytest.fail("a run was started"))


def made_up(spin, error=None):
    time = np.arange(len(spin), dtype=float)
    flat, vector = ("time", 0 * time), (("time", "axis"), np.outer(spin, [0, 1, 0]))
    errors = {} if error is None else {"electron_spin_error": (vector[0], np.full((len(spin), 3), error))}
    return xr.Dataset({"population": flat, "electron_spin": vector, "hole_spin": flat, **errors}, {"time": time})


def test_agreement_ends_at_the_first_difference_beyond_threshold_and_noise():
    spin = [0, 0.01, 0.03, 0.05, 0]
    runs = {"zero": made_up([0] * 5), "exact": made_up(spin), "noisy": made_up(spin, 0.01), "off": made_up([1] * 5)}
    compared = comparison.Comparison(runs, 0.02)
    assert compared.agree_until("zero", "exact") == qk.Quantity(1, "ps")  # meeting again does not count
    assert compared.agree_until("noisy", "zero") == qk.Quantity(2, "ps")
    assert compared.agree_until("zero", "exact", "population") == qk.Quantity(4, "ps")
    assert math.isnan(compared.agree_until("zero", "off").magnitude)
    rows = [line.split() for line in str(compared).splitlines()]
    assert ["zero", "and", "noisy", "the", "end", "2", "ps", "the", "end"] in rows
    assert ["zero", "and", "off", "the", "end", "never", "the", "end"] in rows


def test_each_level_gives_what_it_gives_alone_with_its_own_options():
    sim, seen = tiny(tolerance=0.02, levels={"sampled": {"seed": 5, "samples": 8}}), []
    compared = qk.compare(sim, stop="2 ps", threads=1, progress=seen.append)
    assert list(compared) == ["markov", "quantum-kinetic", "sampled"]
    for level, result in compared.items():
        xr.testing.assert_identical(result, sim.at_level(level).run("2 ps", threads=1))
    assert compared["sampled"].attrs["seed"] == 5
    assert seen == sorted(seen) and seen[-1] == 1
    assert compared.agree_until("markov", "sampled") < compared.agree_until("quantum-kinetic", "sampled")
    spin = compared.plot().axes[0]
    assert [line.get_label() for line in spin.lines] == list(compared)
    assert len(spin.collections) == 1  # the band of the sampled level
    assert len(qk.plot.spin(compared).lines) == 3


def test_a_level_that_refuses_is_left_out_unless_it_was_asked_for():
    sim = tiny(exciton_states=["1s", "2s"])
    with pytest.warns(qk.QKWarning, match="'sampled' is left out. model.exciton_states"):
        assert list(qk.compare(sim, threads=1)) == ["markov", "quantum-kinetic"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": ["markov", "sampled"], "exciton_states": ["1s", "2s"]}, "'sampled' has 1s alone"),
        ({"levels": ["markov", "smapled"]}, "Did you mean 'sampled'"),
        ({"levels": ["markov", "Markov"]}, "at least two different levels"),
        ({"levels": "markov"}, "expected a list"),
        ({"threshold": 0}, "threshold: expected a positive"),
        ({"stop": None}, "output.stop: missing"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, message, no_solving):
    with pytest.raises(qk.InputError, match=message):
        qk.compare(tiny(), **arguments)


def test_a_threshold_below_the_tolerance_gets_a_warning():
    with pytest.warns(qk.QKWarning, match="below numerics.tolerance"):
        qk.compare(tiny(), ["mean-field", "markov"], threshold=1e-5)


@pytest.mark.slow
def test_the_command_prints_the_times_and_writes_the_figure_and_the_results(capsys):
    assert command("compare", "tiny.toml", "--tolerance", 0.02, "--save", "--threads", 1) == 0
    expected = qk.compare(tiny(tolerance=0.02), threads=1)
    assert str(expected) in capsys.readouterr().out
    assert Path("tiny-levels.png").read_bytes().startswith(b"\x89PNG")
    xr.testing.assert_allclose(qk.load("tiny-sampled.nc"), expected["sampled"])
    assert command("compare", "tiny.toml", "-l", "mean-field, markov", "-l", "quantum-kinetic", "-o", "three.svg") == 0
    assert "mean-field and quantum-kinetic" in capsys.readouterr().out


def test_the_command_checks_its_outputs_first(no_solving):
    Path("tiny-markov.nc").write_text("precious")
    assert "--force" in command("compare", "tiny.toml", "--save")
    assert "picture format" in command("compare", "tiny.toml", "-o", "levels.nc")
    assert Path("tiny-markov.nc").read_text("utf-8") == "precious"
