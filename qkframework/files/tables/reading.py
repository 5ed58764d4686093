"""Reads the tables of any source, and picks one of them."""

from os import PathLike
from pathlib import Path
from typing import Any

import attrs

from qkframework.base.errors import InputError
from qkframework.files.tables import binary, delimited, labview
from qkframework.files.tables.arrays import arrays_in, tables_of
from qkframework.files.tables.cells import MOST_COLUMNS, Line, find_separator
from qkframework.files.tables.scans import AxisFinder, chosen, each_scan, told_apart
from qkframework.files.tables.table import Table
from qkframework.files.text import read_text

MOST_LINES = 500_000
_LONGEST_LINE = 50 * MOST_COLUMNS
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type ASCII


def read_table(source: Any, scan: int | str | None = None, axis: AxisFinder | None = None) -> Table:
    """One table from a file, from arrays or from a DataFrame. Repeats of a scan follow each other in it.

    If there are several measurements, `scan` must pick one. `axis` gives the place of a table's axis. With it, scans
    are also found where only a column, such as the field, tells them apart.
    """
    return chosen(told_apart(_tables(source, scan), axis), scan)


def read_scans(source: Any, axis: AxisFinder | None = None) -> dict[str, Table]:
    """All the scans, by the labels that `read_table` takes as `scan`."""
    return each_scan(told_apart(_tables(source, None), axis))


def name_of(source: Any) -> str:
    """A source as messages name it."""
    return str(source) if isinstance(source, str | PathLike) else f"the {type(source).__name__}"


def _tables(source: Any, scan: int | str | None) -> list[Table]:
    try:
        if isinstance(source, str | PathLike):
            tables = _tables_in_file(Path(source), scan)
            expected = "found no row of numbers. Expected columns that hold only numbers, with any units above them."
        else:
            tables = tables_of(list(arrays_in(source)))
            expected = "expected a path, or two or more columns of numbers of one length, as in (delays, signal)."
        if not tables:
            raise InputError("", expected)
    except InputError as error:
        name = name_of(source)
        raise InputError("", error.problem if name[:300] in error.problem else f"{name}: {error.problem}") from None
    return tables


def _tables_in_file(path: Path, scan: int | str | None) -> list[Table]:
    kind = binary.kind_of(path)
    if kind == "text":
        text = read_text(path)
        if text.count("\n") > MOST_LINES:
            raise InputError("", f"{path} has more than {MOST_LINES:,} lines, the limit for a table.")
        return _tables_in_text(list(enumerate(text.split("\n"), 1)))
    opener = {"workbook": binary.sheets_in, "matlab": binary.arrays_in_matlab, "hdf5": binary.arrays_in_hdf5}[kind]
    try:
        content: Any = opener(path)
    except InputError:
        raise
    except Exception as error:  # these libraries raise errors of many kinds
        raise InputError("", f"cannot be opened as a {kind} file ({error}). Save it again.") from None
    return _tables_in_sheets(content, scan) if kind == "workbook" else tables_of(content)


def _tables_in_sheets(sheets: dict[str, labview.Texts], scan: int | str | None) -> list[Table]:
    found = {}
    for title in [scan] if isinstance(scan, str) and scan in sheets else sheets:
        try:
            tables = _tables_in_text(sheets[title], "\t")
        except InputError as error:
            remedy = " Or pick another sheet with `scan`." if len(sheets) > 1 else ""
            raise InputError("", f"sheet {title!r}: {error.problem}{remedy}") from None
        found[title] = [attrs.evolve(table, title=title) for table in tables if len(table.numeric()) > 1]
    bare = [title for title, tables in found.items() if not tables and sheets[title]]
    notes = [f"sheets left out as no table: {', '.join(map(repr, bare))}"] if bare else []
    return [table.noting(*notes) for tables in found.values() for table in tables]


def _tables_in_text(texts: labview.Texts, separator: str | None = None) -> list[Table]:
    texts = [(number, text.translate(_FULL_WIDTH)) for number, text in texts if text.strip(' \t,;|"\u00a0')]
    for number, text in texts:
        if len(text) > _LONGEST_LINE:
            raise InputError("", f"line {number} has over {_LONGEST_LINE:,} characters. Give each sample its own line.")
    if labview.is_labview(texts):
        return labview.tables_in(texts)
    separator = separator or find_separator([text for _, text in texts])
    return delimited.tables_in([Line.of(number, text, separator) for number, text in texts], separator)
