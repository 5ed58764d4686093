"""The paper's method, compiled: 32 complex K × K correlation arrays, a grid uniform in K, and RK4.

The arrays are R^j[m,n] for j = (electron or hole side) × (1, Sx, Sy, Sz) and the electron's 2 × 2 spin space, with
the hole pinned at -3/2. Each Runge-Kutta stage is one fused, threaded pass, and no term that vanishes is computed.
"""

import numba
import numpy as np

from qkframework.base.constants import HBAR
from qkframework.physics.nodes import Nodes
from qkframework.physics.spins import spin_matrices


def uniform_in_k(points, cutoff, tolerance=None):
    """The midpoint rule in K, as kinetic energies and widths."""
    edges = np.linspace(0, 1, points + 1)
    return cutoff * ((edges[1:] + edges[:-1]) / 2) ** 2, cutoff * np.diff(edges**2)


@numba.njit(parallel=True, fastmath=True)
def rk4_stage(old, trial, new, following, steps, frequency, weight, forms, mixing, u, v, border, sums):
    """new += steps[0] k and following = old + steps[1] k, with k the derivative at `trial`; also k's row sums."""
    count = len(frequency)
    for a in numba.prange(count):
        change = np.empty(count, dtype=np.complex128)
        for c in range(32):
            side, row, total = c // 16, trial[a, c], 0j
            f_e, f_h, u_e, u_h, v_e, v_h = forms[side, a], forms[side + 1, a], u[0, c], u[1, c], v[0, c, a], v[1, c, a]
            for b in range(count):
                change[b] = (
                    -1j * (frequency[a] - frequency[b]) * row[b]
                    + weight[a] * (f_e[b] * u_e[b] + f_h[b] * u_h[b])
                    - weight[b] * (f_e[b] * v_e + f_h[b] * v_h)
                )
                total += row[b]
            sums[a, c] = total
            for other in range(32):
                if mixing[c, other] != 0:
                    for b in range(count):
                        change[b] += mixing[c, other] * trial[a, other, b]
            change[0] += border[0, c, a]
            if a == 0:
                change += border[1, c]
            start = new[a, c] if steps[2] else old[a, c]
            for b in range(count):
                new[a, c, b] = start[b] + steps[0] * change[b]
            if steps[1]:
                for b in range(count):
                    following[a, c, b] = old[a, c, b] + steps[1] * change[b]


class Baseline:
    def __init__(self, problem, points, step):
        self.problem, self.step, self.time = problem, step, -0.25
        nodes = Nodes.build(problem.excitons, *uniform_in_k(points, problem.cutoff))
        self.energy, self.weight, self.forms = nodes.energy, nodes.weight, nodes.form_factors()

        self.pinned = pinned = [index for index, (_, hole) in enumerate(problem.spins.basis) if hole == -1.5]
        self.hamiltonian = problem.hamiltonian[np.ix_(pinned, pinned)]
        impurity = np.array([problem.spins.impurity_identity, *problem.spins.impurity])
        dual = np.linalg.pinv(impurity.reshape(4, -1))
        self.carrier = np.zeros((2, 4, 2, 2), dtype=complex)
        for term in problem.products:
            self.carrier[term.side] += np.multiply.outer(
                term.impurity.ravel() @ dual, term.carrier[np.ix_(pinned, pinned)]
            )
        overlap = 1.5  # ∫g² dz/d for g = 2cos²(πz/d), the squared envelope between infinite barriers
        moments = overlap * np.einsum("mn,jnl,klm->jk", problem.impurity_state, impurity, impurity)
        self.left, self.right = (np.einsum("jk,skmn->sjmn", m, self.carrier) for m in (moments, moments.T))
        h_mn, one = problem.impurity_hamiltonian, np.eye(2)
        self.mix = (impurity @ h_mn - h_mn @ impurity).reshape(4, -1) @ dual
        turning = np.kron(self.hamiltonian, one) - np.kron(one, self.hamiltonian.T)
        self.mixing = np.kron(one, np.kron(self.mix, np.eye(4)) + np.kron(np.eye(4), turning)) / (1j * HBAR)
        self.mixing[np.abs(self.mixing) < 1e-12] = 0

        count = len(nodes)
        self.small = [np.zeros(shape, dtype=complex) for shape in ((2,), (2, 4, count, 2), (count, 2, 2))]
        self.old, self.new, *self.trials = (np.full((count, 32, count), 0j) for _ in range(4))

    def advance(self):
        """One step. Returns the population and the electron spin."""
        trial, small, total = self.old, self.small, self.small
        for stage, (at, share, ahead) in enumerate([(0, 1, 0.5), (0.5, 2, 0.5), (0.5, 2, 1), (1, 1, 0)]):
            following = self.trials[stage % 2]
            steps = np.array([share * self.step / 6, ahead * self.step, stage])
            change = self._stage(self.time + at * self.step, small, trial, following, steps)
            total = [value + steps[0] * k for value, k in zip(total, change, strict=True)]
            trial, small = following, [value + steps[1] * k for value, k in zip(self.small, change, strict=True)]
        self.old, self.new, self.small, self.time = self.new, self.old, total, self.time + self.step
        density = total[2].sum(axis=0)
        return np.array([np.trace(density), *np.einsum("imn,nm->i", spin_matrices(0.5), density)]).real

    def _stage(self, time, small, trial, following, steps):
        (y, q, p), h, w, count = small, self.hamiltonian, self.weight, len(self.weight)
        drive, over = self.problem.drive(np.array([time]))[0, self.pinned], 1 / (1j * HBAR)
        u, v = (
            np.tile(over * np.moveaxis(product, 2, -1).reshape(2, 16, count), (1, 2, 1))
            for product in (np.einsum("sjml,aln->sjamn", self.left, p), np.einsum("aml,sjln->sjamn", p, self.right))
        )
        column = np.einsum("a,sjam,n->sjmna", w, q, drive.conj())
        border = over * np.array([column, -column.conj().swapaxes(2, 3)]).reshape(2, 32, count)
        sums = np.empty((count, 32), dtype=complex)
        rk4_stage(
            self.old,
            trial,
            self.new,
            following,
            steps,
            self.energy / HBAR,
            w,
            self.forms,
            self.mixing,
            u,
            v,
            border,
            sums,
        )

        n_over_d = self.problem.impurity_density / self.problem.width
        forms = np.array([self.forms[:2, 0], self.forms[1:, 0]])
        dy = -drive + h @ y + n_over_d * np.einsum("sjmn,sjn->m", self.carrier, w @ q)
        dq = self.energy[:, None] * q + q @ h.T + np.einsum("jk,skbm->sjbm", self.mix, q)
        dq += np.einsum("stb,tjm->sjbm", forms, self.left @ y)
        outflow = n_over_d * np.einsum("ajml,jln->amn", sums.reshape(count, 8, 2, 2), self.carrier.reshape(8, 2, 2))
        dp = h @ p - p @ h + outflow.conj().swapaxes(1, 2) - outflow
        dp[0] += np.outer(y, drive.conj()) - np.outer(drive, y.conj())
        return over * dy, over * dq, over * dp
