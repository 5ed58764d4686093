"""The impurities as classical Gaussian fields, and the potential that they make for the carrier spins.

Each impurity operator B_j becomes a white field with ⟨b_j(R, t) b_k(0, 0)⟩ = Re⟨B_j(t) B_k⟩ δ(R), where ⟨..⟩ is
the covariance of the disorder. All b_j are sums over a few independent *noises*, each with one Larmor
frequency. A *field* is a noise as one side of the exciton sees it: filtered by that side's form factor.
"""

import math

import attrs
import numpy as np
from scipy import fft

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import SAME_ENERGY, group_energies, pivoted_rows
from qkframework.contracts.disorder import Scattering
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import linked_states
from qkframework.levels.ensemble.box import Box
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
        scattering = problem.scattering
        frequency, shares = _noises(scattering)
        parts = np.zeros((2, len(plugins), len(SIDES), len(frequency), size, size), dtype=complex)
        for plugin, side, carrier, share in zip(
            scattering.plugin, scattering.side, scattering.carrier, shares, strict=True
        ):
            parts[:, plugins.index(plugin), side] += np.multiply.outer([share.real, -share.imag], carrier)
        parts[np.abs(parts) < _ROUNDING * np.abs(parts).max(initial=0)] = 0
        states = linked_states(problem)
        states = states if len(states) else np.zeros(1, dtype=int)  # where nothing is excited
        parts = parts[..., states[:, None], states]
        side, noise = np.nonzero(parts.any(axis=(0, 1, 4, 5)))
        return cls(states, noise, side, frequency[noise], *parts[:, :, side, noise])

    def __len__(self) -> int:
        return len(self.noise)

    def restrict(self, matrices: Array) -> Array:
        """A spin matrix, or a stack of them, on the `states`."""
        return matrices[..., self.states[:, None], self.states]

    def matrices(self, time: float) -> Array:
        """What each field is multiplied by in V at this time, shape (coupling plugin, field, state, state)."""
        angle = (self.frequency * time)[:, None, None]
        return self.cosine * np.cos(angle) + self.sine * np.sin(angle)

    def all_matrices(self) -> Array:
        """The spin matrices that V is made of, shape (matrix, state, state)."""
        return np.reshape([self.cosine, self.sine], (-1, len(self.states), len(self.states)))

    def slopes(self, time: float) -> Array:
        """The time derivative of `matrices`."""
        frequency = self.frequency[:, None, None]
        return frequency * (self.sine * np.cos(frequency * time) - self.cosine * np.sin(frequency * time))

    def draw(self, box: Box, filters: Array, random: np.random.Generator) -> Array:
        """The fields of one sample in 1/nm, shape (field, points, points). `filters` is `form_factors_in(box)`."""
        shape = box.points, box.points
        white = random.standard_normal((self.noise.max(initial=0) + 1, *shape)) / math.sqrt(box.area_per_point)
        return fft.irfft2(fft.rfft2(white)[self.noise] * filters[self.side, :, : box.points // 2 + 1], shape)

    def strength(self, form_factors: Array, *, spin_only: bool = False) -> Array:
        """The power spectrum of V in meV² nm² for `form_factors` of shape (side, transfer), in its strongest state."""
        same_noise = self.noise[:, None] == self.noise
        matrices, filters = self.cosine.sum(axis=0), form_factors[self.side]
        if spin_only:
            matrices -= np.multiply.outer(np.trace(matrices, 0, 1, 2), np.eye(len(self.states))) / len(self.states)
        squares = np.einsum("fg,fq,gq,fmk,gkn->qmn", same_noise, filters, filters, matrices, matrices, optimize=True)
        return np.linalg.eigvalsh(squares)[:, -1]


def random_numbers(seed: int, index: int, *purpose: int) -> np.random.Generator:
    """For the fields of the sample with this index. Each `purpose` gives that sample another, independent stream."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, *purpose)))


def form_factors_in(box: Box, excitons: Excitons) -> Array:
    """f_e and f_h for each plane wave of the box as the transfer, shape (side, points, points)."""
    transfer, sides = form_factor_table(excitons, box.reach)
    return np.array([np.interp(np.sqrt(box.kinetic_energy() / box.dispersion), transfer, side) for side in sides])


def form_factor_table(excitons: Excitons, largest: float) -> tuple[Array, Array]:
    """Transfers from zero to `largest` in 1/nm, dense enough to interpolate linearly, and f_e and f_h at each."""
    state = excitons.state("1s")
    scale = min(wave_number_scale(excitons, state, state), largest)
    transfer = scale * np.sinh(np.linspace(0, np.arcsinh(largest / scale), 400))
    return transfer, np.array([radial_form_factor(state, state, 0, excitons.lever(side) * transfer) for side in SIDES])


def _noises(scattering: Scattering) -> tuple[Array, Array]:
    """Each noise's frequency ν, and z of shape (part, noise) for b_j = Σ Re(z_j exp(iνt)) noise.

    A part with ν > 0 stands for its adjoint too. A classical field can only have the symmetrised covariance, so
    Σ z_j z_k* = 2(⟨B_j B_k†⟩ + ⟨B_k† B_j⟩) and Σ z_j z_k = 0. At ν = 0 the z are real, and Σ z_j z_k = Re⟨B_j B_k⟩.
    """
    quanta, group = group_energies(scattering.quantum)
    symmetrised = (scattering.covariance + scattering.covariance.T)[:, scattering.adjoint]
    rounding = _ROUNDING * np.abs(symmetrised).max(initial=0)
    frequencies: list[float] = []
    shares = [np.zeros((len(scattering), 0))]
    for index in np.flatnonzero(quanta > -SAME_ENERGY):
        own, is_static = symmetrised[np.ix_(group == index, group == index)], quanta[index] < SAME_ENERGY
        # The covariance of (Re z, Im z).
        covariance = np.block([[own.real, -own.imag], [own.imag, own.real]])
        if is_static:
            covariance = np.kron([[0.5, 0], [0, 0]], own.real)
        real, imaginary = np.split(_fewest_columns(covariance, rounding), 2)
        shares.append(np.zeros((len(scattering), real.shape[1]), dtype=complex))
        shares[-1][group == index] = real + 1j * imaginary
        frequencies += [0.0 if is_static else quanta[index] / HBAR] * real.shape[1]
    return np.array(frequencies), np.hstack(shares)


def _fewest_columns(covariance: Array, rounding: float) -> Array:
    """L with L Lᵀ = covariance. Unlike eigenvectors it is unique, so a seed gives the same fields on any machine."""
    variances, vectors = np.linalg.eigh(covariance)
    order, triangle = pivoted_rows(vectors * np.sqrt(np.where(variances > rounding, variances, 0)))
    pivots = np.diag(triangle)
    kept = np.flatnonzero(pivots**2 > rounding)
    return triangle[kept][:, np.argsort(order)].T * np.sign(pivots[kept])
