"""Tells the scans of a file apart. Repeats of one measurement are joined; scans under other conditions are not."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import attrs
import numpy as np

from qkframework.base.errors import InputError, shown
from qkframework.base.units import is_unit_of
from qkframework.files.tables.axes import levels_of, restarts, tells_scans_apart
from qkframework.files.tables.labels import CONDITION, is_usual_unit, split_unit, tokens, words
from qkframework.files.tables.table import Table, is_place

AxisFinder = Callable[[Table], int]
MERGED = "merged"
_DRIFT = 0.02  # by which the reading of a temperature may differ between repeats
_NUMBER = r"[-+−]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_NAMED = re.compile(rf"(?P<name>[^\W\d][\w ()\[\]]{{0,40}}?) *[:=]\s*(?P<value>{_NUMBER}(?: ?[^\W\d]+)?|[^\s,;]+)")
_BARE = re.compile(rf"(?<![\w.]){_NUMBER} ?(m?T|k?Oe|m?K|[mµu]W|nm)\b")
_REPEAT = re.compile(r"\b(scan|run|sweep|loop|rep|repeat|repetition|pass|iteration|cycle|direction|time\w*|date)\b")


def conditions_in(text: str) -> dict[str, str]:
    """What a line says about the conditions of a scan, by name: {"b": "B = 2 T"}."""
    found, text = {}, text[:300]
    for parts in _NAMED.finditer(text):
        name = words(split_unit(parts["name"])[0])
        unit = split_unit(parts["name"])[1] or re.sub(_NUMBER, "", parts["value"]).strip()
        if name == "t" or CONDITION.search(name) or (is_usual_unit(unit) and not is_unit_of(unit, "s")):
            found[name] = f"{parts['name']} = {parts['value']}"
    return found | {parts[1]: parts[0] for parts in _BARE.finditer(_NAMED.sub("", text))}


def told_apart(tables: Sequence[Table], axis: AxisFinder | None) -> dict[str, list[Table]]:
    """The repeats of each measurement, under a label that says what differs, such as "B = 2 T"."""
    groups: dict[tuple[str, tuple[str, ...]], list[Table]] = {}
    for table, title in zip(tables, _titles(tables), strict=True):
        groups.setdefault((title, tuple(sorted(_headings(table)))), []).append(table)
    found = {}
    for number, ((title, _), repeats) in enumerate(groups.items()):
        if sum(other == title for other, _ in groups) > 1:
            title = f"{title} table {number}".strip()
        for setting, own in _by_settings(repeats, axis).items():
            found[", ".join(filter(None, (title, setting)))] = own
    return found


def each_scan(groups: dict[str, list[Table]]) -> dict[str, Table]:
    """A table for each measurement. If there is only one measurement, a table for each of its repeats."""
    first, *others = groups.values()
    if others:
        return {label: attrs.evolve(joined(repeats), title=label) for label, repeats in groups.items()}
    return {str(number): table for number, table in enumerate(first)}


def chosen(groups: dict[str, list[Table]], scan: int | str | None) -> Table:
    """The scan with this label, or a part of it, or with this number from zero. None will do for one measurement."""
    if scan == MERGED or (scan is None and len(groups) == 1):
        return joined([table for repeats in groups.values() for table in repeats])
    if isinstance(scan, str) and scan in groups:
        return attrs.evolve(joined(groups[scan]), title=scan).noting(f"scan {scan!r}")
    scans = each_scan(groups)
    labels = list(scans)
    choices = f"{', '.join(map(shown, labels[:30]))}{', ...' * (len(labels) > 30)}"
    if scan is None:
        remedy = f"Pick one with scan={labels[0]!r} or --scan. If they are repeats, pick {MERGED!r}."
        remedy += " qk.read_traces gives all the traces of a file."
        changes = {name for label in labels for name in re.findall(r"([^,=]+) =", label)}
        cause = f", between which {' and '.join(sorted(map(str.strip, changes)))} changes" if changes else ""
        raise InputError("scan", f"found {len(labels)} scans{cause}: {choices}. {remedy}")
    matches = [label for label in labels if isinstance(scan, str) and _mentions(label, scan)]
    if not matches and is_place(scan, len(labels)):
        matches = [labels[int(scan)]]
    if len(matches) != 1:
        raise InputError("scan", f"expected one of {choices}, or its number from 0, got {shown(scan)}.")
    return scans[matches[0]].noting(f"scan {matches[0]!r}")


def joined(tables: Sequence[Table]) -> Table:
    """Tables one below the other, with the columns in the order of the first."""
    first, headings = tables[0], _headings(tables[0])
    values, errors = [], []
    for table in tables:
        own = _headings(table)
        if sorted(own) != sorted(headings):
            raise InputError("scan", f"scans with other columns cannot be merged: {table.listing()}. Pick one.")
        order = list(range(len(own))) if own == headings else [own.index(heading) for heading in headings]
        values.append(table.values[:, order])
        errors.append(table.errors[:, order])
    notes = tuple(dict.fromkeys(note for table in tables for note in table.notes))
    scans = sum(table.scans for table in tables)
    return attrs.evolve(first, values=np.vstack(values), errors=np.vstack(errors), notes=notes, scans=scans)


def _headings(table: Table) -> list[str]:
    return [column.heading.casefold() for column in table.columns]


def _mentions(label: str, part: str) -> bool:
    asked, said = tokens(part), tokens(label)
    return bool(asked) and any(said[start : start + len(asked)] == asked for start in range(len(said)))


def _titles(tables: Sequence[Table]) -> list[str]:
    """For each table its title, and those conditions in the lines above it that are not the same for all."""
    known: dict[str, str] = {}
    stated = [known := known | _conditions(table.remarks) for table in tables]  # each holds until it is stated again
    changing = [name for name in known if _changes([own[name] for own in stated if name in own])]
    return [
        ", ".join(filter(None, (table.title, *(own.get(name) for name in changing))))
        for table, own in zip(tables, stated, strict=True)
    ]


def _conditions(lines: Iterable[str]) -> dict[str, str]:
    return {name: text for line in lines for name, text in conditions_in(line).items()}


def _changes(texts: list[str]) -> bool:
    kelvins = [token for text in texts if re.search(r"\d ?K$|\(K\)", text) for token in tokens(text)]
    if numbers := [token for token in kelvins if isinstance(token, float)]:
        return bool(np.ptp(numbers) > _DRIFT * max(numbers))
    return any(tokens(text) != tokens(texts[0]) for text in texts)


def _by_settings(repeats: list[Table], axis: AxisFinder | None) -> dict[str, list[Table]]:
    """Split where a column, such as the field, steps on and the axis is covered again."""
    whole, along = joined(repeats), None
    with suppress(InputError):  # the doubt comes up again if this table is chosen
        along = axis(whole) if axis else None
    if along is None:
        return {"": repeats}
    positions = whole.values[:, along]
    labels = np.full(len(positions), "", object)
    for place in whole.measured():
        column, values = whole.columns[place], whole.values[:, place]
        known = ~np.isnan(values + positions)
        if place == along or not known.any() or _REPEAT.search(words(column.name)):
            continue
        is_field = is_unit_of(column.unit, "T", "gauss") or bool(CONDITION.search(words(column.name)))
        levels = levels_of(values[known], _DRIFT if is_unit_of(column.unit, "K") else 0.002 * is_field)
        if tells_scans_apart(levels, positions[known]):
            unit, name = column.unit, column.name or f"column {place}"
            texts = np.array(
                [f", {name} = {np.median(values[known][levels == n]):g} {unit}" for n in np.unique(levels)]
            )
            before = np.maximum(np.cumsum(known) - 1, 0)  # a row with a gap stays with the row above it
            labels += np.char.rstrip(texts)[levels][before].astype(object)

    starts = restarts(positions)
    starts[np.cumsum([len(table.values) for table in repeats])[:-1]] = True
    sweep, found = np.cumsum(starts), {}
    for label in dict.fromkeys(labels):
        own = labels == label
        parts = [whole.rows(own & (sweep == number)) for number in np.unique(sweep[own])]
        found[label.removeprefix(", ")] = [attrs.evolve(part, scans=1) for part in parts]
    return found
