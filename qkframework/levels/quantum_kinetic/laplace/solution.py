"""Finds the late curves, and checks them.

No curve is returned unchecked. It must meet the direct solver where both hold, and it must agree at all late times
with a second solution that has other polynomials and other frequencies. What fails the first check is an oscillation
too fine for the frequencies. Those fade with time, so the direct solver then goes on for longer. After a failure of
the second check, a finer solution is made. A slow oscillation that both solutions lose would pass both checks, so
the transform is also probed at the frequencies where one can arise.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.contracts import blocks
from qkframework.contracts.control import Control
from qkframework.contracts.grid import cell_bounds, even_points
from qkframework.contracts.outputs import Series
from qkframework.execution.progress import LONG_RUN
from qkframework.files.reports import in_time
from qkframework.levels.quantum_kinetic.direct import DirectSolver
from qkframework.levels.quantum_kinetic.laplace.coherence import Coherence
from qkframework.levels.quantum_kinetic.laplace.densities import CellRates, Densities
from qkframework.levels.quantum_kinetic.laplace.grid import PanelGrid
from qkframework.levels.quantum_kinetic.laplace.light import Illumination
from qkframework.levels.quantum_kinetic.laplace.scales import Scales, time_at
from qkframework.physics.nodes import Nodes
from qkframework.solvers import inversion

# The solutions that are tried in turn: the points in a panel, and the step between frequencies in their logarithm.
_ATTEMPTS = ((3, 0.34), (4, 0.28), (5, 0.23), (6, 0.19), (8, 0.15))
_JUDGED = ("population", "electron_spin", "hole_spin", "state_population", "emitted_light", "exchange_splitting")
_ALLOWED = 0.7  # of the tolerance, for each check
_MOST_SPLITS = 14

Curves = Callable[[Array], dict[str, Series]]  # the variables of a result at any late times


class NotConverged(Exception):
    """Its argument is the estimate of the error."""


@attrs.define(eq=False)
class Transforms:
    """Computes arrays on all threads, and keeps them in the order of their requests, so that a run can resume."""

    kept: dict[str, Array]
    control: Control
    pool: Executor
    expected: int  # how many there will be, roughly
    count: int = 0

    def at(self, function: Callable[[complex], Array], frequencies: Iterable[complex]) -> Array:
        wanted = {f"transform{self.count + number}": z for number, z in enumerate(frequencies)}
        self.count += len(wanted)
        missing = [name for name in wanted if name not in self.kept]
        for name, values in zip(missing, self.pool.map(function, map(wanted.get, missing)), strict=True):
            self.kept[name] = values
            self.control.save(lambda: self.kept)
            self.report()
        return np.array([self.kept[name] for name in wanted])

    def report(self, *_: float) -> None:
        self.control.progress(len(self.kept) / max(self.expected, len(self.kept) + 10))


class Solution:
    def __init__(self, scales: Scales, early: DirectSolver, times: Array, transforms: Transforms) -> None:
        self.scales, self.problem, self.times, self.transforms = scales, scales.problem, times, transforms
        self.allowed = _ALLOWED * self.problem.tolerance
        self.beats: list[float] = []
        self._run_direct(early)
        self.span = inversion.Span(self.overlap[0] - scales.origin, scales.latest)  # it stays if the handover moves
        lit, to_eigenbasis = scales.lit, scales.reduction.basis.vectors.conj()
        coherence = self._early("coherence_real", lit.times) + 1j * self._early("coherence_imag", lit.times)
        drive = self.problem.drive(lit.times)
        self.illumination = Illumination(lit, coherence @ to_eigenbasis, drive @ to_eigenbasis)

    def checked(self) -> tuple[dict[str, Series], dict[str, float]]:
        """The variables of the result, and notes on how they were found."""
        scales, grid, before, change = self.scales, self.scales.coarse_grid(), None, math.inf
        for number, (order, step) in enumerate(_ATTEMPTS):
            # The outputs are off by about the square of the roughness.
            grid = self._refined(grid, 0.1 * math.sqrt(self.problem.tolerance) / 1.5**number)
            transitions = self._transitions(fineness=1.3**number)
            densities = Densities(attrs.evolve(grid, order=order), scales.reduction, self.illumination, transitions)
            curves = self._transform_back(densities, step)
            if before is not None:
                misfit, change = self._misfit(curves), self._change(curves, before)
                if change < max(self.allowed, misfit / 2):  # a finer solution would not mend the misfit
                    misfit, change = self._meet_direct_solver(curves), self._change(curves, before)
                if max(change, misfit) < self.allowed:
                    notes: dict[str, float] = {"nodes": len(densities.nodes), "frequencies": self.transforms.count}
                    notes |= {"handover": self.handover, "estimated_error": max(change, misfit)}
                    return self._joined(curves), notes
                if change < misfit / 2:
                    raise NotConverged(misfit)
            before = curves
        raise NotConverged(change)

    def _change(self, curves: Curves, before: Curves) -> float:
        origin = self.scales.origin
        late = origin + np.geomspace(self.handover - origin, self.problem.stop - origin, 400)
        return float(np.abs(_judged(curves(late)) - _judged(before(late))).max())

    def _run_direct(self, early: DirectSolver) -> None:
        """For the early outputs, for the check, and for the coherence under the light."""
        scales = self.scales
        self.direct, self.handover = early, early.problem.stop
        count = 50 + int((self.handover - time_at(self.problem, 0)) * max(scales.possible_beats, default=0) / 2)
        self.overlap = np.linspace(0.4 * scales.origin + 0.6 * self.handover, self.handover, count)  # both hold here
        self.early_times = np.unique([*self.times[self.times <= self.handover], *self.overlap, *scales.lit.times])
        control = Control(threads=self.transforms.control.threads, progress=self.transforms.report)
        self.early = early.solve(self.early_times, control)

    def _early(self, name: str, times: Array) -> Array:
        return self.early[name].values[np.searchsorted(self.early_times, times)]

    def _residual(self, curves: Curves) -> Array:
        """How far the judged variables are from the direct solver's, shape (time in the overlap, variable)."""
        truth = [self._early(name, self.overlap) for name in _JUDGED if name in self.early]
        return _judged(curves(self.overlap)) - np.column_stack(truth)

    def _misfit(self, curves: Curves) -> float:
        return float(np.abs(self._residual(curves)).max())

    def _meet_direct_solver(self, curves: Curves) -> float:
        """The misfit, after the handover has been put off for as long as that promises to help."""
        misfits = [self._misfit(curves)]
        while misfits[-1] > self.allowed and (later := self.scales.later_than(self.direct)):
            # Ringing fades about as 1/t, or more slowly.
            is_in_reach = self.scales.later_than(self.direct, factor=misfits[-1] / self.allowed) is not None
            if not is_in_reach or (len(misfits) > 2 and misfits[-1] > 0.85 * misfits[-3]):
                break
            if (seconds := later.seconds or 0) > LONG_RUN:
                ringing = f"at {self.handover:.0f} ps the curves still ring by {misfits[-1]:.1g}"
                warn(
                    f"numerics.tolerance: {ringing}, which the solver 'laplace' would miss. So the direct solver goes "
                    f"on, for {in_time(seconds)} or more. To avoid that, loosen the tolerance to {2 * misfits[-1]:.1g}."
                )
            self._run_direct(later)
            misfits.append(self._misfit(curves))
        return misfits[-1]

    def _transitions(self, fineness: float) -> CellRates | None:
        problem = self.problem
        if not problem.has(blocks.Transitions):
            return None
        bounds = cell_bounds(problem, math.ceil(0.6 * fineness * even_points(problem)))
        cells = Nodes.build(problem.excitons, (bounds[:-1] + bounds[1:]) / 2, np.diff(bounds))
        return CellRates(bounds, np.asarray(problem.transition_rates(cells)))

    def _refined(self, grid: PanelGrid, allowed: float) -> PanelGrid:
        """Halve the panels in which the densities are rough at any of a few trial frequencies."""
        distances = np.geomspace(1 / self.scales.latest, 5 / self.span.earliest, 4) * np.exp(1.1j)
        trials = np.add.outer(1j * np.array([0, *self.beats]), distances).ravel()
        # These add up the slices, and turn the sum into numbers of excitons.
        origins = self.scales.lit.origins
        factors = np.resize(distances, len(trials))[:, None] * np.exp(-np.outer(trials, origins - origins.mean()))
        transitions = self._transitions(fineness=0.7)
        for _ in range(_MOST_SPLITS):
            densities = Densities(grid, self.scales.reduction, self.illumination, transitions)
            solutions = np.einsum("zs,zsea->zea", factors, self.transforms.at(densities.solve_for_densities, trials))
            rough = np.max([grid.roughness(solution) for solution in solutions], axis=0) > allowed
            if not rough.any():
                break
            grid = grid.split(rough)
        return grid

    def _transform_back(self, densities: Densities, step: float) -> Curves:
        """It follows the slow beats, and then any further one that the curves turn out to lack."""
        scales = self.scales
        z: list[complex] = []
        values: list[Array] = []
        beats: list[float] = []
        new = [0.0, *sorted({*self._slow(scales.possible_beats), *self.beats})]
        while new:
            beats += [beat for beat in new if beat]
            for beat in new:
                more = inversion.frequencies(beat, beats, self.span, step)
                z += list(more)
                values += list(self.transforms.at(densities.records, more))
            inverse = inversion.Inverse(np.array(z), np.array(values), scales.lit.origins, beats, self.span)
            curves = partial(_curves, densities, inverse)
            new = self._fast_beat(curves, beats) or self._slow_subharmonic(densities, inverse, beats)
        self.beats = beats
        return curves

    def _slow(self, beats: list[float]) -> list[float]:
        """Those that are found by themselves in the overlap, and lost only later. So the misfit cannot show them."""
        return [beat for beat in beats if beat * self.span.earliest < inversion.RESOLVED_PHASE]

    def _fast_beat(self, curves: Curves, followed: list[float]) -> list[float]:
        """The strongest of the beats that the curves lack in the overlap, if any matters."""
        others = self.scales.new_beats(self.scales.possible_beats, followed)
        waves = np.exp(1j * np.outer(others, self.overlap)) * np.hanning(len(self.overlap))
        amplitudes = 4 * np.abs(waves @ self._residual(curves)).max(axis=1) / len(self.overlap)
        return [others[amplitudes.argmax()]] if amplitudes.max(initial=0) > self.allowed / 4 else []

    def _slow_subharmonic(self, densities: Densities, inverse: inversion.Inverse, followed: list[float]) -> list[float]:
        """The same for the slow subharmonics. One more value of the transform shows the size of each."""
        others = self.scales.new_beats(self._slow(self.scales.subharmonics), followed)
        if not others or densities.grid.order == _ATTEMPTS[0][0]:  # the first grid is too coarse to tell
            return []
        probes = inversion.probes(others)
        missed = inverse.missed(probes, self.transforms.at(densities.records, probes))
        amplitudes = np.hypot(*(_judged(densities.series(part)) for part in (missed.real, missed.imag))).max(axis=1)
        return [others[amplitudes.argmax()]] if amplitudes.max() > self.allowed / 2 else []

    def _joined(self, curves: Curves) -> dict[str, Series]:
        early, late = self.times[self.times <= self.handover], self.times[self.times > self.handover]
        found = {name: series.values for name, series in curves(late).items()}
        if self.problem.lights:
            coherence = Coherence(self.problem, self.scales.reduction.basis).at(late, self.scales.lit)
            found |= {"coherence_real": coherence.real, "coherence_imag": coherence.imag}
        return {
            name: attrs.evolve(series, values=np.concatenate([self._early(name, early), found[name]]))
            for name, series in self.early.items()
        }


def _curves(densities: Densities, inverse: inversion.Inverse, times: Array) -> dict[str, Series]:
    return densities.series(inverse.at(times))


def _judged(series: dict[str, Series]) -> Array:
    """The variables that the tolerance speaks of, side by side, shape (time, variable)."""
    return np.column_stack([series[name].values for name in _JUDGED if name in series])
