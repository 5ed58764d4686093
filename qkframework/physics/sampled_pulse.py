"""A pulse whose envelope is given as samples: arrays in a script, or a CSV file in a run file."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown, within
from qkframework.base.parameters import custom_field, parameter, read_keys
from qkframework.base.units import Quantity, is_unit_of, parse_unit, to_array
from qkframework.physics.pulses import LONGEST_TIME, Pulse

MOST_SAMPLES = 10**5
_NEGLIGIBLE = 1e-9  # of the peak; the window leaves out tails below it


def _numbers(value: Any, key: str, dtype: type = float) -> Array:
    try:
        numbers = np.array(getattr(value, "magnitude", value))
    except ValueError:
        numbers = np.array(None)
    if numbers.ndim != 1 or numbers.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        raise InputError(key, f"expected a list of numbers, got {shown(value)}.")
    if not np.isfinite(numbers).all():
        raise InputError(
            key, f"expected finite numbers, got NaN or infinity at sample {np.isfinite(numbers).argmin()}."
        )
    return numbers.astype(dtype)


def _read_time(value: Any, key: str) -> Any:
    """A quantity in ps, or plain numbers that still await `time_unit`."""
    if isinstance(value, Mapping):
        with within(key):
            table = read_keys(value, ["values", "unit"], ["values", "unit"])
        value = Quantity(_numbers(table["values"], key), _time_unit(table["unit"], key))
    if hasattr(value, "units") or (isinstance(value, list | tuple) and value and not isinstance(value[0], Real)):
        return Quantity(_numbers(to_array(value, "ps", key), key), "ps")
    return None if value is None else _numbers(value, key)


def _read_amplitude(value: Any, key: str) -> Array | None:
    if not isinstance(value, Mapping):
        return None if value is None else _numbers(value, key, complex)
    with within(key):
        parts = read_keys(value, ["real", "imag"], ["real", "imag"])
    real, imag = _numbers(parts["real"], key), _numbers(parts["imag"], key)
    if len(real) != len(imag):
        raise InputError(key, f"expected as many real as imaginary parts, got {len(real)} and {len(imag)}.")
    return real + 1j * imag


def _write_amplitude(values: Array) -> Any:
    return {"real": values.real.tolist(), "imag": values.imag.tolist()} if values.imag.any() else values.real.tolist()


def _time_unit(text: object, key: str) -> Any:
    if not (isinstance(text, str) and is_unit_of(text, "ps")):
        raise InputError(key, f"expected a unit of time such as 'fs', got {shown(text)}.")
    return parse_unit(text)


@attrs.frozen(kw_only=True, eq=False, slots=False)
class SampledPulse(Pulse):
    """A smooth curve through the field's complex `amplitude` at each `time`, and zero outside.

    Times count from `center`; `time_unit` is for those without a unit. A `file` takes the place of both arrays.
    It is read at once, so the pulse and its results hold the samples and no longer need it. `columns` gives the
    file's column of each quantity, as in {"time": 0, "intensity": 1}, where its header does not. `phase_unit` is for
    a phase without a unit. Afterwards `origin` says which column was read as what.
    """

    shape: ClassVar[str] = "sampled"

    time: Any = custom_field(_read_time, lambda time: {"values": time.magnitude.tolist(), "unit": "ps"}, None)
    amplitude: Any = custom_field(_read_amplitude, _write_amplitude, None, "of the field, in any normalisation")
    file: Any = None
    time_unit: str | None = parameter(default=None, kind=str)
    columns: Any = None
    phase_unit: str | None = parameter(default=None, choices=("rad", "deg"))
    origin: str = attrs.field(default="", init=False)

    def __attrs_post_init__(self) -> None:
        arrays = sum(array is not None for array in (self.time, self.amplitude))
        if arrays != (2 if self.file is None else 0):
            raise InputError("file", "expected either a `file`, or both `time` and `amplitude`.")
        if self.file is None:
            time, amplitude = self.time, self.amplitude
            for key in ("columns", "phase_unit"):
                if getattr(self, key) is not None:
                    raise InputError(key, "only a `file` needs it. Leave this key out.")
        else:
            from qkframework.physics.pulse_files import read_pulse_file  # other runs need no reader of tables

            time, amplitude, origin = read_pulse_file(self.file, self.columns, self.phase_unit)
            object.__setattr__(self, "origin", origin)
        unit = None if self.time_unit is None else _time_unit(self.time_unit, "time_unit")
        if not hasattr(time, "units"):
            if unit is None:
                remedy = "Set it, as in 'fs', or head the column 'time (fs)'." if self.file else "Set it, as in 'fs'."
                raise InputError("time_unit", f"missing, and the times have no unit of their own. {remedy}")
            time = Quantity(time, unit)
        elif unit is not None and (self.file is None or unit != time.units):
            raise InputError("time_unit", "the times have a unit of their own. Leave this key out.")
        try:
            time, amplitude = _checked(time.m_as("ps"), amplitude)
            object.__setattr__(self, "time", Quantity(time, "ps"))
            object.__setattr__(self, "amplitude", amplitude)
            super().area()  # refuses an area of zero
        except InputError as error:
            raise InputError("file" if self.file else error.key or "amplitude", error.problem) from None
        for key in ("file", "time_unit", "columns", "phase_unit"):
            object.__setattr__(self, key, None)

    def envelope(self, time: Array) -> Array:
        return np.nan_to_num(self._curve(time))

    def window(self) -> tuple[float, float]:
        return float(self._curve.x[0]), float(self._curve.x[-1])

    def time_scale(self) -> float:
        return np.diff(self._curve.x).max() / 3 if len(self.breaks()) else self._sharpest

    def breaks(self) -> Array:
        """None, unless stopping at every sample takes fewer steps than resolving the sharpest bend everywhere."""
        time = self._curve.x
        return time[1:-1] if np.ptp(time) > 10 * len(time) * self._sharpest else np.empty(0)

    def area(self) -> float:
        return abs(self._curve.integrate(*self.window()))

    @cached_property
    def _sharpest(self) -> float:
        """The time scale of the largest curvature: a Gaussian's σ, and less than one interval at a step."""
        steps, (cubic, square) = np.diff(self._curve.x), self._curve.c[:2]
        return max(2 * np.abs([square, square + 3 * cubic * steps]).max(), steps.sum() ** -2) ** -0.5

    @cached_property
    def _curve(self) -> Any:
        """A cubic spline, with its slopes cut back wherever it would ring at a step."""
        from scipy.interpolate import CubicHermiteSpline, CubicSpline

        values = self.amplitude / np.abs(self.amplitude).max()
        lit = np.flatnonzero(np.abs(values) > _NEGLIGIBLE)
        kept = slice(max(lit[0] - 1, 0), lit[-1] + 2)
        time, values = self.time.magnitude[kept], values[kept]
        slopes = CubicSpline(time, values)(time, 1)
        limited = _limited(slopes.real, time, values.real) + 1j * _limited(slopes.imag, time, values.imag)
        return CubicHermiteSpline(time, values, limited, extrapolate=False)


