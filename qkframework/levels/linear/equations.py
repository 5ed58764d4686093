"""What the linear levels share: precession, drive, relaxation, losses, transitions and outputs.

    iħ dY_x/dt = -D_x + H_x Y_x + ...        iħ dP_a/dt = [H, P_a] + (a bright: Y_a D_a† - D_a Y_a†) + ...

A level subclasses `LinearEquations`, and adds its scattering as further variables and matrix entries.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import significant
from qkframework.contracts.blocks import Custom, JumpOperators, Loss, Transitions
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations, RightHandSide
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout, Series
from qkframework.levels.linear.custom import CustomTerms
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.flat import FlatEquations
from qkframework.levels.linear.spin_terms import SpinTerm
from qkframework.levels.linear.subspace import SpinSubspace, trial_nodes
from qkframework.physics.nodes import Nodes
from qkframework.solvers import general
from qkframework.solvers.driven import SeriesSolver
from qkframework.solvers.linear_system import LinearSystem
from qkframework.solvers.pairs import Pairs, no_pairs
from qkframework.solvers.sparse import Matrix, Positions
from qkframework.solvers.systems import DrivenSystems, Modulated

_SECONDS_PER_PAIR, _SECONDS_PER_ENTRY = 8e-10, 2e-9  # for each real number and each term


@attrs.define(eq=False)
class SystemBuilder:
    """One system while its terms are collected. `frequency` and `damping` bound its eigenvalues, in 1/ps."""

    layout: Layout
    rates: Matrix = attrs.field(factory=Matrix)
    sources: Matrix = attrs.field(factory=Matrix)
    reader: Matrix = attrs.field(factory=Matrix)
    pairs: Pairs = attrs.field(factory=no_pairs)
    source_count: int = 0
    sum_count: int = 0
    frequency: float = 0.0
    damping: float = 0.0

    def finish(self, readings: int) -> LinearSystem:
        size, columns = self.layout.size, self.layout.size + self.sum_count
        matrices = self.rates.build(size, columns), self.sources.build(self.source_count, size)
        return LinearSystem(*matrices, self.reader.build(readings, columns), self.pairs, self.frequency, self.damping)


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

    @cached_property
    def losses(self) -> list[tuple[str, Array, Array]]:
        return [(name, rates, self.basis.rotate(operator)) for name, rates, operator in self.problem.losses(self.nodes)]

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
        self._add_precession(coherence, density)
        self._add_drive(excitation, injection)
        self._add_outputs(coherence, density)
        self._add_relaxation(coherence, density)
        self._add_decay(coherence, density)
        self._add_integrals(density)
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

    def _add_precession(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """iħ dY_x/dt = (e_x + H) Y_x and iħ dP_a/dt = [H, P_a]. H is diagonal in this basis."""
        y, p, energies = self.positions["coherence"], self.positions["density"], self.basis.energies
        detunings = np.add.outer(self.nodes.energy[self.nodes.bright], energies[self.subspace.states]) / HBAR
        coherence.rates.add(y, y, -1j * detunings)
        coherence.frequency = np.abs(detunings).max(initial=0)
        precession = self.restrict(self.basis.action(-1j * np.diag(energies) / HBAR))
        density.rates.couple(p, p, precession)
        density.frequency = np.abs(precession).max(initial=0)

    def _add_drive(self, excitation: Matrix, injection: list[Matrix]) -> None:
        """iħ dY_x/dt = -D_x and iħ dP_x/dt = Y_x D_x† - D_x Y_x†, for each real component of D in turn."""
        y, p = self.positions["coherence"], self.positions["density"]
        elements, states = self.basis.elements[self.subspace.elements], self.subspace.states
        for k, unit in enumerate(self.drive_units):
            for x, amplitude in enumerate(self.nodes.oscillator_amplitude):
                excitation.add(y[x], Positions(np.array(k)), 1j * amplitude * unit[states] / HBAR)
                # Tr(E (Y D† - D Y†))/iħ = 2 Re(-i D† E Y)/ħ
                factors = -2j * amplitude / HBAR * (unit.conj() @ elements)[:, states]
                injection[k].couple(p[:, x, None], y[x, :, None], factors)

    def _add_outputs(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """The readings: Y in the basis of `Spins`, each probe's Σ_a weight_a Tr(O P_a), and the handed energy."""
        p, size = self.positions["density"], self.basis.size
        spinors = Positions(2 * np.arange(self.nodes.bright_count * size).reshape(-1, size).T, 1)
        coherence.reader.couple(spinors, self.spinors, self.basis.vectors[:, self.subspace.states])
        start = 0
        for probe in self.readout.probes:
            rows, nodes = np.nonzero(probe.weights)
            targets = Positions(start + np.arange(probe.size).reshape(-1, len(probe.operators)).T)
            factors = self.basis.coordinates(self.basis.rotate(probe.operators)).real[self.subspace.elements].T
            density.reader.couple(targets[:, rows], p[:, nodes], factors, probe.weights[rows, nodes])
            start += probe.size
        density.reader.add(Positions(np.array([start])), self.positions["impurity_energy"], 1.0)

    def _add_integrals(self, density: SystemBuilder) -> None:
        """dx_m/dt = rate_m x_m + Σ_a weight_ma Tr(O_m P_a). Their readings come last."""
        if not self.integral_count:
            return
        integrals, x, p = self.readout.integrals, self.positions["integrals"], self.positions["density"]
        density.rates.add(x, x, integrals.rates)
        for m, (weights, operator) in enumerate(zip(integrals.weights, integrals.operators, strict=True)):
            factors = self.basis.coordinates(self.basis.rotate(operator))[self.subspace.elements]
            density.rates.add(x[m], p, np.outer(factors, weights))
        first = self.readout.size + 1 + self.energy_count
        density.reader.add(Positions(first + 2 * np.arange(len(integrals)), 1), x, 1.0 + 0j)
        density.frequency = max(density.frequency, np.abs(integrals.rates.imag).max())
        density.damping = max(density.damping, np.abs(integrals.rates.real).max())

    def _add_relaxation(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """dY/dt = -½ Σ L†L Y and dP/dt = Σ (L P L† - ½{L†L, P}), for the jump operators L."""
        if term := self.basis.relaxation:
            self.add_spin_term(term, coherence.rates, density.rates)
            frequency, damping = term.bounds()
            coherence.damping += float(np.linalg.norm(term.on_spinors, 2))
            density.frequency += frequency
            density.damping += damping

    def _add_decay(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """dY_x/dt = -½ Γ_x Y_x, and dP_a/dt = -½{Γ_a, P_a} + Σ_b (W_ab P_b - W_ba P_a)."""
        y, p, states = self.spinors, self.positions["density"], self.subspace.states
        for _, rates, operator in self.losses:
            coherence.rates.couple(y, y, -operator[np.ix_(states, states)] / 2, rates[self.nodes.bright])
            density.rates.couple(p, p, self.restrict(self.basis.action(-operator / 2)), rates)
            fastest = rates.max() * np.linalg.norm(operator, 2)
            coherence.damping += fastest / 2
            density.damping += fastest
        if (flows := self.problem.transition_rates(self.nodes)) is not None:
            flows = flows * significant(flows)
            flows -= np.diag(flows.sum(axis=0))
            final, initial = np.nonzero(flows)
            density.rates.add(p[:, final], p[:, initial], flows[final, initial])
            self.allow_for_rates(density, np.abs(np.diag(flows)).max())

    @staticmethod
    def allow_for_rates(density: SystemBuilder, fastest: float) -> None:
        """Gershgorin: the eigenvalues of rates that conserve the population lie in a disc around -`fastest`."""
        density.damping += 2 * fastest
        density.frequency += fastest / 2  # the corner of this box covers the disc
