"""Curves from a separate implementation of the same equations. The costly levels are tested in their own files."""

from pathlib import Path

import numpy as np
import pytest

import qkframework as qk

FOLDER = Path(__file__).parents[1] / "reference"
CASES = sorted(
    path.stem for path in FOLDER.glob("*.toml") if not path.stem.startswith(("full", "sampled", "localized"))
)


@pytest.mark.filterwarnings("ignore:material.kappa")  # pinned holes do not feel the field of the case `voigt`
@pytest.mark.parametrize("case", CASES)
def test_reference_curves(case):
    result = qk.Simulation.from_file(FOLDER / f"{case}.toml").run()
    _, header, *rows = (FOLDER / f"{case}.csv").read_text("utf-8").splitlines()
    for column, expected in zip(header.split(","), np.loadtxt(rows, delimiter=",").T, strict=True):
        name, _, label = column.partition(":")
        found = result[name].sel({result[name].dims[1]: label}) if label else result[name]
        limit = 1e-3 if name == "exchange_splitting" else {"meV": 0.05, "ps": 1e-9, "1": 1e-3}[found.attrs["units"]]
        np.testing.assert_allclose(found, expected, rtol=0, atol=limit, err_msg=column)
