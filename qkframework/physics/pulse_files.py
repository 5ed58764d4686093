"""Reads the field of a measured pulse from a table."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, check_kind, warn, within
from qkframework.base.parameters import read_keys
from qkframework.base.units import Quantity, is_unit_of, parse_unit, to_quantity
from qkframework.files.tables import Table, read_table
from qkframework.files.tables.labels import words

# What a column holds, by a word in its name. The first match counts.
_NAMES = {
    "phase": r"phase|\b(phi|φ|arg)\b",
    "imag": r"\b(im|imag|imaginary)\b",
    "intensity": r"intensit|\b(i|int|inten|intens|p|power|counts|irradiance)\b|\^2|\*\*2|²",
    "real": r"\b(re|real)\b",
    "amplitude": r"\b(a|e|amp|ampl|amplitude|field|efield|envelope|abs|magnitude)\b",
}
# The ways to give a field. Of several in one file, the first counts.
_FORMS = (("amplitude", "phase"), ("intensity", "phase"), ("real", "imag"), ("amplitude",), ("intensity",), ("real",))
_WEAK = 0.2  # of the peak intensity; below it the phase may be missing
_EXAMPLE = "columns = { time = 0, intensity = 1, phase = 2 }"


def read_pulse_file(file: Any, columns: object, phase_unit: str | None) -> tuple[Any, Array, str]:
    """The times, with their unit if the file gives one; the field; and which column was read as what."""
    check_kind(file, str | os.PathLike, "file", "the path of a table")
    try:
        table = read_table(Path(file))
    except InputError as error:
        several = f"{file} holds several different scans. Keep one of them in a file of its own."
        raise InputError("file", several if error.key == "scan" else error.problem) from None
    places = _places_by_header(table) if columns is None else _given_places(table, columns)
    time_unit = table.units[places["time"]]
    if table.is_spectral(places["time"]) or (time_unit and not is_unit_of(time_unit, "ps")):
        raise _not_a_time(table, places["time"])

    # A row without a time and without a field is padding. Any other gap is an error below.
    padding = np.isnan(table.values[:, list(places.values())]).all(axis=1)
    if padding.any():
        table = table.rows(~padding).noting(f"{padding.sum()} empty rows left out")
    samples = {role: table.values[:, place] for role, place in places.items()}
    field = _field_without_phase(samples)
    if "phase" in places:
        radians = _radians(table.units[places["phase"]], phase_unit, columns is not None, samples["phase"], field)
        field = field * np.exp(1j * _without_gaps(samples["time"], radians * samples["phase"], field))
    elif phase_unit:
        raise InputError("phase_unit", "no column is read as a phase. Leave this key out, or set `columns`.")
    time, field = _mean_of_scans(samples["time"], field, table.scans)

    origin = f"{Path(file).name}: {table.account(places, *table.not_used(places.values()))}"
    return (Quantity(time, parse_unit(time_unit)) if time_unit else time), field, origin


def _not_a_time(table: Table, place: int) -> InputError:
    remedy = "A pulse is given against time; transform a spectrum first."
    return InputError("file", f"expected a unit of time and a column of times, got {table.label(place)}. {remedy}")


def _given_places(table: Table, columns: object) -> dict[str, int]:
    with within("columns"):
        given = read_keys(columns, ["time", *_NAMES], ["time"])
        places = {role: table.index(column, role) for role, column in given.items()}
    if set(places) - {"time"} not in map(set, _FORMS):
        expected = "time with amplitude or intensity, and perhaps phase; or time, real and imag"
        raise InputError("columns", f"expected {expected}. Got {', '.join(places)}.")
    table.check_distinct(places, "columns")
    return places


def _places_by_header(table: Table) -> dict[str, int]:
    def unclear(problem: str) -> InputError:
        remedy = f"Say which is which, as in {_EXAMPLE}. The file has: {table.listing()}."
        return InputError("file", f"expected the columns of a time and a field, but {problem}. {remedy}")

    times = table.time_columns()
    if not times and table.is_spectral(table.numeric()[0]):
        raise _not_a_time(table, table.numeric()[0])
    if len(times) != 1:
        raise unclear("several could be the time" if times else "none looks like a time")
    roles = {place: _role(table, place) for place in table.measured() if place != times[0]}
    unknown = [place for place, role in roles.items() if role is None]
    if len(unknown) == 1 and set(roles.values()) <= {None, "phase", "imag"}:
        roles[unknown[0]] = "amplitude"
        if any(re.search("intensit", remark, re.I) for remark in table.remarks):
            raise unclear("the text above them speaks of an intensity, and no column has that name")
        if table.names[unknown[0]]:
            problem = f"{table.label(unknown[0])} is read as the field's amplitude, and not as its intensity."
            warn(f"{problem} Say which it is, as in {_EXAMPLE}.")
    elif unknown:
        raise unclear(f"no name says what {table.label(unknown[0])} holds")

    places = {role: place for place, role in roles.items()}
    if len(places) < len(roles):
        raise unclear("several hold the same quantity")
    if "imag" in places and "real" not in places and "amplitude" in places:
        places["real"] = places.pop("amplitude")
    for form in _FORMS:
        if set(form) <= set(places) and (len(form) == 2 or not {"phase", "imag"} & set(places)):
            return {"time": times[0]} | {role: places[role] for role in form}
    raise unclear("they do not make up a field")


def _role(table: Table, place: int) -> str | None:
    name, unit = words(table.names[place]), table.units[place]
    for role, pattern in _NAMES.items():
        if re.search(pattern, name):
            return role
    if unit in ("rad", "deg", "°"):
        return "phase"
    return "intensity" if is_unit_of(unit, "W", "W/cm^2") or unit == "counts" else None


def _field_without_phase(samples: dict[str, Array]) -> Array:
    for role, values in samples.items():
        if role != "phase" and np.isnan(values).any():
            raise InputError("file", f"the {role} is empty or NaN in row {np.isnan(values).argmax() + 1} of the data.")
    if "intensity" in samples:
        if (lowest := samples["intensity"].min()) < 0:
            raise InputError("file", f"expected no negative intensity, got {lowest:g}. Set the noise floor to zero.")
        return np.sqrt(samples["intensity"]).astype(complex)
    if "amplitude" in samples:
        return samples["amplitude"].astype(complex)
    return samples["real"] + 1j * samples.get("imag", 0)


def _radians(written: str, given: str | None, by_columns: bool, phase: Array, field: Array) -> float:
    """The size of the phase's unit. A phase that `columns` names is in radians unless something says otherwise."""
    with within("file"):
        sizes = [float(to_quantity(f"1 {unit}", "rad", "").magnitude) for unit in (written, given) if unit]
    if sizes and not np.isclose(sizes[0], sizes[-1]):
        raise InputError("phase_unit", f"the file gives the phase in {written}, got {given!r}. Leave it out.")
    if sizes:
        return sizes[0]
    like_degrees = (np.abs(np.diff(phase[_is_strong(field)])) > 2.1 * np.pi).any()
    if like_degrees or not by_columns:
        remedy = "Head its column 'phase (rad)' or 'phase (deg)', or set phase_unit."
        raise InputError("file", f"the phase has no unit. {remedy}")
    return 1.0


