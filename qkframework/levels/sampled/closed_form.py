"""The outputs that need no steps, once nothing drives the excitons.

Let P be the spin matrix of all excitons together. Disorder does not change Tr(O P) if O commutes with the potential,
as the population and a pinned hole's spin do. That part of each output follows from one small, linear equation,

    dP/dt = -i[H, P]/ħ + relaxation + losses,

and is taken from there. So it has no noise from the jumps, and is smooth in their rates.
Here P is flat, row by row, and an operator is the row o with Tr(O P) = o @ P.
"""

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.ensemble.rounds import Arrays
from qkframework.levels.sampled.equations import FreeMotion
from qkframework.physics.spin_terms import SpinTerm

_ROUNDING = 1e-9


def generator(motion: FreeMotion, jumps: Array) -> Array:
    """G in dP/dt = G P, for excitons at rest."""
    return SpinTerm.of(motion.at_rest / (1j * HBAR)).on_matrices + SpinTerm.of_jumps(jumps).on_matrices


def unscattered_part(fields: Fields, motion: FreeMotion, jumps: Array) -> Array:
    """The projector Π for which o @ Π feels neither the potential nor the wave vector, now or later."""
    size = len(fields.states)
    # A few matrices span all those by which the plane waves differ, with real factors.
    differences = np.ascontiguousarray(motion.matrices - motion.at_rest).reshape(-1, size**2).view(float)
    _, sizes, spanning = np.linalg.svd(differences, full_matrices=False)
    felt = [*fields.all_matrices(), *spanning[sizes > _ROUNDING].copy().view(complex).reshape(-1, size, size)]
    changes = [SpinTerm.of(matrix / (1j * np.abs(matrix).max())).on_matrices for matrix in felt if matrix.any()]
    rows, change = _unchanged(np.hstack([np.zeros((size**2, 1)), *changes])), generator(motion, jumps)
    for _ in range(size**2):  # drop what the motion turns into something else
        moved = rows @ change
        rows = _unchanged(moved - moved @ rows.conj().T @ rows) @ rows
    return rows.conj().T @ rows


def _unchanged(matrix: Array) -> Array:
    """Orthonormal rows r with r @ matrix = 0."""
    vectors, sizes, _ = np.linalg.svd(matrix)
    return vectors[:, np.count_nonzero(sizes > _ROUNDING) :].conj().T


@attrs.frozen(eq=False)
class ClosedForm:
    """The readings `rows[name] @ P`, and the integrals dx/dt = rates x + rows["sources"] @ P, as sums over modes."""

    rows: Arrays
    rates: Array
    exponents: Array
    modes: Array  # one in each column

    @classmethod
    def of(cls, rows: Arrays, rates: Array, generator: Array) -> "ClosedForm":
        # Rates that coincide would give terms like t exp(-t). A tiny change parts them.
        nudge = 1e-12 * np.random.default_rng(0).standard_normal(generator.shape)
        return cls(rows, rates - 1e-9, *np.linalg.eig(generator + nudge))

    def now(self, spin: Array) -> Arrays:
        """For P of shape (..., element)."""
        return {"probes": (spin @ self.rows["probes"].T).real, "sources": spin @ self.rows["sources"].T}

    def later(self, spin: Array, delays: Array) -> Arrays:
        """The probes, and the integrals from zero on, shape (delay, sample, ...), for P of shape (sample, m, n).

        With the exponents λ_k, and P_k for the part of P in mode k:

            probe(t) = Re Σ_k (row @ P_k) exp(λ_k t)
            x(t)     = Σ_k (row @ P_k) (exp(λ_k t) - exp(rate t))/(λ_k - rate)
        """
        shares = np.linalg.solve(self.modes, spin.reshape(len(spin), -1).T)[:, :, None]  # (mode, sample, 1)
        probes, sources = (shares * (self.rows[name] @ self.modes).T[:, None] for name in ("probes", "sources"))
        driven = sources / np.subtract.outer(self.exponents, self.rates)[:, None]
        is_felt = np.abs(np.concatenate([probes, driven], axis=2)).max(axis=(1, 2)) > _ROUNDING
        growth = np.exp(np.outer(delays, self.exponents[is_felt]))
        ringing = np.exp(np.outer(delays, self.rates))[:, None] * driven[is_felt].sum(axis=0)
        return {
            "probes": np.tensordot(growth, probes[is_felt], 1).real,
            "sources": np.tensordot(growth, driven[is_felt], 1) - ringing,
        }