def _limited(slopes: Array, time: Array, values: Array) -> Array:
    """At most three times the gentler neighbouring chord, which rules out overshoot; more at a rounded top."""
    steps = np.diff(time)
    chords = np.diff(values) / steps
    # A top is rounded where the curve bends the same way at a sample and at both its neighbours.
    bends = np.pad(np.diff(chords) / (steps[1:] + steps[:-1]), 2)
    around = np.array([bends[:-2], bends[1:-1], bends[2:]])
    rounded = np.maximum(around.min(axis=0), 0) - np.minimum(around.max(axis=0), 0)
    chords, steps = np.pad(np.abs(chords), 1, "edge"), np.pad(steps, 1, "edge")
    bound = 3 * np.maximum(np.minimum(chords[1:], chords[:-1]), rounded * np.minimum(steps[1:], steps[:-1]))
    return np.clip(slopes, -bound, bound)


def _checked(time: Array, amplitude: Array) -> tuple[Array, Array]:
    if len(time) != len(amplitude):
        raise InputError("amplitude", f"expected one for each of the {len(time)} times, got {len(amplitude)}.")
    if not 2 <= len(time) <= MOST_SAMPLES:
        raise InputError("time", f"expected 2 to {MOST_SAMPLES:,} samples, got {len(time):,}.")
    if time[0] > time[-1]:
        time, amplitude = time[::-1], amplitude[::-1]
    if (out_of_order := np.diff(time) < 1e-9).any():
        index = out_of_order.argmax()
        raise InputError("time", f"expected times in order, got {time[index]:g} ps next to {time[index + 1]:g} ps.")
    if np.abs(time).max() > LONGEST_TIME or np.ptp(time) < 1e-3:
        got = f"{time[0]:g} to {time[-1]:g} ps"
        raise InputError("time", f"expected at least 1 fs within ±{LONGEST_TIME:g} ps, got {got}. Check the unit.")
    if not amplitude.any():
        raise InputError("amplitude", "the field is zero throughout.")
    return time, amplitude
