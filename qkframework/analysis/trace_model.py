"""A measured signal as amplitude × curve(delay - time_zero) + offset, where a simulation gives the curve."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar

from qkframework.analysis.curves import select_curve
from qkframework.analysis.regression import project
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKWarning, match_name
from qkframework.running import runfile
from qkframework.running.simulation import Simulation

SETUP = ("amplitude", "time_zero", "offset")  # what the experiment adds to the simulation
_MOST_OUTPUT_TIMES = 20_000

Curve = Callable[[Array], Array]


@attrs.frozen
class Knob:
    """A number among a simulation's inputs."""

    key: str
    value: float
    unit: str

    @classmethod
    def of(cls, simulation: Simulation, name: str) -> "Knob":
        """By its dotted key, or by an end of that key which no other shares, such as "width"."""
        document, material = runfile.to_document(simulation), simulation.well.material
        values = {key: material.declared[key].write(value) for key, value in material.items()}
        document["material"] = values | {"mn_fraction": material.mn_fraction}
        tables = {
            key: document.get(key, {}) for key in ("material", "well", "conditions", "pulses", "initial", "plugins")
        }
        knobs = {knob.key: knob for knob in _knobs(tables, "")}
        ending = "." + str(name).casefold().removeprefix("pulses.")
        found = [key for key in knobs if f".{key}".casefold().endswith(ending)]
        if len(found) > 1:
            raise InputError("parameters", f"{name!r} could be {' or '.join(found)}. Write the whole key.")
        names = {key if "." in str(name) else key.rpartition(".")[2]: key for key in (*knobs, *SETUP)}
        return knobs[found[0] if found else names[match_name(name, names, "parameters", "numerical input")]]

    def text(self, value: float) -> Any:
        return f"{float(value)!r} {self.unit}" if self.unit else float(value)


def _knobs(entry: Any, key: str) -> Iterator[Knob]:
    if isinstance(entry, list):
        names = "xyz" if key.endswith("field") else map(str, range(len(entry)))
        entry = dict(zip(names, entry, strict=False))
    if isinstance(entry, Mapping):
        for name, inner in entry.items():
            yield from _knobs(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(entry, float):
        yield Knob(key, entry, "")
    elif isinstance(entry, str) and " " in entry and entry[0] in "-0123456789":
        number, unit = entry.split(" ", 1)
        try:
            yield Knob(key, float(number), unit)
        except ValueError:  # text that only opens like a quantity
            return


class TraceModel:
    """The best `SETUP` follows from each simulated curve at little cost, so a search sees only the knobs."""

    def __init__(
        self,
        simulation: Simulation,
        knobs: list[Knob],
        trace: xr.DataArray,
        variable: str,
        probe_fwhm: float,
        fixed: Mapping[str, float],
        time_zero: float | None,
        progress: bool,
    ) -> None:
        self.simulation, self.knobs, self.variable, self.fixed = simulation, knobs, variable, fixed
        self.delays, self.signal = trace["time"].values, trace.values
        self.weights = 1 / trace["error"].values if "error" in trace.coords else np.ones(len(trace))
        self._blur = probe_fwhm / math.sqrt(8 * math.log(2))
        self._zeros = self._possible_zeros(time_zero)
        stop = self.delays[-1] - self._zeros[0] + 4 * self._blur + 0.01
        step = min([stop / 1000, 0.05, *(pulse.time_scale() / 2 for pulse in simulation.pulses)])
        self._stop, self._step = f"{stop} ps", f"{max(step, stop / _MOST_OUTPUT_TIMES)} ps"
        self._progress = progress
        self._curves: dict[bytes, Curve] = {}

    def varied(self, values: Array) -> Simulation:
        return self.simulation.replace({knob.key: knob.text(v) for knob, v in zip(self.knobs, values, strict=True)})

    def run(self, values: Array) -> xr.Dataset:
        try:
            return self.varied(values).run(self._stop, start=None, step=self._step, progress=self._progress)
        except InputError as error:
            if error.key != "output.stop":
                raise
            raise InputError("trace", f"its delays set output.stop, so leave out late ones: {error.problem}") from None

    def curve(self, values: Array) -> Curve:
        if values.tobytes() not in self._curves:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", QKWarning)  # trial values may be far from the ones that count
                self._curves[values.tobytes()] = self._interpolated(select_curve(self.run(values), self.variable))
        return self._curves[values.tobytes()]

    def align(self, curve: Curve) -> tuple[dict[str, float], Array]:
        """The best `SETUP` for a curve, and the weighted residuals."""

        def cost(zero: float) -> float:
            return float(np.sum(self._scale(curve, zero)[1] ** 2))

        zero = self._zeros[0]
        if len(self._zeros) > 1:
            best = int(np.argmin([cost(zero) for zero in self._zeros]))
            near = self._zeros[max(best - 1, 0) : best + 2] - (zero := self._zeros[best])
            zero += minimize_scalar(lambda shift: cost(zero + shift), bounds=near[[0, -1]], options={"xatol": 1e-9}).x
        return self._scale(curve, zero)

    def informative(self, curve: Curve, zero: float) -> Array:
        """Which points count towards the uncertainties.

        If the trace fits as well with the pulse before its first delay, then a rise among its first points follows
        only their noise, and must not seem to fix the time zero.
        """
        rise = min((pulse.center.magnitude + pulse.window()[1] for pulse in self.simulation.pulses), default=0)
        after = self.delays > zero + rise + 4 * self._blur
        earlier = self._zeros[self._zeros < self.delays[0] - rise - 4 * self._blur]
        best, *others = (np.sum(self._scale(curve, trial)[1] ** 2) for trial in (zero, *earlier))
        spurious = min(others, default=np.inf) < best * (1 + 16 / len(after))  # within four standard deviations
        return after if spurious and after.mean() > 0.5 else np.ones_like(after)

    def at_edge(self, zero: float) -> bool:
        """Whether a fitted time zero ran into an end of the range that was searched."""
        return len(self._zeros) > 1 and bool(np.isclose(zero, self._zeros[[0, -1]], rtol=0, atol=1e-4).any())

    def _scale(self, curve: Curve, zero: float) -> tuple[dict[str, float], Array]:
        terms = {"amplitude": curve(self.delays - zero), "offset": np.ones(len(self.delays))}
        rest = self.signal - sum(self.fixed[name] * terms.pop(name) for name in list(terms) if name in self.fixed)
        basis = np.reshape(list(terms.values()), (len(terms), len(rest)))
        factors, residuals = project(basis * self.weights, rest * self.weights)
        return {"time_zero": zero, **self.fixed, **dict(zip(terms, factors, strict=True))}, residuals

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

    def _interpolated(self, simulated: xr.DataArray) -> Curve:
        times, values = simulated["time"].values, simulated.values
        if np.abs(values).max() < 1e-12:  # rounding must not be scaled up into a signal
            values = 0 * values
        if self._blur:
            step = times[1] - times[0]
            before = np.arange(-math.ceil(4 * self._blur / step), 0)
            times = np.append(times[0] + step * before, times)
            values = gaussian_filter1d(np.pad(values, (len(before), 0)), self._blur / step, mode="nearest")
        spline = CubicSpline(times, values)
        return lambda delays: np.where(delays < times[0], 0, spline(np.clip(delays, times[0], times[-1])))
