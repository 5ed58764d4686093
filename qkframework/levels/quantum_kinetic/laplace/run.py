"""A long run: the direct solver for its beginning, and the Laplace domain for the rest.

No curve is returned unchecked. Two solutions, with other polynomials and at other frequencies, must agree at all late
times, and the finer one must meet the direct solver where both hold. Otherwise a still finer one is made. If that does
not help, the direct solver does the whole run.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import SolverError, warn
from qkframework.base.matrices import group_energies
from qkframework.contracts import blocks
from qkframework.contracts.control import Control
from qkframework.contracts.grid import cell_bounds, even_points
from qkframework.contracts.level import Equations, RightHandSide
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.execution.memory import machine_memory
from qkframework.files.reports import in_bytes, in_time
from qkframework.levels.quantum_kinetic.fast import QuantumKinetic
from qkframework.levels.quantum_kinetic.laplace.coherence import Coherence, LitTimes
from qkframework.levels.quantum_kinetic.laplace.densities import Densities, Excitation, Transitions
from qkframework.levels.quantum_kinetic.laplace.mesh import Mesh
from qkframework.physics.nodes import Nodes
from qkframework.solvers import inversion

# The solutions that are tried in turn: the points in a panel, and the step between frequencies in their logarithm.
_ATTEMPTS = ((3, 0.34), (4, 0.28), (5, 0.23), (6, 0.19), (8, 0.15))
_JUDGED = ("population", "electron_spin", "hole_spin", "state_population", "emitted_light", "exchange_splitting")
_MOST_SPLITS = 14


def obstacle(problem: Problem) -> str:
    """Why this solver cannot do a run; empty if it can."""
    if problem.has(blocks.Custom) or problem.modulations_between(problem.start, problem.stop):
        return "a term depends on time, or is a Custom block"
    if problem.grid_points or problem.time_step:
        return "numerics.grid_points or numerics.time_step is set, and it has neither a grid nor steps"
    if np.triu(problem.impurity_hamiltonian, 1).any():
        return "the field has a part in the plane"
    if _earliest_handover(problem) > 0.7 * problem.stop:
        return "the run ends too soon after the light"
    mesh = Mesh.coarse(problem, np.empty(0), smallest=1e-3, order=4)
    by_panel = mesh.losses[mesh.nodes.bright_count :].reshape(len(mesh.panels), mesh.order, -1)
    if np.abs(by_panel - by_panel[:, :1]).max() > 1e-9:
        return "a loss changes with the kinetic energy, other than at its edges"
    return ""


def _origin(problem: Problem) -> float:
    """The time from which the transform counts: the middle of the light."""
    return (problem.start + problem.undriven_from) / 2


def _earliest_handover(problem: Problem) -> float:
    """Seen from this time the light is short, and the ringing from the cutoff has faded."""
    return _origin(problem) + max(8 * (problem.undriven_from - problem.start), 400 * HBAR / problem.cutoff)


class LongRun(Equations):
    def __init__(self, problem: Problem, direct: QuantumKinetic) -> None:
        self.problem, self.direct, self.reduction = problem, direct, direct.reduction
        self.origin, self.lit = _origin(problem), LitTimes.of(problem)
        self.latest = problem.stop - self.origin
        self.early = self._direct_until(_earliest_handover(problem))
        self.layout, self.discretisation = self.early.layout, {"handover": self.early.problem.stop}

        # The mesh is not known before the run. These numbers are typical.
        nodes = 4 * len(self._coarse_mesh().panels) + 60 * len(problem.excitons.names) + 25 * len(self.thresholds)
        unknowns, shifts = nodes * len(self.reduction.subspace.elements), len(np.unique(direct.channels.shifts))
        frequencies = 100 + 40 * min(len(self.possible_beats), 2)
        self.memory = self.early.memory + 10**8 + 150 * unknowns**2 + (700 + 300 * shifts) * nodes**2
        self.seconds = 0.5 + frequencies * (1e-10 * unknowns**3 + 3e-8 * unknowns**2 + 1e-7 * shifts * nodes**2)
        self.seconds += (self.early.seconds or 0) + 5e-4 * problem.duration
        self.cores_used = 2.0

    def right_hand_side(self) -> RightHandSide:
        return self.direct.right_hand_side()

    def signature(self) -> list[float]:
        return [*self.early.signature(), self.problem.stop]

    @cached_property
    def thresholds(self) -> Array:
        """The energies e_a at which a spin flip, or a change of state, reaches the bottom of a parabola."""
        shifts = np.append(self.direct.channels.shifts.real, 0)
        return group_energies(np.add.outer(self.problem.excitons.offsets, np.abs(shifts)).round(6))[0]

    @cached_property
    def possible_beats(self) -> list[float]:
        """The frequencies in rad/ps at which an output may oscillate for long: thresholds, and precessions."""
        basis, offsets = self.reduction.basis, self.problem.excitons.offsets
        present = basis.elements[self.reduction.subspace.elements].any(axis=0)
        energies = [np.subtract.outer(basis.energies, basis.energies)[present], [self.problem.cutoff]]
        energies.append(np.add.outer(np.subtract.outer(offsets, offsets), self.direct.channels.shifts.real).ravel())
        if self.problem.impurity_response:
            energies.append(basis.quantum)
        beats: list[float] = []
        for frequency in np.sort(np.abs(np.concatenate(energies))) / HBAR:
            if (frequency - max(beats, default=0)) * self.latest > 5:
                beats.append(float(frequency))
        return beats

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        saved = control.restore() or {}
        if "time" not in saved:  # which only the direct solver stores
            with ThreadPoolExecutor(control.threads) as pool:
                try:
                    return _Solution(self, times, _Memory(saved, control, pool)).checked()
                except _NotConverged as failure:
                    self._announce_fallback(str(failure))
                finally:
                    pool.shutdown(cancel_futures=True)
            control = attrs.evolve(control, checkpoint=control.checkpoint and control.checkpoint.anew())
        series = self.direct.solve(times, control)
        self.discretisation = self.direct.discretisation | {"solver": "direct"}
        return series

    def _announce_fallback(self, failure: str) -> None:
        reason = f"the solver 'laplace' cannot hold the tolerance here ({failure})"
        if self.direct.memory > machine_memory():
            remedy = "Loosen numerics.tolerance, or reduce output.stop."
            raise SolverError(f"{reason}, and the direct one would need {in_bytes(self.direct.memory)}. {remedy}")
        if (seconds := self.direct.seconds or 0) > 45:
            warn(f"numerics.tolerance: {reason}. The direct one takes over, for about {in_time(seconds)}.")

    def _direct_until(self, stop: float) -> QuantumKinetic:
        tolerance = self.problem.tolerance / 5  # it serves as a check too
        return QuantumKinetic(attrs.evolve(self.problem, stop=stop, tolerance=tolerance), self.reduction)

    def _coarse_mesh(self) -> Mesh:
        mesh = Mesh.coarse(self.problem, self.thresholds, HBAR / self.latest, order=4)
        if (initial := self.problem.initial) is not None:
            for _ in range(2 * _MOST_SPLITS):  # a narrow distribution could hide between the points of a wide panel
                panels = mesh.panels
                shares = [initial.share_above(low) - initial.share_above(high) for low, high in zip(panels.lower, panels.upper, strict=True)]
                mesh = mesh.split((np.array(shares) > 1e-5) & (panels.half_width > initial.energy_scale()))
        return mesh


class _NotConverged(Exception):
    pass


@attrs.define(eq=False)
class _Memory:
    """Computes arrays on all threads, and keeps them in the order of their requests, so that a run can resume."""

    kept: dict[str, Array]
    control: Control
    pool: ThreadPoolExecutor
    count: int = 0

    def map(self, function: Callable[[complex], Array], frequencies: Iterable[complex]) -> Array:
        wanted = {f"transform{self.count + number}": z for number, z in enumerate(frequencies)}
        self.count += len(wanted)
        missing = [name for name in wanted if name not in self.kept]
        for name, values in zip(missing, self.pool.map(function, map(wanted.get, missing)), strict=True):
            self.kept[name] = values
            self.control.save(lambda: self.kept)
            self.control.progress(1 - math.exp(-len(self.kept) / 60))  # their final number is not known
        return np.array([self.kept[name] for name in wanted])


class _Solution:
    """The work of one call to `LongRun.solve`."""

    def __init__(self, run: LongRun, times: Array, memory: _Memory) -> None:
        self.run, self.problem, self.times, self.memory = run, run.problem, times, memory
        self.beats: list[float] = []
        self._begin(run.early)

    def _begin(self, early: QuantumKinetic) -> None:
        """Run the direct solver: for the early outputs, for the check, and for the coherence under the light."""
        run, basis = self.run, self.run.reduction.basis
        self.handover = early.problem.stop
        self.earliest = 0.6 * (self.handover - run.origin)  # from here on both solvers hold
        count = 50 + int(2 * self.handover * max(run.possible_beats, default=0) / math.pi)
        self.overlap = np.linspace(run.origin + self.earliest, self.handover, count)
        self.early_times = np.unique([*self.times[self.times <= self.handover], *self.overlap, *run.lit.times])
        self.early = early.solve(self.early_times, Control(threads=self.memory.control.threads))
        coherence = self._early("coherence_real", run.lit.times) + 1j * self._early("coherence_imag", run.lit.times)
        drive = self.problem.drive(run.lit.times)
        self.excitation = Excitation(run.origin, run.lit, coherence @ basis.vectors.conj(), drive @ basis.vectors.conj())

    def _early(self, name: str, times: Array) -> Array:
        return self.early[name].values[np.searchsorted(self.early_times, times)]

    def checked(self) -> dict[str, Series]:
        run, tolerance = self.run, self.problem.tolerance
        mesh, before, error = self._refined(run._coarse_mesh()), None, math.inf
        for number, (order, step) in enumerate(_ATTEMPTS):
            densities = self._densities(attrs.evolve(mesh, order=order), fineness=1.3**number)
            curves, misfit = self._transform_back(densities, step)
            if before is not None:
                late = np.geomspace(self.handover - run.origin, run.latest, 400) + run.origin
                change = float(np.abs(_judged(curves(late)) - _judged(before(late))).max())
                error = max(change, misfit)
                if DEBUG: print(order, len(densities.nodes), self.beats, change, misfit, self.memory.count, self.handover)
                if error < tolerance / 2:
                    run.discretisation |= {"nodes": len(densities.nodes), "frequencies": self.memory.count}
                    run.discretisation |= {"handover": self.handover, "estimated_error": error}
                    return self._joined(curves)
                # What the frequencies leave out fades with time, so the direct solver goes on for longer.
                later = run.origin + 1.6 * (self.handover - run.origin)
                if misfit > tolerance / 2 and later < 0.7 * self.problem.stop:
                    self._begin(run._direct_until(later))
            before = curves
        raise _NotConverged(f"its error is about {error:.1g}")

    def _densities(self, mesh: Mesh, fineness: float) -> Densities:
        return Densities(mesh, self.run.reduction, self.excitation, self._transitions(fineness))

    def _transitions(self, fineness: float) -> Transitions | None:
        problem = self.problem
        if not problem.has(blocks.Transitions):
            return None
        bounds = cell_bounds(problem, math.ceil(0.6 * fineness * even_points(problem)))
        cells = Nodes.build(problem.excitons, (bounds[:-1] + bounds[1:]) / 2, np.diff(bounds))
        return Transitions(bounds, np.asarray(problem.transition_rates(cells)))

    def _refined(self, mesh: Mesh) -> Mesh:
        """Halve the panels in which the densities are rough. Outputs are off by about the square of the roughness."""
        allowed = ROUGH * math.sqrt(self.problem.tolerance)
        trials = np.geomspace(1 / self.run.latest, 3 / self.earliest, 4) * np.exp(1j)
        transitions = self._transitions(1.0)
        for _ in range(_MOST_SPLITS):
            densities = Densities(mesh, self.run.reduction, self.excitation, transitions)
            solutions = self.memory.map(lambda z, solve=densities.solve: z * solve(z)[0], trials)
            rough = np.max([mesh.roughness(solution) for solution in solutions], axis=0) > allowed
            if not rough.any():
                break
            mesh = mesh.split(rough)
        return mesh

    def _transform_back(self, densities: Densities, step: float) -> tuple[Callable[[Array], dict[str, Series]], float]:
        """The result's variables as a function of late times, and how far they are from the direct solver's."""
        run, readout = self.run, densities.readout[0]
        truth = _judged({name: attrs.evolve(s, values=self._early(name, self.overlap)) for name, s in self.early.items()})
        # A slow beat does not show in the overlap, so it is always followed. A fast one is added if it shows there.
        slow = [beat for beat in run.possible_beats if beat * self.earliest < 12]
        z, values, beats, new = np.empty(0, complex), [], [], [0.0, *sorted({*slow, *self.beats})]

        def curves(times: Array) -> dict[str, Series]:
            readings = inversion.invert(z, np.vstack(values), beats, times - run.origin, run.latest)
            widths = [readout.size, 1, len(run.reduction.to_energies)]
            probes, handed, energies, integrals = np.hsplit(readings, np.cumsum(widths))
            coherence = np.zeros((len(times), *self.excitation.coherence.shape[1:]), dtype=complex)
            return readout.series(probes, coherence, energies, handed[:, 0], integrals)

        while True:
            beats += [beat for beat in new if beat]
            more = np.concatenate([inversion.frequencies(beat, beats, self.earliest, run.latest, step) for beat in new])
            z = np.append(z, more)
            values.append(self.memory.map(densities.readings, more))
            residual = _judged(curves(self.overlap)) - truth
            others = [beat for beat in run.possible_beats if beat not in beats]
            waves = np.exp(1j * np.outer(others, self.overlap)) * np.hanning(len(self.overlap))
            amplitudes = 4 * np.abs(waves @ residual).max(axis=1) / len(self.overlap)
            if amplitudes.max(initial=0) < self.problem.tolerance / 6:
                self.beats = beats
                return curves, float(np.abs(residual).max())
            new = [others[amplitudes.argmax()]]

    def _joined(self, curves: Callable[[Array], dict[str, Series]]) -> dict[str, Series]:
        early, late = self.times[self.times <= self.handover], self.times[self.times > self.handover]
        found = {name: series.values for name, series in curves(late).items()}
        if self.problem.lights:
            coherence = Coherence(self.problem, self.run.reduction.basis).at(late, self.run.lit)
            found |= {"coherence_real": coherence.real, "coherence_imag": coherence.imag}
        return {
            name: attrs.evolve(series, values=np.concatenate([self._early(name, early), found[name]]))
            for name, series in self.early.items()
        }

DEBUG=False
ROUGH=0.1

def _judged(series: dict[str, Series]) -> Array:
    """The variables that the tolerance speaks of, side by side, shape (time, variable)."""
    return np.column_stack([series[name].values for name in _JUDGED if name in series])
