"""The inputs that a [spread] table names, each with its mean and its standard deviation."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from qkframework.base.errors import InputError, shown, suggest
from qkframework.base.units import from_text, to_quantity
from qkframework.running import runfile
from qkframework.running.inputs import OPTICAL_TABLES, Inputs, whole_key

_PHYSICAL = (*runfile.LAYERS, "well", "conditions", "pulses", "initial", "plugins", *OPTICAL_TABLES)
Numbers = dict[str, tuple[float, str]]  # by dotted key, each with its unit


@attrs.frozen
class Width:
    """One random number. It moves several inputs together if its key names a value of all pulses."""

    key: str
    means: dict[str, float]  # by dotted key
    deviation: float
    unit: str

    def changes(self, offset: float) -> dict[str, Any]:
        """The inputs at `offset` standard deviations from their means."""
        return {key: _written(mean + offset * self.deviation, self.unit) for key, mean in self.means.items()}

    def label(self, offset: float) -> str:
        first = next(iter(self.means.values()))
        return f"{self.key} = {first + offset * self.deviation:.4g} {self.unit}".strip()


def checked_spread(inputs: Inputs) -> dict[str, Any]:
    """The table as a run file holds it: with whole keys, and each width in the unit of its input."""
    if not inputs.spread:
        return {}
    numbers, table, moved = numbers_in(inputs), {}, []
    for given, value in inputs.spread.items():
        widths = _widths(whole_key(given), value, numbers)
        table[whole_key(given)] = _written(widths[0].deviation, widths[0].unit)
        moved += [key for width in widths for key in width.means]
    if twice := [key for key in moved if moved.count(key) > 1]:
        raise InputError(f"spread.{twice[0]}", "two keys of the spread set this. Remove one of them.")
    return table


def widths_in(inputs: Inputs) -> list[Width]:
    """Those that are not zero."""
    numbers = numbers_in(inputs)
    widths = [width for key, value in inputs.spread.items() for width in _widths(key, value, numbers)]
    return [width for width in widths if width.deviation]


def numbers_in(inputs: Inputs) -> Numbers:
    """Each physical input that is a real number."""
    document = runfile.resolved_values(inputs)
    document["conditions"].setdefault("impurity_temperature", document["conditions"]["temperature"])
    return dict(_numbers({name: document.get(name, {}) for name in _PHYSICAL}, ""))


def _numbers(entry: Any, key: str) -> Iterator[tuple[str, tuple[float, str]]]:
    if isinstance(entry, list) and key.endswith("field"):
        entry = dict(zip("xyz", entry, strict=False))
    elif key == "pulses" or (isinstance(entry, list) and key.startswith("plugins.")):
        entry = dict(enumerate(entry))
    if isinstance(entry, Mapping):
        for name, inner in entry.items():
            yield from _numbers(inner, f"{key}.{name}".lstrip("."))
    elif (isinstance(entry, float) or " " in str(entry)) and (number := from_text(entry)):
        yield key, number


def _widths(key: str, value: Any, numbers: Numbers) -> list[Width]:
    """A vector has one for each component."""
    known = {name.casefold(): name for name in numbers}
    if f"{key}.x" in known:
        return [width for axis in "xyz" for width in _widths(f"{key}.{axis}", value, numbers)]
    in_pulses = [name for name in known if name.startswith("pulses.") and f"pulses.{name.split('.', 2)[2]}" == key]
    moved = [known[name] for name in ([key] if key in known else in_pulses)]
    if not moved:
        near = [name for name in numbers if name.casefold().endswith(f".{key}")]
        advice = f"Write {' or '.join(map(repr, near))}." if near else suggest(key, numbers)
        raise InputError(f"spread.{key[:80]}", f"expected the key of a physical number that this input has. {advice}")
    unit = numbers[moved[0]][1]
    deviation = float(to_quantity(value, unit, f"spread.{key}", strict=True).magnitude)
    if unit == "K" and (given := from_text(str(value))):  # a width in °C is a difference of two temperatures
        deviation -= to_quantity(f"0 {given[1]}", unit, f"spread.{key}").magnitude
    if deviation < 0:
        raise InputError(f"spread.{key}", f"expected a standard deviation of at least zero, got {shown(str(value))}.")
    return [Width(key, {name: numbers[name][0] for name in moved}, deviation, unit)]


def _written(number: float, unit: str) -> Any:
    return f"{float(number)!r} {unit}" if unit else float(number)
