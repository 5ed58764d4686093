"""Finds the tables in lines of text: their rows of numbers, and the header above each."""

import re
from collections import Counter
from itertools import groupby, zip_longest

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, warn
from qkframework.files.tables.axes import FEWEST, is_axis, is_grid
from qkframework.files.tables.cells import Line, find_decimal_mark, not_a_number, split, to_float, to_values
from qkframework.files.tables.headers import ROW_TITLES, Header, Shape, find_header, header_of
from qkframework.files.tables.labels import split_unit
from qkframework.files.tables.scans import conditions_in
from qkframework.files.tables.table import Column, Table

_SCAN_TITLE = re.compile(r"\W*(scan|run|sweep|loop|repeat|repetition|measurement)\W*(no\W*)?\d+\b.*", re.I)
_SPEC_TITLE = re.compile(r"#(S \d+)\b.*")  # SPEC's scans are measurements of their own, and no repeats


@attrs.frozen
class Rows:
    """Rows of data without a break, and the lines between them and the block before."""

    above: list[Line]
    rows: list[Line]


def tables_in(lines: list[Line], separator: str) -> list[Table]:
    """A table for each scan, or none if there are no numbers. A line among the data that is not data is an error."""
    numeric = _numeric_columns(lines)
    blocks, footer = _blocks(lines, numeric)
    if not blocks:
        return []
    if len(blocks) == 1 and _lies_on_its_side(blocks[0], separator):
        cells = zip_longest(*(row.cells for row in blocks[0].rows), fillvalue="")
        turned = [Line.of(blocks[0].rows[0].number, "\t".join(row), "\t") for row in cells]
        return [table.noting("rows read as columns") for table in tables_in(turned, "\t")]

    blocks = _without_preamble(blocks, separator)
    mark = find_decimal_mark(row for block in blocks for row in block.rows)
    numeric = {place for block in blocks for row in block.rows for place in row.numbers}
    scans: list[tuple[Rows, Header | None]] = []
    for block in blocks:
        own = find_header(block.above, _shape(block.rows, separator, mark))
        if not scans or (own and _heads_a_table(own, scans[-1][1])):
            scans.append((block, own))
        elif _opens_a_scan(block.above, blocks[0].above, numeric):
            scans.append((block, scans[-1][1]))
        else:
            scans[-1][0].rows.extend(block.rows)
    tables = [_table(block, header, separator, mark) for block, header in scans]

    _check_beside_data(blocks[0].above[-1:], numeric, scans[0][1])
    _check_beside_data(footer, numeric, None)
    unread = [line for line in (*blocks[0].above, *footer) if line.numbers and len(numeric - {*line.numbers}) <= 1]
    if numbers := [line.number for line in unread if not scans[0][1] or line.number != scans[0][1].line]:
        note = f"lines left out as no data: {len(numbers)} (line {', '.join(map(str, numbers[:5]))})"
        tables = [table.noting(note) for table in tables]
    return tables


def _table(block: Rows, header: Header | None, separator: str, mark: str) -> Table:
    shape = _shape(block.rows, separator, mark)
    columns = header.columns if header else ()
    columns += (Column(),) * (shape.width - len(columns))
    values, errors = to_values(block.rows, len(columns), mark)
    last = shape.numeric[-1]
    # Between blanks, nothing shows which cell of a short row is the empty one.
    if separator == " " and (short := [row for row in block.rows if len(row.cells) <= last]):
        raise InputError("", f"line {short[0].number}: expected {last + 1} numbers, got {len(short[0].cells)}.")
    if separator == "," and block.above:
        _check_decimal_commas(block, values)
    remarks = tuple(line.text for line in block.above if not header or line.number != header.line)
    title = next((parts[1] for text in remarks if (parts := _SPEC_TITLE.fullmatch(text))), "")
    table = Table(columns, values, errors, title, remarks)

    first = block.rows[0]
    if _is_row_of_labels(values, f"line {first.number}", any(column.written for column in columns[1:])):
        labels = first.cells + [""] * len(columns)
        if header:
            columns = tuple(attrs.evolve(own, comments=(labels[place],)) for place, own in enumerate(columns))
        else:
            columns = header_of(["", *labels[1 : len(columns)]], first.number, [], []).columns
        table = attrs.evolve(table.rows(np.arange(1, len(values))), columns=columns)
        return table.noting(f"line {first.number} read as the names of the columns")
    line = next((line for line in block.above if header and line.number == header.line), None)
    if line and 1 < len(line.cells) <= last and columns[0].written and not columns[-1].written:
        problem = f"line {line.number} has {len(line.cells)} names for {shape.width} columns."
        warn(f"{problem} They are taken for those of the first columns. Give each column a name.")
    return table


