"""The points along z at which the impurities are followed. The sample is symmetric, so only z > 0 is kept.

All depends on z through the envelopes |u_c(z)|², and vanishes with them. So each layer gets Gauss's rule in the
variable s = |u(z)|² of the wider envelope, with the weight s dz. Where both envelopes are the same, p points are exact
for all powers up to s^(2p). Between infinite barriers they are evenly spaced.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import roots_legendre

from qkframework.base.constants import Array
from qkframework.contracts.disorder import Impurities
from qkframework.contracts.problem import Problem
from qkframework.physics.subbands import Subband


@attrs.frozen(eq=False)
class Depths:
    """One entry for each point in every array."""

    z: Array  # in nm, rising
    impurities: Array  # n dz in 1/nm², of both halves of the sample
    envelopes: Array  # |u_c(z)|² in 1/nm, shape (z, carrier)
    state: Array  # the thermal μ, shape (z, impurity, impurity)

    @classmethod
    def of(cls, problem: Problem, counts: Sequence[int]) -> "Depths":
        """With so many points in each of the `magnetic_layers`."""
        layers = magnetic_layers(problem)
        z, dz = np.hstack([z_rule(problem, layer, count) for layer, count in zip(layers, counts, strict=True)])
        states = np.repeat([layer.state for layer in layers], counts, axis=0)
        return cls(z, np.repeat([layer.density for layer in layers], counts) * dz, envelopes(problem, z), states)


def magnetic_layers(problem: Problem) -> list[Impurities]:
    """The layers that hold impurities; if none does, the well."""
    return [layer for layer in problem.layers if layer.density] or [problem.layers[0]]


def envelopes(problem: Problem, z: Array) -> Array:
    """|u_c(z)|², shape (z, carrier)."""
    return np.column_stack([subband.density(z) for subband in problem.excitons.well.subbands])


def z_rule(problem: Problem, layer: Impurities, points: int) -> tuple[Array, Array]:
    """Rising positions z > 0 in a layer, and the thickness that each stands for on both sides together."""
    subbands = problem.excitons.well.subbands
    if layer is problem.layers[0]:
        return _rule_in_well(min(subbands, key=lambda subband: subband.wave_number), points)
    return _rule_in_barriers(min(subbands, key=lambda subband: subband.decay), points)


def _rule_in_well(subband: Subband, points: int) -> tuple[Array, Array]:
    """Here s = cos²(kz)."""
    places, weights = roots_legendre(4 * points + 20)
    fine = np.cos(subband.wave_number * subband.width * (places + 1) / 4) ** 2
    s, weights = _gauss_rule(fine, fine * weights * subband.width / 2, points)
    return np.arccos(np.sqrt(s[::-1])) / subband.wave_number, (weights / s)[::-1]


def _rule_in_barriers(subband: Subband, points: int) -> tuple[Array, Array]:
    """Here s = exp(-2κ(z - d/2)), so that s dz = ds/2κ and the rule is Gauss-Legendre."""
    places, weights = roots_legendre(points)
    s = (1 - places) / 2
    return subband.width / 2 - np.log(s) / (2 * subband.decay), weights / (2 * subband.decay * s)


def _gauss_rule(places: Array, weights: Array, points: int) -> tuple[Array, Array]:
    """The rule of a few points that integrates polynomials as a given fine rule does (Golub and Welsch).

    Its places are the eigenvalues of the three-term recurrence of the fine rule's orthogonal polynomials.
    """
    diagonal, beside = np.zeros(points), np.zeros(points + 1)
    before, polynomial = np.zeros_like(places), np.sqrt(weights / weights.sum())
    for degree in range(points):
        diagonal[degree] = places @ polynomial**2
        following = (places - diagonal[degree]) * polynomial - beside[degree] * before
        beside[degree + 1] = np.linalg.norm(following)
        before, polynomial = polynomial, following / beside[degree + 1]
    roots, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
    return roots, weights.sum() * vectors[0] ** 2
