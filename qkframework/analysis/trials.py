"""The runs that a fit makes of one simulation. Each is made once, and gives curves at any delay."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache

import attrs
import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from qkframework.analysis import search
from qkframework.analysis.curves import select_curve
from qkframework.analysis.knobs import Knob, turned
from qkframework.analysis.run_curves import SPINS
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKWarning, without_warnings
from qkframework.optics.sheet import DETECTORS
from qkframework.running.assembly import assemble
from qkframework.running.inputs import MOST_OUTPUT_TIMES
from qkframework.running.simulation import Simulation
from qkframework.running.splittings import Splittings

_PLENTY_OF_TIMES = 20_000
_COMPONENTS = [f"{spin}:{axis}" for spin in SPINS for axis in "xyz"]


@attrs.frozen(eq=False)
class Trial:
    """One run. It may be far from what counts, so its warnings are held back."""

    result: xr.Dataset
    caught: Sequence[warnings.WarningMessage]
    curves: Callable[[Array], Array]  # from times to the shape (variable, time); zero before the run begins

    @property
    def period(self) -> float:
        """Of the fastest precession, in ps."""
        return math.tau / max(float(self.result["beat_frequency"]), 1e-9)


@attrs.define(eq=False, slots=False)
class Trials:
    """The first run is made at once: an error in it is the user's to see. A later one only rules out a trial."""

    simulation: Simulation
    knobs: Sequence[Knob]
    variables: Sequence[str]
    span: tuple[float, float]  # the times that may be asked for
    blur: float  # the standard deviation of a Gaussian that smooths the curves
    progress: bool

    def __attrs_post_init__(self) -> None:
        if any(variable.startswith(("exchange_splitting", "impurity_tilt")) for variable in self.variables):
            self.simulation = self.simulation.replace(impurity_response=True)
        first, stop = np.array([knob.value for knob in self.knobs]), self.span[1] + 4 * self.blur + 0.01
        self._base = self.simulation.replace(start=None, stop=f"{stop} ps", variables=self._wanted())
        self._base = self._for_the_trace(first, stop)
        self._run_once = lru_cache(4 * len(self.knobs) + 8)(self._run)

        result = self.at(first).result
        self.units = {variable: select_curve(result, variable).attrs.get("units", "") for variable in self.variables}
        self.is_random = "seed" in result.attrs
        self.sizes = np.array([knob.size for knob in self.knobs])
        self.steps = np.full(len(first), 1e-3)  # for the slopes, as shares of the sizes or else of the values
        # Random samples, and methods that adapt themselves, leave a roughness that a small step would magnify.
        # It is worst for the times of random jumps. A large step must not put the beats out of phase, though.
        if {"seed", "estimated_error", "spread_points"} & set(result.attrs):
            is_slow = [self.is_random and knob.moves_by_factors for knob in self.knobs]
            self.steps = np.where(np.abs(self.beat_powers(first)) > 0.1, 4e-3, np.where(is_slow, 0.1, 0.02))
        if self.is_random:  # all trials get the same samples
            notes = result.attrs
            same = {f"levels.{notes['level']}.samples": notes["samples"], "numerics.grid_points": notes["grid_points"]}
            self.simulation, self._base = self.simulation.replace(same), self._base.replace(same)

    def at(self, values: Array) -> Trial:
        """For these values of the knobs."""
        return self._run_once(tuple(values))

    def beat_frequency(self, values: Array) -> float:
        """That of the mean field in rad/ps, which takes no run."""
        with without_warnings():
            problem, _ = assemble(turned(self._base, self.knobs, values).replace(spread=None))
        return max(Splittings(problem).beat_frequency, 1e-9)

    def log_frequency(self, values: Array) -> Array:
        """The logarithm of the beat frequency in THz, as the one entry of an array."""
        return np.log([self.beat_frequency(values) / math.tau])

    def beat_powers(self, values: Array) -> Array:
        """d ln(beat frequency) / d ln(value) for each knob."""
        return search.slopes(self.log_frequency, values, 1e-2)[:, 0] * search.scales(values)

    def _for_the_trace(self, values: Array, stop: float) -> Simulation:
        """Its output times are fine enough for the pulses if that is cheap, and for the beats in any case."""
        base, scales = self._base, [pulse.time_scale() for pulse in self._base.pulses]
        keys = [*self.variables, *(knob.key for knob in self.knobs), *base.spread]
        if base.probe and any(key.startswith(tuple(DETECTORS)) or "probe." in key for key in keys):
            scales = [base.probe.duration()]
            if not base.initial:  # a probe's coherence lives on to meet a later pump
                base = base.replace(start=f"{max(self.span[0], -stop / 2 - 10)} ps")
        else:
            base = base.replace(probe=None)
        fine = min([stop / 1000, 0.05, *(scale / 2 for scale in scales)])
        step = min(max(fine, stop / _PLENTY_OF_TIMES), 0.5 / self.beat_frequency(values))
        return base.replace(step=f"{max(step, 2 * stop / MOST_OUTPUT_TIMES)} ps")

    def _wanted(self) -> list[str]:
        """The fitted variables, and what T2* is read from: the light, and the electron's spin across the field."""
        fitted = [name.lower() if name.lower() in _COMPONENTS else name.partition(":")[0] for name in self.variables]
        field = self.simulation.magnetic_field.magnitude != 0
        field |= [any(knob.key.endswith(f"field.{axis}") for knob in self.knobs) for axis in "xyz"]
        across = [f"electron_spin:{axis}" for axis, own in zip("xyz", field, strict=True) if field.sum() > own]
        light = ["drive_real", "drive_imag"] if self.simulation.pulses else []
        return list(dict.fromkeys([*fitted, *across, *light]))

    def _run(self, values: tuple[float, ...]) -> Trial:
        try:
            with warnings.catch_warnings(record=True, action="always", category=QKWarning) as caught:
                result = turned(self._base, self.knobs, np.array(values)).run(progress=self.progress)
        except InputError as error:
            if error.key == "output.variables":
                raise InputError("variable", error.problem) from None
            if error.key == "output.stop":
                problem = f"its delays set output.stop, so leave out late ones: {error.problem}"
                raise InputError("trace", problem) from None
            raise
        return Trial(result, caught, self._interpolated(result))

    def _interpolated(self, result: xr.Dataset) -> Callable[[Array], Array]:
        times = result["time"].values
        curves = np.nan_to_num([select_curve(result, variable).values for variable in self.variables])
        curves[np.abs(curves).max(axis=1) < 1e-12] = 0  # rounding must not be scaled up into a signal
        if self.blur:
            step = times[1] - times[0]
            before = np.arange(-math.ceil(6 * self.blur / step), 0)
            times, curves = np.append(times[0] + step * before, times), np.pad(curves, ((0, 0), (len(before), 0)))
            curves = gaussian_filter1d(curves, self.blur / step, mode="nearest", truncate=6)
        spline = CubicSpline(times, curves, axis=1)
        return lambda delays: np.where(delays < times[0], 0, spline(np.clip(delays, times[0], times[-1])))
