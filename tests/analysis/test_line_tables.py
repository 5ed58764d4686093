"""Tables of line positions, in the forms that laboratories use."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qkframework as qk
from qkframework.analysis.line_tables import read_lines

FOLDER = Path(__file__).parents[1] / "files" / "laboratory"
FIELD, PLUS, MINUS = np.loadtxt(FOLDER / "lines.clean.csv", delimiter=",", skiprows=1).T
SMALL, LARGE = np.full(11, 0.05), np.full(11, 0.1)
HC = 1239841.984


@pytest.mark.parametrize("name", ["lines-errors.csv", "lines-plusminus.csv", "lines-B_T.csv"])
def test_files(name):
    given, _ = read_lines(FOLDER / name, {}, None)
    expected = [FIELD, PLUS, MINUS] + [SMALL, SMALL] * ("B_T" not in name)
    np.testing.assert_array_equal(list(given.values()), expected)


@pytest.mark.parametrize(
    "table",
    [
        {"B_T": FIELD, "dB_T": SMALL, "s+ (meV)": PLUS, "s- (meV)": MINUS, "std s-": LARGE, "std s+": SMALL},
        {"B_mT": 1e3 * FIELD, "σ+ (eV)": PLUS / 1e3, "± (meV)": SMALL, "σ− (meV)": MINUS, "error": LARGE},
        {"B (T)": FIELD, "SigmaPlus_meV": PLUS, "Δσ+": SMALL, "sigma_minus_meV": MINUS, "sigma_minus_err_meV": LARGE},
        {"B (T)": FIELD, "σ+ (nm)": HC / PLUS, "err (nm)": SMALL * HC / PLUS**2, "σ- (meV)": MINUS, "unc": LARGE},
    ],
)
def test_errors_find_their_lines(table):
    given, _ = read_lines(pd.DataFrame(table), {}, None)
    np.testing.assert_allclose(list(given.values()), [FIELD, PLUS, MINUS, SMALL, LARGE])


def test_no_line_and_no_error_is_dropped_in_silence():
    assert "sigma-" in read_lines(FOLDER / "lines-errors.csv", {"sigma+": 1}, None)[0]
    table = {"B (T)": FIELD, "low (meV)": PLUS, "err": SMALL, "high (meV)": MINUS}
    with pytest.warns(qk.QKWarning, match="'high .* is not used"):
        read_lines(table, {"sigma+": 1}, None)
    assert "not used: column 3" in read_lines(table, {"sigma+": 1, "sigma-": "none"}, None)[1]
    with pytest.raises(qk.InputError, match=r"sigma- error: .*'sigma- error=none'"):
        read_lines(table, {"sigma+": 1, "sigma-": 3}, None)
    assert len(read_lines(table, {"sigma+": 1, "sigma-": 3, "sigma- error": "none"}, None)[0]) == 3


@pytest.mark.slow
def test_a_value_with_a_large_error_hardly_counts():
    simulation = qk.Simulation.from_file(FOLDER / "sample.toml")
    table = {"B (T)": FIELD, "sigma+ (meV)": PLUS + 3 * (FIELD == 4), "sigma- (meV)": MINUS}
    fitted = qk.fit_lines(simulation, table | {"error": np.where(FIELD == 4, 5, 0.05)})
    assert fitted.values["material.mn_fraction"] == pytest.approx(0.022, abs=5e-5) and fitted.described
