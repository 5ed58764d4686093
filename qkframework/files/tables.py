"""Tables of numbers in delimited text, as instruments, scripts and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, match_name, shown
from qkframework.base.units import is_unit_of
from qkframework.files.text import read_text

MOST_COLUMNS = 1000
MOST_LINES = 500_000
_LONGEST_LINE = 50 * MOST_COLUMNS
_SEPARATORS = ("\t", ";", "|", ",", " ")  # the first wins a tie
_LONGEST_CELL = 200
_COMMENT = re.compile(r'[\s"]*(#(?![A-Z/0]+[!?])|%|//|!)')  # but not a spreadsheet's #DIV/0!
_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
# Fortran writes the exponent with a D; apostrophes and unbreakable spaces only ever group digits.
_PLAIN = str.maketrans("−–dD", "--ee", "'’\u00a0\u202f\u2009")
_NUMBER = {
    mark: re.compile(rf"[+-]?(([1-9]\d?\d?(\{group}\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?(?<!,)", re.I)
    for mark, group in (".,", ",.")
}
_WITH_UNIT = (r"(.*?)\(([^()]*)\)", r"(.*?)\[(.*)\]", r"(.*?) / (.*)")
# These count only before a unit of time or energy, so that dR/R stays a name.
_MAYBE_WITH_UNIT = (r"(.*)/(\w+)", r"(.*) in (\w+)", r"(.*)[ _,](\ws|\w?eV)")

Row = tuple[int, list[str]]  # the line number, and the cells


@attrs.frozen(eq=False)
class Table:
    """`values` has the shape (rows, columns), with NaN for empty cells. A missing name or unit is "".

    A column of text counts as empty, and an empty column without a name is left out.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    values: Array

    def index(self, column: int | str, key: str) -> int:
        """The place of a column given by its name, or by its number counted from zero."""
        if isinstance(column, str) and not (column.isdecimal() and column not in self.names):
            wanted = column if column in self.names else _split_unit(column)[0]
            name = wanted if wanted in self.names else match_name(wanted, filter(None, self.names), key, "column")
            if self.names.count(name) > 1:
                raise InputError(key, f"several columns are named {name!r}. Give the column's number, from 0.")
            return self.names.index(name)
        if not 0 <= int(column) < len(self.names):
            raise InputError(key, f"expected a column from 0 to {len(self.names) - 1}, got {shown(column)}.")
        return int(column)


def read_table(path: Path) -> Table:
    """Find the separator, the decimal mark and the header. A line among the data that is not data is an error."""
    text = read_text(path)
    if text.count("\n") > MOST_LINES:
        raise InputError("", f"{path} has more than {MOST_LINES:,} lines, the limit for a table.")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\u00a0')]
    try:
        return _parse(lines)
    except InputError as error:
        raise InputError("", f"{path}: {error.problem}") from None


