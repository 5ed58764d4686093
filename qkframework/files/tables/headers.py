"""Finds the names and units of the columns among the lines above the data.

Those lines may be titles, settings, names, units and comments, in any order. Each line that has a cell for every
column gets marks for looking like a row of names, and the best one is the header.
"""

import re

import attrs

from qkframework.files.tables.cells import LONGEST_CELL, SEPARATORS, Line, is_empty, is_number, split
from qkframework.files.tables.labels import is_usual_unit, names_an_axis, spelt, split_unit

_MOST_LINES = 60  # searched, counting up from the data
_OPENING = re.compile(r"^ *(#+|%+|!+|//)? *((columns?|fields|names|units?|format|data) *[:=] *)?", re.I)
_LISTED = re.compile(r"\W*col(?:umn|\.)? *(\d+) *[:=]\s*(.*)", re.I)  # Column 2: Kerr (urad)
_ROW_TITLES = ("long name", "short name", "units", "comments")  # which Origin can write before each header row


@attrs.frozen
class Header:
    names: tuple[str, ...]
    units: tuple[str, ...]
    line: int
    certain: bool  # whether it names an axis or a unit, which a title of as many cells would not


@attrs.frozen
class Shape:
    """What a header has to fit."""

    separator: str
    filled: tuple[int, ...]  # the places of the columns that hold anything
    numeric: tuple[int, ...]
    counted: bool  # whether the first column numbers the rows

    @property
    def width(self) -> int:
        return self.filled[-1] + 1


def find_header(above: list[Line], shape: Shape) -> Header | None:
    above = [line for line in above[-_MOST_LINES:] if len(line.text) < LONGEST_CELL * (shape.width + 1)]
    if listed := _listed_columns(above, shape):
        return listed
    rows = [(line.number, cells) for line in above if (cells := _fitted_cells(line.text, shape))]
    best, best_marks = None, -1
    for index, (number, labels) in enumerate(rows):
        if index and _are_units(labels):
            continue
        units = next((cells for _, cells in rows[index + 1 : index + 3] if _are_units(cells)), [])
        marks = 2 * _is_telling(labels) + 2 * all(labels[place] for place in shape.numeric if place)
        marks += index + 1 < len(rows) and rows[index + 1][1] is units
        if marks >= best_marks and not _is_setting(labels):  # of equals, the nearest to the data
            best, best_marks = _header(labels, units, number), marks
    return best


def _header(labels: list[str], unit_row: list[str], line: int) -> Header:
    names, units = [], []
    for place, label in enumerate(labels):
        name, unit = split_unit(label)
        if not name or (not unit and len(name) > 1 and is_usual_unit(name)):  # a header of units alone
            name, unit = "", spelt(unit or name)
        below = _bare(unit_row[place]) if place < len(unit_row) else ""
        names.append(name)
        units.append(_one_unit(unit, below))
    return Header(tuple(names), tuple(units), line, _is_telling(labels) or bool(unit_row))


def _one_unit(beside: str, below: str) -> str:
    """Two units that contradict each other are both kept, so that whoever needs this one refuses it."""
    if beside and below and beside != below and is_usual_unit(beside) and is_usual_unit(below):
        return f"{beside} or {below}"
    return below if is_usual_unit(below) or not beside else beside


def _bare(cell: str) -> str:
    unit = cell.strip("()[] ")
    return "" if is_empty(unit) else spelt(unit)


def _is_telling(labels: list[str]) -> bool:
    return labels[0] == "X_Value" or any(
        names_an_axis(name) or is_usual_unit(unit) for name, unit in map(split_unit, labels)
    )


def _are_units(cells: list[str]) -> bool:
    # A single letter, such as T, is as likely to be a name.
    has_unit = any(is_usual_unit(unit) and (len(unit) > 1 or unit == "s") for unit in map(_bare, cells))
    has_name = any(all(split_unit(cell)) or (cell != "T" and names_an_axis(cell)) for cell in cells)
    return has_unit and not has_name


def _is_setting(cells: list[str]) -> bool:
    """Whether a line is a name and its value, such as `Time constant (ms), 300` or `Time, 10:15:00`."""
    first, *rest = [cell for cell in cells if cell]
    if first.endswith((":", "=")) or "=" in rest:
        return True
    return len(rest) == 1 and (is_number(rest[0]) or bool(re.fullmatch(r"\d+([-/:.]\d+)+( .*)?", rest[0])))


def _listed_columns(above: list[Line], shape: Shape) -> Header | None:
    """A header that gives each column a line of its own."""
    found = {int(parts[1]): parts[2].strip("\t,;") for line in above if (parts := _LISTED.fullmatch(line.text))}
    if len(found) != shape.width or max(found) - min(found) != shape.width - 1:
        return None
    return _header([found[number] for number in sorted(found)], [], above[-1].number)


def _fitted_cells(text: str, shape: Shape) -> list[str]:
    """A line's cells, one above each column; nothing if there is no way to split it so."""
    text = _OPENING.sub("", text)
    if not re.search(r"\w", text):  # a rule
        return []
    ways = [[cell.strip('"')[:LONGEST_CELL] for cell in cells] for cells in _ways_to_split(text, shape.separator)]
    for cells in ways:
        if cells[0].casefold() in _ROW_TITLES:
            cells = cells[1:] if len(cells) > shape.width and not shape.counted else ["", *cells[1:]]
        if any(cells) and len(cells) >= shape.width and not any(cells[shape.width :]):
            return cells[: shape.width]
    return next(filter(None, (_aligned(cells, shape) for cells in ways)), [])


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


def _aligned(cells: list[str], shape: Shape) -> list[str]:
    """The cells of a header that is longer or shorter than the rows, each above its column."""
    given = [cell for cell in cells if cell]
    if shape.separator == "\t" and cells[0] and len(given) == len(shape.filled):  # tabs that only line things up
        by_place = dict(zip(shape.filled, given, strict=True))
        return [by_place.get(place, "") for place in range(shape.width)]
    if len(cells) < 2 or not (_is_telling(cells) or _are_units(cells)):
        return []
    if shape.counted and len(cells) == shape.width - 1:  # R gives the row numbers no name
        return ["", *cells]
    if shape.separator == " ":  # nothing shows which name is missing, unless it is that of a last column of words
        fits = len(cells) == shape.numeric[-1] + 1
        return cells + [""] * (shape.width - len(cells)) if fits else []
    return cells + [""] * (shape.width - len(cells))
