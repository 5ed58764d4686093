"""LabVIEW measurement files (.lvm).

Such a file has a block of settings, and then segments. A segment has settings of its own, a row of names that opens
with X_Value, and rows of data. A setting has a value above each channel. LabVIEW may leave the X column empty, and give
each channel's start and step instead. Rows beyond a segment's `Samples` are further scans with the same settings.
"""

import re

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, warn
from qkframework.files.tables.cells import Line, find_decimal_mark, is_number, not_a_number, split, to_float, to_values
from qkframework.files.tables.labels import is_usual_unit
from qkframework.files.tables.table import Column, Table

Texts = list[tuple[int, str]]  # with their line numbers
_NAMES = re.compile(r'"?X_Value"?([\t,;])')
_OPENS_SETTINGS = re.compile(r"Channels|Notes|Date|Time|Operator|Project|Description|(Test|UUT)_.*|LabVIEW.*")


@attrs.frozen
class LabviewSegment:
    names: list[str]
    settings: dict[str, list[str]]
    rows: list[Line]

    def setting(self, name: str, place: int) -> str:
        cells = self.settings.get(name, [])
        return cells[place] if place < len(cells) else ""


def is_labview(texts: Texts) -> bool:
    opens = any(text.lstrip('"').startswith(("LabVIEW Measurement", "***End_of_Header***")) for _, text in texts[:40])
    return opens and any(_NAMES.match(text) for _, text in texts)


def tables_in(texts: Texts) -> list[Table]:
    texts, special = _without_special_blocks(texts)
    separator = next((parts[1] for _, text in texts if (parts := _NAMES.match(text))), "\t")
    segments = [segment for segment in _segments(texts, separator) if any(row.numbers for row in segment.rows)]
    stated = segments[0].setting("Decimal_Separator", 1) if segments else ""
    mark = stated if stated in (".", ",") else find_decimal_mark(row for own in segments for row in own.rows)
    notes = [f"special blocks left out: {special}"] if special else []
    return [table.noting(*notes) for segment in segments for table in _scans(segment, mark)]


def _without_special_blocks(texts: Texts) -> tuple[Texts, int]:
    """Such a block holds a program's own records, and may stand anywhere, also among the rows."""
    kept, opened, count = [], 0, 0
    for number, text in texts:
        if "***Start_Special***" in text:
            opened, count = number, count + 1
        elif "***End_Special***" in text:
            opened = 0
        elif not opened:
            kept.append((number, text))
    if opened:
        raise InputError("", f"line {opened} opens a special block. Expected ***End_Special*** below it.")
    return kept, count


def _segments(texts: Texts, separator: str) -> list[LabviewSegment]:
    segments: list[LabviewSegment] = []
    settings: dict[str, list[str]] = {}
    names: list[str] = []
    among_settings = True
    for number, text in texts:
        cells = split(text, separator)
        if cells[0] == "X_Value" or (names and cells[0] == "***End_of_Header***"):
            names = cells if cells[0] == "X_Value" else names
            segments.append(LabviewSegment(names, dict(settings), []))
            among_settings = False
        elif among_settings or _OPENS_SETTINGS.fullmatch(cells[0]):
            settings[cells[0]] = cells
            among_settings = True
        elif (row := Line.of(number, text, separator)).cells:
            segments[-1].rows.append(row)
    return segments


def _scans(segment: LabviewSegment, mark: str) -> list[Table]:
    width = max(len(segment.names), *(max(row.numbers, default=0) + 1 for row in segment.rows))
    names = segment.names + [""] * (width - len(segment.names))
    values, errors = to_values(segment.rows, width, mark)
    holds_numbers = np.asarray(~np.isnan(values).all(axis=0))
    for row in segment.rows:
        if bad := [
            place for place in row.words if place < width and holds_numbers[place] and names[place] != "Comment"
        ]:
            raise not_a_number(row, bad[0])
    channels = [place for place, name in enumerate(names) if name not in ("X_Value", "Comment", "")]

    def number(name: str, place: int) -> float:
        cell = segment.setting(name, place) or segment.setting(name, 1)
        return to_float(cell, "," if "," in cell else ".") if is_number(cell) else np.nan

    samples = {place: number("Samples", place) for place in channels}
    longest = max((count for count in samples.values() if count >= 1), default=np.inf)
    has_x = holds_numbers[0]
    # A file that is written point by point states one sample, and its X goes on.
    index = np.arange(len(values)) % (longest if longest > 1 else np.inf)
    columns = [Column.of(name, segment.setting("X_Unit_Label", place + 1)) for place, name in enumerate(names)]
    axes: dict[str, int] = {}  # the place of the X values that go with a start and a step
    for place in channels:
        if samples[place] < longest:
            values[index >= samples[place], place] = np.nan
        axis = max(left for left in range(place) if names[left] == "X_Value")
        if not has_x:
            start, step = number("X0", place), number("Delta_X", place)
            x_column = Column.of("X_Value", segment.setting("X_Unit_Label", place), [names[place]])
            axis = axes.setdefault(f"{start} {step} {x_column.unit}", len(columns) if axes else 0)
            if axis == len(columns):  # at the end, so that the file's columns keep their numbers
                columns.append(x_column)
                values, errors = (np.pad(array, ((0, 0), (0, 1)), constant_values=np.nan) for array in (values, errors))
            values[:, axis] = _rounded(start + step * index)
        # Volts is what LabVIEW writes for any channel that nobody has labelled.
        unit = segment.setting("Y_Unit_Label", place).replace("Volts", "")
        own = Column.of(names[place])
        columns[place] = attrs.evolve(own if is_usual_unit(own.unit) else Column.of(names[place], unit), axis=axis)

    is_cut = longest < np.inf and len(values) % longest
    notes = (f"{len(values)} rows where the header states {longest:g}",) if is_cut else ()
    remarks = tuple(" ".join(segment.settings[name]) for name in ("Notes", "Description") if name in segment.settings)
    table = Table(tuple(columns), values, errors, remarks=remarks, notes=notes)
    if has_x or not 1 < longest < len(values):
        return [table]
    if notes:
        warn(f"the file has {notes[0]}. Its X values start again after each {longest:g} rows.")
    return [table.rows(own) for own in np.split(np.arange(len(values)), np.flatnonzero(index == 0)[1:])]


def _rounded(values: Array) -> Array:
    """Without the last bits, so that -0.5 + 3 × 0.1 is the -0.2 that a file would hold."""
    largest = np.nanmax(np.abs(values), initial=1e-300)
    return np.round(values, min(13 - int(np.log10(largest)), 300))
