"""LabVIEW measurement files (.lvm), whose settings are rewritten as an ordinary header.

Such a file has a block of settings, and then segments. A segment has settings of its own, a row of names that
opens with X_Value, and rows of data. LabVIEW may leave the X column empty, and give its start and step instead.
"""

import re

from qkframework.files.tables.cells import is_number, split, to_float
from qkframework.files.tables.labels import split_unit

Lines = list[tuple[int, str]]  # with their numbers


def is_labview(lines: Lines) -> bool:
    return any(text.lstrip('"').startswith(("LabVIEW Measurement", "***End_of_Header***")) for _, text in lines[:40])


def plain_table(lines: Lines) -> tuple[Lines, str | None]:
    """The names and the data, separated by tabs, and the decimal mark if the file states it."""
    headings = [parts[1] for _, text in lines if (parts := re.match(r'"?X_Value"?([\t,;])', text))]
    if not headings:
        return lines, None
    stated = [parts[1] for _, text in lines[:40] if (parts := re.match(r"Decimal_Separator.([.,])", text))]
    mark = stated[0] if stated else None

    plain: Lines = []
    settings: dict[str, list[str]] = {}
    row = None  # counts within a segment, and is None among settings
    for number, text in lines:
        first, *rest = split(text, headings[0])
        if first == "X_Value":
            plain.append((number, "\t".join(_labels([first, *rest], settings))))
            row = 0
        elif row is None or first in ("Channels", "Notes", "***Start_Special***"):
            settings[first] = rest
            row = None
        else:
            plain.append((number, "\t".join([first or _x_value(row, settings, mark), *rest])))
            row += 1
    return plain, mark


def _labels(names: list[str], settings: dict[str, list[str]]) -> list[str]:
    """The settings give a unit above each channel, which counts where the channel's name has none."""
    labels = []
    for place, name in enumerate(names):
        if name == "X_Value":
            units = settings.get("X_Unit_Label", [])[place:]
        else:
            units = settings.get("Y_Unit_Label", [])[place - 1 :]
        unit = units[0] if units else ""
        # Volts is what LabVIEW writes for any channel that nobody has labelled.
        labels.append(f"{name} ({unit})" if unit not in ("", "Volts") and not split_unit(name)[1] else name)
    return labels


def _x_value(row: int, settings: dict[str, list[str]], mark: str | None) -> str:
    cells = [(settings.get(name) or [""])[0] for name in ("X0", "Delta_X")]
    if not all(map(is_number, cells)):
        return ""
    mark = mark or ("," if "," in "".join(cells) else ".")
    start, step = (to_float(cell, mark) for cell in cells)
    return f"{start + row * step:.14e}".replace(".", mark)
