"""The state of a linear level, its cost, and its run.

A level subclasses `LinearEquations`, and adds its scattering to the `SharedTerms`, as further variables and matrix
entries.
"""

from functools import cached_property

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.blocks import Custom, JumpOperators, Loss, Transitions
from qkframework.contracts.blocks.time_dependent import Modulation
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import RightHandSide
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import trial_nodes
from qkframework.contracts.readout import Readout, Series
from qkframework.levels.linear.builder import SystemBuilder
from qkframework.levels.linear.custom import CustomTerms
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.flat import FlatEquations
from qkframework.levels.linear.shared_terms import SharedTerms
from qkframework.levels.linear.subspace import SpinSubspace
from qkframework.physics.spin_terms import SpinTerm
from qkframework.solvers import general
from qkframework.solvers.driven import SeriesSolver
from qkframework.solvers.sparse import Matrix, Positions
from qkframework.solvers.systems import DrivenSystems, Modulated

_SECONDS_PER_PAIR, _SECONDS_PER_ENTRY = 8e-10, 2e-9  # for each real number and each term


class LinearEquations(SharedTerms):
    def __init__(
        self,
        problem: Problem,
        basis: Eigenbasis,
        subspace: SpinSubspace,
        node_count: int,
        coherence: tuple[Variable, ...] = (),
        density: tuple[Variable, ...] = (),
        pairs: tuple[Variable, ...] = (),
    ) -> None:
        """The last three arguments are the level's own variables in each part of the state. It has set `points`."""
        self.problem, self.basis, self.subspace = problem, basis, subspace
        self.custom = CustomTerms(problem)
        shape = (trial_nodes(problem).bright_count, len(subspace.states))
        self.coherence_layout = Layout([Variable("coherence", shape, "", complex, "Y: bright node, spin"), *coherence])
        # Only runs that have such outputs get the variable, which keeps the layout of older checkpoints.
        if integrals := len(Readout(problem, trial_nodes(problem)).integrals):
            density = (*density, Variable("integrals", (integrals,), "", complex, "outputs with a memory"))
        self.density_layout = Layout(
            [
                Variable("density", (len(subspace.elements), node_count), doc="P: spin element, node"),
                Variable("impurity_energy", (1,), "meV", doc="handed to the impurities"),
                *density,
            ]
        )
        own = (*self.coherence_layout.variables, *self.density_layout.variables)
        self.layout = Layout([*own, *pairs, *self.custom.layout.variables])
        self.discretisation = {"nodes": node_count, "density_elements": len(subspace.elements)}
        if self.points:
            self.discretisation["grid_points"] = self.points
        else:
            self.unused = ("numerics.grid_points",)

        small = self.coherence_layout.size + self.density_layout.size
        copies = general.COPIES if problem.has(Custom) or basis.modulations else 4  # or the series' terms and results
        self.memory = 8 * (800 * small + copies * self.layout.size)
        self.entries, self.pair_size = 8 * small, Layout(pairs).size  # of the sparse matrices, and of the pair arrays
        if problem.has(Transitions):
            self.memory += 60 * len(subspace.elements) * node_count**2
            self.entries += len(subspace.elements) * node_count**2 // 4
        self.seconds = self.time_for(np.ptp(basis.energies) / HBAR + 5)

    def time_for(self, frequency: float, kicks: bool = False) -> float:
        """About how many seconds a run takes: the series need a term for each radian at the fastest `frequency`."""
        problem = self.problem
        stepped = sum(min(term.stop, problem.stop) - max(term.start, problem.start) for term in problem.modulations)
        stepped = problem.duration if problem.has(Custom) else min(max(stepped, 0), problem.duration)
        damped = problem.has(JumpOperators, Loss, Transitions)  # which takes shorter segments, and more terms
        per_term = _SECONDS_PER_PAIR * self.pair_size + _SECONDS_PER_ENTRY * self.entries
        terms = (2 if damped else 1) * frequency * problem.duration + 100
        evaluations = 10 * (frequency + 20) * stepped  # of the general stepper
        evaluations *= min(1, 2e-3 / problem.tolerance**0.5) if kicks and not problem.has(Custom) else 1
        set_up = 0.05 + 100 * _SECONDS_PER_ENTRY * self.entries
        return set_up + terms * per_term + evaluations * (10 * per_term + 2e-4)

    def add_scattering(
        self, coherence: SystemBuilder, density: SystemBuilder, injection: list[Matrix], energies: Positions
    ) -> None:
        """`injection[k]` is multiplied by the k-th of (Re D, Im D); `energies` are the correlation energies."""

    def add_modulation(self, term: SpinTerm, coherence: Matrix, density: Matrix) -> Array:
        """Let a time-dependent term act on the whole state. The result is its matrix on the pair arrays' channels."""
        self.add_spin_term(term, coherence, density)
        return np.zeros((0, 0))

    def rival_rate(self, matrix: Array) -> float:
        """How fast the terms act that do not commute with `matrix`, in 1/ps. A finite rate allows kicks."""
        return np.inf

    def drive(self, times: Array) -> Array:
        """(Re D, Im D) in the coherence's components."""
        drive = self.problem.drive(times) @ self.basis.vectors.conj()[:, self.subspace.states]
        return np.hstack([drive.real, drive.imag])

    @cached_property
    def systems(self) -> DrivenSystems:
        coherence, density = SystemBuilder(self.coherence_layout), SystemBuilder(self.density_layout)
        excitation, injection = Matrix(), [Matrix() for _ in self.drive_units]
        self.add_precession(coherence, density)
        self.add_drive(excitation, injection)
        self.add_outputs(coherence, density)
        self.add_relaxation(coherence, density)
        self.add_losses(coherence, density)
        self.add_transitions(coherence, density)
        self.add_integrals(density)
        self.add_scattering(coherence, density, injection, self.outputs_at["correlation_energy"])

        initial = np.zeros(density.layout.size)
        shares, spin_state = self.problem.initial_density(self.nodes)
        coordinates = self.basis.coordinates(self.basis.rotate(spin_state)).real[self.subspace.elements]
        initial[self.positions["density"].index] = np.outer(coordinates, shares)
        return DrivenSystems(
            coherence.finish(self.records[0].size),
            density.finish(self.records[1].size),
            self.drive,
            excitation.build(coherence.layout.size, len(injection)),
            [matrix.build(density.layout.size, coherence.layout.size) for matrix in injection],
            initial,
            [self._modulated(term) for term in self.problem.modulations_between(self.problem.start, self.problem.stop)],
        )

    def _modulated(self, term: Modulation) -> Modulated:
        coherence, density, matrix = Matrix(), Matrix(), self.basis.rotate(term.matrix)
        channels = self.add_modulation(SpinTerm.of(matrix / (1j * HBAR)), coherence, density)
        sizes = self.coherence_layout.size, self.density_layout.size
        small = coherence.build(sizes[0], sizes[0]), density.build(sizes[1], sizes[1])
        return Modulated(term, *small, channels, self.rival_rate(matrix))

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        if self.problem.has(Custom):
            series, self.discretisation["time_step"] = FlatEquations(
                self, self.systems, self.custom, control.threads
            ).solve(times, control)
            return series
        solver = SeriesSolver(self.systems, self.problem, control, times)
        coherence, density = solver.solve()
        self.discretisation["time_step"] = solver.longest_step
        return self.readout.series(**self.records[0].unpack(coherence), **self.records[1].unpack(density))

    def signature(self) -> list[float]:
        """Where levels are degenerate, another linear algebra library may choose another basis."""
        return [*super().signature(), *self.systems.coherence.signature(), *self.systems.density.signature()]

    def right_hand_side(self) -> RightHandSide:
        return FlatEquations(self, self.systems, self.custom, threads=1).right_hand_side()
