"""The level `quantum-kinetic`: the paper's reduced equations, as docs/theory.md writes them.

Since R_ab† = R_ba, only pairs with b ≤ a are kept, and divided by their weights. Pairs of two weighted nodes go to
the kernel. Pairs with a bright node are few, and alone feel the light, so they are ordinary variables.
"""

import math
from functools import cached_property

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError
from qkframework.contracts.grid import grid_points, parabola_rule
from qkframework.contracts.layout import Variable
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.equations import LinearEquations, SystemBuilder
from qkframework.levels.linear.subspace import find_subspace, is_scalar, trial_nodes
from qkframework.levels.quantum_kinetic.channels import Channels, Components, Memory, Sources
from qkframework.physics.nodes import Nodes
from qkframework.solvers.pairs import make_pairs, tile_count
from qkframework.solvers.simd import LANES
from qkframework.solvers.sparse import Matrix, Positions


class QuantumKinetic(LinearEquations):
    def __init__(self, problem: Problem) -> None:
        basis = Eigenbasis(problem)
        self.components, self.integrals = Components(basis), Memory(basis)
        subspace = find_subspace(problem, basis, self.integrals.links(), self.components.links())
        self.used_integrals = np.flatnonzero(np.isin(self.integrals.state, subspace.states))

        split = problem.split_correlation_energy
        in_energy = basis.plugin == np.array(problem.coupling_plugins, dtype=str)[:, None]
        self.to_energies = self.components.trace(in_energy if split else np.ones((1, len(basis.side))))
        self.to_impurities = self.components.trace(basis.quantum[None])
        extra = np.vstack([self.to_energies, self.to_impurities])
        self.channels = self.bright_channels = self.components.channels(subspace.elements, extra, [])
        if subspace.selective_losses:
            self.bright_channels = self.components.channels(subspace.elements, extra, subspace.selective_losses)
        self.sources = Sources(self.components, self.channels, subspace.elements)

        self.points = grid_points(problem)
        bright, weighted = trial_nodes(problem).bright_count, self.points * len(problem.excitons.names)
        self.bright, self.weighted = slice(bright), slice(bright, None)
        shapes = [(bright, len(kinds), weighted) for kinds in (self.used_integrals, self.bright_channels)]
        pair_shape = (len(self.channels), tile_count(weighted), 2, LANES, LANES)
        super().__init__(
            problem,
            basis,
            subspace,
            bright + weighted,
            (Variable("coherence_correlations", shapes[0], "1/meV", complex, "q: bright node, channel, node"),),
            (Variable("bright_correlations", shapes[1], "meV nm^3", complex, "R: bright node, channel, node"),),
            (Variable("correlations", pair_shape, "meV nm^5", float, "R: channel, packed pairs of nodes"),),
        )
        self.memory += 8 * (6 + 3 * len(self.sources.mixtures) // 2) * weighted**2
        self.discretisation |= {"grid_points": self.points, "channels": len(self.channels)}
        self._scalar_loss(trial_nodes(problem))

    def make_nodes(self) -> Nodes:
        return Nodes.build(self.problem.excitons, *parabola_rule(self.problem, self.points))

    @cached_property
    def form_factors(self) -> Array:
        return self.nodes.form_factors()

    def add_scattering(
        self, coherence: SystemBuilder, density: SystemBuilder, injection: list[Matrix], energies: Positions
    ) -> None:
        damping = self._scalar_loss(self.nodes) / 2
        for x in range(self.nodes.bright_count):
            self._add_coherence_correlations(x, coherence, damping)
            self._add_bright_correlations(x, density, injection, energies, damping)
        self._add_pair_correlations(density, energies, damping)

        # Second-order repulsion pushes the extreme frequencies out. The series notices if this is too little.
        basis, nodes = self.basis, self.nodes
        squares = np.einsum("fjk,jmn,knl->fml", basis.by_form * basis.moments, basis.carrier, basis.carrier)
        strength = np.linalg.norm(squares, 2, axis=(1, 2)) @ np.abs(self.form_factors @ nodes.weight)
        coupling = 2 * math.sqrt(basis.scale * strength.max()) / HBAR
        turning = np.add.outer(nodes.energy[self.weighted], self.integrals.frequency[self.used_integrals])
        widest = np.ptp(nodes.energy) + np.abs([*self.channels.shifts, *self.bright_channels.shifts, 0]).max()
        coherence.frequency = math.hypot(max(coherence.frequency, np.abs(turning).max(initial=0) / HBAR), coupling)
        density.frequency = math.hypot(max(density.frequency, widest / HBAR), coupling)
        del self.form_factors

    def _scalar_loss(self, nodes: Nodes) -> Array:
        """The loss rate of each weighted node. A channel has one damping, so there it cannot depend on spin."""
        total = np.zeros(len(nodes))
        for plugin, rates, operator in self.problem.losses(nodes):
            if rates[self.weighted].any() and not is_scalar(operator):
                raise InputError(
                    "model.interactions",
                    f"the level 'quantum-kinetic' cannot honour the Loss block of the plugin {plugin!r}, which "
                    "depends on spin away from the bright nodes. Leave that plugin out, or use the level 'markov'.",
                )
            total += rates * operator[0, 0].real
        return total[self.weighted]

    def _add_coherence_correlations(self, x: int, coherence: SystemBuilder, damping: Array) -> None:
        y, q, used = self.positions["coherence"][x], self.positions["coherence_correlations"][x], self.used_integrals
        energy, weight = self.nodes.energy[self.weighted], self.nodes.weight[self.weighted]
        coherence.rates.add(q, q, np.add.outer(self.integrals.frequency[used], energy) / (1j * HBAR) - damping)
        coherence.rates.add(
            q, y[np.searchsorted(self.subspace.states, self.integrals.state[used]), None], 1 / (1j * HBAR)
        )
        scale = self.basis.scale / (1j * HBAR)
        for form, factors in zip(self.form_factors[:, x, self.weighted], self.integrals.to_coherence, strict=True):
            coherence.rates.couple(y[:, None], q, factors[np.ix_(self.subspace.states, used)], scale * weight * form)

    def _add_bright_correlations(
        self, x: int, density: SystemBuilder, injection: list[Matrix], energies: Positions, damping: Array
    ) -> None:
        """R_ax/w_a. Of its two sources, that from P_a has the bright node's weight, which is zero."""
        channels, nodes, p = self.bright_channels, self.nodes, self.positions["density"]
        r, q = self.positions["bright_correlations"][x], self.positions["coherence_correlations"][x]
        turning = np.add.outer(channels.shifts, nodes.energy[self.weighted] - nodes.energy[x])
        density.rates.add(r, r, turning / (1j * HBAR) - damping)
        for _, rates, operator in self.losses:
            density.rates.couple(
                r, r, channels.express(self.components.times(channels.covectors, operator)), -rates[x] / 2
            )

        covectors = channels.covectors.reshape(len(channels), len(self.basis.side), self.basis.size, self.basis.size)
        for f, form in enumerate(self.form_factors[:, x, self.weighted] / (1j * HBAR)):
            source = channels.covectors @ self.components.from_column[f][:, self.subspace.elements]
            density.rates.couple(r, p[:, x, None], source, form)
            for matrix, unit in zip(injection, nodes.oscillator_amplitude[x] * self.drive_units, strict=True):
                source = np.tensordot(covectors @ unit.conj(), self.integrals.to_q[f][..., self.used_integrals], 2)
                matrix.couple(r, q, source, form)
        self._add_feedback(density, channels, r, r, p[:, x, None], energies)

    def _add_pair_correlations(self, density: SystemBuilder, energies: Positions, damping: Array) -> None:
        """R_ab/(w_a w_b), whose sources are then differences of occupations P/w."""
        energy, weight = self.nodes.energy[self.weighted], self.nodes.weight[self.weighted]
        forms = self.form_factors[:, self.weighted, self.weighted]
        mixed = [np.einsum("f,fab->ab", mixture, forms) for mixture in self.sources.mixtures]
        density.pairs = make_pairs(
            energy / HBAR, damping, weight, self.channels.shifts / HBAR, self.sources.terms, mixed
        )

        p = self.positions["density"][:, self.weighted]
        sources, density.source_count = Positions.in_packs(len(self.sources.row), len(weight))
        density.sources.couple(sources[:, 0], p, self.sources.row, 1 / (1j * HBAR * weight))
        density.sources.couple(sources[:, 1], p, self.sources.column, 1 / (1j * HBAR * weight))
        sums, density.sum_count = Positions.in_packs(len(self.channels), len(weight), density.layout.size)
        self._add_feedback(density, self.channels, sums[:, 0], sums[:, 1], p, energies)

    def _add_feedback(
        self,
        density: SystemBuilder,
        channels: Channels,
        rows: Positions,
        columns: Positions,
        partner: Positions,
        energies: Positions,
    ) -> None:
        """What R_ab does to P_a (through `rows`), to its `partner` P_b (through `columns`), and to the energies."""
        p, elements = self.positions["density"][:, self.weighted], self.subspace.elements
        scale = 2 * self.basis.scale * self.nodes.weight[self.weighted]
        density.rates.couple(p, rows, channels.express(self.components.to_row[elements]), 1j * scale / HBAR)
        density.rates.couple(
            partner, columns, channels.express(self.components.to_column[elements]), -1j * scale / HBAR
        )
        handed = self.positions["impurity_energy"][:, None]
        density.rates.couple(handed, rows, channels.express(self.to_impurities), -1j * scale / HBAR)
        density.reader.couple(energies[:, None], rows, channels.express(self.to_energies), scale)