def _parse(lines: list[tuple[int, str]]) -> Table:
    for number, line in lines:
        if len(line) > _LONGEST_LINE:
            raise InputError("", f"line {number} has over {_LONGEST_LINE:,} characters. Give each sample its own line.")
    sample = [line for _, line in lines[:: max(1, len(lines) // 200)] if not _COMMENT.match(line)]
    separator = max(_SEPARATORS, key=lambda mark: _fit([_cells(line, mark) for line in sample]))
    rows = [(number, _cells(line, separator)) for number, line in lines]
    if notes := _text_columns([_cells(line, separator) for line in sample]):
        rows = [(number, _without(notes, cells)) for number, cells in rows]
    counts = [_numbers_in(cells) for _, cells in rows]
    if not any(counts):
        raise InputError("", "found no row of numbers. Expected columns that hold only numbers, under any titles.")
    start = next(index for index, count in enumerate(counts) if count >= min(2, max(counts)))
    while start and counts[start - 1]:
        start -= 1
    stop = len(counts) - next(index for index, count in enumerate(reversed(counts)) if count)
    for index, (number, cells) in enumerate(rows):
        if counts[index] or _COMMENT.match(lines[index][1]):
            continue
        if start <= index < stop or ((index >= stop or index == start - 1) and _is_damaged(cells)):
            for cell in cells:
                if not (_is_empty(cell) or _is_number(cell)):
                    raise InputError("", f"line {number}: expected a finite number, got {shown(cell)}.")
    data = [row for row, count in zip(rows[start:stop], counts[start:stop], strict=True) if count]
    if separator == " ":
        _check_widths(data)
    values = _values(data)
    if separator == "," and start and _split_numbers(rows[start - 1][1], values):
        problem = f"line {data[0][0]} has more cells than the line above it. Are some of its commas decimal commas?"
        raise InputError("", f"{problem} Use decimal points, or semicolons between the columns.")
    names, units = _header([line for _, line in lines[:start]], separator, values.shape[1])
    used = [index for index, name in enumerate(names) if name or not np.isnan(values[:, index]).all()]
    return Table(tuple(names[index] for index in used), tuple(units[index] for index in used), values[:, used])


def _fit(rows: list[list[str]]) -> tuple[int, int]:
    """How many rows hold several numbers and nothing else, and how many hold several numbers at all."""
    return sum(_numbers_in(cells) > 1 for cells in rows), sum(sum(map(_is_number, cells)) > 1 for cells in rows)


def _text_columns(rows: list[list[str]]) -> set[int]:
    """Columns of labels or notes: those that hold no number in any row that has several."""
    cells = [pair for row in rows if sum(map(_is_number, row)) > 1 for pair in enumerate(row)]
    return {place for place, cell in cells if not _is_empty(cell)} - {
        place for place, cell in cells if _is_number(cell)
    }


def _without(notes: set[int], cells: list[str]) -> list[str]:
    return ["" if place in notes and not _is_number(cell) else cell for place, cell in enumerate(cells)]


def _is_damaged(cells: list[str]) -> bool:
    """Whether a line next to the data is a row with a bad cell, rather than a title or a footer."""
    return any(map(_is_number, cells)) and bool(re.search(r"\d|#|^\W?inf", cells[0], re.I))


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r"[ \t]+", " ", line.strip())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(separator)]


def _is_empty(cell: str) -> bool:
    return cell.casefold() in _EMPTY


def _is_number(cell: str) -> bool:
    plain = cell.translate(_PLAIN)
    return len(cell) <= _LONGEST_CELL and any(pattern.fullmatch(plain) for pattern in _NUMBER.values())


def _numbers_in(cells: list[str]) -> int:
    """How many numbers a row of data holds, NaN included; zero for a row with any text."""
    filled = [cell for cell in cells if not _is_empty(cell)]
    return sum(map(bool, cells)) if filled and all(map(_is_number, filled)) else 0


def _split_numbers(header: list[str], values: Array) -> bool:
    """Whether whole numbers fill more columns than the header has, as decimal commas between commas would."""
    return 1 < len(header) < (~np.isnan(values)).sum(axis=1).max() and not (values % 1 > 0).any()


def _check_widths(data: list[Row]) -> None:
    """Between blanks, nothing shows which cell of a short row is the empty one."""
    for number, cells in data:
        if len(cells) != len(data[0][1]):
            raise InputError("", f"line {number}: expected {len(data[0][1])} numbers, got {len(cells)}.")


def _values(data: list[Row]) -> Array:
    width = max(len(cells) for _, cells in data)
    if width > MOST_COLUMNS:
        raise InputError("", f"expected at most {MOST_COLUMNS} columns, got {width}. Put each sample on its own line.")
    filled = [
        (row, column, cell.translate(_PLAIN))
        for row, (_, cells) in enumerate(data)
        for column, cell in enumerate(cells)
        if not _is_empty(cell)
    ]
    if len(data) * width > 100 * len(filled) + 10**6:
        raise InputError("", f"a row has {width} cells, and most have far fewer. Give all rows the same columns.")
    mark = _decimal_mark((data[row][0], cell) for row, _, cell in filled)
    to_point = str.maketrans(mark, ".", ",.".replace(mark, ""))
    values = np.full((len(data), width), np.nan)
    for row, column, cell in filled:
        values[row, column] = float(cell.translate(to_point))
    for row, column in np.argwhere(np.isinf(values))[:1]:
        raise InputError("", f"line {data[row][0]}: expected a finite number, got {shown(data[row][1][column])}.")
    return values


def _decimal_mark(cells: Iterable[tuple[int, str]]) -> str:
    """The mark that some cell proves. Without proof 1.234 has a decimal point, and 1,234 is refused."""
    proofs: dict[str, str] = {}
    doubt = ""
    for number, cell in cells:
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            proofs.setdefault(marks[0], f"{cell} in line {number}")
        elif "," in cell:
            doubt = doubt or f"{cell} in line {number}"
    if len(proofs) > 1:
        raise InputError("", f"expected one decimal mark, got {' and '.join(proofs.values())}.")
    if doubt and not proofs:
        raise InputError("", f"the comma of {doubt} may be a decimal mark or group thousands. Use a decimal point.")
    return next(iter(proofs), ".")


def _header(above: list[str], separator: str, width: int) -> tuple[list[str], list[str]]:
    """The names and units, from the nearest line above the data that has a cell for each column."""
    rows = [cells for line in above[-10:] if (cells := _header_cells(line, separator, width))]
    if not rows:
        return [""] * width, [""] * width
    last = [_split_unit(cell) for cell in rows[-1]]
    if len(rows) > 1 and any(is_unit_of(name or unit, "ps", "meV") for name, unit in last if not (name and unit)):
        return [_split_unit(cell)[0] for cell in rows[-2]], [name or unit for name, unit in last]
    return [name for name, _ in last], [unit for _, unit in last]


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    line = line.lstrip("#%! ").removeprefix("//")
    if len(line) > _LONGEST_CELL * width:
        return []
    # A header in a comment often has a separator of its own, and a name may hold single blanks.
    splits = [_cells(line, mark) for mark in (separator, *_SEPARATORS) if mark != " "]
    if separator == " ":
        splits += [re.split(r"\s{2,}", line.strip()), re.findall(r"\S+(?: \([^()]*\)| \[[^][]*\]| / \S+)?", line)]
        splits.append(_cells(line, " "))
    for cells in splits:
        if len(cells) >= width and not any(cells[width:]) and not all(set(cell) <= set("-=_") for cell in cells):
            return [cell.strip('"')[:_LONGEST_CELL] for cell in cells[:width]]
    # Rows of data may end in a separator where the header does not.
    return [*splits[0], ""] if len(splits[0]) == width - 1 > 1 and separator != " " else []


def _split_unit(cell: str) -> tuple[str, str]:
    """("delay", "ps") from delay (ps), delay [ps], delay/ps, delay in ps or delay_ps."""
    cell = " ".join(cell.split())
    for pattern in (*_WITH_UNIT, *_MAYBE_WITH_UNIT):
        if (parts := re.fullmatch(pattern, cell)) and (pattern in _WITH_UNIT or is_unit_of(parts[2], "ps", "meV")):
            return parts[1].strip(" ,"), parts[2].strip()
    return cell, ""
