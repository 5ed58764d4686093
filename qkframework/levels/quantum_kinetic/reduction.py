"""Which spin states, density elements, responses and channels a problem needs. None of this depends on the grid."""

from collections.abc import Sequence

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.matrices import is_scalar
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.subspace import find_subspace, mixing_terms, selective_losses
from qkframework.levels.quantum_kinetic.channels import Channels, Components
from qkframework.levels.quantum_kinetic.coherence import Responses
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import from_left, from_right


class Reduction:
    def __init__(self, problem: Problem) -> None:
        self.basis = basis = Eigenbasis(problem)
        self.selective_losses = selective_losses(problem, basis)
        terms = mixing_terms(problem, basis) if problem.choices.losses_act_on_correlations else []
        self.responses = Responses(basis, [term.on_spinors for term in terms])
        self.components = Components(basis, sorted_for_kicks=bool(basis.modulations) and problem.choices.kicks)
        mixing = [term.on_matrices for term in terms]
        mixing += [side(loss) for loss in self.selective_losses for side in (from_left, from_right)]
        self.subspace = find_subspace(problem, basis, self.responses.links(), self.components.links(mixing))
        self.used_responses = np.flatnonzero(self.responses.started_by[:, self.subspace.states].any(axis=1))

        # The correlation energies Σ_j Tr(C_j R^j), and Σ_j ν_j Tr(C_j R^j) for the energy handed to the impurities.
        in_energy = np.ones((1, len(basis.side)))
        if problem.split_correlation_energy:
            in_energy = basis.plugin == np.array(problem.coupling_plugins, dtype=str)[:, None]
        self.to_energies = self.components.trace(in_energy)
        self.to_impurities = self.components.trace(basis.quantum[None])
        self._known: dict[bytes, Channels] = {}

    def channels(self, row_loss: Array, column_loss: Array, further_mixing: Sequence[Array] = ()) -> Channels:
        """Channels whose shifts hold the relaxation, and the loss -½(Γ_a R_ab + R_ab Γ_b) for two matrices in 1/ps.

        Neither a time-dependent term nor the `further_mixing` leads out of them.
        """
        constant = self.basis.relaxation.on_matrices - (from_left(row_loss) + from_right(column_loss)) / 2
        key = np.round([constant, *further_mixing], 12).tobytes()
        if key not in self._known:
            self._known[key] = self._channels(constant, further_mixing)
        return self._known[key]

    def _channels(self, constant: Array, further_mixing: Sequence[Array]) -> Channels:
        mixing = [term.on_matrices for term in self.basis.modulations] + list(further_mixing)
        mixing += [constant] if constant.any() else []
        outputs = np.vstack([self.to_energies, self.to_impurities])
        channels = self.components.channels(self.subspace.elements, outputs, mixing)
        return channels.decoupled(constant) if constant.any() and len(channels) else channels


class Losses:
    """The losses on a grid, sorted by how the correlations can take them.

    scalar    the rate at each node of those that do not depend on spin
    shared    the matrix of those that do, at the rate that all weighted nodes have
    excess    what remains of each of those: its further rate at each node, and its matrix
    """

    def __init__(self, problem: Problem, basis: Eigenbasis, nodes: Nodes) -> None:
        self.scalar = np.zeros(len(nodes))
        self.shared = np.zeros((basis.size, basis.size), dtype=complex)
        self.excess: list[tuple[Array, Array]] = []
        self.lossy = np.zeros(len(nodes), dtype=bool)  # the weighted nodes with any excess
        for _, rates, operator in problem.losses(nodes):
            if is_scalar(operator):
                self.scalar += rates * operator[0, 0].real
                continue
            least = rates[~nodes.bright].min()
            self.shared += least * basis.rotate(operator)
            self.excess.append((rates - least, basis.rotate(operator)))
            self.lossy |= (rates > least) & ~nodes.bright
