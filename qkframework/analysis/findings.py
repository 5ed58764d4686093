"""Applies an analysis of one run to every point of a sweep, and gathers the numbers in a Dataset."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from qkframework.analysis.curves import points, swept, without_padding
from qkframework.base.errors import warn

Finding = tuple[dict[str, float], str]  # the numbers, and what is wrong with them


class Unusable(Exception):
    """Why one run gives no number, which must not cost a sweep its other points."""


def tabulate(
    result: xr.Dataset, find: Callable[[xr.Dataset], Finding], name: str, unit: str, further: tuple[str, ...]
) -> xr.Dataset:
    """What `find` gives for each run, as `value` and the `further` variables. The first doubt becomes a warning."""
    dims = swept(result)
    shape = [result.sizes[dim] for dim in dims]
    columns = {column: np.full(shape, np.nan) for column in ("value", *further)}
    described, doubts = np.zeros(shape, bool), []
    for index, label in points(result, dims):
        run = without_padding(result.isel(index))
        if not run.sizes["time"]:
            continue  # the sweep has reported this point's failure
        try:
            found, doubt = find(run)
        except Unusable as reason:
            found, doubt = {}, str(reason)
        place = tuple(index.values())
        for column, number in found.items():
            columns[column][place] = number
        described[place] = not doubt
        if doubt:
            doubts.append(f"{name} at {label}: {doubt}." if label else f"{name}: {doubt}.")
    if doubts:
        more = f" See `described` for the {len(doubts) - 1} more like it." if len(doubts) > 1 else ""
        warn(doubts[0] + more)
    meanings = {
        "value": (name, unit),
        "uncertainty": (f"uncertainty of the {name}", unit),
        "misfit": ("largest residual, as a share of how far the curve moves", "1"),
        "crossing_time": ("time at which the limit is first passed", "ps"),
        "peak_time": ("time of the largest overshoot", "ps"),
        "described": ("whether the value describes the curve", "1"),
    }
    variables = {
        column: (dims, values, dict(zip(("long_name", "units"), meanings[column], strict=True)))
        for column, values in (columns | {"described": described}).items()
    }
    return xr.Dataset(variables, {dim: result[dim] for dim in dims})
