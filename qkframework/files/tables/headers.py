"""Finds the names and units of the columns among the lines above the data.

Those lines may be titles, settings, names, units and comments, in any order. A line that is no setting, and has one
cell for each column, gets marks for looking like a row of names. The best one is the header.
"""

import re
from itertools import accumulate, pairwise

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.files.tables.axes import is_axis, is_counter
from qkframework.files.tables.cells import LONGEST_CELL, SEPARATORS, Line, is_empty, split
from qkframework.files.tables.labels import is_usual_unit, names_an_axis, spelt, split_unit
from qkframework.files.tables.table import Column

_MOST_LINES = 60  # searched, counting up from the data
_OPENING = re.compile(r"^ *(#L +|(#+|%+|!+|//)? *((columns?|fields|names|units?|format|data) *[:=] *)?)", re.I)
_LISTED = re.compile(r"\W*col(?:umn|\.)? *(\d+) *[:=]\s*(.*)", re.I)  # Column 2: Kerr (urad)
_VALUE = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?(?P<unit> ?[^\W\d]+)?|\d+([-/:.]\d+)+( .*)?")  # or a date
ROW_TITLES = ("long name", "short name", "units", "comments")  # which Origin can write before each header row


@attrs.frozen
class Header:
    columns: tuple[Column, ...]
    line: int
    certain: bool  # whether it names an axis or a unit, which a title of as many cells would not


@attrs.frozen(eq=False)
class Shape:
    """What a header has to fit."""

    separator: str
    filled: tuple[int, ...]  # the places of the columns that hold anything
    values: Array

    @property
    def width(self) -> int:
        return self.filled[-1] + 1

    @property
    def numeric(self) -> list[int]:
        return np.flatnonzero(~np.isnan(self.values).all(axis=0)).tolist()


def find_header(above: list[Line], shape: Shape) -> Header | None:
    above = [line for line in above[-_MOST_LINES:] if len(line.text) < LONGEST_CELL * (shape.width + 1)]
    if listed := _listed_columns(above, shape):
        return listed
    above = [line for line in above if line.text.startswith("#L ")][-1:] or above  # as SPEC marks its names
    rows = {line.number: cells for line in above if (cells := _one_for_each_column(line.text, shape))}
    numeric, best, best_marks = shape.numeric, None, -1
    for index, (number, labels) in enumerate(rows.items()):
        if _is_setting(labels) or (index and _are_units(labels)):
            continue
        below = list(rows.values())[index + 1 : index + 3]
        units = next(filter(_are_units, below), [])
        has_unit = any(is_usual_unit(split_unit(label)[1]) for label in labels)
        marks = 2 * (has_unit or _heads_an_axis(labels, shape)) + 2 * all(labels[place] for place in numeric if place)
        marks += bool(units) and below[0] is units
        if marks >= best_marks:  # of equals, the nearest to the data
            others = [cells for cells in rows.values() if cells is not labels and cells is not units]
            comments = [cells for cells in others if not (cells[0] and cells[-1] and _is_setting(cells))]
            best, best_marks = header_of(labels, number, units, comments), marks
    return best


def header_of(labels: list[str], line: int, units: list[str], comments: list[list[str]]) -> Header:
    """A comment also counts for the empty cells to its right, as one over a delay and its signal does."""
    units = [*map(_bare, units), *[""] * len(labels)]
    filled = [list(accumulate(row + [""] * len(labels), _own_or_left)) for row in comments]
    columns = (Column.of(label, units[place], (row[place] for row in filled)) for place, label in enumerate(labels))
    return Header(tuple(columns), line, _is_telling(labels) or any(units))


def _own_or_left(left: str, own: str) -> str:
    return own or left


def _is_setting(cells: list[str]) -> bool:
    """Whether a line is a name and its value, such as `Averages: 10` or `Time constant, 300 ms`."""
    first, *rest = [cell for cell in cells if cell] or [""]
    if any(re.search(r"^[:=]|[:=]$|\D: +[-+−]?\d", cell) for cell in (first, *rest)):
        return True
    if re.match(r"[^(\[]*[^\d(\[]([(\[].*[)\]] *)?[:=](\s|[-+−]?\d)", first):
        return True
    values = [_VALUE.fullmatch(cell) for cell in (first, *rest)]
    if split_unit(first)[1] and (len(rest) > 1 or any(value and value["unit"] for value in values)):
        return False  # as in "Delay (ps), 2 T"
    if len(rest) == 1:
        return bool(values[1])
    numbers = [bool(value and not value["unit"]) for value in values]
    return any(numbers) and not any(map(all, pairwise(numbers)))  # numbers side by side are names, as wavelengths are


