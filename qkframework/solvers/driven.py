"""Light drives the coherence, and light and coherence together drive the densities.

Both systems are linear, so each is a Chebyshev series over a segment of time. While a pulse is on, its source is
expanded in the series' own time functions, which makes the segment as exact as a dark one. While the equations
themselves depend on time there is no such series. Then it runs between kicks, or the general stepper takes over.
"""

import math
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import SolverError
from qkframework.contracts.control import Control
from qkframework.contracts.problem import Problem
from qkframework.solvers.bessel import evaluate, term_count, weights
from qkframework.solvers.general import Stepper
from qkframework.solvers.kicks import kicked, plan_kicks
from qkframework.solvers.linear_system import LinearSystem, State
from qkframework.solvers.series import Recurrence, Runaway
from qkframework.solvers.systems import DrivenSystems, FlatSystems, Modulated

_LONGEST_DRIVEN_PHASE = 128
_WORK_PER_SEGMENT = 1.5e10  # some seconds, so that checkpoints can be taken between segments
_RETRIES = 8
_ROUNDING = 1e-8  # of a spin, for each term in single precision


class Expansion:
    """Writes a function, known at `samples` between 0 and ρt = `phase`, as Σ_n c_n(ρt) s_n with the smallest s."""

    def __init__(self, phase: int) -> None:
        count = 3 * phase // 4 + 40
        self.samples = phase * (1 - np.cos(math.pi * (np.arange(count) + 0.5) / count)) / 2
        left, values, right = np.linalg.svd(weights(self.samples, int(term_count(phase))), full_matrices=False)
        kept = values > 1e-11 * values[0]
        self._left, self._right = left[:, kept], right[kept].T / values[kept]

    def coefficients(self, values: Array) -> Array:
        return self._right @ (self._left.T @ values)

    def misfit(self, values: Array) -> float:
        return np.abs(values - self._left @ (self._left.T @ values)).max(initial=0)


expansion = lru_cache(maxsize=32)(Expansion)


@attrs.frozen(eq=False)
class Segment:
    start: float
    stop: float
    radius: float = 0.0  # of both series, if the light is on
    expansion: Expansion | None = None


