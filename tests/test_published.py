"""The page of published statements says what the code gives. Each test writes the page's words from fresh numbers."""

import runpy
from functools import partial
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import qkframework as qk
from qkplugins.paper import closing_claim

DOCS = Path(__file__).parents[1] / "docs"
PAGE = " ".join((DOCS / "published.md").read_text("utf-8").split())
# The cases go to the limits of their levels on purpose, and the page says so.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::qkframework.base.errors.QKWarning")]


@pytest.fixture
def numbers(request, monkeypatch):
    """What the function of published.py that the test is named after returns."""
    monkeypatch.setattr(qk, "sweep", partial(qk.sweep, workers=1))
    draw = runpy.run_path(DOCS / "examples" / "published.py")[request.node.name.removeprefix("test_")]
    return draw(Figure().subplots())


def test_hot_excitons(numbers):
    resonant, markov, warm, hot = numbers.values()
    assert f"lives for {resonant:.1f} ps ({markov:.1f} ps at the Markov level)" in PAGE
    assert f"for {warm:.0f} ps at 10 meV and {hot:.0f} ps at 30 meV" in PAGE
    assert f"The factor is {warm / resonant:.0f} to {hot / resonant:.0f}," in PAGE
    assert 8 < hot / markov < 10


def test_dark_states(numbers):
    markov, kinetic = numbers["markov"], numbers["quantum-kinetic"]
    empty, filled = markov.index[markov.abs() < 1e-4], markov.index[markov.abs() >= 1e-4]
    assert f"between {empty.max():g} and {filled.min():g} T" in PAGE
    assert f"half of its largest value at {kinetic.index[kinetic > kinetic.max() / 2].min():g} T" in PAGE


def test_in_plane_field(numbers):
    markov, kinetic = numbers["markov"], numbers["quantum-kinetic"]
    assert f"lowest near {markov.idxmin():g} T; the quantum kinetic one peaks at {kinetic.idxmax():g} T" in PAGE
    assert kinetic.idxmin() == kinetic.index.max()


def test_phonon_reversal(numbers):
    kinetic, kinetic_cooled, markov, markov_cooled = numbers.values()
    assert f"is {kinetic_cooled:.2f} with phonons and {kinetic:.2f} without" in PAGE
    assert f"The Markov level gives {markov_cooled:.2f} and {markov:.2f}" in PAGE


def test_radiative_overshoot(numbers):
    (markov_decaying, markov), (kinetic_decaying, kinetic) = numbers.values
    assert f"it reaches {markov_decaying:.3f} there" in PAGE
    assert markov > -1e-4
    assert f"to {kinetic:.3f}, and decay deepens that to {kinetic_decaying:.3f}" in PAGE


@pytest.mark.parametrize(("level", "tolerance"), [("markov", 0.06), ("quantum-kinetic", 0.06), ("sampled", 0.25)])
def test_the_closing_claim(level, tolerance):
    """The last digit at `sampled` depends on the samples."""
    found = closing_claim.ratios([level], threads=None)
    for reading in closing_claim.READINGS:
        cells = PAGE.split(f"| `{level}` | {reading} |")[1].split("|")[:3]
        assert found.sel(reading=reading).values[0] == pytest.approx(list(map(float, cells)), abs=tolerance)
