"""Reads a table: finds its rows of numbers, the header above them, and any further scans below."""

import re
from collections import Counter
from itertools import groupby
from pathlib import Path

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError
from qkframework.files.tables import labview
from qkframework.files.tables.cells import MOST_COLUMNS, Line, find_separator, not_a_number, to_values
from qkframework.files.tables.headers import Header, Shape, find_header
from qkframework.files.tables.table import Table
from qkframework.files.text import read_text

MOST_LINES = 500_000
_LONGEST_LINE = 50 * MOST_COLUMNS
_SCAN_TITLE = re.compile(r"\W*(scan|run|sweep|loop|repeat|repetition|measurement)\W*(no\W*)?\d+\b.*", re.I)


@attrs.frozen
class Block:
    """Rows of data without a break, and the lines between them and the block before."""

    above: list[Line]
    rows: list[Line]


def read_table(path: Path) -> Table:
    """Find the separator, the decimal mark and the header. A line among the data that is not data is an error."""
    text = read_text(path)
    if text.count("\n") > MOST_LINES:
        raise InputError("", f"{path} has more than {MOST_LINES:,} lines, the limit for a table.")
    texts = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\u00a0')]
    try:
        return _parse(texts)
    except InputError as error:
        raise InputError("", f"{path}: {error.problem}") from None


def _parse(texts: list[tuple[int, str]]) -> Table:
    for number, text in texts:
        if len(text) > _LONGEST_LINE:
            raise InputError("", f"line {number} has over {_LONGEST_LINE:,} characters. Give each sample its own line.")
    decimal_mark = None
    if labview.is_labview(texts):
        texts, decimal_mark = labview.plain_table(texts)
    separator = find_separator([text for _, text in texts])
    lines = [Line.of(number, text, separator) for number, text in texts]

    numeric = _numeric_columns(lines)
    blocks, footer = _blocks(lines, numeric)
    blocks = _without_preamble(blocks, separator)
    _check_neighbours([*blocks[0].above[-1:], *footer], numeric)
    rows = [row for block in blocks for row in block.rows]
    shape = _shape(rows, separator)
    if separator == " ":
        _check_widths(rows, shape)

    header = find_header(blocks[0].above, shape)
    values = to_values(rows, max(shape.width, len(header.names) if header else 0), decimal_mark)
    if separator == "," and blocks[0].above:
        _check_decimal_commas(blocks[0], values)
    scans = _join_scans(blocks, header, shape, values)
    remarks = tuple(line.text for line in blocks[0].above if not header or line.number != header.line)
    if header is None:
        return Table(("",) * shape.width, ("",) * shape.width, values, scans, remarks)
    return Table(header.names, header.units, values, scans, remarks)


def _numeric_columns(lines: list[Line]) -> set[int]:
    """The columns that hold numbers more often than words. The others hold labels or notes."""
    most = max((len(line.numbers) for line in lines), default=0)
    if not most:
        raise InputError("", "found no row of numbers. Expected columns that hold only numbers, under any titles.")
    rows = [line for line in lines if len(line.numbers) >= min(most, 2)]
    numbers = Counter(place for row in rows for place in row.numbers)
    words = Counter(place for row in rows for place in row.words)
    return {place for place, count in numbers.items() if count >= words[place]}


def _blocks(lines: list[Line], numeric: set[int]) -> tuple[list[Block], list[Line]]:
    """The blocks of data, and the lines after the last. A lone number between titles is no data."""

    def is_data(line: Line) -> bool:
        return bool(line.numbers) and numeric.isdisjoint(line.words)

    blocks: list[Block] = []
    between: list[Line] = []
    for holds_data, group in groupby(lines, is_data):
        run = list(group)
        filled = max(sum(map(bool, line.cells)) - len(line.words) for line in run)  # NaN fills a cell too
        if holds_data and filled >= min(len(numeric), 2):
            blocks.append(Block(between, run))
            between = []
        else:
            between += run
    if not blocks:
        raise InputError("", "found no row of numbers. Expected columns that hold only numbers, under any titles.")
    return blocks, between


