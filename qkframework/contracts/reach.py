"""Which spin states a run reaches, through all of its terms."""

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import closure, significant
from qkframework.contracts.problem import Problem
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm


def trial_nodes(problem: Problem) -> Nodes:
    """A few nodes of each kind: enough to ask terms about their spin structure, before the grid is made."""
    return Nodes.build(problem.excitons, problem.cutoff * np.array([0.25, 0.75]), [problem.cutoff / 2] * 2)


def reached_elements(problem: Problem, basis: Array, scatters: bool) -> Array:
    """About how large each element of the excitons' spin matrix can get, in the basis of the columns of `basis`.

    The excitation is passed on along the strongest chain of links. An element that no chain leads to stays zero.
    """
    reached, links = _excited(problem, basis), _links(problem, basis, scatters)
    for _ in range(len(reached)):
        before, reached = reached, np.maximum(reached, (links * reached).max(axis=1))
        if np.array_equal(before, reached):
            break
    return reached.reshape(basis.shape)


def linked_states(problem: Problem) -> Array:
    """The indices of the spin states that a level has to keep: the excited ones, and all that a term joins to them."""
    basis = problem.spins.identity
    links = _links(problem, basis, scatters=True) > 0
    linked = closure(_excited(problem, basis) > 0, links | links.T)
    return np.flatnonzero(linked.reshape(basis.shape).diagonal())


def _excited(problem: Problem, basis: Array) -> Array:
    """The size of each element that the light or the initial distribution makes, flattened row by row."""
    lit = np.zeros(len(basis))
    for light in problem.lights:
        lit += np.sqrt(light.share) * np.abs(basis.conj().T @ light.dipole)
    excited = np.abs(basis.conj().T @ problem.initial_spin_state @ basis) + np.outer(lit, lit)
    return np.ravel(excited * significant(excited))


def _links(problem: Problem, basis: Array, scatters: bool) -> Array:
    """How much of one element can turn into another within the run, from zero to one, as [to, from]."""
    changes = [SpinTerm.of(problem.duration * problem.hamiltonian / (1j * HBAR))]
    if scatters:  # as strong as can be, since the rates are not known here
        changes += [SpinTerm.of(1j * carrier / np.abs(carrier).max()) for carrier in problem.scattering.carrier]
    nodes, span = trial_nodes(problem), (problem.start, problem.stop)
    changes += [change for term in problem.terms for change in term.spin_changes(nodes, span)]
    sizes = [np.abs(change.rotated(basis).on_matrices) for change in changes]
    return np.minimum(sum(size * significant(size) for size in sizes), 1)
