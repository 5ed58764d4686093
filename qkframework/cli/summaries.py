"""What `qk run` prints about its result."""

import numpy as np
import xarray as xr

from qkframework.analysis.curves import points
from qkframework.analysis.line_widths import line_widths
from qkframework.files.reports import columns
from qkframework.optics.sheet import DETECTORS

_SUMMARY_POINTS = 40
_OF_A_POINT = {"population": "population", "electron_spin": "electron_spin:z", "kinetic_energy": "kinetic_energy (meV)"}


def summary(result: xr.Dataset) -> str:
    if "reflectivity" in result:
        return _spectra_summary(result)
    return _sweep_summary(result) if "error" in result else _run_summary(result)


def _run_summary(result: xr.Dataset) -> str:
    last, notes = result.isel(time=-1), result.attrs
    grid = f", {notes['grid_points']} grid points" if notes.get("grid_points") else ""
    rows = [
        [last[name].long_name + (" (x, y, z)" if last[name].ndim else ""), _values(last, name, form)]
        for name, form in [
            *((name, "z.4f") for name in ("population", "electron_spin", "hole_spin", "kinetic_energy")),
            ("integrated_polarization", "z.4f"),
            *((name, ".1e") for name in ("population_drift", "energy_drift")),
        ]
        if name in last and last[name].notnull().any()
    ]
    rows += [[f"largest {result[name].long_name}", _largest(result[name])] for name in DETECTORS if name in result]
    solver = f", solver {notes['solver']}" if "solver" in notes else ""
    return f"Level {notes['level']}{solver}{grid}. At {last['time'].item():g} ps:\n{columns(rows, '  ')}"


def _sweep_summary(result: xr.Dataset) -> str:
    keys = [str(key) for key in result["error"].dims]
    titles = [key if result[key].units == "1" else f"{key} ({result[key].units})" for key in keys]
    names = [name for name in _OF_A_POINT if name in result]
    rows = [[*titles, "stop (ps)", *(_OF_A_POINT[name] for name in names)]]
    curves = [name for name in result if "time" in result[name].dims]
    for place in list(np.ndindex(result["error"].shape))[:_SUMMARY_POINTS]:
        point = result[curves].isel(dict(zip(keys, place, strict=True)))
        cells = ["failed", *("" for _ in names)]
        if (known := point.dropna("time", how="all")).sizes["time"]:
            last = known.isel(time=-1).sel({"axis": "z"} if "axis" in known.dims else {})
            cells = [f"{last['time'].item():g}", *(f"{last[name].item():z.4f}" for name in names)]
        rows.append([*(str(point[key].item()) for key in keys), *cells])
    if (more := result["error"].size - _SUMMARY_POINTS) > 0:
        return f"{columns(rows)}\n... and {more} more points"
    return columns(rows)


def _spectra_summary(spectra: xr.Dataset) -> str:
    lines = line_widths(spectra)
    rows = [["", "sigma+ peak (meV)", "FWHM (meV)", "sigma- peak (meV)", "FWHM (meV)"]]
    for index, label in points(lines, [dim for dim in lines["peak"].dims if dim != "polarization"]):
        pairs = zip(lines["peak"].isel(index).values, lines["fwhm"].isel(index).values, strict=True)
        rows.append([label, *(f"{number:.2f}" for pair in pairs for number in pair)])
    return f"{columns(rows)}\n\n{spectra.attrs['contents']}"


def _largest(signal: xr.DataArray) -> str:
    peak = signal.isel(abs(signal).argmax(...))
    return f"{peak.item():.4g}{'' if peak.units == '1' else f' {peak.units}'} at {peak['time'].item():g} ps"


def _values(last: xr.Dataset, name: str, form: str) -> str:
    cells = [format(value, form) for value in last[name].values.ravel()]
    if (errors := last.get(f"{name}_error")) is not None:
        cells = [f"{cell} +- {error:{form}}" for cell, error in zip(cells, errors.values.ravel(), strict=True)]
    return "  ".join(cells) + ("" if last[name].units == "1" else f" {last[name].units}")
