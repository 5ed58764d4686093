"""What `qk run` prints about its result."""

import numpy as np
import xarray as xr

from qkframework.files.reports import columns

_SUMMARY_POINTS = 40


def summary(result: xr.Dataset) -> str:
    return _sweep_summary(result) if "error" in result else _run_summary(result)


def _run_summary(result: xr.Dataset) -> str:
    last, notes = result.isel(time=-1), result.attrs
    grid = f", {notes['grid_points']} grid points" if notes.get("grid_points") else ""
    rows = [
        [last[name].long_name + (" (x, y, z)" if last[name].ndim else ""), _values(last, name, form)]
        for name, form in [
            *((name, "z.4f") for name in ("population", "electron_spin", "hole_spin", "kinetic_energy")),
            *((name, ".1e") for name in ("population_drift", "energy_drift")),
        ]
        if last[name].notnull().all()
    ]
    solver = f", solver {notes['solver']}" if "solver" in notes else ""
    return f"Level {notes['level']}{solver}{grid}. At {last['time'].item():g} ps:\n{columns(rows, '  ')}"


def _sweep_summary(result: xr.Dataset) -> str:
    keys = [str(key) for key in result["error"].dims]
    titles = [key if result[key].units == "1" else f"{key} ({result[key].units})" for key in keys]
    rows = [[*titles, "stop (ps)", "population", "electron_spin:z", "kinetic_energy (meV)"]]
    for place in list(np.ndindex(result["error"].shape))[:_SUMMARY_POINTS]:
        point = result[["population", "electron_spin", "kinetic_energy"]].isel(dict(zip(keys, place, strict=True)))
        cells = ["failed", "", "", ""]
        if (known := point.sel(axis="z").dropna("time")).sizes["time"]:
            last = known.isel(time=-1)
            cells = [f"{last['time'].item():g}", *(f"{value.item():z.4f}" for value in last.values())]
        rows.append([*(str(point[key].item()) for key in keys), *cells])
    if (more := result["error"].size - _SUMMARY_POINTS) > 0:
        return f"{columns(rows)}\n... and {more} more points"
    return columns(rows)


def _values(last: xr.Dataset, name: str, form: str) -> str:
    cells = [format(value, form) for value in last[name].values.ravel()]
    if (errors := last.get(f"{name}_error")) is not None:
        cells = [f"{cell} +- {error:{form}}" for cell, error in zip(cells, errors.values.ravel(), strict=True)]
    return "  ".join(cells) + ("" if last[name].units == "1" else f" {last[name].units}")
