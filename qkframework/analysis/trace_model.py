"""A measured signal as simulated curves, plus what the experiment adds. With t = delay - time_zero:

    signal = Σ amplitude × curve(t) + offset
             + drift × delay + background × step(t) exp(-t/background_time)        the backgrounds
             + (artefact + artefact_skew × t/σ) exp(-t²/2σ²)                       σ follows from artefact_fwhm

The factors are linear, and follow from a projection. The times are the `settings`, and cost no run to change.
"""

import copy
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import xarray as xr
from scipy.special import ndtr

from qkframework.analysis.curves import unit_of
from qkframework.analysis.regression import noise, project
from qkframework.analysis.time_zero import TimeZero
from qkframework.analysis.trials import Trials
from qkframework.base.constants import Array
from qkframework.base.units import Quantity, is_unit_of, parse_unit

FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in standard deviations
TIMES = ("time_zero", "background_time", "artefact_fwhm")
Settings = Mapping[str, float]  # a value in ps for some of TIMES


@attrs.frozen
class Setup:
    """What the experiment adds to the simulation."""

    names: tuple[str, ...]  # of all its values but the amplitudes
    fixed: Mapping[str, float]
    guesses: Mapping[str, float]


@attrs.frozen(eq=False)
class ProbeChannel:
    """One trace, and the variable that each amplitude multiplies in it."""

    label: str
    trace: xr.DataArray
    amplitudes: Mapping[str, str]