class SeriesSolver:
    """One run. Each of its lists has an entry for the coherence and one for the density."""

    def __init__(self, systems: DrivenSystems, problem: Problem, control: Control, times: Array) -> None:
        self.systems, self.problem, self.control, self.times = systems, problem, control, times
        # Single precision is more than twice as fast. It is taken where that counts, and where its rounding does not.
        terms = systems.density.radius * problem.duration
        is_single = terms * math.prod(systems.density.pair_shape) > 1e8 and _ROUNDING * terms < problem.tolerance / 10
        precision = np.float32 if is_single and problem.choices.single_precision else float
        coherence, density = systems.coherence, systems.density
        self.recurrences = [Recurrence(coherence, control.threads), Recurrence(density, control.threads, precision)]
        self.states = [
            State(np.zeros(coherence.size), np.zeros(coherence.pair_shape)),
            State(systems.initial, np.zeros(density.pair_shape)),
        ]
        self.readings = [np.zeros((len(times), system.reader.shape[0])) for system in (coherence, density)]
        self.now, self.longest_step = problem.start, 0.0
        self.retries = 0  # each widens the series and halves the segments

    def solve(self) -> list[Array]:
        """The readings at all `times`."""
        if saved := self.control.restore():
            self.now, self.retries, self.longest_step = (
                float(saved["time"]),
                int(saved["retries"]),
                float(saved["step"]),
            )
            self.states = [State(saved[f"small{part}"], saved[f"pairs{part}"]) for part in range(2)]
            self.readings = [saved[f"readings{part}"] for part in range(2)]
        breaks, radius = self.problem.breaks(), self.systems.density.radius
        while self.now < self.problem.stop:
            limit = breaks[np.searchsorted(breaks, self.now, "right")]
            acting = [own for own in self.systems.modulations if own.term.is_on_between(self.now, limit)]
            if not acting:
                self._by_series(limit)
            elif len(acting) == 1 and (
                kicks := plan_kicks(acting[0], self.problem, radius, self.now, limit, self.times)
            ):
                self._by_kicks(acting[0], kicks)
            else:
                self._by_steps(limit)
            if self.now < self.problem.stop:
                self.control.save(self._snapshot)
        return self.readings

    def _snapshot(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"time": self.now, "retries": self.retries, "step": self.longest_step}
        for part, (state, readings) in enumerate(zip(self.states, self.readings, strict=True)):
            arrays |= {f"small{part}": state.small, f"pairs{part}": state.pairs, f"readings{part}": readings}
        return arrays

    def _by_series(self, limit: float) -> None:
        """Go one segment towards `limit`."""
        while self.retries <= _RETRIES:
            try:
                return self._advance(self._plan(self.now, limit))
            except Runaway:
                self.retries += 1
        raise SolverError(f"the equations are unstable at t = {self.now:.3g} ps. Check the couplings.")

    def _by_kicks(self, modulated: Modulated, kicks: list[tuple[float, float]]) -> None:
        for time, area in kicks:
            while self.now < time:
                self._by_series(time)
            self.states = kicked(modulated, area, *self.states) if area else self.states

    def _by_steps(self, limit: float) -> None:
        flat = FlatSystems(self.systems, self.control.threads)
        state, readings = flat.join(*self.states), np.hstack(self.readings)
        stepper = Stepper(
            function=flat.derivative,
            read=flat.read,
            watched=flat.watched(len(state)),
            frequency=flat.frequency,
            problem=self.problem,
            control=self.control,
        )
        self.now, state, step = stepper.advance(self.now, limit, state, self.times, readings)
        self.states, self.longest_step = flat.split(state), max(self.longest_step, step)
        self.readings = np.hsplit(readings, [self.readings[0].shape[1]])

    def _radius(self, system: LinearSystem) -> float:
        return system.radius * 1.1**self.retries

    def _plan(self, start: float, limit: float) -> Segment:
        """The next segment. It depends on nothing that a resumed run, or one with other outputs, would not share."""
        coherence, density = self.systems.coherence, self.systems.density
        lights = self.problem.lights_between(start, limit)
        longest = self.problem.time_step or math.inf
        if not lights:
            phase = min(max(_WORK_PER_SEGMENT / density.work, 400), 20_000)
            for system in (coherence, density):
                radius = self._radius(system)
                longest = min(longest, min(phase, system.longest_phase(radius)) / radius)
            return Segment(start, _even_step(start, limit, longest / 2**self.retries))

        widths = math.sqrt(2 * math.log(1e4 / self.problem.tolerance))  # of a Gaussian's spectrum
        band = max(abs(light.energy) / HBAR + widths / light.time_scale for light in lights)
        radius = max(self._radius(density), self._radius(coherence) + band)
        phase = min(_LONGEST_DRIVEN_PHASE, coherence.longest_phase(radius), density.longest_phase(radius))
        stop = _even_step(start, limit, min(longest, phase / radius) / 2**self.retries)
        window = min(min(light.stop, self.problem.stop) - light.start for light in lights)
        while True:
            phase = 4 * math.ceil(radius * (stop - start) / 4)  # few values, so that expansions are shared
            segment = Segment(start, stop, phase / (stop - start), expansion(phase))
            delays = expansion(phase).samples / segment.radius
            # The densities' source is the drive times a coherence, which turns no faster than this.
            source = self.systems.drive(start + delays) / HBAR * np.exp(1j * coherence.frequency * delays)[:, None]
            allowed = max(1e-2 * self.problem.tolerance / window, 1e-9 * np.abs(source).max(initial=0))
            if expansion(phase).misfit(source) <= allowed or stop - start < 1e-8:
                return segment
            stop = (start + stop) / 2

    def _advance(self, segment: Segment) -> None:
        start, length, density = segment.start, segment.stop - segment.start, self.systems.density
        inside = slice(np.searchsorted(self.times, start), np.searchsorted(self.times, segment.stop, "right"))

        def expand(part: int, forcing: Array | None, **options: Any) -> tuple[Array, State]:
            recurrence = self.recurrences[part]
            radius = segment.radius or self._radius(recurrence.system)
            readings, terms, end = recurrence.expand(self.states[part], radius, radius * length, forcing, **options)
            phases = radius * (self.times[inside] - start)
            evaluate(readings, phases, recurrence.system.growth(radius), self.readings[part][inside])
            return terms, end

        def progress(fraction: float) -> None:
            self.control.progress((start + fraction * length - self.problem.start) / self.problem.duration)

        source = None
        if segment.expansion is None:
            _, coherence = expand(0, None)
        else:
            samples = segment.expansion.samples
            drive = self.systems.drive(start + samples / segment.radius)
            forcing = segment.expansion.coefficients(drive) @ self.systems.excitation.T
            terms, coherence = expand(0, forcing, keep_terms=True)
            sampled = weights(samples, len(terms), self.systems.coherence.growth(segment.radius)) @ terms
            # The source Σ_k d_k injection[k] @ c is expanded before the matrices act, as c is the shorter vector.
            if len(lit := np.flatnonzero(drive.any(axis=0))):
                products = [segment.expansion.coefficients(drive[:, [k]] * sampled) for k in lit]
                source = np.hstack(products) @ sparse.hstack([self.systems.injection[k] for k in lit], "csr").T
        # Some channels are there only for time-dependent terms. They are zero before those, or unread after them.
        channels = density.driven_channels(self.states[1], source) if self.systems.modulations else None
        if channels is not None and not self.problem.modulations_between(start, self.problem.stop):
            channels &= density.read_sums.any(axis=(1, 2))
        _, end = expand(1, source, channels=channels, final=segment.stop == self.problem.stop, progress=progress)
        self.now, self.states, self.longest_step = segment.stop, [coherence, end], max(self.longest_step, length)


def _even_step(start: float, limit: float, longest: float) -> float:
    """The end of the first of equal steps to `limit`."""
    steps = math.ceil((limit - start) / longest - 1e-9)
    return limit if steps <= 1 else start + (limit - start) / steps
