"""Results on disk: NetCDF to keep them, CSV to hand them to other programs."""

import csv
from collections.abc import Hashable, Iterable, Iterator
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from qkframework.base.errors import InputError, check_kind, match_name
from qkframework.files.atomic import check_netcdf_name, check_writable, replacing
from qkframework.running.results import FORMAT_VERSION


class NewerFormat(InputError):
    """A whole file that only a later release can read."""


def save(result: xr.Dataset | xr.DataArray, path: str | PathLike[str], overwrite: bool = False) -> None:
    """Write a result or a sweep as NetCDF, which `load` and plain `xarray.open_dataset` read."""
    stored, path = _dataset(result).drop_encoding(), Path(path).expanduser()
    check_netcdf_name(path)
    check_writable(path, overwrite)
    notes = {"format_version": FORMAT_VERSION, **stored.attrs}
    stored.attrs = {name: int(value) if isinstance(value, bool | np.bool_) else value for name, value in notes.items()}
    content = stored.to_netcdf(engine="h5netcdf")  # in memory, because HDF5 does not recover from a full disk
    with replacing(path, overwrite) as scratch:
        scratch.write_bytes(content)


def load(path: str | PathLike[str]) -> xr.Dataset:
    """Read a result or a sweep into memory; the file is closed again."""
    path = Path(path).expanduser()
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError("", f"cannot read {path}: {error.strerror}.") from None
    try:
        with file:
            result = xr.load_dataset(file, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except MemoryError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        problem = f"{path} is not a NetCDF result, or is damaged. Results come from `qk run` or qk.save."
        raise InputError("", problem) from error
    result.attrs = {name: v.item() if isinstance(v, np.generic) else v for name, v in result.attrs.items()}
    version = result.attrs.get("format_version")
    if not isinstance(version, int):
        raise InputError("", f"{path} is not a result of qkframework: it has no format_version.")
    if version > FORMAT_VERSION:
        problem = f"{path} has version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade qkframework."
        raise NewerFormat("format_version", problem)
    return result


def to_csv(
    result: xr.Dataset | xr.DataArray,
    path: str | PathLike[str],
    variables: str | Iterable[str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a table with one row for each time (and point of a sweep), and units in its header.

    Components get a column each, as in `electron_spin:z (1)`. Without `variables` it holds all curves against
    time; one with a further numeric axis, such as `distribution`, must be named, and adds rows for that axis.
    """
    dataset, path = _dataset(result), Path(path).expanduser()
    check_writable(path, overwrite)
    if variables is None:
        names = _curves(dataset)
    else:
        wanted = [_selected(dataset, name) for name in ([variables] if isinstance(variables, str) else variables)]
        dataset = dataset.assign({variable.name: variable for variable in wanted})
        names = [str(variable.name) for variable in wanted]
    if not names:
        raise InputError("variables", "there is nothing to export. Name at least one variable.")
    if "error" in dataset and (dataset["error"] != "").any():
        names.append("error")
    chosen = dataset[list(dict.fromkeys(names))]
    rows = {dim: chosen.sizes[dim] for variable in chosen.values() for dim in _row_dimensions(variable)}
    places = sorted(
        (coordinate for coordinate in chosen.coords.values() if set(coordinate.dims) <= set(rows)),
        key=lambda coordinate: [list(rows).index(dim) for dim in coordinate.dims],
    )
    left = [column for coordinate in places for column in _columns(coordinate, rows)]
    right = [column for variable in chosen.values() for column in _columns(variable, rows)]
    with replacing(path, overwrite) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_cell(header) for header, _ in left + right)
        for row in zip(*(map(_cell, values) for _, values in left + right), strict=True):
            if any(row[len(left) :]):  # a point of a sweep has no rows outside its own times
                writer.writerow(row)


def _dataset(result: object) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name=result.name or "value")
    return check_kind(result, xr.Dataset, "result", "an xarray Dataset, as `run` returns")


def _selected(dataset: xr.Dataset, text: str) -> xr.DataArray:
    """A variable, or some of its components: `electron_spin:z` picks a label along the axes that name components."""
    name, *labels = str(text).split(":")
    variable = dataset[match_name(name, map(str, dataset.data_vars), "variables", "variable")]
    for label in labels:
        axes = [dim for dim in variable.dims if dim not in _row_dimensions(variable)]
        axis_of = {str(value): dim for dim in axes for value in variable[dim].values}
        label = match_name(label, axis_of, "variables", f"component of {name}")
        variable = variable.sel({axis_of[label]: label}, drop=True).rename(f"{variable.name}:{label}")
    return variable


def _curves(dataset: xr.Dataset) -> list[str]:
    """The variables that fit into one row for each time; all but a sweep's record if there is no time."""
    last = {name: _row_dimensions(variable)[-1:] for name, variable in dataset.items()}
    curves = [str(name) for name in last if last[name] == ["time"]]
    return curves or [str(name) for name in last if name not in ("input", "error")]


def _row_dimensions(variable: xr.DataArray) -> list[Hashable]:
    """Those up to time, and the numeric ones after it. The others name components."""
    dims = list(variable.dims)
    if dims[-1:] in (
        ["photon_energy"],
        ["emission_energy"],
        ["wavelength"],
    ):  # spectra have a column for each polarisation
        return [dim for dim in dims if dim != "polarization"]
    leading = dims.index("time") + 1 if "time" in dims else len(dims)
    return dims[:leading] + [dim for dim in dims[leading:] if variable[dim].dtype.kind == "f"]


def _columns(variable: xr.DataArray, rows: dict[Hashable, int]) -> Iterator[tuple[str, Any]]:
    if variable.dtype.kind == "c":
        for part in ("real", "imag"):
            yield from _columns(getattr(variable, part).rename(f"{variable.name}_{part}"), rows)
        return
    across = [dim for dim in variable.dims if dim not in rows]
    unit = variable.attrs.get("units", "")
    suffix = f" ({unit})" if unit and (unit != "1" or variable.dtype.kind in "fiu") else ""
    for index in product(*(range(variable.sizes[dim]) for dim in across)):
        labels = [str(variable[dim].values[position]) for dim, position in zip(across, index, strict=True)]
        component = variable.variable.isel(dict(zip(across, index, strict=True)))
        yield ":".join([str(variable.name), *labels]) + suffix, component.set_dims(rows).values.ravel()


def _cell(value: Any) -> str:
    """Numbers in full, nothing for NaN, and text that no spreadsheet takes for a formula."""
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
    return "" if value != value else str(value)
