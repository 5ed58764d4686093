"""Sectors: sets of spin states that only the jump operators join, such as the two states of a pinned hole.

Between its jumps a sample is in one of them, so the others need no steps.
"""

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.matrices import closures
from qkframework.contracts.blocks.observable import Output
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.sampled.equations import FreeMotion
from qkframework.physics.spin_terms import leaving_rate

_FREQUENT = 2  # jumps of a sample within the run; fewer would leave the error bars too small
_ROUNDING = 1e-10


def find_sectors(problem: Problem, fields: Fields, motion: FreeMotion, operators: Array) -> Array | None:
    """The states of each, shape (sector, state), with the excited one first. None if samples must keep all states."""
    excited = np.abs(problem.initial_spin_state.diagonal()) + sum(np.abs(light.dipole) for light in problem.lights)
    read = [*problem.spins.electron, *problem.spins.hole, *(term.operator for term in problem.terms_of(Output))]
    acting = [np.abs(motion.matrices).max(axis=0), *fields.all_matrices(), *fields.restrict(np.array(read))]
    acting += [fields.restrict(term.matrix) for term in problem.modulations]
    found = {tuple(np.flatnonzero(row)) for row in closures(np.abs(acting).max(axis=0) > _ROUNDING)}
    lit = [states for states in found if excited[fields.states][list(states)].max() > _ROUNDING]
    if len(found) == 1 or len(lit) > 1 or len({len(states) for states in found}) > 1:
        return None

    sectors = np.array(sorted(found, key=lambda states: (states not in lit, states)))
    links = _links(operators, sectors)
    is_one_to_one = links.sum(axis=1).max(initial=0) <= 1 and links.sum(axis=2).max(initial=0) <= 1
    rate = np.linalg.norm(leaving_rate(operators[changes_sector(operators, sectors)]), 2)
    are_frequent = rate * (problem.stop - problem.undriven_from) > _FREQUENT
    return sectors if is_one_to_one and are_frequent and _move_alike(motion, sectors) else None


def changes_sector(operators: Array, sectors: Array) -> Array:
    """For each operator, whether it does."""
    return np.asarray(_links(operators, sectors)[:, ~np.eye(len(sectors), dtype=bool)].any(axis=1))


def _links(operators: Array, sectors: Array) -> Array:
    """Whether an operator leads from one sector to another, as [operator, to, from]."""
    return np.abs(operators[:, sectors[:, :, None, None], sectors]).max(axis=(2, 4)) > _ROUNDING


def _move_alike(motion: FreeMotion, sectors: Array) -> bool:
    """Whether the free motion is the same in all of them, but for one phase in each."""
    blocks = motion.matrices[:, sectors[:, :, None], sectors[:, None]]  # (kind, sector, state, state)
    differences = blocks - blocks[:, :1]
    return bool(np.abs(differences - differences[:1, :, :1, :1].real * np.eye(sectors.shape[1])).max() < _ROUNDING)
