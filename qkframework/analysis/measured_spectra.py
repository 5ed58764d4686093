"""Measured spectra: a signal against the photon energy, each at its own field and in its own polarisation."""

import re
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from qkframework.analysis.curves import points, unit_of
from qkframework.analysis.line_tables import HEADINGS
from qkframework.analysis.traces import Choice
from qkframework.base.errors import InputError, match_name, shown
from qkframework.base.units import Quantity, is_unit_of, parse_unit, to_array, to_quantity
from qkframework.files.tables import Table, name_of, read_scans, read_table

# How much of (σ+, σ-) each polarisation holds.
POLARIZATIONS = {"sigma+": (1.0, 0.0), "sigma-": (0.0, 1.0), "unpolarized": (0.5, 0.5)}
_SPECTRAL_UNITS = ("meV", "nm", "1/cm")
_FIELD = re.compile(
    r"""(?P<number>
        (?:(?<![^\s=_(:])[-−])?                  # a sign, but not the hyphen of "sigma-2T"
        (?:\d+(?:[.,p]\d+)?|(?<!\w)\.\d+)        # 2, 0.5, 0,5 or .5; file names also have 0p5
        (?:[eE][-+]?\d+)?
    )[ _]?(?P<unit>m?T|k?G|k?Oe)(?![^\W_])""",
    re.VERBOSE,
)


def read_spectra(
    path: Any,
    signal: Choice = None,
    *,
    energy: Choice = None,
    error: Choice = None,
    energy_unit: str | None = None,
    field: Any = None,
    polarization: str | None = None,
    scan: Choice = None,
) -> list[xr.DataArray]:
    """The spectra in a table, each over rising `photon_energy` in meV. It takes the same sources as `read_trace`.

    `energy` is the column of energies, wavelengths or wave numbers, and `energy_unit` is for a header that gives none.
    `signal` and `scan` pick one spectrum; by default all are read. A field such as "2 T", and "sigma+" or "sigma-", are
    taken from a column's heading or a scan's label. `field` and `polarization` are for those that state none.
    """
    axis = partial(_energy_column, energy, name_of(path))
    tables = read_scans(path, axis).values() if scan is None else [read_table(path, scan, axis)]
    found = []
    for table in tables:
        places = {"energy": axis(table)} | ({} if error is None else {"error": table.index(error, "error")})
        others = [place for place in table.measured() if place not in places.values() and not table.is_constant(place)]
        signals = others if signal is None else [table.index(signal, "signal")]
        own = [_spectrum(table, places | {"signal": place}, energy_unit, field, polarization) for place in signals]
        conditions = [conditions_of(spectrum) for spectrum in own]
        stated = all("field" in one.attrs["stated"] or "polarization" in one.attrs["stated"] for one in own)
        if not own or (len(own) > 1 and (error is not None or not stated or len(set(conditions)) < len(own))):
            choices = f"Besides the energies it has: {table.listing(others)}."
            raise InputError("signal", f"say which column of {name_of(path)} to fit. {choices}")
        found += own
    if len({conditions_of(spectrum) for spectrum in found}) < len(found):
        raise InputError("scan", f"say which to fit, of: {', '.join(shown(table.title) for table in tables)}.")
    return found


def conditions_of(spectrum: xr.DataArray) -> tuple[float | None, str | None]:
    """The field along z in T, and the polarisation; None for what the spectrum does not state."""
    field = polarization = None
    for name, value in spectrum.coords.items():
        if name in ("field", "conditions.magnetic_field.z"):
            field = to_quantity(f"{value.item()} {unit_of(value) or 'T'}", "T", "field").magnitude
        elif name == "polarization":
            polarization = match_name(value.item(), POLARIZATIONS, "polarization", "polarization")
    return field, polarization