def _without_preamble(blocks: list[Block], separator: str) -> list[Block]:
    """Settings above the header may look like data. They have no header of their own, and are few or hold words."""
    longest = max(len(block.rows) for block in blocks)
    preamble: list[Line] = []
    for index, block in enumerate(blocks):
        header = find_header(block.above, _shape(block.rows, separator))
        if header and (header.certain or (index and _is_all_words(header) and len(block.rows) == longest)):
            return [Block(preamble + block.above, block.rows), *blocks[index + 1 :]]
        if len(block.rows) == longest and not all(row.words for row in block.rows):
            break
        preamble += block.above + block.rows
    return blocks


def _is_all_words(header: Header) -> bool:
    return len(set(header.names)) == len(header.names) and all(name[:1].isalpha() for name in header.names)


def _shape(rows: list[Line], separator: str) -> Shape:
    numeric = {place for row in rows for place in row.numbers}
    # A column of nothing but NaN still is a column.
    filled = {place for row in rows for place, cell in enumerate(row.cells) if cell}
    if max(filled) >= MOST_COLUMNS:
        problem = f"expected at most {MOST_COLUMNS} columns, got {max(filled) + 1}. Put each sample on its own line."
        raise InputError("", problem)
    first = [row.cells[0] for row in rows[:20]]
    counted = any(first == [str(start + index) for index in range(len(first))] for start in (0, 1))
    return Shape(separator, tuple(sorted(filled)), tuple(sorted(numeric)), counted)


def _join_scans(blocks: list[Block], header: Header | None, shape: Shape, values: Array) -> int:
    """Put the columns of later scans in the order of the first, in `values`. Returns the number of scans."""
    titles = {_form(line) for line in blocks[0].above}
    scans, start = 1, len(blocks[0].rows)
    for block in blocks[1:]:
        own = slice(start, start + len(block.rows))
        start = own.stop
        repeated = find_header(block.above, shape)
        if header and repeated and _columns(repeated) == _columns(header):
            scans += 1
        elif header and repeated and sorted(_columns(repeated)) == sorted(_columns(header)):
            values[own] = values[own, [_columns(repeated).index(column) for column in _columns(header)]]
            scans += 1
        elif repeated and _is_another_table(repeated):
            problem = f"line {repeated.line} heads other columns or units than the table above it has."
            raise InputError("", f"{problem} Keep one table in a file.")
        else:
            uncommented = [line for line in block.above if line.cells]
            for line in uncommented:
                if line.words and not (_form(line) in titles or _SCAN_TITLE.fullmatch(line.text)):
                    raise not_a_number(line, _bad_cell(line, set(shape.numeric)))
            scans += bool(uncommented)
    return scans


def _columns(header: Header) -> list[tuple[str, str]]:
    return [(name.casefold(), unit) for name, unit in zip(header.names, header.units, strict=True)]


def _is_another_table(header: Header) -> bool:
    """A remark such as "time out" names an axis too, but has no unit."""
    return header.certain and any(header.units)


def _form(line: Line) -> str:
    """What the titles of two scans have in common."""
    return re.sub(r"[\d.]+", "0", line.text)


def _bad_cell(line: Line, numeric: set[int]) -> int:
    return next((place for place in line.words if place in numeric), line.words[0])


def _check_neighbours(lines: list[Line], numeric: set[int]) -> None:
    """A line next to the data may be a title or a footer, but not a row with a bad cell."""
    for line in lines:
        if line.numbers and not numeric.isdisjoint(line.words):
            first = line.cells[min(numeric)] if min(numeric) < len(line.cells) else ""
            if re.match(r"\W*(\d|inf)|#|\w?\W*\d", first, re.I):
                raise not_a_number(line, _bad_cell(line, numeric))


def _check_widths(rows: list[Line], shape: Shape) -> None:
    """Between blanks, nothing shows which cell of a short row is the empty one."""
    expected = shape.numeric[-1] + 1
    for row in rows:
        if len(row.cells) < expected:
            raise InputError("", f"line {row.number}: expected {expected} numbers, got {len(row.cells)}.")


def _check_decimal_commas(block: Block, values: Array) -> None:
    """Decimal commas between commas give whole numbers in more columns than the header has."""
    names = block.above[-1].text.count(",") + 1
    if 1 < names < (~np.isnan(values)).sum(axis=1).max() and not (values % 1 > 0).any():
        problem = f"line {block.rows[0].number} has more cells than the line above it."
        remedy = "Use decimal points, or semicolons between the columns."
        raise InputError("", f"{problem} Are some of its commas decimal commas? {remedy}")
