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

LONGEST_DRIVEN_PHASE = 128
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
    def __init__(self, systems: DrivenSystems, problem: Problem, control: Control) -> None:
        self.systems, self.problem, self.control = systems, problem, control
        # Single precision is more than twice as fast. It is taken where that counts, and where its rounding does not.
        terms = systems.density.radius * problem.duration
        is_single = terms * math.prod(systems.density.pair_shape) > 1e8 and _ROUNDING * terms < problem.tolerance / 10
        precision = np.float32 if is_single and problem.choices.single_precision else float
        self.recurrences = [
            Recurrence(systems.coherence, control.threads),
            Recurrence(systems.density, control.threads, precision),
        ]
        self.retries = 0  # each widens the series and halves the segments
        self.longest_step = 0.0

    def solve(self, times: Array) -> list[Array]:
        """The readings of the coherence and of the density at `times`."""
        systems = [recurrence.system for recurrence in self.recurrences]
        outputs = [np.zeros((len(times), system.reader.shape[0])) for system in systems]
        smalls = (np.zeros(systems[0].size), self.systems.initial)
        states = [State(small, np.zeros(system.pair_shape)) for small, system in zip(smalls, systems, strict=True)]
        now = self.problem.start
        if saved := self.control.restore():
            now, self.retries, self.longest_step = float(saved["time"]), int(saved["retries"]), float(saved["step"])
            states = [State(saved[f"small{part}"], saved[f"pairs{part}"]) for part in range(2)]
            outputs = [saved[f"readings{part}"] for part in range(2)]

        def snapshot() -> dict[str, Any]:
            arrays: dict[str, Any] = {"time": now, "retries": self.retries, "step": self.longest_step}
            for part, (state, readings) in enumerate(zip(states, outputs, strict=True)):
                arrays |= {f"small{part}": state.small, f"pairs{part}": state.pairs, f"readings{part}": readings}
            return arrays

        breaks, radius = self.problem.breaks(), self.systems.density.radius
        while now < self.problem.stop:
            limit = breaks[np.searchsorted(breaks, now, "right")]
            acting = [own for own in self.systems.modulations if own.term.start < limit and now < own.term.stop]
            if not acting:
                now, states, step = self._by_series(now, limit, states, times, outputs)
            elif len(acting) == 1 and (kicks := plan_kicks(acting[0], self.problem, radius, now, limit, times)):
                now, states, step = self._by_kicks(acting[0], kicks, now, states, times, outputs)
            else:
                now, states, step = self._by_steps(now, limit, states, times, outputs)
            self.longest_step = max(self.longest_step, step)
            if now < self.problem.stop:
                self.control.save(snapshot)
        return outputs

    def _by_series(
        self, start: float, limit: float, states: list[State], times: Array, outputs: list[Array]
    ) -> tuple[float, list[State], float]:
        """Go some way towards `limit`, filling in `outputs`. Gives the time reached, its states and the step."""
        while self.retries <= _RETRIES:
            segment = self._plan(start, limit)
            try:
                return segment.stop, self._advance(segment, states, times, outputs), segment.stop - start
            except Runaway:
                self.retries += 1
        raise SolverError(f"the equations are unstable at t = {start:.3g} ps. Check the couplings.")

    def _by_kicks(
        self,
        modulated: Modulated,
        kicks: list[tuple[float, float]],
        now: float,
        states: list[State],
        times: Array,
        outputs: list[Array],
    ) -> tuple[float, list[State], float]:
        for time, area in kicks:
            while now < time:
                now, states, step = self._by_series(now, time, states, times, outputs)
            states = kicked(modulated, area, *states) if area else states
        return now, states, step

    def _by_steps(
        self, start: float, limit: float, states: list[State], times: Array, outputs: list[Array]
    ) -> tuple[float, list[State], float]:
        flat = FlatSystems(self.systems, self.control.threads)
        state = flat.join(*states)
        stepper = Stepper(
            function=flat.derivative,
            read=flat.read,
            watched=flat.watched(len(state)),
            frequency=flat.frequency,
            problem=self.problem,
            control=self.control,
        )
        readings = np.hstack(outputs)
        stop, state, step = stepper.advance(start, limit, state, times, readings)
        outputs[0][...], outputs[1][...] = np.hsplit(readings, [outputs[0].shape[1]])
        return stop, flat.split(state), step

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
        phase = min(LONGEST_DRIVEN_PHASE, coherence.longest_phase(radius), density.longest_phase(radius))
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

    def _advance(self, segment: Segment, states: list[State], times: Array, outputs: list[Array]) -> list[State]:
        start, length = segment.start, segment.stop - segment.start
        inside = slice(np.searchsorted(times, start), np.searchsorted(times, segment.stop, "right"))

        def expand(part: int, forcing: Array | None, **options: Any) -> tuple[Array, State]:
            recurrence = self.recurrences[part]
            radius = segment.radius or self._radius(recurrence.system)
            readings, terms, end = recurrence.expand(states[part], radius, radius * length, forcing, **options)
            evaluate(
                readings, radius * (times[inside] - start), recurrence.system.growth(radius), outputs[part][inside]
            )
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
            lit = np.flatnonzero(drive.any(axis=0))
            products = [segment.expansion.coefficients(drive[:, [k]] * sampled) for k in lit]
            if products:
                source = np.hstack(products) @ sparse.hstack([self.systems.injection[k] for k in lit], "csr").T
        # Some channels are there only for time-dependent terms. They are zero before those, or unread after them.
        channels = self.systems.density.driven_channels(states[1], source) if self.systems.modulations else None
        if channels is not None and not self.problem.modulations_between(start, self.problem.stop):
            channels &= self.systems.density.read_sums.any(axis=(1, 2))
        _, density = expand(1, source, channels=channels, final=segment.stop == self.problem.stop, progress=progress)
        return [coherence, density]


def _even_step(start: float, limit: float, longest: float) -> float:
    """The end of the first of equal steps to `limit`."""
    steps = math.ceil((limit - start) / longest - 1e-9)
    return limit if steps <= 1 else start + (limit - start) / steps
