"""The pointwise work. `psi` is the spinor as reals, shape (state, 2 × points), real and imaginary parts alternating.

The potential comes in *pairs* of spin states (i, j). For each, four reals per point give the matrix
[[a, c], [c*, d]] as a, d, Re c and Im c. A state that is coupled to none is the pair (i, i), with a alone.
"""

import numba

from qkframework.constants import Array

_compiled = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_CHUNK = 512  # points that stay in the cache while all pairs act on them


@_compiled
def kick(psi: Array, potential: Array, pairs: Array, order: Array, scales: Array) -> None:
    """ψ ← exp(-2iA) ψ with A = scale × potential, for each pair in `order`.

    It is taken as (1 - iT)/(1 + iT) with T = tan A ≈ A + A³/3, which is exactly unitary and needs no sine.
    """
    for start in range(0, potential.shape[2], _CHUNK):
        stop = start + _CHUNK
        for turn, pair in enumerate(order):
            i, j = pairs[pair]
            v, first, second = potential[pair], psi[i, 2 * start : 2 * stop], psi[j, 2 * start : 2 * stop]
            if i == j:
                _turn_one(first, v[0, start:stop], scales[turn])
            else:
                a, d, re, im = v[0, start:stop], v[1, start:stop], v[2, start:stop], v[3, start:stop]
                _turn_two(first, second, a, d, re, im, scales[turn])


@_compiled
def _turn_one(first: Array, diagonal: Array, scale: float) -> None:
    for p in range(len(diagonal)):
        a = scale * diagonal[p]
        a += a * a * a / 3
        x = complex(first[2 * p], first[2 * p + 1]) * complex(1 - a * a, -2 * a) * (1 / (1 + a * a))
        first[2 * p], first[2 * p + 1] = x.real, x.imag


@_compiled
def _turn_two(first: Array, second: Array, upper: Array, lower: Array, real: Array, imag: Array, scale: float) -> None:
    for p in range(len(upper)):
        a, d, re, im = scale * upper[p], scale * lower[p], scale * real[p], scale * imag[p]
        trace, det = a + d, a * d - re * re - im * im
        gain, shift = 1 + (trace * trace - det) / 3, trace * det / 3  # A³ follows from trace and determinant
        a, d, w = gain * a - shift, gain * d - shift, complex(gain * im, -gain * re)  # w = -ic
        x, y = complex(first[2 * p], first[2 * p + 1]), complex(second[2 * p], second[2 * p + 1])
        det_real, det_imag = 1 - a * d + w.real * w.real + w.imag * w.imag, a + d
        norm = 2 / (det_real * det_real + det_imag * det_imag)
        factor = complex(norm * det_real, -norm * det_imag)
        x, y = factor * (complex(1, d) * x + w * y) - x, factor * (complex(1, a) * y - w.conjugate() * x) - y
        first[2 * p], first[2 * p + 1], second[2 * p], second[2 * p + 1] = x.real, x.imag, y.real, y.imag


@_compiled
def conjugates(psi: Array, pairs: Array, out: Array) -> None:
    """What each real of the potential is multiplied by in ψ† V ψ, shape (pair, 4, points)."""
    for pair in range(len(pairs)):
        first, second = psi[pairs[pair, 0]], psi[pairs[pair, 1]]
        upper, lower, real, imag = out[pair, 0], out[pair, 1], out[pair, 2], out[pair, 3]
        for p in range(len(upper)):
            xr, xi, yr, yi = first[2 * p], first[2 * p + 1], second[2 * p], second[2 * p + 1]
            upper[p], lower[p] = xr * xr + xi * xi, yr * yr + yi * yi
            real[p], imag[p] = 2 * (xr * yr + xi * yi), 2 * (xi * yr - xr * yi)


@_compiled
def add_densities(amplitudes: Array, cells: Array, out: Array) -> None:
    """out[m, n, cell] += ψ_m ψ_n* over the plane waves of each cell, for complex `amplitudes` (state, points)."""
    for m in range(len(amplitudes)):
        for n in range(m + 1):
            first, second, sums = amplitudes[m], amplitudes[n], out[m, n]
            for p in range(len(cells)):
                sums[cells[p]] += first[p] * second[p].conjugate()
            out[n, m] = sums.conj()
