"""The axes of a sweep: from what the user wrote to dotted keys, and from the checked points to coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from qkframework.base.errors import InputError, shown, suggest
from qkframework.base.units import parse_unit
from qkframework.running.inputs import KEYS, leaves, whole_key

_EXAMPLE = '"well.width" = ["5 nm", "10 nm"]'
_WHOLE = ("material", "well", "pulses", "initial")  # tables that can be swept as a whole
_LONGEST_LABEL = 100


def read_axes(table: object) -> dict[str, list[Any]]:
    """The values of each dotted key. TOML turns a key without quotes into nested tables, which are undone."""
    if not isinstance(table, Mapping) or not table:
        raise InputError("sweep", f"expected keys with lists of values, as in {_EXAMPLE}, got {shown(table)}.")
    axes: dict[str, list[Any]] = {}
    for given, values in leaves(table):
        key = whole_key(given)
        if "." not in key and key not in _WHOLE:
            known = [*KEYS.values(), "material.mn_fraction", "well.width"]
            near = [dotted for dotted in known if dotted.endswith(f".{key}")] or known
            raise InputError(f"sweep.{key}", f"expected a dotted key, as in {_EXAMPLE}. {suggest(key, near)}")
        if isinstance(values, str | Mapping) or not np.iterable(values) or not (values := list(values)):
            raise InputError(f"sweep.{key}", f"expected a list of values, as in {_EXAMPLE}, got {shown(values)}.")
        if clash := [other for other in axes if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")]:
            raise InputError(f"sweep.{key}", f"{clash[0]} sets this too. Sweep only one of them.")
        axes[key] = values
    return axes


def value_at(place: Any, key: str) -> Any:
    """What a resolved run file holds at a dotted key; None if nothing. It undoes `runfile.with_changes`."""
    if not key:
        return place["value"] if isinstance(place, Mapping) and set(place) == {"value"} else place
    head, _, rest = key.partition(".")
    if head == "spread":
        return {name.casefold(): width for name, width in place.get(head, {}).items()}.get(whole_key(rest))
    if isinstance(place, Mapping):
        return value_at({name.casefold(): value for name, value in place.items()}.get(head), rest)
    if not isinstance(place, list):
        return None
    if head.isdigit() or head in ("x", "y", "z"):
        return value_at(place[int(head) if head.isdigit() else "xyz".index(head)], rest)
    values = [value_at(item, key) for item in place]
    return values[0] if all(value == values[0] for value in values) else values


def coordinates(key: str, resolved: Sequence[Any], given: Sequence[Any]) -> dict[str, xr.Variable]:
    """The coordinate of one axis, and one for each component if its values are vectors."""

    def coordinate(values: Any, unit: str, long_name: str = key) -> xr.Variable:
        return xr.Variable(key, np.asarray(values), {"units": unit or "1", "long_name": long_name})

    if all(isinstance(value, int) for value in resolved):
        found = {key: coordinate(resolved, "")}
    elif scalars := _numbers(resolved):
        found = {key: coordinate(*scalars)}
    elif all(isinstance(value, list) and len(value) == 3 for value in resolved) and (
        parts := _numbers([part for value in resolved for part in value])
    ):
        vectors, unit = parts[0].reshape(-1, 3), parts[1]
        strengths, direction = _along_one_line(vectors)
        found = {key: coordinate(strengths, unit, f"{key} along {direction}" if direction else key)}
        found |= {f"{key}.{axis}": coordinate(vectors[:, i], unit, f"{key}.{axis}") for i, axis in enumerate("xyz")}
    else:
        # A key such as a pulse's file leaves no trace of itself in the resolved input.
        found = {key: coordinate(_labels(resolved if any(v is not None for v in resolved) else given), "")}
    values = found[key].values.tolist()
    if repeated := [value for value in values if values.count(value) > 1]:
        raise InputError(f"sweep.{key}", f"two of its values come to the same, {shown(repeated[0])}. Remove one.")
    return found


def _numbers(values: Sequence[Any]) -> tuple[Any, str] | None:
    """The magnitudes and their common unit, if these are all numbers."""
    try:
        parts = [str(value).partition(" ") for value in values]
        (unit,) = {unit for _, _, unit in parts}
        parse_unit(unit)
        return _rounded([float(number) for number, _, _ in parts]), unit
    except ValueError:
        return None


def _rounded(numbers: Any) -> Any:
    """Without the noise of unit conversions, so that "50 Å" can be selected as 5."""
    return np.array([float(f"{number:.13g}") + 0.0 for number in numbers])


def _along_one_line(vectors: Any) -> tuple[Any, str]:
    """Signed lengths and their direction if the vectors share one, and else the vectors as text."""
    longest = max(vectors, key=np.linalg.norm)
    longest = longest if longest.any() else np.eye(3)[2]
    direction = longest / np.linalg.norm(longest) * np.sign(max(longest, key=abs))
    strengths = vectors @ direction
    if not np.allclose(np.outer(strengths, direction), vectors, rtol=1e-9, atol=0):
        return [_vector(vector, 10) for vector in vectors], ""
    return _rounded(strengths), "xyz"[direction.argmax()] if direction.max() == 1 else _vector(direction, 3)


def _vector(vector: Any, digits: int) -> str:
    return f"({', '.join(f'{part + 0.0:.{digits}g}' for part in vector)})"


def _labels(values: Sequence[Any]) -> list[str]:
    """Names joined by "+", and tables by the entries in which they differ."""
    tables = [_entries(value) for value in values]
    labels = []
    for number, (value, table) in enumerate(zip(values, tables, strict=True)):
        differing = {key: entry for key, entry in table.items() if any(t.get(key) != entry for t in tables)}
        if table:
            label = ", ".join(f"{key}={entry}" for key, entry in differing.items())
        else:
            label = "+".join(map(str, value)) if isinstance(value, list | tuple) else str(value or "")
            label = label or "none"
        labels.append(label if 0 < len(label) <= _LONGEST_LABEL or not table else f"number {number}")
    return labels


def _entries(value: Any) -> dict[str, Any]:
    if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    pairs = leaves(value) if isinstance(value, Mapping) else ()
    return {key: entry for key, entry in pairs if not key.startswith("definition.")}
