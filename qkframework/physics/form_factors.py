"""How an exciton's size softens the impurities' contact potential.

f_c(a,b)   = ∫d²r exp(-i η_c (K_a - K_b)·r) φ_a*(r) φ_b(r)
F_cc'(a,b) = the average of f_c*(a,b) f_c'(a,b) over the angle between K_a and K_b
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.polynomial.legendre import leggauss

from qkframework.base.constants import Array
from qkframework.base.errors import match_name
from qkframework.base.units import to_array
from qkframework.physics.excitons import BoundState, Excitons

SIDES = ("electron", "hole")
# Averaged products come as a stack in this order; the pair of sides (c, c') is at index c + c'.
SIDE_PAIRS = ("ee", "eh", "hh")
_TABLE_STEP = 0.008


def radial_form_factor(first: BoundState, second: BoundState, order: int, transfer: Array) -> Array:
    """2π ∫ R_a R_b J_order(q r) r dr at q = `transfer` = η |K_a - K_b|, of either sign; order is |Δl|.

    The full form factor is this times (-i)^order exp(i (l_b - l_a) ψ), with ψ the direction of K_a - K_b.
    """
    sums, which = np.unique(np.add.outer(first.exponents, second.exponents), return_inverse=True)
    amplitudes = np.bincount(which.ravel(), np.outer(first.coefficients, second.coefficients).ravel())
    degree = (first.angular_momentum + second.angular_momentum - order) // 2
    argument = np.multiply.outer(np.square(transfer), 1 / (4 * sums))
    laguerre: Any = 1 / math.factorial(degree)
    for k in reversed(range(degree)):
        laguerre = math.comb(degree + order, degree - k) / math.factorial(k) - argument * laguerre
    scale = math.pi * math.factorial(degree) * amplitudes / sums ** (degree + order + 1)
    return (transfer / 2) ** order * ((laguerre * np.exp(-np.minimum(argument, 600))) @ scale)


def wave_number_scale(excitons: Excitons, first: BoundState, second: BoundState) -> float:
    """The wave number in 1/nm over which the form factors between two states change."""
    lever = max(abs(excitons.lever(side)) for side in SIDES)
    return (excitons.decay_constant(first) + excitons.decay_constant(second)) / lever


class FormFactors:
    """F_ee, F_eh and F_hh between two states, for wave numbers in 1/nm up to `largest`.

    Where a state stands for both signs of l, they are the mean over those.
    """

    def __init__(self, excitons: Excitons, first: BoundState, second: BoundState, largest: float) -> None:
        self._scale = wave_number_scale(excitons, first, second)
        self._largest = largest = max(largest, 1e-3 * self._scale)
        # The products depend on |K_a - K_b| alone: tabulate them once, densely where they change fast.
        steps = np.arange(-1, math.asinh(2 * largest / self._scale) / _TABLE_STEP + 3)
        transfer = self._scale * np.sinh(_TABLE_STEP * steps)
        l_a, l_b = first.angular_momentum, second.angular_momentum
        products = []
        for order in {abs(l_a - l_b), l_a + l_b}:
            electron, hole = (
                radial_form_factor(first, second, order, excitons.lever(side) * transfer) for side in SIDES
            )
            products.append([electron * electron, electron * hole, hole * hole])
        self._table = np.mean(products, axis=0)
        angles, weights = leggauss(16 + math.ceil(10 * math.sqrt(largest / self._scale)))
        self._haversines, self._weights = np.sin(math.pi * (angles + 1) / 4) ** 2, weights / 2

    def at(self, first: Array, second: Array) -> Array:
        """Shape (3, *broadcast shape) for two arrays of wave numbers."""
        first, second = np.broadcast_arrays(first, second)
        mean = np.zeros((3, *first.shape))
        for haversine, weight in zip(self._haversines, self._weights, strict=True):
            transfer = np.sqrt((first - second) ** 2 + 4 * haversine * first * second)
            mean += weight * self._interpolate(transfer)
        return mean

    def matrix(self, first: Array, second: Array) -> Array:
        """Shape (3, len(first), len(second)). F is of low rank, so large grids are interpolated."""
        rank = 16 + math.ceil(9 * self._largest / self._scale)
        if rank**2 >= len(first) * len(second):
            return self.at(first[:, None], second)
        points = chebyshev.chebpts1(rank)
        samples = self._largest * (points + 1) / 2
        to_series = np.linalg.inv(chebyshev.chebvander(points, rank - 1))
        left, right = (
            chebyshev.chebvander(2 * wave_numbers / self._largest - 1, rank - 1) @ to_series
            for wave_numbers in (first, second)
        )
        return left @ self.at(samples[:, None], samples) @ right.T

    def _interpolate(self, transfer: Array) -> Array:
        """The cubic through the four nearest entries of the table."""
        position = np.arcsinh(transfer / self._scale) / _TABLE_STEP
        index = position.astype(int)
        t = position - index
        shares = (-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2)
        value = self._table.take(index + 3, axis=1) * (t * (t * t - 1) / 6)
        for offset, share in enumerate(shares):
            value += self._table.take(index + offset, axis=1) * share
        return value


def form_factor(
    excitons: Excitons, first: Any, second: Any, sides: str = "ee", states: tuple[str, str] = ("1s", "1s")
) -> Array:
    """F(K1, K2) for wave numbers given as quantities, which broadcast; `sides` is "ee", "eh" or "hh"."""
    pair = SIDE_PAIRS.index(match_name(sides, SIDE_PAIRS, "sides", "pair of sides"))
    k1, k2 = np.abs(to_array(first, "1/nm", "K1")), np.abs(to_array(second, "1/nm", "K2"))
    table = FormFactors(excitons, excitons.state(states[0]), excitons.state(states[1]), max(k1.max(), k2.max()))
    return table.at(k1, k2)[pair]
