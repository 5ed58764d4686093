"""Searches for the knobs and settings with which models fit their traces best."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import attrs
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

from qkframework.analysis import search
from qkframework.analysis.beats import beat_spectrum
from qkframework.analysis.regression import project
from qkframework.analysis.time_zero import indistinct
from qkframework.analysis.trace_model import Settings, TraceModel
from qkframework.analysis.verdict import FAILED, SIGNIFICANT, Measured
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, SolverError


@attrs.frozen(eq=False)
class Candidate:
    """The values of the knobs, which all models share, and each model's settings."""

    values: Array
    settings: Sequence[Settings]

    def flat(self) -> Array:
        return np.concatenate([self.values, *(list(own.values()) for own in self.settings)])

    def at(self, flat: Array) -> "Candidate":
        rest = iter(flat[len(self.values) :])
        return Candidate(flat[: len(self.values)], [{name: next(rest) for name in own} for own in self.settings])


@attrs.frozen(eq=False)
class TraceSearch:
    models: Sequence[TraceModel]
    is_rough: bool = False  # whether a point within a few standard uncertainties will do

    def best(self, start: Candidate | None = None) -> tuple[Candidate, bool]:
        """The best point, and whether the search converged. Without a `start`, several are tried until one fits."""
        found = []
        for origin in [start] if start else self._starts():
            found.append(self._descend(origin))
            if not self._fails(found[-1][0]):
                break
        return min(found, key=lambda pair: self._cost(pair[0]))

    def residuals(self, point: Candidate) -> list[Array]:
        return [model.solve(point.values, own)[1] for model, own in zip(self.models, point.settings, strict=True)]

    def steps(self, point: Candidate) -> tuple[Array, Array]:
        """The `step` and the `sizes` for the slopes at a point."""
        steps = [*np.max([model.trials.steps for model in self.models], axis=0)]
        sizes = [*self.models[0].trials.sizes]
        for model, own in zip(self.models, point.settings, strict=True):
            steps += [1e-4] * len(own)
            reach = min(model.trials.at(point.values).period / 2, np.ptp(model.ranges["time_zero"]) / 2, 1)
            sizes += [reach if name == "time_zero" else 0.0 for name in own]
        return np.array(steps), np.array(sizes)

    def _descend(self, point: Candidate) -> tuple[Candidate, bool]:
        """Values that were still wrong may have misplaced time zero, so it is looked for again at the end."""
        if not len(point.flat()):
            return point, True
        trials = self.models[0].trials
        positive = [knob.moves_by_factors for knob in trials.knobs]
        positive += [name != "time_zero" for own in point.settings for name in own]
        for _ in range(4):
            (step, sizes), is_lost = self.steps(point), self._explains_nothing(point)
            flat, converged = search.descend(
                lambda flat, shape=point: np.concatenate(self.residuals(shape.at(flat))),  # type: ignore[misc]
                point.flat(),
                step,
                # In pure noise a search would stray without end, to values that make runs slow.
                precision=SIGNIFICANT**0.5 if is_lost or self.is_rough else 1 if trials.is_random else 0.03,
                sizes=sizes,
                positive=np.array(positive),
            )
            reached = point.at(flat)
            pairs = list(zip(self.models, reached.settings, strict=True))
            found = Candidate(reached.values, [model.clipped(own) for model, own in pairs])
            point = Candidate(
                found.values, [_realigned(model, found.values, model.clipped(own)) for model, own in pairs]
            )
            if np.all(np.abs(point.flat() - found.flat()) <= sizes / 2) and self._explains_nothing(point) == is_lost:
                break
        return found, converged

    def _starts(self) -> Iterator[Candidate]:
        """Beats make a false minimum for each period that a guess is off by, so one start is not enough."""
        first = np.array([knob.value for knob in self.models[0].trials.knobs])
        tuned = [values for model in self.models for values in _tuned_to_the_spectrum(model, first)]
        ranked = sorted(self._aligned([first, *tuned]), key=self._cost)
        yield from ranked
        factors = np.geomspace(1 / 3, 3, 12)
        scan = [
            first * np.where(row, factor, 1)
            for row in np.diag((first != 0) & (self.models[0].trials.sizes == 0))
            if row.any()
            for factor in factors
        ]
        if scan:
            yield from self._aligned([min(scan, key=lambda values: self._cost(Candidate(values, ranked[0].settings)))])

    def _aligned(self, trials: list[Array]) -> Iterator[Candidate]:
        for values in trials:
            try:
                yield Candidate(values, [model.aligned(values) for model in self.models])
            except (InputError, SolverError):
                continue

    def _cost(self, point: Candidate) -> float:
        return search.cost(lambda _: np.concatenate(self.residuals(point)), point.values)

    def _measured(self, point: Candidate) -> list[Measured]:
        return [
            Measured(model.split(model.signal), model.split(left / model.weights), model.split(model.weights))
            for model, left in zip(self.models, self.residuals(point), strict=True)
        ]

    def _explains_nothing(self, point: Candidate) -> bool:
        return all(own.explains_nothing(len(point.flat())) for own in self._measured(point))

    def _fails(self, point: Candidate) -> bool:
        return self._explains_nothing(point) or any(own.misfit()[0] == FAILED for own in self._measured(point))