@attrs.define(eq=False, slots=False)
class TraceModel:
    """Channels that were recorded together: they share runs, amplitudes and times. Arrays run over all of them."""

    label: str
    channels: Sequence[ProbeChannel]
    trials: Trials
    time_zero: TimeZero
    setup: Setup
    is_alone: bool  # whether the fit has no other trace

    def __attrs_post_init__(self) -> None:
        self.delays = [channel.trace["time"].values for channel in self.channels]
        self.signal = np.concatenate([channel.trace.values for channel in self.channels])
        self.weights = np.concatenate([self._weights(channel.trace) for channel in self.channels])
        self.settings = [name for name in TIMES if name in self.setup.names and name not in self.setup.fixed]
        pump = min(self.trials.simulation.pulses, key=lambda pulse: pulse.center.magnitude, default=None)
        self._pump = (pump.center.magnitude, pump.time_scale() / math.sqrt(2)) if pump else (0.0, 1e-3)
        span, step = np.ptp(self.delays[0]), np.quantile(np.diff(np.unique(self.delays[0])), 0.1)
        self.ranges = {
            "time_zero": self.time_zero.range,
            "background_time": (step, 100 * span),
            "artefact_fwhm": (step / 2, span / 10),
        }
        self._scales = [self._scale(channel) for channel in self.channels]

    def split(self, values: Array) -> list[Array]:
        """Into the channels."""
        return np.split(values, np.cumsum([len(delays) for delays in self.delays])[:-1])

    def name(self, name: str, channel: ProbeChannel | None = None) -> str:
        return f"{name} {self.label if channel is None else channel.label}".strip()

    def terms(self, values: Array, settings: Settings, delays: Sequence[Array] | None = None) -> dict[str, Array]:
        """What each linear factor multiplies, by its full name. `values` are those of the knobs."""
        times = {**self.setup.fixed, **self.clipped(settings)}
        delays = self.delays if delays is None else delays
        curves, edges = self.trials.at(values).curves, np.cumsum([0, *map(len, delays)])
        terms: dict[str, Array] = {}
        for number, (channel, own) in enumerate(zip(self.channels, delays, strict=True)):
            simulated = dict(zip(self.trials.variables, curves(own - times["time_zero"]), strict=True))
            rows = {self.name(name): self._scales[number] * simulated[v] for name, v in channel.amplitudes.items()}
            rows |= {self.name(name, channel): row for name, row in self._additions(own, times).items()}
            for name, row in rows.items():
                terms.setdefault(name, np.zeros(edges[-1]))[edges[number] : edges[number + 1]] = row
        return terms

    def solve(self, values: Array, settings: Settings, without: str | None = None) -> tuple[dict[str, float], Array]:
        """The best linear factors, and the weighted residuals. Terms whose name starts with `without` are left out."""
        terms, rest, held = self.terms(values, settings), self.signal, {}
        for name in list(terms):
            if without and name.startswith(without):
                del terms[name]
            elif (factor := self.setup.fixed.get(name.partition(" [")[0])) is not None:
                rest, held[name] = rest - factor * terms.pop(name), factor
        basis = np.reshape(list(terms.values()), (len(terms), len(rest))) * self.weights
        factors, residuals = project(basis, rest * self.weights)
        return held | dict(zip(terms, factors, strict=True)), residuals

    def predicted(
        self, values: Array, settings: Settings, factors: Mapping[str, float], delays: Sequence[Array] | None = None
    ) -> Array:
        return np.sum([factors[name] * row for name, row in self.terms(values, settings, delays).items()], axis=0)

    def without_limits(self) -> "TraceModel":
        """With any time zero allowed."""
        free = copy.copy(self)
        free.ranges = self.ranges | {"time_zero": (-np.inf, np.inf)}
        return free

    def clipped(self, settings: Settings) -> dict[str, float]:
        return {name: min(max(value, self.ranges[name][0]), self.ranges[name][1]) for name, value in settings.items()}

    def aligned(self, values: Array, settings: Settings | None = None) -> dict[str, float]:
        """Settings to start a search from. Without earlier ones, each that has no guess is scanned in turn."""
        width = self.time_zero.rise.duration if self.time_zero.rise else 2 * FWHM * self._pump[1]
        usual = {"background_time": np.ptp(self.delays[0]) / 2, "artefact_fwhm": width}
        found = self.clipped(
            settings or {name: self.setup.guesses.get(name, usual.get(name, 0)) for name in self.settings}
        )
        if "time_zero" in found:
            found["time_zero"] = self.time_zero.best(
                lambda zero: self.solve(values, found | {"time_zero": zero})[1], self.trials.at(values).period
            )
        for name in () if settings else [name for name in found if name in usual and name not in self.setup.guesses]:
            scan = [self.clipped(found | {name: found[name] * factor}) for factor in np.geomspace(1 / 4, 4, 7)]
            found = min(scan, key=lambda trial: np.linalg.norm(self.solve(values, trial)[1]))
        return found

    def _additions(self, delays: Array, times: Settings) -> dict[str, Array]:
        centre, duration = self._pump
        age, rows = delays - times["time_zero"] - centre, {"offset": np.ones(len(delays))}
        if "drift" in self.setup.names:
            rows["drift"] = delays - self.time_zero.expected
        if "background" in self.setup.names:
            step = ndtr(age / math.hypot(duration, self.trials.blur))
            rows["background"] = step * np.exp(-np.maximum(age, 0) / times["background_time"])
        if "artefact" in self.setup.names:
            reduced = age * FWHM / times["artefact_fwhm"]
            rows["artefact"] = np.exp(-(reduced**2) / 2) * (np.abs(reduced) < 6)
            rows["artefact_skew"] = reduced * rows["artefact"]
        return rows

    def _weights(self, trace: xr.DataArray) -> Array:
        """Traces without errors are weighed against each other by their noise, since their units may differ."""
        if "error" in trace.coords:
            return 1 / trace["error"].values
        scatter = 1 if self.is_alone else max(noise(trace.values), 1e-3 * np.ptp(trace.values))
        return np.full(len(trace), 1 / scatter)

    def _scale(self, channel: ProbeChannel) -> float:
        """Turns a simulated angle into the unit of a measured one, so that the amplitude is a pure number."""
        units = [self.trials.units[name] for name in channel.amplitudes.values()]
        measured = unit_of(channel.trace)
        if len(units) == 1 and units[0].endswith("rad") and is_unit_of(measured, "rad"):
            return float(Quantity(1, parse_unit(units[0])).m_as(parse_unit(measured)))
        return 1.0
