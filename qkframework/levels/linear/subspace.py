"""Which spin states and density elements a run needs. Symmetry keeps the rest at zero, or unseen."""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.matrices import closure, is_scalar, significant
from qkframework.contracts.blocks import Custom
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import trial_nodes
from qkframework.contracts.readout import Readout
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.physics.spin_terms import SpinTerm


@attrs.frozen(eq=False)
class SpinSubspace:
    states: Array  # indices of the coherence's components
    elements: Array  # indices into Eigenbasis.elements
    links: Array  # which of these elements turn into which at one node, without any scattering, as [to, from]


def selective_losses(problem: Problem, basis: Eigenbasis) -> list[Array]:
    """The loss operators that are no multiple of the identity."""
    return [basis.rotate(matrix) for _, _, matrix in problem.losses(trial_nodes(problem)) if not is_scalar(matrix)]


def mixing_terms(problem: Problem, basis: Eigenbasis) -> list[SpinTerm]:
    """All that changes the spins at one node, apart from the mean field. A loss stands here at unit rate."""
    terms = [basis.relaxation, *basis.modulations, *(term for _, term in basis.node_jumps)]
    terms += [SpinTerm.of(-operator / 2) for operator in selective_losses(problem, basis)]
    return [term for term in terms if term]


def find_subspace(problem: Problem, basis: Eigenbasis, state_links: Array, element_links: Array) -> SpinSubspace:
    """The links say, as [to, from], what a level's scattering couples in the coherence and in the density."""
    lit = np.zeros(basis.size, dtype=bool)
    for light in problem.lights:
        lit |= significant(basis.vectors.conj().T @ light.dipole)
    initial = basis.rotate(problem.initial_spin_state)
    if problem.has(Custom):  # which may break any symmetry
        return _all_elements_within(basis, np.ones(basis.size, dtype=bool))
    if not problem.choices.losses_act_on_correlations and (losses := selective_losses(problem, basis)):
        coupled = np.any([matrix != 0 for matrix in (*basis.carrier, *losses, initial)], axis=0)
        return _all_elements_within(basis, closure(lit | initial.any(axis=0), coupled))

    local_links = np.abs(basis.action(-1j * np.diag(basis.energies))) > 1e-13
    for term in mixing_terms(problem, basis):
        state_links = state_links | significant(term.on_spinors)
        local_links |= basis.action_of(term) != 0
    states, links = closure(lit, state_links), element_links | local_links
    reached = closure(_within(basis, states) | significant(basis.coordinates(initial)), links)

    readout, seen = Readout(problem, trial_nodes(problem)), np.zeros_like(reached)
    for operators in [*(probe.operators for probe in readout.probes), *readout.integrals.operators[:, None]]:
        seen |= significant(basis.coordinates(basis.rotate(operators))).any(axis=1)
    elements = np.flatnonzero(reached & closure(seen, links.T))
    return SpinSubspace(np.flatnonzero(states), elements, local_links[np.ix_(elements, elements)])


def _all_elements_within(basis: Eigenbasis, states: Array) -> SpinSubspace:
    elements = np.flatnonzero(_within(basis, states))
    return SpinSubspace(np.flatnonzero(states), elements, np.ones((len(elements), len(elements)), dtype=bool))


def _within(basis: Eigenbasis, states: Array) -> Array:
    """Which density elements touch only the chosen spin states."""
    return ~(basis.elements * ~np.outer(states, states)).any(axis=(1, 2))
