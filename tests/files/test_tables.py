"""Delimited text, as instruments and spreadsheets save it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qkframework as qk
from qkframework.files.tables import read_table

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_table(path)

    return read


@seeded
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=6),
    separator=st.sampled_from([",", ";", "\t", " ", "|", ", ", "   "]),
    mark=st.sampled_from(".,"),
    quote=st.sampled_from(["", '"']),
    title=st.sampled_from(["", "Scan 12, at 2 K; 0.5 T\n", "# run 7\n\n", "2024\nsecond try\n"]),
    gap=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_any_way_of_saving_gives_the_same_table(read, rows, separator, mark, quote, title, gap, encoding):
    quote = '"' if mark in separator else quote
    cells = [["delay (µs)", "real", "imag [V]"], *([f"{x:.17e}".replace(".", mark) for x in row] for row in rows)]
    table = read(title + gap.join(separator.join(quote + cell + quote for cell in row) for row in cells), encoding)
    assert (table.names, table.units) == (("delay", "real", "imag"), ("µs", "", "V"))
    np.testing.assert_array_equal(table.values, rows)


@seeded
@given(st.text('0123456789.,;\t \n\n"e-#(t)', max_size=40) | st.text(st.characters(codec="utf-8"), max_size=40))
def test_any_text_gives_a_table_or_an_input_error(read, text):
    try:
        table = read(text)
    except qk.InputError as error:
        assert "table.csv" in str(error)
    else:
        assert table.values.shape[1] == len(table.names) == len(table.units)
        assert not np.isinf(table.values).any()


@pytest.mark.parametrize(
    "header",
    [
        "t (fs),dR/R",
        "t [fs],dR/R",
        "t/fs,dR/R",
        "t_fs,dR/R",
        "t in fs,dR/R",
        "t,dR/R\nfs,",
        "t,dR/R\n(fs),",
        "# t / fs\tdR/R",
    ],
)
def test_units_in_a_header(read, header):
    table = read(f"{header}\n1,2\n3,4\n")
    assert (table.names, table.units) == (("t", "dR/R"), ("fs", ""))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1;2;\n3;;\n;;\nEnd of scan\n", [[1, 2], [3, np.nan]]),
        ("t;y;note\n1;0,5;laser on\n2;3;\n", [[1, 0.5, np.nan], [2, 3, np.nan]]),
        ("1.234,5;0,5\n", [[1234.5, 0.5]]),
        ("1,234\t0.5\n", [[1234, 0.5]]),
        ("t,y\n1,2\n2,inf\n", [[1, 2], [2, np.nan]]),
        ("1,234\t0,5\n", [[1.234, 0.5]]),
        ("−1.0D+2 NaN\n# paused\n1 2\n", [[-100, np.nan], [1, 2]]),
    ],
)
def test_numbers(read, text, values):
    np.testing.assert_array_equal(read(text).values, values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,y\n1,2\n2,3.o\n3,4\n", "line 3.*'3.o'"),
        ("t,y\n1,x\n2,3\n", "line 2.*'x'"),
        ("t,y\n(1),2\n2,3\n", "line 2"),
        ("t,y\n1,2\n#DIV/0!,3\n3,4\n", "line 3"),
        ("t,y\noverload,2\n2,3\n", "line 2.*overload"),
        ("1,2\n2,1e999\n", "line 2.*finite"),
        ("1 2 3\n4 5\n", "line 2: expected 3"),
        ("1,234;2\n", "decimal mark or group"),
        ("1,5;2.5\n", "one decimal mark"),
        ("t,y\n0,5,1,2\n1,5,1,3\n", "decimal comma"),
        ("time,amplitude\n", "no row of numbers"),
        pytest.param("1," * 2000, "at most 1000 columns", id="wide"),
        pytest.param("1," * 10**6, "50,000 characters", id="one line"),
        pytest.param("1,2\n" * 10**6, "500,000 lines", id="long"),
    ],
)
def test_doubtful_tables_are_refused(read, text, cause):
    with pytest.raises(qk.InputError, match=cause):
        read(text)


def test_columns_by_name_or_number(read):
    table = read("Delay (ps),Signal,error,error\n1,2,3,4\n")
    assert [table.index(column, "key") for column in ("delay", "Delay (ps)", "SIGNAL", 2, "3")] == [0, 0, 1, 2, 3]
    for column, cause in (("signl", "Did you mean 'Signal'"), (4, "from 0 to 3"), ("error", "several")):
        with pytest.raises(qk.InputError, match=f"key: .*{cause}"):
            table.index(column, "key")
