"""Measured line positions: finds the field, the lines and their errors among the columns of a table."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, warn, within
from qkframework.base.parameters import read_keys
from qkframework.base.units import Quantity, is_unit_of, parse_unit, to_array
from qkframework.files.tables import Table, read_table
from qkframework.files.tables.labels import words

HEADINGS = {
    "sigma+": r"(sigma|σ|s)[ _]*(\+(?!/?-)|⁺|plus)|\b(sigma|σ) ?p\b",
    "sigma-": r"(sigma|σ|s)[ _]*(-|−|⁻|minus)|\b(sigma|σ) ?m\b",
    "splitting": "split",
}
_ROLES = ["field", "temperature", *HEADINGS, *(f"{kind} error" for kind in HEADINGS)]
_ERROR = re.compile(r"\b(err|errors?|std|stde?v|stderr|stddev|sd|sem|unc|uncertaint(y|ies)|fehler)\b|±|\+/-")
_DIFFERENCE = re.compile(r"(d|delta|δ|u) ?(e ?)?(sigma|σ|split)|(d|delta|δ) ?[bt]$")  # as in dB or Δσ+
_LEFT_OUT = "none"


def read_lines(source: Any, named: Mapping[str, int | str], scan: int | str | None) -> tuple[dict[str, Array], str]:
    """The columns by their roles, in T, K and meV with NaN for a gap; and which column was read as what."""
    table = read_table(source, scan)
    places = _places(table, named)
    table = table.complete([places[role] for role in ("field", "temperature") if role in places])
    kinds = [kind for kind in HEADINGS if kind in places]
    given = {role: _in_working_units(table, places[role], role) for role in _ROLES[:5] if role in places}
    errors = {kind: _errors(table, places, kind, given[kind]) for kind in kinds}

    more = []
    if any(np.isfinite(own).any() for own in errors.values()) and _LEFT_OUT not in map(named.get, _ROLES[5:]):
        for kind in kinds:
            if (bad := np.isfinite(given[kind]) & ~(errors[kind] > 0)).any():
                problem = f"expected a positive error for each value, got none at {given['field'][bad][0]:g} T."
                raise InputError(f"columns.{kind} error", f"{problem} Or fit without any, with '{kind} error=none'.")
            given[f"{kind} error"] = errors[kind]
        more.append("weighted by the errors")
    if gaps := sum(np.isnan(given[kind]).sum() for kind in kinds):
        more.append(f"empty cells left out: {gaps}")
    return given, table.account(places, *more, *table.not_used(places.values()))


def _places(table: Table, named: Mapping[str, int | str]) -> dict[str, int]:
    with within("columns"):
        given = read_keys(named, _ROLES)
        places = {role: table.index(column, role) for role, column in given.items() if column != _LEFT_OUT}
    free = [place for place in table.numeric() if place not in places.values()]
    errors = [place for place in free if _is_error(table, place)]
    free = [place for place in free if place not in errors]
    candidates = {
        "field": [place for place in free if is_unit_of(table.units[place], "T", "gauss")],
        "temperature": [place for place in free if is_unit_of(table.units[place], "K")],
    }
    # The splitting repeats what the two lines say, so naming one of these forms leaves out the other.
    by_name = ["sigma+", "sigma-"] if places.keys() & {"sigma+", "sigma-"} else []
    for kind in by_name or ([] if "splitting" in places else HEADINGS):
        candidates[kind] = [place for place in free if _kind(table, place) == kind]
    for role, found in candidates.items():
        if role not in given and len(found) > 1:
            raise InputError(f"columns.{role}", f"say which column it is. It could be: {table.listing(found)}.")
        if role not in given and found:
            places[role] = found[0]
    if "field" not in places:
        remedy = "Write its unit into the header, as in 'B (T)'."
        raise InputError("columns", f"expected a field with its unit, got: {table.listing()}. {remedy}")
    if not places.keys() & HEADINGS.keys():
        remedy = "Name them, as in sigma+=1 and sigma-=2; units belong in the header."
        raise InputError("columns", f"expected 'sigma+', 'sigma-' or 'splitting', got: {table.listing()}. {remedy}")
    for line, other in (("sigma+", "sigma-"), ("sigma-", "sigma+")):
        if line in places and other not in {*places, *given}:
            unit = table.units[places[line]]
            if alike := [place for place in free if place not in places.values() and table.units[place] == unit]:
                warn(f"columns: {table.listing(alike)} is not used. Name {other} too, or say {other}={_LEFT_OUT}.")
    return _error_places(table, errors, places, given) | places


def _error_places(table: Table, errors: list[int], places: dict[str, int], given: Mapping[str, Any]) -> dict[str, int]:
    """An error belongs to the line that it names, or else to the column on its left. The only one serves all lines."""
    kinds = {place: role for role, place in places.items() if role in HEADINGS}
    errors = [place for place in errors if not is_unit_of(table.units[place], "T", "gauss", "K")]
    owners = {place: _kind(table, place) or kinds.get(place - 1) for place in errors}
    found = dict(places)
    for kind in kinds.values():
        own = [place for place in errors if owners[place] == kind]
        if len(errors) == 1 and not _kind(table, errors[0]) and errors[0] > max(kinds):
            own = errors
        if f"{kind} error" not in given and own:
            if len(own) > 1 or any(not owners[place] and place not in own for place in errors):
                raise InputError(f"columns.{kind} error", f"say which column it is, of: {table.listing(errors)}.")
            found[f"{kind} error"] = own[0]
    return found


def _kind(table: Table, place: int) -> str | None:
    column = table.columns[place]
    text = " ".join([column.name, words(column.name), *column.comments])
    return next((kind for kind in reversed(HEADINGS) if re.search(HEADINGS[kind], text, re.I)), None)


def _is_error(table: Table, place: int) -> bool:
    name = words(table.names[place])
    return bool(_ERROR.search(name) or _DIFFERENCE.match(name))


def _errors(table: Table, places: dict[str, int], kind: str, energies: Array) -> Array:
    """In meV. The error of a wavelength is the same share of the energy."""
    line, place = places[kind], places.get(f"{kind} error")
    errors = table.errors[:, line] if place is None else table.values[:, place]
    unit = table.units[line] if place is None else table.units[place] or table.units[line]
    if is_unit_of(unit, "nm"):
        wavelengths = Quantity(energies, "meV").to(parse_unit(unit), "spectroscopy").magnitude
        return energies * errors / wavelengths
    return errors * to_array(Quantity(1.0, parse_unit(unit)), "meV", f"columns.{kind} error")


def _in_working_units(table: Table, place: int, role: str) -> Array:
    """T, K or meV, with NaN for an empty cell."""
    unit, values = table.units[place], table.values[:, place].copy()
    if not unit:
        raise InputError(f"columns.{role}", f"{table.label(place)} has no unit. Write it into the header, in brackets.")
    known = np.isfinite(values)
    quantity = Quantity(values[known], parse_unit(unit))
    if role.startswith("sigma") and is_unit_of(unit, "nm"):
        quantity = quantity.to("meV", "spectroscopy")
    values[known] = to_array(quantity, {"field": "T", "temperature": "K"}.get(role, "meV"), f"columns.{role}")
    return values