def _numeric_columns(lines: list[Line]) -> set[int]:
    """The columns that hold numbers more often than words. The others hold labels or notes."""
    most = max((len(line.numbers) for line in lines), default=0)
    rows = [line for line in lines if len(line.numbers) >= min(most, 2)]
    numbers = Counter(place for row in rows for place in row.numbers)
    words = Counter(place for row in rows for place in row.words)
    return {place for place, count in numbers.items() if count >= words[place]}


def _blocks(lines: list[Line], numeric: set[int]) -> tuple[list[Rows], list[Line]]:
    """The blocks of data, and the lines after the last. A lone number between titles is no data."""

    def is_data(line: Line) -> bool:
        return any(line.cells) and numeric.isdisjoint(line.words) and bool(line.numbers or not line.words)

    blocks: list[Rows] = []
    between: list[Line] = []
    for holds_data, group in groupby(lines, is_data):
        run = list(group)
        while run and not run[0].numbers:  # such as dashes for units; further down they are gaps, which are counted
            between.append(run.pop(0))
        filled = max((sum(map(bool, line.cells)) - len(line.words) for line in run), default=0)  # NaN fills a cell too
        if holds_data and run and filled >= min(len(numeric), 2):
            blocks.append(Rows(between, run))
            between = []
        else:
            between += run
    return blocks, between


def _without_preamble(blocks: list[Rows], separator: str) -> list[Rows]:
    """Settings above the header may look like data. They have no header of their own, and are few or hold words."""
    longest = max(len(block.rows) for block in blocks)
    preamble: list[Line] = []
    for index, block in enumerate(blocks):
        header = find_header(block.above, _shape(block.rows, separator))
        if header and (header.certain or (index and _is_all_words(header) and len(block.rows) == longest)):
            return [Rows(preamble + block.above, block.rows), *blocks[index + 1 :]]
        if len(block.rows) == longest and any(len(row.numbers) > 1 or not row.words for row in block.rows):
            break
        preamble += block.above + block.rows
    return blocks


def _is_all_words(header: Header) -> bool:
    names = [column.name for column in header.columns]
    return len(set(names)) == len(names) and all(name[:1].isalpha() for name in names)


def _shape(rows: list[Line], separator: str, mark: str | None = None) -> Shape:
    # A column of nothing but NaN still is a column.
    filled = sorted({place for row in rows for place, cell in enumerate(row.cells) if cell})
    try:
        values = to_values(rows[:1000], filled[-1] + 1, mark)[0]
    except InputError:
        if mark:
            raise
        values = np.zeros((1, filled[-1] + 1))  # these rows may yet turn out to be settings
    return Shape(separator, tuple(filled), values)


def _heads_a_table(own: Header, before: Header | None) -> bool:
    """A remark such as "time out" names an axis too, but has no unit, and is not the header again."""
    headings = [sorted(column.heading.casefold() for column in header.columns) for header in (own, before or own)]
    return (before is not None and headings[0] == headings[1]) or (own.certain and any(c.unit for c in own.columns))


def _opens_a_scan(between: list[Line], top: list[Line], numeric: set[int]) -> bool:
    """Whether lines between rows of data are the title of a scan. Anything else but a comment is a damaged row."""
    forms = {_form(line) for line in top}
    for line in between:
        is_title = _form(line) in forms or _SCAN_TITLE.fullmatch(line.text)
        if line.words and not (is_title or (conditions_in(line.text) and not line.numbers[:1] == (min(numeric),))):
            raise not_a_number(line, _bad_cell(line, numeric))
    return any(line.cells or conditions_in(line.text) or _SPEC_TITLE.fullmatch(line.text) for line in between)


