"""Piecewise polynomials, and their exact means of 1/(x - u), however close to the real axis u lies.

A *panel* is an interval with a few Gauss points. Point a has the polynomial ℓ_a that is one there, zero at the panel's
other points, and zero outside the panel. "The mean over a" is the integral with the weight ℓ_a/∫ℓ_a.
"""

import cmath
import math
from functools import cached_property

import attrs
import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from qkframework.base.constants import Array
from qkframework.solvers.jit import compiled, inner


@attrs.frozen(eq=False, slots=False)
class Panels:
    lower: Array
    upper: Array
    order: int  # the number of points in each

    def __len__(self) -> int:
        return len(self.lower)

    def select(self, chosen: Array, shift: Array | float = 0.0) -> "Panels":
        return Panels((self.lower + shift)[chosen], (self.upper + shift)[chosen], self.order)

    @property
    def centre(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def half_width(self) -> Array:
        return (self.upper - self.lower) / 2

    @property
    def points(self) -> Array:
        return (self.centre[:, None] + np.outer(self.half_width, legendre.leggauss(self.order)[0])).ravel()

    @property
    def weights(self) -> Array:
        return np.outer(self.half_width, legendre.leggauss(self.order)[1]).ravel()

    @cached_property
    def series(self) -> Array:
        """The Legendre coefficients of each ℓ_a/∫ℓ_a on [-1, 1], shape (point, degree)."""
        return legendre.legvander(legendre.leggauss(self.order)[0], self.order - 1) * (np.arange(self.order) + 0.5)

    def shares_below(self, x: Array) -> Array:
        """The part of each ℓ_a/∫ℓ_a that lies below each x, shape (x, point)."""
        position = np.clip((x[:, None] - self.centre) / self.half_width, -1, 1)
        integrals = legendre.legint(self.series.T, lbnd=-1)
        return (legendre.legvander(position, self.order) @ integrals).reshape(len(x), -1)

    def means(self, u: Array) -> Array:
        """The mean of 1/(x - u) over each point, shape (u, point)."""
        coefficients = self.series.T[None, None] / self.half_width[:, None, None, None]
        found = _integrals(self.centre[:, None], self.half_width[:, None], np.ascontiguousarray(coefficients), u)
        return found.reshape(len(u), -1)

    def mean_waves(self, k: Array) -> Array:
        """The mean of exp(-ikx) over each point, shape (point, k). On [-1, 1], P_n gives 2 (-i)^n j_n(k)."""
        degree = np.arange(self.order)[:, None]
        by_degree = 2 * (-1j) ** degree * spherical_jn(degree, np.outer(self.half_width, k)[:, None])  # (panel, n, k)
        return (self.series @ by_degree * np.exp(-1j * np.outer(self.centre, k))[:, None]).reshape(-1, len(k))


class PanelPairs:
    """The mean of 1/(x - y - u), with x over a point of `first` and y over a point of `second`.

    The distance s = x - y has the distribution ρ(s) = ∫ ℓ_a(x) ℓ_b(x - s) dx. It is a polynomial on each of three
    pieces, which end where the ends of the two panels pass each other. That leaves one integral, over s.
    """

    def __init__(self, first: Panels, second: Panels) -> None:
        order = first.order
        self.shape = (len(first), len(second), order, order)
        h, k = (half.reshape(-1, 1) for half in np.meshgrid(first.half_width, second.half_width, indexing="ij"))
        # From here on, x and y count from the centres of their panels. The axes are (pair, piece, s, x).
        ends = np.hstack([-h - k, -np.abs(h - k), np.abs(h - k), h + k])
        middle, half = (ends[:, 1:] + ends[:, :-1]) / 2, np.diff(ends) / 2
        self.centre, self.half_width = np.subtract.outer(first.centre, second.centre).reshape(-1, 1) + middle, half

        s_points, s_weights = legendre.leggauss(2 * order)
        x_points, x_weights = legendre.leggauss(order)
        to_series = (legendre.legvander(s_points, 2 * order - 1) * s_weights[:, None] * (np.arange(2 * order) + 0.5)).T
        self.coefficients = np.empty((len(h), 3, 2 * order, order**2))
        for start in range(0, len(h), 500):  # in batches, to save memory
            batch = slice(start, start + 500)
            h_x, h_y = h[batch, :, None, None], k[batch, :, None, None]
            s = (middle[batch, :, None] + half[batch, :, None] * s_points)[..., None]
            low, high = np.maximum(-h_x, s - h_y), np.minimum(h_x, s + h_y)
            x, dx = (low + high) / 2 + (high - low) / 2 * x_points, (high - low) / 2 * x_weights
            at_x = legendre.legvander(x / h_x, order - 1) @ first.series.T * (dx / (h_x * h_y))[..., None]
            at_y = legendre.legvander((x - s) / h_y, order - 1) @ second.series.T
            distribution = at_x.swapaxes(-1, -2) @ at_y  # (pair, piece, s, a, b)
            self.coefficients[batch] = to_series @ distribution.reshape(-1, 3, 2 * order, order**2)

    def means(self, u: Array) -> Array:
        """Shape (u, point of the first, point of the second)."""
        found = _integrals(self.centre, self.half_width, self.coefficients, u).reshape(len(u), *self.shape)
        return found.swapaxes(2, 3).reshape(len(u), self.shape[0] * self.shape[2], -1)


@compiled(nogil=True, fastmath=True)
def _integrals(centre: Array, half_width: Array, coefficients: Array, poles: Array) -> Array:
    """∫ ρ(s)/(s - u) ds for each pole u, shape (pole, item, function).

    Each ρ is given by its Legendre coefficients c_n on some pieces, shape (item, piece, n, function). A piece gives
    -2 Σ_n c_n Q_n((u - centre)/half width), with the Legendre functions of the second kind.
    """
    items, pieces, degrees, functions = coefficients.shape
    out = np.zeros((len(poles), items, functions), dtype=np.complex128)
    q, real, imag = np.empty(degrees, dtype=np.complex128), np.empty(functions), np.empty(functions)
    for item in range(items):
        for index, pole in enumerate(poles):
            real[:], imag[:] = 0, 0
            for piece in range(pieces):
                if half_width[item, piece] > 0:
                    _second_kind((pole - centre[item, piece]) / half_width[item, piece], q)
                    for n in range(degrees):
                        for function in range(functions):
                            real[function] -= 2 * q[n].real * coefficients[item, piece, n, function]
                            imag[function] -= 2 * q[n].imag * coefficients[item, piece, n, function]
            for function in range(functions):
                out[index, item, function] = complex(real[function], imag[function])
    return out


@inner(fastmath=True)
def _second_kind(x: complex, q: Array) -> None:
    """q[n] = Q_n(x), from (n + 1) Q_n+1 = (2n + 1) x Q_n - n Q_n-1. They fall as exp(-n decay)."""
    axis = (math.sqrt((x.real - 1) ** 2 + x.imag**2) + math.sqrt((x.real + 1) ** 2 + x.imag**2)) / 2
    decay = math.acosh(max(axis, 1.0))
    if decay * len(q) < 5:  # near the interval the recurrence is stable enough upwards
        q[0] = cmath.log((x + 1) / (x - 1)) / 2
        q[1] = x * q[0] - 1
        for n in range(1, len(q) - 1):
            q[n + 1] = ((2 * n + 1) * x * q[n] - n * q[n - 1]) / (n + 1)
        return
    ratio = 0j  # Q_n/Q_n-1, downwards from where it no longer matters
    for n in range(len(q) + int(14 / decay), 0, -1):
        denominator = (2 * n + 1) * x - (n + 1) * ratio
        ratio = denominator.conjugate() * (n / (denominator.real**2 + denominator.imag**2))
        if n < len(q):
            q[n] = ratio
    q[0] = 1 / (x - ratio)
    for n in range(1, len(q)):
        q[n] *= q[n - 1]
