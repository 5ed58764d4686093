"""The quantum kinetic equations, term by term as docs/theory.md writes them.

A run with `solver = "plain"` integrates exactly these functions, so this is the place to try a new term. The default
solver in direct.py is a reduction of them, and does not follow an edit made here.

Indices: a and b are nodes, x is a bright node, j and k are the parts of the disorder, and m, n and l are spin states.
Each of the five equations returns iħ times a time derivative, with the shape of its unknown.
"""

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array


@attrs.frozen(eq=False, kw_only=True)
class Unknowns:
    Y: Array  # the coherence, shape (x, m)
    q: Array  # its correlations with the disorder, shape (j, x, b, m)
    P: Array  # the density, shape (a, m, n)
    R: Array  # its correlations with the disorder, shape (j, a, b, m, n)


@attrs.frozen(eq=False, kw_only=True)
class Coefficients:
    """All that is given, at one time. The units are meV, nm and ps."""

    time: float
    D: Array  # the drive, shape (x, m)
    H: Array  # H_a = e_a + H(t) - iħΓ_a/2, where Γ_a is the loss, shape (a, m, n)
    L: Array  # the jump operators, shape (operators, m, n)
    W: Array  # the rate of transitions from node b to node a, shape (a, b)
    gamma: Array  # ½ Σ_b W_bx over the other nodes b, shape (x,)
    w: Array  # the nodes' weights, shape (a,)
    C: Array  # the carrier matrices, shape (j, m, n)
    nu: Array  # ν_j, the energy that B_j adds to the impurities, shape (j,)
    adjoint: Array  # the index of the part with B_j†, shape (j,)
    M: Array  # the covariance, shape (j, k)
    F: Array  # the form factors, shape (j, k, a, b)

    @property
    def bright(self) -> slice:
        """The bright nodes come first among the nodes."""
        return slice(len(self.D))


def coherence(c: Coefficients, u: Unknowns) -> Array:
    """iħ dY_x/dt = -D_x + H_x Y_x + Σ_bj w_b C_j q^j_xb - (iħ/2) Σ_b W_bx Y_x - (iħ/2) Σ L†L Y_x"""
    drive = -c.D
    precession = np.einsum("xmn,xn->xm", c.H[c.bright], u.Y)
    scattering = np.einsum("b,jmn,jxbn->xm", c.w, c.C, u.q)
    transitions = -1j * HBAR * c.gamma[:, None] * u.Y
    return drive + precession + scattering + transitions + spinor_relaxation(c, u.Y)


def coherence_correlations(c: Coefficients, u: Unknowns) -> Array:
    """iħ dq^j_xb/dt = (H_b - ν_j) q^j_xb + Σ_k F_jk(b,x) M_jk C_k Y_x - (iħ/2) Σ L†L q^j_xb"""
    precession = np.einsum("bmn,jxbn->jxbm", c.H, u.q)
    impurity_precession = -np.einsum("j,jxbm->jxbm", c.nu, u.q)
    CY = np.einsum("kmn,xn->kxm", c.C, u.Y)
    source = np.einsum("jkbx,jk,kxm->jxbm", c.F[..., c.bright], c.M, CY)
    return precession + impurity_precession + source + spinor_relaxation(c, u.q)


def density(c: Coefficients, u: Unknowns) -> Array:
    """iħ dP_a/dt = H_a P_a - P_a H_a† + Σ_bj (C_j R^j_ba - R^j_ab C_j) + [a bright] (Y_a D_a† - D_a Y_a†)
    + iħ Σ_b (W_ab P_b - W_ba P_a) + iħ Σ (L P_a L† - ½{L†L, P_a})
    """
    precession = c.H @ u.P - u.P @ dagger(c.H)
    scattering = np.einsum("jml,jaln->amn", c.C, u.R.sum(axis=1)) - np.einsum("jaml,jln->amn", u.R.sum(axis=2), c.C)

    drive = np.zeros_like(u.P)
    drive[c.bright] = np.einsum("xm,xn->xmn", u.Y, c.D.conj()) - np.einsum("xm,xn->xmn", c.D, u.Y.conj())

    arriving = np.einsum("ab,bmn->amn", c.W, u.P)
    leaving = np.einsum("ba,amn->amn", c.W, u.P)
    return precession + scattering + drive + 1j * HBAR * (arriving - leaving) + matrix_relaxation(c, u.P)


def density_correlations(c: Coefficients, u: Unknowns) -> Array:
    """iħ dR^j_ab/dt = H_a R^j_ab - R^j_ab H_b† - ν_j R^j_ab + Σ_k F_jk(a,b) (w_a M_jk C_k P_b - w_b M_kj P_a C_k)
    - [a bright] w_b D_a (q^j†_ab)† + [b bright] w_a q^j_ba D_b† + iħ Σ (L R^j_ab L† - ½{L†L, R^j_ab})
    """
    precession = np.einsum("aml,jabln->jabmn", c.H, u.R) - np.einsum("jabml,bln->jabmn", u.R, dagger(c.H))
    impurity_precession = -np.einsum("j,jabmn->jabmn", c.nu, u.R)

    CP = np.einsum("kml,bln->kbmn", c.C, u.P)
    PC = np.einsum("aml,kln->kamn", u.P, c.C)
    source_at_b = np.einsum("jkab,a,jk,kbmn->jabmn", c.F, c.w, c.M, CP, optimize=True)
    source_at_a = np.einsum("jkab,b,kj,kamn->jabmn", c.F, c.w, c.M, PC, optimize=True)

    drive = np.zeros_like(u.R)
    drive[:, c.bright, :] -= np.einsum("b,xm,jxbn->jxbmn", c.w, c.D, u.q[c.adjoint].conj())
    drive[:, :, c.bright] += np.einsum("a,jxam,xn->jaxmn", c.w, u.q, c.D.conj())
    return precession + impurity_precession + source_at_b - source_at_a + drive + matrix_relaxation(c, u.R)


def impurity_energy(c: Coefficients, u: Unknowns) -> Array:
    """iħ dE/dt = Σ_abj ν_j Tr(C_j R^j_ab), where E is the energy that has been handed to the impurities."""
    return c.nu @ correlation_energies(c, u)


def correlation_energies(c: Coefficients, u: Unknowns) -> Array:
    """Σ_ab Tr(C_j R^j_ab) for each part j. A part and its adjoint add up to a real number."""
    return np.einsum("jmn,jabnm->j", c.C, u.R)


def spinor_relaxation(c: Coefficients, X: Array) -> Array:
    """-(iħ/2) Σ L†L X, for spinors X of shape (..., m)."""
    rate = (dagger(c.L) @ c.L).sum(axis=0)
    return -0.5j * HBAR * np.einsum("mn,...n->...m", rate, X)


def matrix_relaxation(c: Coefficients, X: Array) -> Array:
    """iħ Σ (L X L† - ½{L†L, X}), for spin matrices X of shape (..., m, n)."""
    change = np.zeros_like(X)
    for L in c.L:
        rate = dagger(L) @ L
        change += L @ X @ dagger(L) - (rate @ X + X @ rate) / 2
    return 1j * HBAR * change


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
