"""Weighted sums of results, and whether two of them agree."""

import io
import json
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.base.constants import Array
from qkframework.contracts.outputs import is_error

_STANDARD_ERRORS = 3  # that a difference may owe to sampling
_ROUNDING = 1e-11  # a signal that vanishes by symmetry has no size to be judged against
Scale = Callable[[str, float], float]  # from a variable's name and its peak, the size that the tolerance is a share of


@attrs.frozen(eq=False)
class Sum:
    """Σ w f over points. Each has samples of its own, so a standard error NAME_error adds up as Σ (w σ)²."""

    totals: xr.Dataset
    weight: float
    peaks: dict[str, float]  # the largest |f| of each variable at any point
    notes: dict[str, Any]  # the points' attributes; of a number, the largest

    @classmethod
    def of(cls, result: xr.Dataset, weight: float) -> "Sum":
        totals, peaks = {}, {}
        for name in map(str, result.data_vars):
            values = result.variables[name].values
            totals[name] = (weight * values) ** 2 if is_error(name, result) else weight * values
            peaks[name] = float(np.fmax.reduce(np.abs(values), axis=None, initial=0))
        return cls(result.drop_attrs(deep=False).copy(deep=False, data=totals), weight, peaks, result.attrs)

    def __add__(self, other: "Sum") -> "Sum":
        own, theirs = _aligned(self.totals, other.totals)
        totals = {name: own.variables[name].values + theirs.variables[name].values for name in own.data_vars}
        weight, peaks = self.weight + other.weight, _largest(self.peaks, other.peaks)
        return Sum(own.copy(deep=False, data=totals), weight, peaks, _largest(self.notes, other.notes))

    def mean(self) -> xr.Dataset:
        means = {}
        for name in map(str, self.totals.data_vars):
            total = self.totals.variables[name].values
            means[name] = (np.sqrt(total) if is_error(name, self.totals) else total) / self.weight
        return self.totals.copy(deep=False, data=means).assign_attrs(self.notes)

    def agrees_with(self, other: "Sum", tolerance: float, scale: Scale) -> bool:
        """In every curve, at every time."""
        own, theirs = _aligned(self.mean(), other.mean())
        for name, peak in self.peaks.items():
            if own[name].ndim and not is_error(name, own):
                allowed = tolerance * scale(name, peak) + _ROUNDING
                if (error := f"{name}_error") in own:
                    allowed = allowed + _STANDARD_ERRORS * np.hypot(own[error].values, theirs[error].values)
                if (np.abs(own[name].values - theirs[name].values) > allowed).any():
                    return False
        return True

    def to_array(self) -> Array:
        """As the bytes of a NetCDF file, since a checkpoint holds plain arrays."""
        rest = json.dumps([self.weight, self.peaks, self.notes], default=lambda number: number.item())
        return np.frombuffer(self.totals.assign_attrs(rest=rest).to_netcdf(engine="h5netcdf"), np.uint8)

    @classmethod
    def from_array(cls, array: Array) -> "Sum":
        totals = xr.load_dataset(io.BytesIO(array.data), engine="h5netcdf", decode_times=False, decode_timedelta=False)
        return cls(totals, *json.loads(totals.attrs.pop("rest")))


def _aligned(first: xr.Dataset, second: xr.Dataset) -> tuple[xr.Dataset, ...]:
    """Each point has the bins of an emission spectrum only where it emits."""
    return xr.align(first, second, join="outer", fill_value=0, copy=False)


def _largest(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    numbers = [name for name in first if all(isinstance(notes.get(name), int | float) for notes in (first, second))]
    return second | first | {name: max(first[name], second[name]) for name in numbers}