def _form(line: Line) -> str:
    """What the titles of two scans have in common."""
    return re.sub(r"[-+]?[\d.]+", "0", line.text)


def _lies_on_its_side(block: Rows, separator: str) -> bool:
    """Whether the axis runs along a row, and there is none down the first column."""
    if min(len(row.numbers) for row in block.rows) < max(FEWEST, len(block.rows) + 1) or len(block.rows) < 2:
        return False
    mark = find_decimal_mark(block.rows)
    rows = [np.array([to_float(row.cells[place], mark) for place in row.numbers]) for row in block.rows]
    if len(rows) >= FEWEST and is_axis(np.array([row[0] for row in rows])):
        return False
    names = split(block.above[-1].text, separator) if block.above else []
    is_headed = len(names) == len(block.rows[0].cells) and any(names[1:])
    return not is_headed and (is_axis(rows[0]) or any(map(is_grid, rows)))


def _is_row_of_labels(values: Array, line: str, has_header: bool) -> bool:
    """Whether the first row labels the columns, as wavelengths above a matrix do. That takes two signs of it."""
    if len(values) <= FEWEST or values.shape[1] < 2 or np.isnan(values[0, 1:]).any() or np.isnan(values[1, 0]):
        return False
    corner, labels, axis, data = values[0, 0], values[0, 1:], values[1:, 0], values[1:, 1:]
    low, high = np.fmin.reduce(data), np.fmax.reduce(data)
    out_of_order = np.isnan(corner) or (_is_ordered(axis[:FEWEST]) and not _is_ordered(values[:FEWEST, 0]))
    out_of_range = bool(((labels < 2 * low - high) | (labels > 2 * high - low)).all())
    is_series = len(labels) > 1 and _is_ordered(labels) and (is_grid(labels) or not (labels * 2 % 1).any())
    is_series = is_series or (values[0] == np.arange(values.shape[1])).all()  # as pandas names them
    is_series = is_series or {*values[0]} == {len(data), values.shape[1]}  # or the size of the table
    if has_header:
        return bool(np.isnan(corner) and (out_of_range or is_series))
    signs = sum(map(bool, (out_of_order, out_of_range, is_series)))
    if signs == 1 and (out_of_order or (out_of_range and len(labels) > 1)):
        warn(f"{line} is read as data, but does not fit the rows below it. If it holds names, put # before it.")
    return signs > 1


def _is_ordered(values: Array) -> bool:
    return bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


def _bad_cell(line: Line, numeric: set[int]) -> int:
    return next((place for place in line.words if place in numeric), line.words[0])


def _check_beside_data(lines: list[Line], numeric: set[int], header: Header | None) -> None:
    """A line next to the data may be a title, a footer or a row of comments, but not a row with a bad cell."""
    for line in lines:
        if line.numbers and not numeric.isdisjoint(line.words):
            first = line.cells[min(numeric)] if min(numeric) < len(line.cells) else ""
            is_label = first.casefold() in ROW_TITLES or first.endswith((":", "=")) or split_unit(first)[1]
            is_row = numeric <= {*line.numbers, *line.words} and not is_label
            under_names = header and header.certain and header.line < line.number
            if re.match(r"\W*\d|#|\w?\W*\d", first) or (is_row and (under_names or re.search(r"\d[.,]\d", first))):
                raise not_a_number(line, _bad_cell(line, numeric))


def _check_decimal_commas(block: Rows, values: Array) -> None:
    """Decimal commas between commas give whole numbers in more columns than the header has."""
    names = block.above[-1].text.count(",") + 1
    if 1 < names < (~np.isnan(values)).sum(axis=1).max() and not (values % 1 > 0).any():
        problem = f"line {block.rows[0].number} has more cells than the line above it."
        remedy = "Use decimal points, or semicolons between the columns."
        raise InputError("", f"{problem} Are some of its commas decimal commas? {remedy}")