def checked_spectra(given: Any) -> list[xr.DataArray]:
    """Single spectra over rising energies in meV, from a list or from a DataArray that has further dimensions."""
    if isinstance(given, list | tuple) and given:
        return [spectrum for item in given for spectrum in checked_spectra(item)]
    along = [name for name in ("photon_energy", "wavelength") if name in getattr(given, "dims", ())]
    if not isinstance(given, xr.DataArray) or not along or not unit_of(given[along[0]]):
        expected = "qk.read_spectra(path), or a DataArray over photon_energy or wavelength that has `units`"
        raise InputError("spectra", f"expected {expected}, got a {type(given).__name__}.")
    others = [dim for dim in given.dims if dim != along[0]]
    if unknown := set(others) - {"field", "conditions.magnetic_field.z", "polarization"}:
        raise InputError("spectra", f"they may differ in the field along z and the polarisation, got {unknown.pop()}.")
    energies = _in_millielectronvolts(given[along[0]].values, unit_of(given[along[0]]))
    axis = {"photon_energy": (along[0], energies, {"units": "meV", "long_name": "photon energy"})}
    given = given.assign_coords(axis).swap_dims({along[0]: "photon_energy"}).sortby("photon_energy")
    if "error" in given.coords and not (given["error"] > 0).all():
        raise InputError("error", f"expected positive standard deviations, got {given['error'].values.min():g}.")
    return [given.isel(index).dropna("photon_energy") for index, _ in points(given, others)]


def _energy_column(energy: Choice, source: str, table: Table) -> int:
    if energy is not None:
        return table.index(energy, "energy")
    varying = [place for place in table.measured() if not table.is_constant(place)]
    found = [place for place in varying if is_unit_of(table.units[place], *_SPECTRAL_UNITS)]
    found = found or [place for place in varying if table.is_spectral(place)]
    if len(found) != 1:
        choices = table.listing(found or None)
        raise InputError("energy", f"say which column of {source} holds the energies or wavelengths, of: {choices}.")
    return found[0]


def _spectrum(table: Table, places: dict[str, int], unit: str | None, field: Any, polarization: Any) -> xr.DataArray:
    table.check_distinct(places, "signal")
    table = table.complete(list(places.values()))
    energy, signal = places["energy"], places["signal"]
    written = table.units[energy] if is_unit_of(table.units[energy], *_SPECTRAL_UNITS) else ""
    if not is_unit_of(unit or written, *_SPECTRAL_UNITS):
        raise InputError("energy_unit", f"expected the unit of {table.label(energy)}, such as 'eV' or 'nm'.")
    if unit and written and parse_unit(unit) != parse_unit(written):
        raise InputError("energy_unit", f"the file gives {written}, got {shown(unit)}. Leave it out.")

    stated = _stated(table, signal)
    given = {} if field is None else {"field": to_quantity(field, "T", "field").magnitude}
    if polarization is not None:
        given["polarization"] = match_name(polarization, POLARIZATIONS, "polarization", "polarization")
    for name in given.keys() & stated.keys():
        if given[name] != stated[name]:
            raise InputError(name, f"{table.label(signal)} states {stated[name]}, got {given[name]}. Leave it out.")
    coords: dict[str, Any] = {
        name: ((), value, {"units": "T"} if name == "field" else {}) for name, value in (given | stated).items()
    }
    coords["photon_energy"] = ("photon_energy", table.values[:, energy], {"units": unit or written})
    errors = table.errors_of(signal, places.get("error"))
    if np.isfinite(errors).any():
        coords["error"] = ("photon_energy", errors)
    notes = {"units": table.units[signal] or "1", "columns": table.account(places), "stated": " ".join(stated)}
    if notes["units"] in ("T", "mT"):  # as in "R_2T", which is no signal in tesla
        notes["units"] = "1"
    return checked_spectra(xr.DataArray(table.values[:, signal], coords, "photon_energy", attrs=notes))[0]


def _stated(table: Table, place: int) -> dict[str, Any]:
    """The field and the polarisation that a column's heading, its scan's label or a constant column names."""
    column, stated = table.columns[place], {}
    constants = [
        f"{table.values[0, other]:f} {table.units[other]}" for other in table.numeric() if table.is_constant(other)
    ]
    for text in reversed([column.written, *column.comments, table.title, *constants]):
        if found := _FIELD.search(text):
            number = re.sub("[,p]", ".", found["number"]).replace("−", "-")
            stated["field"] = to_quantity(f"{number} {found['unit']}", "T", "field").magnitude
        for name in ("sigma+", "sigma-"):
            if re.search(HEADINGS[name], text.casefold()):
                stated["polarization"] = name
    return stated


def _in_millielectronvolts(values: Any, unit: str) -> Any:
    if not np.all(values > 0):
        raise InputError("energy", f"expected positive values, got {np.min(values):g} {unit}.")
    quantity = Quantity(np.asarray(values, float), parse_unit(unit))
    return to_array(quantity.to("meV", "spectroscopy") if is_unit_of(unit, "nm") else quantity, "meV", "energy")
