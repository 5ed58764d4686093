"""Joins the results of a sweep's points into one Dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from qkframework.studies.sweeps.points import Point

_UNITS = {"time_step": "ps"}


def gather(points: Sequence[Point], sizes: Mapping[str, int], coords: Mapping[str, xr.Variable]) -> xr.Dataset:
    """Each axis of the result holds the labels of all points, with NaN wherever a point has no value."""
    results = {number: point.result for number, point in enumerate(points) if point.result is not None}
    axes = _joined_axes(list(results.values()))
    positions = {
        number: {dim: axes[dim].to_index().get_indexer(result[dim].values) for dim in result.dims}
        for number, result in results.items()
    }

    def per_point(values: Any, inner: Sequence[Any], notes: Mapping[Any, Any]) -> xr.Variable:
        return xr.Variable([*sizes, *inner], values.reshape(*sizes.values(), *values.shape[1:]), dict(notes))

    variables = {}
    for name, model in {name: r.variables[name] for r in results.values() for name in r.data_vars}.items():
        values = np.full((len(points), *(axes[dim].size for dim in model.dims)), np.nan, np.result_type(model, float))
        for number, result in results.items():
            if name in result:
                places = [positions[number][dim] for dim in model.dims]
                values[(number, *np.ix_(*places))] = result.variables[name].transpose(*model.dims).values
                if model.dims[:1] == ("time",) and "start" not in points[number].document["output"]:
                    # Its output began before anything happened, so earlier times look the same.
                    values[number, : places[0][0]] = values[number, places[0][0]]
        variables[name] = per_point(values, model.dims, model.attrs)

    shared = {}
    for name in dict.fromkeys(name for result in results.values() for name in result.attrs if name != "input"):
        found: dict[int, Any] = {number: result.attrs.get(name) for number, result in results.items()}
        first, *others = found.values()
        if all(np.array_equal(first, other) for other in others):
            shared[name] = first
        else:
            notes = {"units": _UNITS.get(name, "1"), "long_name": f"{name} of each point"}
            variables[name] = per_point(_column([found.get(number) for number in range(len(points))]), (), notes)
    for name, long_name in (("input", "resolved run file of each point"), ("error", "why a point failed")):
        column = np.array([getattr(point, name) for point in points], dtype=object)
        variables[name] = per_point(column, (), {"units": "1", "long_name": long_name})
    return xr.Dataset(variables, {**coords, **axes}, shared)


def _joined_axes(results: Sequence[xr.Dataset]) -> dict[Any, xr.Variable]:
    """Numbers in rising order, and names in the order of their first appearance."""
    axes: dict[Any, xr.Variable] = {}
    for dim in dict.fromkeys(dim for result in results for dim in result.dims):
        owned = [result[dim] for result in results if dim in result.dims]
        labels = np.concatenate([coordinate.values for coordinate in owned])
        joined = np.unique(labels) if labels.dtype.kind in "fiu" else np.array(list(dict.fromkeys(labels)), dtype=str)
        axes[dim] = xr.IndexVariable(dim, joined, owned[0].attrs)
    return axes


def _column(values: Sequence[Any]) -> Any:
    if all(value is None or isinstance(value, int | float | np.number) for value in values):
        return np.array(values, dtype=float)
    return np.array(["" if value is None else str(value) for value in values], dtype=object)
