"""The state of a linear level, its cost, and its run.

A level subclasses `LinearEquations`, and adds its scattering to the `shared_terms`, as further variables and matrix
entries.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.blocks import Custom, JumpOperators, Loss, Transitions
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations, RightHandSide
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout, Series
from qkframework.levels.linear import shared_terms
from qkframework.levels.linear.builder import SystemBuilder
from qkframework.levels.linear.custom import CustomTerms
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.flat import FlatEquations
from qkframework.levels.linear.spin_terms import SpinTerm
from qkframework.levels.linear.subspace import SpinSubspace, trial_nodes
from qkframework.physics.nodes import Nodes
from qkframework.solvers import general
from qkframework.solvers.driven import SeriesSolver
from qkframework.solvers.sparse import Matrix, Positions
from qkframework.solvers.systems import DrivenSystems, Modulated

_SECONDS_PER_PAIR, _SECONDS_PER_ENTRY = 8e-10, 2e-9  # for each real number and each term


class LinearEquations(Equations):
    """The state is kept in the eigenbasis of the mean field, and only where `subspace` says that it is needed."""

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
        """The last three arguments are the level's own variables in each part of the state."""
        self.problem, self.basis, self.subspace = problem, basis, subspace
        self.custom = CustomTerms(problem)
        shape = (trial_nodes(problem).bright_count, len(subspace.states))
        self.coherence_layout = Layout([Variable("coherence", shape, "", complex, "Y: bright node, spin"), *coherence])
        # Only runs that have such outputs get the variable, which keeps the layout of older checkpoints.
        self.integral_count = len(Readout(problem, trial_nodes(problem)).integrals)
        if self.integral_count:
            density = (*density, Variable("integrals", (self.integral_count,), "", complex, "outputs with a memory"))
        self.density_layout = Layout(
            [
                Variable("density", (len(subspace.elements), node_count), doc="P: spin element, node"),
                Variable("impurity_energy", (1,), "meV", doc="handed to the impurities"),
                *density,
            ]
        )
        own = (*self.coherence_layout.variables, *self.density_layout.variables)
        self.layout = Layout([*own, *pairs, *self.custom.layout.variables])
        self.energy_count = len(problem.coupling_plugins) if problem.split_correlation_energy else 1
        self.discretisation = {"nodes": node_count, "density_elements": len(subspace.elements)}

        small = self.coherence_layout.size + self.density_layout.size
        copies = general.COPIES if problem.has(Custom) or basis.modulations else 4  # or the series' terms and results
        self.memory = 8 * (800 * small + copies * self.layout.size)
        self.entries, self.pair_size = 8 * small, Layout(pairs).size  # of the sparse matrices, and of the pair arrays
        if problem.transition_rates(trial_nodes(problem)) is not None:
            self.memory += 60 * len(subspace.elements) * node_count**2
            self.entries += len(subspace.elements) * node_count**2 // 4
        self.seconds = self.time_for(np.ptp(basis.energies) / HBAR + 5)

    def time_for(self, frequency: float) -> float:
        """About how many seconds a run takes: the series need a term for each radian at the fastest `frequency`."""
        problem = self.problem
        stepped = sum(min(term.stop, problem.stop) - max(term.start, problem.start) for term in problem.modulations)
        stepped = problem.duration if problem.has(Custom) else min(max(stepped, 0), problem.duration)
        damped = problem.has(JumpOperators, Loss, Transitions)  # which takes shorter segments, and more terms
        per_term = _SECONDS_PER_PAIR * self.pair_size + _SECONDS_PER_ENTRY * self.entries
        terms = (2 if damped else 1) * frequency * problem.duration + 100
        evaluations = 10 * (frequency + 20) * stepped  # of the general stepper
        set_up = 0.05 + 100 * _SECONDS_PER_ENTRY * self.entries
        return set_up + terms * per_term + evaluations * (10 * per_term + 2e-4)

    @abstractmethod
    def make_nodes(self) -> Nodes: ...

    @abstractmethod
    def add_scattering(
        self, coherence: SystemBuilder, density: SystemBuilder, injection: list[Matrix], energies: Positions
    ) -> None:
        """`injection[k]` is multiplied by the k-th of (Re D, Im D); `energies` are the correlation energies."""

    def add_spin_term(self, term: SpinTerm, coherence: Matrix, density: Matrix) -> None:
        """Let a term act on the coherence and on the density at every node."""
        y, p, states = self.spinors, self.positions["density"], self.subspace.states
        coherence.couple(y, y, term.on_spinors[np.ix_(states, states)])
        density.couple(p, p, self.restrict(self.basis.action_of(term)))

    def add_modulation(self, term: SpinTerm, coherence: Matrix, density: Matrix) -> Array:
        """Let a time-dependent term act on the whole state. The result is its matrix on the pair arrays' channels."""
        self.add_spin_term(term, coherence, density)
        return np.zeros((0, 0))

    @property
    def spinors(self) -> Positions:
        """Y with the spin as its first axis, and the bright node as its second."""
        return Positions(self.positions["coherence"].index.T, 1)

    @cached_property
    def nodes(self) -> Nodes:
        return self.make_nodes()

    @cached_property
    def readout(self) -> Readout:
        return Readout(self.problem, self.nodes)

    @cached_property
    def positions(self) -> dict[str, Positions]:
        return Positions.of(self.coherence_layout) | Positions.of(self.density_layout)

    def restrict(self, action: Array) -> Array:
        return action[np.ix_(self.subspace.elements, self.subspace.elements)]

    def drive(self, times: Array) -> Array:
        """(Re D, Im D) in the coherence's components."""
        drive = self.problem.drive(times) @ self.basis.vectors.conj()[:, self.subspace.states]
        return np.hstack([drive.real, drive.imag])

    @cached_property
    def drive_units(self) -> Array:
        """D for each of (Re D, Im D) set to one, shape (k, spin)."""
        units = np.eye(self.basis.size)[self.subspace.states]
        return np.vstack([units, 1j * units])

    @cached_property
    def systems(self) -> DrivenSystems:
        coherence, density = SystemBuilder(self.coherence_layout), SystemBuilder(self.density_layout)
        excitation, injection = Matrix(), [Matrix() for _ in self.drive_units]
        shared_terms.add_precession(self, coherence, density)
        shared_terms.add_drive(self, excitation, injection)
        shared_terms.add_outputs(self, coherence, density)
        shared_terms.add_relaxation(self, coherence, density)
        shared_terms.add_decay(self, coherence, density)
        shared_terms.add_integrals(self, density)
        self.add_scattering(
            coherence, density, injection, Positions(self.readout.size + 1 + np.arange(self.energy_count))
        )

        initial = np.zeros(density.layout.size)
        shares, spin_state = self.problem.initial_density(self.nodes)
        coordinates = self.basis.coordinates(self.basis.rotate(spin_state)).real[self.subspace.elements]
        initial[self.positions["density"].index] = np.outer(coordinates, shares)
        return DrivenSystems(
            coherence.finish(2 * self.nodes.bright_count * self.basis.size),
            density.finish(self.readout.size + 1 + self.energy_count + 2 * self.integral_count),
            self.drive,
            excitation.build(coherence.layout.size, len(injection)),
            [matrix.build(density.layout.size, coherence.layout.size) for matrix in injection],
            initial,
            [self._modulated(amplitude, term) for amplitude, term in self.basis.modulations],
        )

    def _modulated(self, amplitude: Callable[[Array], Array], term: SpinTerm) -> Modulated:
        coherence, density = Matrix(), Matrix()
        channels = self.add_modulation(term, coherence, density)
        sizes = self.coherence_layout.size, self.density_layout.size
        return Modulated(amplitude, coherence.build(sizes[0], sizes[0]), density.build(sizes[1], sizes[1]), channels)

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        if self.problem.has(Custom):
            series, self.discretisation["time_step"] = self._flat(control.threads).solve(times, control)
            return series
        solver = SeriesSolver(self.systems, self.problem, control)
        series = self.series(*solver.solve(times))
        self.discretisation["time_step"] = solver.longest_step
        return series

    def signature(self) -> list[float]:
        """Where levels are degenerate, another linear algebra library may choose another basis."""
        return [*super().signature(), *self.systems.coherence.signature(), *self.systems.density.signature()]

    def right_hand_side(self) -> RightHandSide:
        return self._flat(threads=1).right_hand_side()

    def _flat(self, threads: int) -> FlatEquations:
        return FlatEquations(
            problem=self.problem,
            systems=self.systems,
            layout=self.layout,
            basis=self.basis,
            nodes=self.nodes,
            custom=self.custom,
            series=self.series,
            threads=threads,
        )

    def series(self, coherence: Array, density: Array) -> dict[str, Series]:
        """The result's variables from the two systems' readings."""
        shape = (len(coherence), self.nodes.bright_count, self.basis.size)
        spinors = np.ascontiguousarray(coherence).view(complex).reshape(shape)
        probes, handed, energies, integrals = np.hsplit(density, np.cumsum([self.readout.size, 1, self.energy_count]))
        return self.readout.series(probes, spinors, energies, handed[:, 0], integrals[:, ::2] + 1j * integrals[:, 1::2])
