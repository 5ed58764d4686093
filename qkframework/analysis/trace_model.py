"""A measured signal as Σ amplitude × curve(delay - time_zero) + offset, where a simulation gives the curves."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

from qkframework.analysis import search
from qkframework.analysis.beats import beat_spectrum
from qkframework.analysis.curves import select_curve
from qkframework.analysis.knobs import Knob, turned
from qkframework.analysis.regression import noise, project
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKWarning
from qkframework.running.assembly import assemble
from qkframework.running.simulation import Simulation
from qkframework.running.splittings import Splittings

_MOST_OUTPUT_TIMES = 20_000
_PRECISION = 1e-4  # of a simulated curve, relative: no trace pins it down more finely

Curves = Callable[[Array], Array]  # from delays to the shape (variable, delay)


@attrs.define(eq=False, kw_only=True, slots=False)
class TraceModel:
    """The best amplitudes, time zero and offset follow from each run cheaply, so a search sees only the knobs."""

    simulation: Simulation
    knobs: list[Knob]
    trace: xr.DataArray
    amplitudes: Mapping[str, str]  # the name of each, and its variable
    probe_fwhm: float
    fixed: Mapping[str, float]
    guessed_zero: float | None
    progress: bool

    def __attrs_post_init__(self) -> None:
        self.delays, self.signal = self.trace["time"].values, self.trace.values
        self.errors_known = "error" in self.trace.coords
        self.weights = 1 / self.trace["error"].values if self.errors_known else np.ones(len(self.trace))
        self.free = [name for name in (*self.amplitudes, "time_zero", "offset") if name not in self.fixed]
        self._blur = self.probe_fwhm / math.sqrt(8 * math.log(2))
        self._zeros = self._possible_zeros(self.guessed_zero)
        stop = self.delays[-1] - self._zeros[0] + 4 * self._blur + 0.01
        step = min([stop / 1000, 0.05, *(pulse.time_scale() / 2 for pulse in self.simulation.pulses)])
        self._stop, self._step = f"{stop} ps", f"{max(step, stop / _MOST_OUTPUT_TIMES)} ps"
        if any(variable.startswith(("exchange_splitting", "impurity_tilt")) for variable in self.amplitudes.values()):
            self.simulation = self.simulation.replace(impurity_response=True)

        # An error in the first run is the user's to see. Later it only rules out a trial.
        first = np.array([knob.value for knob in self.knobs])
        result = self._quiet_run(first)
        self.beats = bool(result["beat_frequency"] * np.ptp(self.delays) > 4 * math.pi)
        self._period = math.tau / max(float(result["beat_frequency"]), 1e-9)
        self.onset = self._onset()
        # Random samples, and a solver that adapts itself, leave a roughness that a small step would magnify.
        self.step = 2e-2 if "seed" in result.attrs or "estimated_error" in result.attrs else 1e-3
        if "seed" in result.attrs:  # all trials get the same samples
            notes = result.attrs
            self.simulation = self.simulation.replace(
                {f"levels.{notes['level']}.samples": notes["samples"], "numerics.grid_points": notes["grid_points"]}
            )
        self._curves: dict[bytes, Curves] = {first.tobytes(): self._interpolated(result)}

    def run(self, values: Array) -> xr.Dataset:
        try:
            varied = turned(self.simulation, self.knobs, values)
            return varied.run(self._stop, start=None, step=self._step, progress=self.progress)
        except InputError as error:
            if error.key != "output.stop":
                raise
            raise InputError("trace", f"its delays set output.stop, so leave out late ones: {error.problem}") from None

    def _quiet_run(self, values: Array) -> xr.Dataset:
        with warnings.catch_warnings(action="ignore", category=QKWarning):  # a trial may be far from what counts
            return self.run(values)

    def curves(self, values: Array) -> Curves:
        if values.tobytes() not in self._curves:
            self._curves[values.tobytes()] = self._interpolated(self._quiet_run(values))
        return self._curves[values.tobytes()]

    def predicted(self, values: Array, setup: Mapping[str, float], delays: Array) -> Array:
        amplitudes = np.array([setup[name] for name in self.amplitudes])
        return amplitudes @ self.curves(values)(delays - setup["time_zero"]) + setup["offset"]

    def align(self, values: Array, near_onset: bool = False) -> tuple[dict[str, float], Array]:
        """The best amplitudes, time zero and offset for these values of the knobs, and the weighted residuals."""
        curves = self.curves(values)

        def cost(zero: float) -> float:
            return float(np.sum(self._scale(curves, zero)[1] ** 2))

        zeros = self._zeros
        if len(zeros) > 1 and self.beats:  # which make a minimum in every period
            zeros = self.onset + min(self._period, np.ptp(self.delays) / 20) * np.linspace(-0.3, 0.3, 7)
            if not near_onset:
                around = min(self._zeros, key=cost) + self._period * np.linspace(-1.5, 1.5, 31)
                zeros = np.unique(np.clip([*zeros, *around], *self._zeros[[0, -1]]))
        best = int(np.argmin([cost(zero) for zero in zeros]))
        zero = zeros[best]
        if len(zeros) > 1:
            bounds = zeros[max(best - 1, 0) : best + 2][[0, -1]] - zero
            zero += minimize_scalar(lambda shift: cost(zero + shift), bounds=bounds, options={"xatol": 1e-9}).x
        return self._scale(curves, zero)

    def tuned_to_the_spectrum(self, values: Array) -> list[Array]:
        """For each of the trace's strongest lines, values that put the fastest precession on it.

        Only the knob that moves that precession most is turned.
        """

        def log_frequency(trial: Array) -> Array:
            with warnings.catch_warnings(action="ignore", category=QKWarning):
                problem, _ = assemble(turned(self.simulation, self.knobs, trial).replace(stop=self._stop, start=None))
            return np.log([max(Splittings.of(problem).beat_frequency, 1e-9) / math.tau])

        sensitivities = np.abs(search.slopes(log_frequency, values, 1e-2)[:, 0] * search.scales(values))
        if sensitivities.max() < 0.01:
            return []
        chosen = np.arange(len(values)) == sensitivities.argmax()

        spectrum = beat_spectrum(self.trace)
        lines, found = find_peaks(gaussian_filter1d(spectrum.values, 4), prominence=0)
        targets = np.log(spectrum["frequency"].values[lines[np.argsort(-found["prominences"])]])
        tuned = []
        for target in targets[np.abs(targets - log_frequency(values)) < 1][:3]:

            def mismatch(value: Array, target: float = target) -> Array:
                return log_frequency(np.where(chosen, value, values)) - target

            tuned.append(np.where(chosen, search.descend(mismatch, values[chosen], 1e-3, 1e-3)[0], values))
        return tuned

    def setup_slopes(self, values: Array, setup: Mapping[str, float]) -> Array:
        """The derivatives of the signal by each of `free`, as rows."""
        later, earlier = (self.predicted(values, setup, self.delays + shift) for shift in (-1e-4, 1e-4))
        rows = self._terms(self.curves(values), setup["time_zero"]) | {"time_zero": (later - earlier) / 2e-4}
        return np.reshape([rows[name] for name in self.free], (len(self.free), len(self.delays)))

    @property
    def least_noise(self) -> float:
        """Of the weighted residuals."""
        return max(float(self.errors_known), _PRECISION * np.ptp(self.signal) * self.weights.mean())

    def misfit(self, residuals: Array) -> str:
        """Why the residuals are more than noise, if they are."""
        count, power = len(residuals), np.mean(residuals**2)
        # Neighbours share what is systematic, and nothing of the noise.
        shared = np.mean(residuals[1:] * residuals[:-1])
        share = np.sqrt(max(shared, 0)) / (np.ptp(self.signal) * self.weights.mean())
        if shared > 3.5 * power / np.sqrt(count) and share > 1e-3:
            return (
                f"the curve does not describe the trace: the residuals have a pattern, of {share:.1%} of the signal's "
                "range (rms). Try other first guesses, further parameters or another model."
            )
        if self.errors_known and power > 1 + 5 * np.sqrt(2 / count):
            return f"the curve does not describe the trace within its errors: χ² per point is {power:.3g}."
        return ""

    def informative(self, values: Array, zero: float) -> Array:
        """Which points count towards the uncertainties.

        If the trace fits as well with the pulse before its first delay, then a rise among its first points follows
        only their noise, and must not seem to fix the time zero.
        """
        rise = min((pulse.center.magnitude + pulse.window()[1] for pulse in self.simulation.pulses), default=0)
        after = self.delays > zero + rise + 4 * self._blur
        earlier = self._zeros[self._zeros < self.delays[0] - rise - 4 * self._blur]
        best, *others = (np.sum(self._scale(self.curves(values), trial)[1] ** 2) for trial in (zero, *earlier))
        spurious = min(others, default=np.inf) < best * (1 + 16 / len(after))  # within four standard deviations
        return after if spurious and after.mean() > 0.5 else np.ones_like(after)

    def at_edge(self, zero: float) -> bool:
        """Whether a fitted time zero ran into an end of the range that was searched."""
        return len(self._zeros) > 1 and bool(np.isclose(zero, self._zeros[[0, -1]], rtol=0, atol=1e-4).any())

    def _terms(self, curves: Curves, zero: float) -> dict[str, Array]:
        return dict(zip(self.amplitudes, curves(self.delays - zero), strict=True)) | {
            "offset": np.ones(len(self.delays))
        }

    def _scale(self, curves: Curves, zero: float) -> tuple[dict[str, float], Array]:
        terms, rest = self._terms(curves, zero), self.signal
        for name in terms.keys() & self.fixed.keys():
            rest = rest - self.fixed[name] * terms.pop(name)
        basis = np.reshape(list(terms.values()), (len(terms), len(rest)))
        factors, residuals = project(basis * self.weights, rest * self.weights)
        return {"time_zero": zero, **self.fixed, **dict(zip(terms, factors, strict=True))}, residuals

    def _onset(self) -> float:
        """A first time zero, from the trace alone: where the signal leaves its level before the pulse."""
        if "time_zero" in self.fixed or self.guessed_zero is not None:
            return float(np.mean(self._zeros))
        threshold = max(6 * noise(self.signal), 0.1 * np.ptp(self.signal))
        first = int(np.argmax(np.abs(self.signal - self.signal[0]) > threshold))
        if first < 2:  # the trace begins after its pulse
            return float(np.clip(0, *self._zeros[[0, -1]]))
        return float(np.mean(self.delays[first - 1 : first + 1]))

    def _possible_zeros(self, guess: float | None) -> Array:
        if "time_zero" in self.fixed:
            return np.array([self.fixed["time_zero"]])
        first, span = self.delays[0], np.ptp(self.delays)
        margin = max(span / 20, 0.5)
        if guess is not None:
            return np.linspace(guess - margin, guess + margin, 101)
        # A trace may begin after its pulse, but delays far from zero are the readings of a stage.
        earliest = (0 if 0 < first < span else first) - margin
        # People measure densely around the pulse, so the delays themselves are good candidates.
        measured = self.delays[self.delays < first + 0.8 * span]
        return np.union1d(np.linspace(earliest, first + 0.8 * span, 100), measured[:: 1 + len(measured) // 150])

    def _interpolated(self, result: xr.Dataset) -> Curves:
        times: Any = result["time"].values
        values = np.nan_to_num([select_curve(result, variable).values for variable in self.amplitudes.values()])
        values[np.abs(values).max(axis=1) < 1e-12] = 0  # rounding must not be scaled up into a signal
        if self._blur:
            step = times[1] - times[0]
            before = np.arange(-math.ceil(4 * self._blur / step), 0)
            times = np.append(times[0] + step * before, times)
            values = gaussian_filter1d(np.pad(values, ((0, 0), (len(before), 0))), self._blur / step, mode="nearest")
        spline = CubicSpline(times, values, axis=1)
        return lambda delays: np.where(delays < times[0], 0, spline(np.clip(delays, times[0], times[-1])))
