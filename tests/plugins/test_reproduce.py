import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from qkframework.cli import plot as commands

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    """The printed text, the folder, and the figures by name."""
    folder, figures, save = tmp_path_factory.mktemp("paper"), {}, Figure.savefig

    def keep(figure, path, **options):
        figures[path.stem] = figure
        save(figure, path, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(Figure, "savefig", keep)
        text = CliRunner().invoke(commands.app, ["reproduce"], catch_exceptions=False).output
    return text, folder / "paper-figures", figures


def reference(name):
    return np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", skip_header=1, names=True, deletechars="")


def test_writes_three_figures(reproduced):
    assert sorted(path.name for path in reproduced[1].iterdir()) == [
        f"figure-{number}.{suffix}" for number in "123" for suffix in ("pdf", "png")
    ]


@pytest.mark.parametrize(
    ("row", "expected", "tolerance"),
    [
        ("exciton / electron rate", [8], 0.005),
        ("Bastard's fit", [0.9, 9], 0.5),
        ("Markov rate", [1.1541, 1.3093], 0.001),
        ("overshoot  ", [8.4], 0.2),
        ("  begins, peaks", [5.05, 8.7], 0.06),
        ("  with sd alone", [0.2], 0.05),
        ("kinetic energy", [4.5], 0.05),
        ("correlation", [-2.5, -2.6], 0.05),
        ("total energy", [-0.72], 0.01),
    ],
)
def test_printed_numbers(reproduced, row, expected, tolerance):
    (line,) = (line for line in reproduced[0].splitlines() if line.startswith(row))
    ours = re.split(r"\s{2,}", line)[-1]
    assert [float(number) for number in re.findall(r"-?\d+\.\d+", ours)] == pytest.approx(expected, abs=tolerance)


def test_figure_1_shows_the_form_factor(reproduced):
    excitons, electrons, *_ = reproduced[2]["figure-1"].axes[1].lines
    found = np.interp([0.1, 0.2, 0.5, 1], *excitons.get_data())
    assert found == pytest.approx([0.7394, 0.4217, 0.1525, 0.0747], abs=2e-4)
    assert electrons.get_ydata()[0] == pytest.approx(0.1 / 0.8)


@pytest.mark.parametrize(
    ("panel", "label", "case"), [(0, "(QKT)", "cdmnte"), (1, "(QKT)", "znmnse"), (0, "= J_{pd} = 0", "cdmnte-sd-only")]
)
def test_figure_2_shows_the_reference_curves(reproduced, panel, label, case):
    lines, labels = reproduced[2]["figure-2"].axes[panel].get_legend_handles_labels()
    assert len(lines) == 7
    (line,) = (line for line, text in zip(lines, labels, strict=True) if label in text)
    table = (table := reference(case))[table["time"] <= 20]
    np.testing.assert_allclose(np.interp(table["time"], *line.get_data()), 2 * table["electron_spin:z"], atol=2e-3)


def test_inset_is_per_exciton(reproduced):
    (inset,) = reproduced[2]["figure-2"].axes[0].child_axes
    last = reference("cdmnte-energies")[-1]
    expected = [last[name] / last["population"] for name in last.dtype.names if "energy" in name]
    assert sorted(line.get_ydata()[-1] for line in inset.lines) == pytest.approx(sorted(expected), abs=0.05)


def test_figure_3_cuts_the_memory_in_half(reproduced):
    at_rest, moving = (line.get_data() for line in reproduced[2]["figure-3"].axes[1].lines)
    shares = [np.trapezoid(kernel[e >= 0], e[e >= 0]) / (np.pi * 0.65821) for kernel, e in (at_rest, moving)]
    assert shares == pytest.approx([0.5, 1], abs=0.05)


def test_the_closing_claim_stands_beside_the_papers_number(reproduced):
    claim = reproduced[0].partition("The closing claim")[2]
    assert "predicts about 4, and about 5 is measured" in claim and "--sampled" in claim
    assert re.search(r"quantum-kinetic +1/e time +4.5 +3.9 +3.1", claim)
    assert re.search(r"whole fit +8.0 +8.0 +8.0", claim)  # the exciton's mass over the electron's
