"""The terms that all linear levels have, as entries of their matrices: everything but the scattering.

    iħ dY_x/dt = -D_x + H_x Y_x + ...        iħ dP_a/dt = [H, P_a] + (a bright: Y_a D_a† - D_a Y_a†) + ...

y and p are the positions of Y and P in the state.
"""

from functools import cached_property

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import significant
from qkframework.contracts.grid import grid_nodes
from qkframework.contracts.layout import Layout
from qkframework.contracts.level import Equations
from qkframework.contracts.outputs import split_by_probe
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout
from qkframework.levels.linear.builder import SystemBuilder
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.subspace import SpinSubspace
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm
from qkframework.solvers.sparse import Matrix, Positions


class SharedTerms(Equations):
    """The state is kept in the eigenbasis of the mean field, and only where `subspace` says that it is needed."""

    problem: Problem
    points: int  # on each parabola; zero if the run needs no grid
    basis: Eigenbasis
    subspace: SpinSubspace
    coherence_layout: Layout
    density_layout: Layout

    @cached_property
    def nodes(self) -> Nodes:
        return grid_nodes(self.problem, self.points) if self.points else Nodes.build(self.problem.excitons)

    @cached_property
    def readout(self) -> Readout:
        return Readout(self.problem, self.nodes)

    @cached_property
    def records(self) -> tuple[Layout, Layout]:
        """What is read from the coherence's system at each output time, and what from the density's."""
        of_density = self.readout.layout("readings", "impurity_energy", "correlation_energy", "integrals")
        return self.readout.layout("coherence"), of_density

    @cached_property
    def positions(self) -> dict[str, Positions]:
        return Positions.of(self.coherence_layout) | Positions.of(self.density_layout)

    @cached_property
    def outputs_at(self) -> dict[str, Positions]:
        return Positions.of(self.records[0]) | Positions.of(self.records[1])

    @property
    def spinors(self) -> Positions:
        """Y with the spin as its first axis, and the bright node as its second."""
        return Positions(self.positions["coherence"].index.T, 1)

    @cached_property
    def drive_units(self) -> Array:
        """D for each of (Re D, Im D) set to one, shape (k, spin)."""
        units = np.eye(self.basis.size)[self.subspace.states]
        return np.vstack([units, 1j * units])

    def restrict(self, action: Array) -> Array:
        return action[np.ix_(self.subspace.elements, self.subspace.elements)]

    def add_spin_term(self, term: SpinTerm, coherence: Matrix, density: Matrix, rates: Array | None = None) -> None:
        """Let a term act on the coherence and on the density, alike at every node or with a rate for each."""
        y, p, states = self.spinors, self.positions["density"], self.subspace.states
        rates = np.ones(len(self.nodes)) if rates is None else rates
        coherence.couple(y, y, term.on_spinors[np.ix_(states, states)], rates[self.nodes.bright])
        density.couple(p, p, self.restrict(self.basis.action_of(term)), rates)

    def add_precession(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """iħ dY_x/dt = (e_x + H) Y_x and iħ dP_a/dt = [H, P_a]. H is diagonal in this basis."""
        y, p, energies = self.positions["coherence"], self.positions["density"], self.basis.energies
        detunings = np.add.outer(self.nodes.energy[self.nodes.bright], energies[self.subspace.states]) / HBAR
        coherence.rates.add(y, y, -1j * detunings)
        coherence.frequency = np.abs(detunings).max(initial=0)
        precession = self.restrict(self.basis.action(-1j * np.diag(energies) / HBAR))
        density.rates.couple(p, p, precession)
        density.frequency = np.abs(precession).max(initial=0)

    def add_drive(self, excitation: Matrix, injection: list[Matrix]) -> None:
        """iħ dY_x/dt = -D_x and iħ dP_x/dt = Y_x D_x† - D_x Y_x†, for each real component of D in turn."""
        y, p = self.positions["coherence"], self.positions["density"]
        elements, states = self.basis.elements[self.subspace.elements], self.subspace.states
        for k, unit in enumerate(self.drive_units):
            for x, amplitude in enumerate(self.nodes.oscillator_amplitude):
                excitation.add(y[x], Positions(np.array(k)), 1j * amplitude * unit[states] / HBAR)
                # Tr(E (Y D† - D Y†))/iħ = 2 Re(-i D† E Y)/ħ
                factors = -2j * amplitude / HBAR * (unit.conj() @ elements)[:, states]
                injection[k].couple(p[:, x, None], y[x, :, None], factors)

    def add_outputs(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """The records: Y in the basis of `Spins`, each probe's Σ_a weight_a Tr(O P_a), and the handed energy."""
        p, at = self.positions["density"], self.outputs_at
        spinors = Positions(at["coherence"].index.T, 1)
        coherence.reader.couple(spinors, self.spinors, self.basis.vectors[:, self.subspace.states])
        for probe, places in split_by_probe(self.readout.probes, at["readings"].index):
            rows, nodes = np.nonzero(probe.weights)
            targets = Positions(places.reshape(-1, len(probe.operators)).T)
            factors = self.basis.coordinates(self.basis.rotate(probe.operators)).real[self.subspace.elements].T
            density.reader.couple(targets[:, rows], p[:, nodes], factors, probe.weights[rows, nodes])
        density.reader.add(at["impurity_energy"][None], self.positions["impurity_energy"], 1.0)

    def add_integrals(self, density: SystemBuilder) -> None:
        """dx_m/dt = rate_m x_m + Σ_a weight_ma Tr(O_m P_a)"""
        if not len(integrals := self.readout.integrals):
            return
        x, p = self.positions["integrals"], self.positions["density"]
        density.rates.add(x, x, integrals.rates)
        for m, (weights, operator) in enumerate(zip(integrals.weights, integrals.operators, strict=True)):
            factors = self.basis.coordinates(self.basis.rotate(operator))[self.subspace.elements]
            density.rates.add(x[m], p, np.outer(factors, weights))
        density.reader.add(self.outputs_at["integrals"], x, 1.0 + 0j)
        density.frequency = max(density.frequency, np.abs(integrals.rates.imag).max())
        density.damping = max(density.damping, np.abs(integrals.rates.real).max())

    def add_relaxation(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """dY/dt = -½ Σ L†L Y and dP/dt = Σ (L P L† - ½{L†L, P}), for the jump operators L."""
        terms = [(rates(self.nodes), term) for rates, term in self.basis.node_jumps]
        for rates, term in [(np.ones(len(self.nodes)), self.basis.relaxation), *terms]:
            if term:
                self.add_spin_term(term, coherence.rates, density.rates, rates)
                frequency, damping = rates.max() * np.array(term.bounds())
                coherence.damping += rates.max() * float(np.linalg.norm(term.on_spinors, 2))
                density.frequency += frequency
                density.damping += damping

    def add_losses(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """dY_x/dt = -½ Γ_x Y_x and dP_a/dt = -½{Γ_a, P_a}"""
        for _, rates, operator in self.problem.losses(self.nodes):
            self.add_spin_term(SpinTerm.of(-self.basis.rotate(operator) / 2), coherence.rates, density.rates, rates)
            fastest = rates.max() * np.linalg.norm(operator, 2)
            coherence.damping += fastest / 2
            density.damping += fastest

    def add_transitions(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """dP_a/dt = Σ_b (W_ab P_b - W_ba P_a) and dY_x/dt = -½ Σ_b W_bx Y_x"""
        if (flows := self.problem.transition_rates(self.nodes)) is not None:
            y, p = self.spinors, self.positions["density"]
            damping = self.problem.coherence_damping(self.nodes, flows)
            coherence.rates.add(y, y, -damping)
            coherence.damping += damping.max(initial=0)
            flows = flows * significant(flows)
            flows -= np.diag(flows.sum(axis=0))
            final, initial = np.nonzero(flows)
            density.rates.add(p[:, final], p[:, initial], flows[final, initial])
            density.allow_for_rates(np.abs(np.diag(flows)).max())
