"""The impurities as classical Gaussian fields, and the potential that they make for the carrier spins.

Each impurity operator B_j becomes a white field with ⟨b_j(R, t) b_k(0, 0)⟩ = (n I/d) Re⟨B_j(t) B_k⟩ δ(R), where
B_j(t) precesses in the impurity Hamiltonian. All b_j are sums over a few independent *noises*, each with one Larmor
frequency. A *field* is a noise as one side of the exciton sees it: filtered by that side's form factor.
"""

import attrs
import numpy as np
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.problem import Problem
from qkframework.physics.excitons import Excitons
from qkframework.physics.form_factors import SIDES, radial_form_factor, wave_number_scale

_ROUNDING = 1e-12


@attrs.frozen(eq=False)
class Fields:
    """V(R, t) = Σ_f (cosine_f cos ν_f t + sine_f sin ν_f t) field_f(R), on the spin `states` that can be reached.

    `cosine` and `sine` have the shape (coupling plugin, field, state, state), in meV nm for noises of unit strength.
    """

    states: Array  # indices into the carrier spin basis
    noise: Array  # which one each field filters
    side: Array
    frequency: Array  # ν, in rad/ps
    cosine: Array
    sine: Array

    @classmethod
    def of(cls, problem: Problem) -> "Fields":
        plugins, size = problem.coupling_plugins, problem.spins.size
        frequency, shares = _noises(problem)
        parts = np.zeros((2, len(plugins), len(SIDES), len(frequency), size, size), dtype=complex)
        for product, share in zip(problem.products, shares, strict=True):
            place = plugins.index(product.plugin), product.side
            parts[:, *place] += np.multiply.outer([share.real, -share.imag], product.carrier)
        parts[np.abs(parts) < _ROUNDING * np.abs(parts).max(initial=0)] = 0
        states = _reached(problem, np.abs(parts).sum(axis=(0, 1, 2, 3)) > 0)
        parts = parts[..., states[:, None], states]
        side, noise = np.nonzero(parts.any(axis=(0, 1, 4, 5)))
        return cls(states, noise, side, frequency[noise], *parts[:, :, side, noise])

    def __len__(self) -> int:
        return len(self.noise)

    def strength(self, form_factors: Array, *, spin_only: bool = False) -> Array:
        """The power spectrum of V in meV² nm² for `form_factors` of shape (side, transfer), in its strongest state."""
        same_noise = self.noise[:, None] == self.noise
        matrices, filters = self.cosine.sum(axis=0), form_factors[self.side]
        if spin_only:
            matrices -= np.multiply.outer(np.trace(matrices, 0, 1, 2), np.eye(len(self.states))) / len(self.states)
        squares = np.einsum("fg,fq,gq,fmk,gkn->qmn", same_noise, filters, filters, matrices, matrices, optimize=True)
        return np.linalg.eigvalsh(squares)[:, -1]


def form_factor_table(excitons: Excitons, largest: float) -> tuple[Array, Array]:
    """Transfers from zero to `largest` in 1/nm, dense enough to interpolate linearly, and f_e and f_h at each."""
    state = excitons.state("1s")
    scale = min(wave_number_scale(excitons, state, state), largest)
    transfer = scale * np.sinh(np.linspace(0, np.arcsinh(largest / scale), 400))
    return transfer, np.array([radial_form_factor(state, state, 0, excitons.lever(side) * transfer) for side in SIDES])


def _noises(problem: Problem) -> tuple[Array, Array]:
    """Each noise's frequency ν, and z of shape (product, noise) for b_j = Σ Re(z exp(iνt)) noise.

    One complex noise for each element of √μ B_j gives the right covariance; then the fewest are kept.
    """
    energies, basis = np.linalg.eigh(problem.impurity_hamiltonian)
    gaps = np.round(np.subtract.outer(energies, energies) / HBAR, 10)
    occupations, vectors = np.linalg.eigh(basis.conj().T @ problem.impurity_state @ basis)
    root = (vectors * np.sqrt(problem.scattering_density * occupations.clip(0))) @ vectors.conj().T
    root[np.abs(gaps) > 1e-9] = 0  # μ is stationary, but a root magnifies the rounding in its empty states
    operators = np.reshape([product.impurity for product in problem.products], (-1, *root.shape))
    elements = root @ basis.conj().T @ operators @ basis
    elements = np.where(gaps < 0, elements.conj(), elements)

    frequencies: list[float] = []
    shares = [np.zeros((len(operators), 0))]
    for frequency in np.unique(np.abs(gaps)) if problem.products else ():
        group = elements[:, np.abs(gaps) == frequency]
        group = np.hstack([group, 1j * group])
        factor = np.vstack([group.real, group.imag * (frequency > 0)])
        real, imaginary = np.split(_fewest_columns(factor, _ROUNDING * np.abs(elements).max()), 2)
        shares.append(real + 1j * imaginary)
        frequencies += [frequency] * real.shape[1]
    return np.array(frequencies), np.hstack(shares)


def _fewest_columns(factor: Array, rounding: float) -> Array:
    """L with L Lᵀ = factor factorᵀ. Unlike an SVD's it is unique, so a seed gives the same fields on any machine."""
    preference = np.linspace(1, 0.99, len(factor))  # breaks ties between pivots
    triangle, order = qr(factor.T * preference, mode="r", pivoting=True)
    pivots = np.diag(triangle)
    kept = np.flatnonzero(np.abs(pivots) > rounding)
    return (triangle[kept][:, np.argsort(order)] / preference).T * np.sign(pivots[kept])


def _reached(problem: Problem, coupled: Array) -> Array:
    """The spin states that the light fills, and all that are linked to those."""
    _, group = connected_components(coupled | (problem.hamiltonian != 0), directed=False)
    lit = [group[np.abs(light.dipole) > _ROUNDING] for light in problem.lights]
    return np.flatnonzero(np.isin(group, np.concatenate(lit) if lit else 0))
