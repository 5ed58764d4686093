"""The spin operators of a problem, cut down to what its excitation can reach."""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.matrices import significant
from qkframework.contracts.blocks.loss import LossTerm
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import linked_states
from qkframework.physics.form_factors import SIDES


@attrs.frozen(eq=False)
class SpinSpace:
    """A *pair state* is one of carrier ⊗ impurity, and an *element* is a row and a column of G in those."""

    carriers: Array  # the carrier states that are kept, as indices into the problem's
    hamiltonian: Array  # (carriers, carriers)
    couplings: Array  # K = Σ C ⊗ B, (plugins, sides, pair states, pair states)
    reached: Array  # (pair states, pair states): whether that element of G can differ from zero

    @classmethod
    def of(cls, problem: Problem) -> "SpinSpace":
        size, impurities, plugins = problem.spins.size, len(problem.impurity_state), problem.coupling_plugins
        couplings: Array = np.zeros((len(plugins), len(SIDES), size, impurities, size, impurities), complex)
        for product in problem.products:
            term = np.einsum("st,mn->smtn", product.carrier, product.impurity)
            couplings[plugins.index(product.plugin), product.side] += term
        couplings = couplings * significant(couplings)
        dipoles = np.reshape([significant(light.dipole) for light in problem.lights], (-1, size))

        kept = linked_states(problem)
        square, pairs = np.ix_(kept, kept), len(kept) * impurities
        reached = _reach(
            coupling=np.asarray(couplings.any(axis=(0, 1)))[kept][:, :, kept],
            carrier=_carrier_pattern(problem)[square],
            jumps=significant(problem.jump_operators)[:, square[0], square[1]],
            impurity=significant(problem.impurity_hamiltonian),
            mu=np.any([significant(layer.state) for layer in problem.layers], axis=0),
            drive=dipoles[:, kept].sum(axis=0) > 0,
            p=problem.initial_spin_state[square] != 0,
        )
        couplings = couplings[:, :, kept][:, :, :, :, kept].reshape(len(plugins), len(SIDES), pairs, pairs)
        return cls(kept, (problem.hamiltonian * significant(problem.hamiltonian))[square], couplings, reached)

    @property
    def coupling(self) -> Array:
        """K of all plugins together, (sides, pair states, pair states)."""
        return self.couplings.sum(axis=0)

    @property
    def elements(self) -> int:
        return int(self.reached.sum())

    def restrict(self, matrices: Array) -> Array:
        """A matrix on the problem's carrier states, or a stack of them, on the states that are kept."""
        return matrices[..., self.carriers[:, None], self.carriers]


def _carrier_pattern(problem: Problem) -> Array:
    """Of all that multiplies the carrier spins from one side, without the impurities."""
    matrices = [
        problem.hamiltonian,
        *(term.matrix for term in problem.modulations),
        *(operator for potential in problem.potentials for operator in potential.operators),
        *(term.operator for term in problem.terms_of(LossTerm)),
        *(jump.conj().T @ jump for jump in problem.jump_operators),
    ]
    return np.any([significant(matrix) for matrix in matrices], axis=0)


def _reach(coupling: Array, carrier: Array, jumps: Array, impurity: Array, mu: Array, drive: Array, p: Array) -> Array:
    """The pattern of G: run the equations of motion in Boolean arithmetic until nothing more is switched on.

    The arguments are the patterns of W as (carrier, impurity, carrier, impurity), of H, the L and h, and of μ, D and
    P at the start.
    """
    size, impurities = len(carrier), len(impurity)
    w = coupling.reshape(size * impurities, size * impurities)
    y, q, g = drive, np.zeros((len(w), impurities), bool), np.zeros_like(w)
    carrier_identity, impurity_identity = np.eye(size, dtype=bool), np.eye(impurities, dtype=bool)

    def switched_on() -> int:
        return sum(pattern.sum() for pattern in (y, p, mu, q, g, carrier, impurity))

    while True:
        before = switched_on()
        carrier = carrier | np.einsum("smtn,nm->st", coupling, mu)
        impurity = impurity | np.einsum("smtn,ts->mn", coupling, p)
        left = w | np.kron(carrier, impurity_identity) | np.kron(carrier_identity, impurity)
        scattered = (w @ g).reshape(coupling.shape)
        y = y | carrier @ y | np.einsum("smm->s", (w @ q).reshape(size, impurities, impurities))
        q = q | w @ np.kron(y[:, None], mu) | left @ q | q @ impurity
        p = p | carrier @ p | np.outer(y, drive) | np.einsum("smtm->st", scattered)
        g = g | w @ np.kron(p, mu) | left @ g | np.kron(drive[None], q)
        mu = mu | impurity @ mu | np.einsum("smsn->mn", scattered)
        for jump in jumps:
            on_pairs = np.kron(jump, impurity_identity)
            p, g = p | jump @ p @ jump.T, g | on_pairs @ g @ on_pairs.T
        p, g, mu = p | p.T, g | g.T, mu | mu.T
        if switched_on() == before:
            return g