def other_zeros(
    model: TraceModel, values: Array, settings: Settings, half_periods: Iterable[int]
) -> list[tuple[float, float]]:
    """Time zeros some half periods away, each with its χ² once the knobs have followed it. The best comes first.

    The knobs follow to first order, which takes only runs that the search has made.
    """
    half, found = model.trials.at(values).period / 2, []
    if "time_zero" not in settings or 4 * half > np.ptp(model.delays[0]):
        return []

    def residuals(trial: Array, zero: float) -> Array:
        return model.solve(trial, {**settings, "time_zero": zero})[1]

    for centre in settings["time_zero"] + half * np.array(half_periods):
        if model.ranges["time_zero"][0] < centre < model.ranges["time_zero"][1]:
            bounds, options = centre + half * np.array([-0.3, 0.3]), {"xatol": half / 100}
            zero = minimize_scalar(lambda at: np.linalg.norm(residuals(values, at)), bounds=bounds, options=options).x
            left = residuals(values, zero)
            moved = search.slopes(partial(residuals, zero=zero), values, model.trials.steps, sizes=model.trials.sizes)
            left = project(np.vstack([moved, residuals(values, zero + half / 1000) - left]), left)[1]
            found.append((float(zero), float(left @ left)))
    return sorted(found, key=lambda pair: pair[1])


def _realigned(model: TraceModel, values: Array, settings: Settings) -> Settings:
    """With another time zero if that is clearly better, or as good and nearer to the expected one."""
    if "time_zero" not in settings:
        return settings
    left = model.solve(values, settings)[1]
    costs = dict(other_zeros(model, values, settings, (-2, -1, 1, 2))) | {settings["time_zero"]: float(left @ left)}
    zero = model.time_zero.choose(costs, indistinct(left))
    return model.aligned(values, settings) if zero == settings["time_zero"] else {**settings, "time_zero": zero}


def _tuned_to_the_spectrum(model: TraceModel, values: Array) -> Iterator[Array]:
    """For each of the trace's strongest lines, values that put the fastest precession on it.

    Only the knob that moves that precession most is turned.
    """
    if not len(values) or 2 * model.trials.at(values).period > np.ptp(model.delays[0]):
        return

    def log_frequency(trial: Array) -> Array:
        return np.log([model.trials.beat_frequency(trial) / math.tau])

    powers = model.trials.beat_powers(values)
    if abs(powers[chosen := np.abs(powers).argmax()]) < 0.01:
        return
    spectrum, here = beat_spectrum(model.channels[0].trace), log_frequency(values)[0]
    lines, found = find_peaks(gaussian_filter1d(spectrum.values, 4), prominence=0)
    targets, heights = np.log(spectrum["frequency"].values[lines]), found["prominences"]
    near = np.abs(targets - here) < 1
    for line in np.flatnonzero(near)[np.argsort(-heights[near])][:3]:
        if heights[line] < 0.2 * heights[near].max():
            return

        def mismatch(value: Array, target: float = targets[line]) -> Array:
            off = log_frequency(np.where(np.arange(len(values)) == chosen, value, values)) - target
            return off * (np.abs(off) > 2e-3)  # a line of the spectrum is no sharper than this

        tuned = values.copy()
        tuned[chosen] = search.descend(mismatch, values[[chosen]], 1e-2)[0][0]
        yield tuned
