"""The spin operators of a problem, cut down to what its excitation can reach."""

import attrs
import numpy as np
from scipy.sparse.csgraph import connected_components

from qkframework.base.constants import Array
from qkframework.base.errors import within
from qkframework.contracts.problem import Problem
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
        couplings = _without_rounding(couplings)
        hamiltonian = _without_rounding(problem.hamiltonian)

        driven = np.zeros(size, bool)
        for light in problem.lights:
            driven |= _without_rounding(light.dipole) != 0
        initial = np.zeros((size, size), bool)
        if problem.initial:
            with within("initial"):
                initial = problem.initial.spin_state(problem.spins) != 0

        coupled = np.abs(couplings).sum(axis=(0, 1)) > 0
        _, group = connected_components((hamiltonian != 0) | coupled.any(axis=(1, 3)))
        carriers = np.flatnonzero(np.isin(group, group[driven | initial.any(axis=0)]))
        square, pairs = np.ix_(carriers, carriers), len(carriers) * impurities
        couplings = couplings[:, :, carriers][:, :, :, :, carriers]
        reached = _reach(
            coupled[carriers][:, :, carriers],
            hamiltonian[square] != 0,
            _without_rounding(problem.impurity_hamiltonian) != 0,
            _without_rounding(problem.impurity_state) != 0,
            driven[carriers],
            initial[square],
        )
        couplings = couplings.reshape(len(plugins), len(SIDES), pairs, pairs)
        return cls(carriers, hamiltonian[square], couplings, reached)

    @property
    def coupling(self) -> Array:
        """K of all plugins together, (sides, pair states, pair states)."""
        return self.couplings.sum(axis=0)

    @property
    def elements(self) -> int:
        return int(self.reached.sum())


def _without_rounding(operator: Array) -> Array:
    return np.where(np.abs(operator) > 1e-14 * np.abs(operator).max(initial=0), operator, 0)


def _reach(coupling: Array, carrier: Array, impurity: Array, mu: Array, drive: Array, p: Array) -> Array:
    """The pattern of G: run the equations of motion in Boolean arithmetic until nothing more is switched on.

    The arguments are the patterns of W as (carrier, impurity, carrier, impurity), of H and h, and of μ, D and
    P at the start.
    """
    size, impurities = len(carrier), len(impurity)
    w = coupling.reshape(size * impurities, size * impurities)
    y, q, g = drive, np.zeros((len(w), impurities), bool), np.zeros_like(w)
    count = -1
    while count < (count := sum(x.sum() for x in (y, p, mu, q, g, carrier, impurity))):
        carrier = carrier | np.einsum("smtn,nm->st", coupling, mu)
        impurity = impurity | np.einsum("smtn,ts->mn", coupling, p)
        left = w | np.kron(carrier, np.eye(impurities, dtype=bool)) | np.kron(np.eye(size, dtype=bool), impurity)
        scattered = (w @ g).reshape(coupling.shape)
        y = y | carrier @ y | np.einsum("smm->s", (w @ q).reshape(size, impurities, impurities))
        q = q | w @ np.kron(y[:, None], mu) | left @ q | q @ impurity
        p = p | carrier @ p | np.outer(y, drive) | np.einsum("smtm->st", scattered)
        g = g | w @ np.kron(p, mu) | left @ g | np.kron(drive[None], q)
        mu = mu | impurity @ mu | np.einsum("smsn->mn", scattered)
        p, g, mu = p | p.T, g | g.T, mu | mu.T
    return g
