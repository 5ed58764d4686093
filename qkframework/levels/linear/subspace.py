"""Which spin states and density elements a run needs. Symmetry keeps the rest at zero, or unseen."""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.matrices import closure, significant
from qkframework.contracts.blocks import Custom
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.physics.nodes import Nodes


@attrs.frozen(eq=False)
class SpinSubspace:
    states: Array  # indices of the coherence's components
    elements: Array  # indices into Eigenbasis.elements
    selective_losses: list[Array]  # the loss operators that are no multiple of the identity
    symmetric: bool  # whether the level's own links were all that there is


def trial_nodes(problem: Problem) -> Nodes:
    """A few nodes of each kind: enough to ask blocks about their spin structure, before the grid is made."""
    return Nodes.build(problem.excitons, problem.cutoff * np.array([0.25, 0.75]), [problem.cutoff / 2] * 2)


def is_scalar(operator: Array) -> bool:
    return np.allclose(operator, operator[0, 0] * np.eye(len(operator)), rtol=0, atol=1e-12)


def find_subspace(problem: Problem, basis: Eigenbasis, state_links: Array, element_links: Array) -> SpinSubspace:
    """The links say, as [to, from], what a level's scattering couples in the coherence and in the density."""
    nodes = trial_nodes(problem)
    losses = [basis.rotate(operator) for _, _, operator in problem.losses(nodes) if not is_scalar(operator)]
    lit = np.zeros(basis.size, dtype=bool)
    for light in problem.lights:
        lit |= significant(basis.vectors.conj().T @ light.dipole)
    initial = basis.rotate(problem.initial_spin_state)

    if losses or problem.has(Custom):
        # Such blocks may break any symmetry, so only states that nothing couples to are left out.
        coupled = np.any([matrix != 0 for matrix in (*basis.carrier, *losses, initial)], axis=0)
        states = closure(lit | initial.any(axis=0) | problem.has(Custom), coupled)
        return SpinSubspace(np.flatnonzero(states), np.flatnonzero(_within(basis, states)), losses, False)

    states = closure(lit, state_links)
    links = element_links | (np.abs(basis.action(-1j * np.diag(basis.energies))) > 1e-13)
    reached = closure(_within(basis, states) | significant(basis.coordinates(initial)), links)
    seen = np.zeros_like(reached)
    for probe in Readout(problem, nodes).probes:
        seen |= significant(basis.coordinates(basis.rotate(probe.operators))).any(axis=1)
    return SpinSubspace(np.flatnonzero(states), np.flatnonzero(reached & closure(seen, links.T)), losses, True)


def _within(basis: Eigenbasis, states: Array) -> Array:
    return ~(basis.elements * ~np.outer(states, states)).any(axis=(1, 2))