def _bare(cell: str) -> str:
    unit = cell.strip("()[] ")
    return "" if is_empty(unit) else spelt(unit)


def _is_telling(labels: list[str]) -> bool:
    return any(names_an_axis(name) or is_usual_unit(unit) for name, unit in map(split_unit, labels))


def _heads_an_axis(labels: list[str], shape: Shape) -> bool:
    named = (place for place, label in enumerate(labels[: shape.width]) if names_an_axis(split_unit(label)[0]))
    return any(is_axis(shape.values[:, place]) for place in named)


def _are_units(cells: list[str]) -> bool:
    # A single letter, such as T, is as likely to be a name.
    has_unit = any(is_usual_unit(unit) and (len(unit) > 1 or unit == "s") for unit in map(_bare, cells))
    has_name = any(all(split_unit(cell)) or (cell != "T" and names_an_axis(cell)) for cell in cells)
    return has_unit and not has_name


def _listed_columns(above: list[Line], shape: Shape) -> Header | None:
    """A header that gives each column a line of its own."""
    found = {int(parts[1]): parts[2].strip("\t,;") for line in above if (parts := _LISTED.fullmatch(line.text))}
    if len(found) != shape.width or max(found) - min(found) != shape.width - 1:
        return None
    return header_of([found[number] for number in sorted(found)], above[-1].number, [], [])


def _one_for_each_column(text: str, shape: Shape) -> list[str]:
    """A line's cells, one above each column; nothing if there is no way to split it so."""
    text = _OPENING.sub("", text.replace("\u00a0", " "))
    if not re.search(r"\w", text):  # a rule
        return []
    ways = [[cell.strip('"')[:LONGEST_CELL] for cell in cells] for cells in _ways_to_split(text, shape.separator)]
    exact = (_exact(cells, shape) for cells in ways)
    return next(filter(None, exact), None) or next(filter(None, (_aligned(cells, shape) for cells in ways)), [])


def _ways_to_split(text: str, separator: str) -> list[list[str]]:
    """A header in a comment often has a separator of its own, and a name may hold blanks."""
    marks = [mark for mark in (separator, *SEPARATORS) if mark != " " and mark in text]
    ways = [split(text, mark) for mark in marks]
    if separator == " " or not marks:
        text = text.strip()
        blanks = [
            re.split(r"\s{2,}", text),
            re.findall(r"\S+(?: \([^()]*\)| \[[^][]*\]| / \S+| in \w+)?", text),
            re.split(r"(?<=[)\]])\s+", text),
            split(text, " "),
        ]
        # Between data with another separator, two words are more often a title.
        ways += [cells for cells in blanks if separator == " " or any(all(split_unit(cell)) for cell in cells)]
    return ways


def _exact(cells: list[str], shape: Shape) -> list[str]:
    if cells[0].casefold() in ROW_TITLES:
        cells = cells[1:] if len(cells) > shape.width and not is_counter(shape.values[:, 0]) else ["", *cells[1:]]
    # A spreadsheet pads a title with empty cells.
    is_title = shape.width > 1 and not any(cells[1:]) and not _is_telling(cells)
    fits = any(cells) and not is_title and len(cells) >= shape.width and not any(cells[shape.width :])
    return cells[: shape.width] if fits else []


def _aligned(cells: list[str], shape: Shape) -> list[str]:
    """The cells of a header that is longer or shorter than the rows, if the data show where they belong."""
    given = [cell for cell in cells if cell]
    if shape.separator == "\t" and cells[0] and len(given) == len(shape.filled):  # tabs that only line things up
        by_place = dict(zip(shape.filled, given, strict=True))
        return [by_place.get(place, "") for place in range(shape.width)]
    if len(cells) < 2 or not (_is_telling(cells) or _are_units(cells)):
        return []
    missing = [""] * (shape.width - len(cells))
    left, right = cells + missing, (missing + cells)[-shape.width :]
    fits_left, fits_right = _heads_an_axis(left, shape), _heads_an_axis(right, shape)
    is_counted = len(missing) == 1 and shape.values[0, 0] in (0, 1) and is_counter(shape.values[:, 0])
    if is_counted and fits_right >= fits_left:  # R gives the row numbers no name
        return right
    if len(cells) == shape.numeric[-1] + 1:  # the columns without a name hold only words
        return left
    # Between blanks, nothing shows whether a name is missing or was split in two.
    return left if shape.separator != " " and fits_left >= fits_right else []