def _is_strong(field: Array) -> Array:
    return np.abs(field) > np.sqrt(_WEAK) * np.abs(field).max()


def _without_gaps(time: Array, phase: Array, field: Array) -> Array:
    """Retrieval programs blank the phase where the pulse is weak. There the chirp of the rest is continued."""
    missing = np.isnan(phase)
    if not missing.any():
        return phase
    if (needed := missing & _is_strong(field)).any():
        problem = f"the phase is empty or NaN in row {needed.argmax() + 1} of the data, where the pulse is strong."
        raise InputError("file", problem)
    rows, known = np.arange(len(phase)), np.unwrap(phase[~missing])
    degree = min(2, len(np.unique(time[~missing])) - 1)
    parabola = np.polynomial.Polynomial.fit(time[~missing], known, degree)(time) if degree else 0 * time
    return parabola + np.interp(rows, rows[~missing], known - parabola[~missing])


def _mean_of_scans(time: Array, field: Array, scans: int) -> tuple[Array, Array]:
    """Repeated scans of the same times give their mean intensity. Their phases must agree."""
    times, sample = np.unique(time, return_inverse=True)
    if scans == 1 or len(times) * scans != len(time):
        return time, field
    fields = field[np.argsort(sample, kind="stable")].reshape(len(times), scans)
    total = fields.sum(axis=1)
    if (np.abs(fields).sum(axis=1) - np.abs(total)).max() > 0.01 * np.abs(total).max():
        raise InputError("file", f"its {scans} scans differ in phase, so they have no mean. Keep one of them.")
    return times, np.sqrt(np.mean(np.abs(fields) ** 2, axis=1)) * np.exp(1j * np.angle(total))
