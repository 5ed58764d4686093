"""Splits lines into cells, and reads the numbers in them."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown

SEPARATORS = ("\t", ";", "|", ",", " ")  # the first wins a tie
LONGEST_CELL = 200
MOST_COLUMNS = 1000
COMMENT = re.compile(r'[\s"]*(#(?![A-Z/0]+[!?]|N/A\b)|%|//|!)')  # but not a spreadsheet's #DIV/0!
_REMARK = re.compile(r"(?<=\d) +# .*")  # at the end of a row
_EMPTY = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "–", "—"}
_EMPTY |= {sign + word for sign in ("", "+", "-", "−") for word in ("inf", "infinity", "∞")}  # padding, or an overload
_PLUS_MINUS = re.compile(r"(?<=\d) *(±|\+/-|\+-) *(?=[\d.])")
# Fortran writes the exponent with a D; apostrophes and unbreakable spaces only ever group digits.
_PLAIN = str.maketrans("−–dD", "--ee", "'’\u00a0\u202f\u2009")
_NUMBER = {
    ".": re.compile(r"[+-]?(([1-9]\d?\d?(,\d{3})+|\d+)(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.I),
    ",": re.compile(r"[+-]?(([1-9]\d?\d?(\.\d{3})+|\d+)(,\d*)?|,\d+)(e[+-]?\d+)?(?<!,)", re.I),
}


@attrs.frozen
class Line:
    """A line of a file, with the places of the cells that hold a number and of those that hold words."""

    number: int
    text: str
    cells: list[str]
    numbers: tuple[int, ...]
    words: tuple[int, ...]

    @classmethod
    def of(cls, number: int, text: str, separator: str) -> "Line":
        if COMMENT.match(text):
            return cls(number, text, [], (), ())
        cells = split(_PLUS_MINUS.sub("±", _REMARK.sub("", text)), separator)
        numbers, words = [], []
        for place, cell in enumerate(cells):
            if is_number(cell):
                numbers.append(place)
            elif not is_empty(cell):
                words.append(place)
        return cls(number, text, cells, tuple(numbers), tuple(words))


def split(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(re.split(r"[ \t]+", text.strip()))
    cells = text.split(separator)
    if '"' in text:
        with suppress(csv.Error):  # a stray quotation mark is part of its cell
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def is_empty(cell: str) -> bool:
    return cell.casefold() in _EMPTY


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, perhaps with its error, as in 1.5±0.1."""
    parts = cell.translate(_PLAIN).split("±", 1)
    return len(cell) <= LONGEST_CELL and all(_NUMBER["."].fullmatch(x) or _NUMBER[","].fullmatch(x) for x in parts)


def find_separator(texts: list[str]) -> str:
    """Of the separators that give many rows of several numbers, the one that leaves fewest words in them."""
    sample = texts[:: max(1, len(texts) // 200)]

    def merit(separator: str) -> tuple[int, int]:
        lines = [Line.of(0, text, separator) for text in sample]
        rows = [line for line in lines if len(line.numbers) > 1]
        # Decimal commas split into numbers too, but leave the true separator inside the cells between them.
        rows = [row for row in rows if not any(re.search(r"^\d+[\t;|].*\d$", row.cells[place]) for place in row.words)]
        return len(rows), sum(not row.words for row in rows)

    merits = {separator: merit(separator) for separator in SEPARATORS}
    most = max(rows for rows, _ in merits.values())
    # A title may split into numbers by chance, so a few rows more do not decide.
    likely = [separator for separator in SEPARATORS if merits[separator][0] > most / 2] or SEPARATORS
    return max(likely, key=lambda separator: merits[separator][1])


def to_values(rows: list[Line], width: int, decimal_mark: str | None = None) -> tuple[Array, Array]:
    """The numbers and the errors behind their ±, as arrays (rows, width) with NaN for every other cell."""
    if width > MOST_COLUMNS:
        raise InputError("", f"expected at most {MOST_COLUMNS} columns, got {width}. Put each sample on its own line.")
    if len(rows) * width > 100 * sum(len(row.numbers) for row in rows) + 10**6:
        raise InputError("", f"a row has {width} cells, and most have far fewer. Give all rows the same columns.")
    values, errors = np.full((2, len(rows), width), np.nan)
    mark = decimal_mark or find_decimal_mark(rows)
    for index, row in enumerate(rows):
        for place in row.numbers:
            values[index, place] = to_float(row.cells[place], mark)
            if error := row.cells[place].partition("±")[2]:
                errors[index, place] = to_float(error, mark)
    if np.isinf(values).any():
        index, place = np.argwhere(np.isinf(values))[0]
        raise not_a_number(rows[index], place)
    return values, errors


def to_float(cell: str, decimal_mark: str) -> float:
    plain = cell.translate(_PLAIN).partition("±")[0]
    if not _NUMBER[decimal_mark].fullmatch(plain):
        raise InputError("", f"expected numbers with the decimal mark {decimal_mark!r}, got {shown(cell)}.")
    grouping = "," if decimal_mark == "." else "."
    return float(plain.replace(grouping, "").replace(",", "."))


def not_a_number(line: Line, place: int) -> InputError:
    remedy = "Correct it, or put # before the line."
    return InputError("", f"line {line.number}: expected a finite number, got {shown(line.cells[place])}. {remedy}")


def find_decimal_mark(rows: Iterable[Line]) -> str:
    """The mark that some cell proves. Without proof 1.234 has a decimal point, and 1,234 is refused."""
    proofs: dict[str, str] = {}
    doubt = ""
    for row in rows:
        for place in row.numbers:
            cell = row.cells[place].translate(_PLAIN).partition("±")[0]
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                proofs.setdefault(marks[0], f"{cell} in line {row.number}")
            elif "," in cell and not doubt:
                doubt = f"{cell} in line {row.number}"
    if len(proofs) > 1:
        raise InputError("", f"expected one decimal mark, got {' and '.join(proofs.values())}.")
    if doubt and not proofs:
        raise InputError("", f"the comma of {doubt} may be a decimal mark or group thousands. Use a decimal point.")
    return next(iter(proofs), ".")
