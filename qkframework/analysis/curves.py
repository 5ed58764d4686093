"""Picks curves out of results and sweeps."""

from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from qkframework.base.errors import InputError, match_name, shown


def checked(result: object) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or "time" not in result.dims:
        got = "a Dataset without times" if isinstance(result, xr.Dataset) else shown(result)
        raise InputError("result", f"expected what Simulation.run, qk.sweep or qk.load returns, got {got}.")
    return result


def required(result: xr.Dataset, name: str, source: str) -> xr.DataArray:
    """A variable that only some runs have. `source` says what gives it."""
    if name not in checked(result):
        remedy = f"It comes from {source}, unless output.variables leaves it out."
        raise InputError("result", f"expected one with the variable {name!r}. {remedy}")
    return result[name]


def swept(result: xr.Dataset) -> list[Hashable]:
    """The dimensions that a sweep adds to a result."""
    if "population" in checked(result):
        return [dim for dim in result["population"].dims if dim != "time"]
    return [dim for dim in result.dims if "." in str(dim)]


def without_padding(run: xr.Dataset) -> xr.Dataset:
    """One run at its own times, since a sweep pads those of its points. A point that failed has none."""
    curves = ["population"] if "population" in run else [name for name in run if "time" in run[name].dims]
    return run.dropna("time", how="all", subset=curves) if curves else run


def select(result: xr.Dataset, variable: str) -> xr.DataArray:
    """A variable over time. Labels follow its name, as in "electron_spin:z" or "state_electron_spin:2s:z"."""
    name, *labels = str(variable).split(":")
    known = [str(key) for key, values in checked(result).data_vars.items() if "time" in values.dims]
    if name in ("population", "electron_spin", "hole_spin") and name not in known:
        raise InputError("result", f"this needs the variable {name}. Add it to output.variables, and run again.")
    values = result[match_name(name, known, "variable", "variable")]
    own = [dim for dim in values.dims if dim != "time" and dim not in swept(result)]
    if len(labels) > len(own):
        if gone := [dim for dim in ("axis", "state") if dim in values.coords and dim not in values.dims]:
            raise InputError("result", f"one {gone[0]} is already selected. Pass the whole result.")
        raise InputError("variable", f"{values.name} takes {len(own)} labels, got {shown(variable)}.")
    for dim, label in zip(own, labels, strict=False):
        choices = [str(choice) for choice in values[dim].values]
        label = match_name(label, choices, "variable", str(dim))
        values = values.isel({dim: choices.index(label)}, drop=True)
        values = values.assign_attrs(long_name=f"{values.attrs.get('long_name', name)}, {label}")
    return values


def select_curve(result: xr.Dataset, variable: str) -> xr.DataArray:
    """As `select`, where only one curve for each run will do."""
    values = select(result, variable)
    if own := [dim for dim in values.dims if dim != "time" and dim not in swept(result)]:
        example = ":".join([variable, *(str(values[dim].values[-1]) for dim in own)])
        raise InputError("variable", f"{shown(variable)} is several curves. Choose one, as in {example!r}.")
    return values


def points(data: xr.Dataset | xr.DataArray, dims: list[Hashable]) -> Iterator[tuple[dict[Hashable, int], str]]:
    """The index and the name, such as "well.width = 5 nm", of each point along `dims`."""
    for position in np.ndindex(*(data.sizes[dim] for dim in dims)):
        index = dict(zip(dims, position, strict=True))
        yield index, ", ".join(f"{dim} = {value_text(data[dim][number])}" for dim, number in index.items())


def value_text(value: xr.DataArray) -> str:
    plain = value.item()
    return f"{plain:g} {unit_of(value)}".strip() if isinstance(plain, float) else str(plain)


def unit_of(values: xr.DataArray) -> str:
    """Empty for a pure number."""
    unit = str(values.attrs.get("units", ""))
    return "" if unit in ("1", "dimensionless") else unit
