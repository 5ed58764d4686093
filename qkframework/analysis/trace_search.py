"""Searches for the knobs and settings with which models fit their traces best."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from qkframework.analysis import search
from qkframework.analysis.beats import beat_spectrum
from qkframework.analysis.half_periods import realigned
from qkframework.analysis.trace_model import Settings, TraceModel
from qkframework.analysis.verdict import FAILED, Measured
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, SolverError

_ROUGHLY, _WITH_SAMPLES, _FINELY = 5, 1, 0.03  # how near the minimum a search ends, in standard uncertainties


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
        for _ in range(4):
            was_lost, large_changes = self._explains_nothing(point), self.steps(point)[1]
            # In pure noise a search would stray without end, to values that make runs slow.
            found, converged = self._minimum_near(point, roughly=was_lost or self.is_rough)
            pairs = zip(self.models, found.settings, strict=True)
            point = Candidate(found.values, [realigned(model, found.values, own) for model, own in pairs])
            has_moved = np.any(np.abs(point.flat() - found.flat()) > large_changes / 2)
            if not has_moved and self._explains_nothing(point) == was_lost:
                break
        return found, converged

    def _minimum_near(self, start: Candidate, roughly: bool) -> tuple[Candidate, bool]:
        def residuals(flat: Array) -> Array:
            return np.concatenate(self.residuals(start.at(flat)))

        trials, (step, sizes) = self.models[0].trials, self.steps(start)
        positive = [knob.moves_by_factors for knob in trials.knobs]
        positive += [name != "time_zero" for own in start.settings for name in own]
        precision = _ROUGHLY if roughly else _WITH_SAMPLES if trials.is_random else _FINELY
        flat, converged = search.descend(
            residuals, start.flat(), step, precision, sizes=sizes, positive=np.array(positive)
        )
        reached = start.at(flat)
        pairs = zip(self.models, reached.settings, strict=True)
        return Candidate(reached.values, [model.clipped(own) for model, own in pairs]), converged

    def _starts(self) -> Iterator[Candidate]:
        """Beats make a false minimum for each period that a guess is off by, so one start is not enough."""
        first = np.array([knob.value for knob in self.models[0].trials.knobs])
        tuned = [values for model in self.models for values in _tuned_to_the_spectrum(model, first)]
        ranked = sorted(self._aligned([first, *tuned]), key=self._cost)
        yield from ranked
        # At last each knob is scanned on its own, unless it is zero or a colour.
        is_scanned = (first != 0) & (self.models[0].trials.sizes == 0)
        scanned = np.eye(len(first), dtype=bool)[is_scanned]  # each row marks one knob
        scan = [first * np.where(row, factor, 1) for row in scanned for factor in np.geomspace(1 / 3, 3, 12)]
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


def _tuned_to_the_spectrum(model: TraceModel, values: Array) -> Iterator[Array]:
    """For each of the trace's strongest lines, values that put the fastest precession on it.

    Only the knob that moves that precession most is turned.
    """
    if not len(values) or 2 * model.trials.at(values).period > np.ptp(model.delays[0]):
        return
    powers = model.trials.beat_powers(values)  # d ln(frequency)/d ln(value) for each knob
    if abs(powers[chosen := np.abs(powers).argmax()]) < 0.01:
        return
    spectrum, here = beat_spectrum(model.channels[0].trace), model.trials.log_frequency(values)[0]
    lines, found = find_peaks(gaussian_filter1d(spectrum.values, 4), prominence=0)
    targets, heights = np.log(spectrum["frequency"].values[lines]), found["prominences"]
    near = np.abs(targets - here) < 1
    for line in np.flatnonzero(near)[np.argsort(-heights[near])][:3]:
        if heights[line] < 0.2 * heights[near].max():
            return

        def mismatch(value: Array, target: float = targets[line]) -> Array:
            off = model.trials.log_frequency(np.where(np.arange(len(values)) == chosen, value, values)) - target
            return off * (np.abs(off) > 2e-3)  # a line of the spectrum is no sharper than this

        tuned = values.copy()
        tuned[chosen] = search.descend(mismatch, values[[chosen]], 1e-2)[0][0]
        yield tuned
