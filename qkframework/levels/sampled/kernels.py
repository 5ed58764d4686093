"""The pointwise work. `psi` is the spinor as reals, shape (state, 2 × points), real and imaginary parts alternating.

The potential comes in *pairs* of spin states (i, j), each with the matrix [[a, c], [c*, d]] as four *rows* of reals:
a, d, Re c and Im c. A row is a sum of `fields` (field, points) with `weights` (4 × pair, field), and is made only for
the few points that are being worked on. A single state is the pair (i, i), with a alone.

Fields and weights are in single precision: that rounds a random potential, and leaves the step unitary.
"""

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.jit import compiled, inner

_CHUNK = 512  # points that stay in the cache while all pairs act on them


@compiled(nogil=True, fastmath=True)
def kick(psi: Array, fields: Array, weights: Array, pairs: Array, order: Array) -> None:
    """ψ ← exp(-2iA) ψ for the matrix A of each pair in `order`.

    It is taken as (1 - iT)/(1 + iT) with T = tan A ≈ A + A³/3, which is exactly unitary and needs no sine.
    """
    rows = np.zeros((len(weights), _CHUNK), dtype=fields.dtype)
    parts = np.empty((len(psi), 2, _CHUNK))  # real and imaginary apart, which vectorises better
    used = (weights != 0).sum(axis=1)
    for start in range(0, fields.shape[1], _CHUNK):
        count = min(_CHUNK, fields.shape[1] - start)
        for index in range(len(rows)):
            if used[index]:
                _sum_fields(rows[index], weights[index], fields, start)
        for state in range(len(psi)):
            _split(psi[state, 2 * start :], parts[state, 0], parts[state, 1], count)
        for pair in order:
            first, second, at = parts[pairs[pair, 0]], parts[pairs[pair, 1]], 4 * pair
            if pairs[pair, 0] == pairs[pair, 1]:
                _turn_one(first, rows[at], count)
            elif used[at] or used[at + 1]:
                _turn_two(first, second, rows[at : at + 4], count)
            else:
                _flip(first, second, rows[at + 2], rows[at + 3], count)
        for state in range(len(psi)):
            _join(psi[state, 2 * start :], parts[state, 0], parts[state, 1], count)


@inner(fastmath=True)
def _sum_fields(row: Array, weights: Array, fields: Array, start: int) -> None:
    empty = True
    for index, weight in enumerate(weights):
        if weight:
            field = fields[index, start : start + _CHUNK]
            for p in range(len(field)):
                row[p] = weight * field[p] if empty else row[p] + weight * field[p]
            empty = False


@inner(fastmath=True)
def _split(both: Array, real: Array, imag: Array, count: int) -> None:
    for p in range(count):
        real[p], imag[p] = both[2 * p], both[2 * p + 1]


@inner(fastmath=True)
def _join(both: Array, real: Array, imag: Array, count: int) -> None:
    for p in range(count):
        both[2 * p], both[2 * p + 1] = real[p], imag[p]


@inner(fastmath=True)
def _turn_one(first: Array, diagonal: Array, count: int) -> None:
    for p in range(count):
        a = np.float64(diagonal[p])
        a += a**3 / 3
        x = complex(first[0, p], first[1, p]) * complex(1 - a * a, -2 * a) * (1 / (1 + a * a))
        first[0, p], first[1, p] = x.real, x.imag


@inner(fastmath=True)
def _turn_two(first: Array, second: Array, rows: Array, count: int) -> None:
    for p in range(count):
        a, d, re, im = np.float64(rows[0, p]), np.float64(rows[1, p]), np.float64(rows[2, p]), np.float64(rows[3, p])
        trace, det = a + d, a * d - re * re - im * im
        gain, shift = 1 + (trace * trace - det) / 3, trace * det / 3  # A³ follows from trace and determinant
        a, d, w = gain * a - shift, gain * d - shift, complex(gain * im, -gain * re)  # w = -ic
        x, y = complex(first[0, p], first[1, p]), complex(second[0, p], second[1, p])
        det_real, det_imag = 1 - a * d + w.real * w.real + w.imag * w.imag, a + d
        norm = 2 / (det_real * det_real + det_imag * det_imag)
        factor = complex(norm * det_real, -norm * det_imag)
        x, y = factor * (complex(1, d) * x + w * y) - x, factor * (complex(1, a) * y - w.conjugate() * x) - y
        first[0, p], first[1, p], second[0, p], second[1, p] = x.real, x.imag, y.real, y.imag


@inner(fastmath=True)
def _flip(first: Array, second: Array, real: Array, imag: Array, count: int) -> None:
    """`_turn_two` for a = d = 0, which is much cheaper."""
    for p in range(count):
        re, im = np.float64(real[p]), np.float64(imag[p])
        square = re * re + im * im
        gain = 1 + square / 3
        norm = 2 / (1 + gain * gain * square)
        w = complex(norm * gain * im, -norm * gain * re)
        x, y = complex(first[0, p], first[1, p]), complex(second[0, p], second[1, p])
        x, y = (norm - 1) * x + w * y, (norm - 1) * y - w.conjugate() * x
        first[0, p], first[1, p], second[0, p], second[1, p] = x.real, x.imag, y.real, y.imag


@compiled(nogil=True, fastmath=True)
def moments(psi: Array, fields: Array, wanted: Array, pairs: Array) -> Array:
    """What each weight is multiplied by in the sum of ψ† V ψ over the points; zero unless it is `wanted`."""
    sums, rows = np.zeros(wanted.shape), np.empty((4, _CHUNK))
    upper, lower, real, imag = rows[0], rows[1], rows[2], rows[3]
    for start in range(0, fields.shape[1], _CHUNK):
        stop = start + _CHUNK
        for pair, (i, j) in enumerate(pairs):
            first, second = psi[i, 2 * start : 2 * stop], psi[j, 2 * start : 2 * stop]
            for p in range(len(first) // 2):
                xr, xi, yr, yi = first[2 * p], first[2 * p + 1], second[2 * p], second[2 * p + 1]
                upper[p], lower[p] = xr * xr + xi * xi, yr * yr + yi * yi
                real[p], imag[p] = 2 * (xr * yr + xi * yi), 2 * (xi * yr - xr * yi)
            for part in range(4):
                for index in range(len(fields)):
                    if wanted[4 * pair + part, index]:
                        sums[4 * pair + part, index] += _dot(fields[index, start:stop], rows[part])
    return sums


@compiled(nogil=True, fastmath=True)
def densities(amplitudes: Array, waves: Array, bounds: Array) -> Array:
    """Σ ψ_m ψ_n* over each cell, shape (m, n, cell). A cell has the plane waves waves[bounds[c] : bounds[c + 1]]."""
    size = len(amplitudes)
    sums = np.empty((size, size, len(bounds) - 1), dtype=np.complex128)
    parts = np.empty((2, size, np.diff(bounds).max()))
    for cell in range(len(bounds) - 1):
        members = waves[bounds[cell] : bounds[cell + 1]]
        for m in range(size):
            for p, wave in enumerate(members):
                parts[0, m, p], parts[1, m, p] = amplitudes[m, wave].real, amplitudes[m, wave].imag
            for n in range(m + 1):
                real = imag = 0.0
                for p in range(len(members)):
                    real += parts[0, m, p] * parts[0, n, p] + parts[1, m, p] * parts[1, n, p]
                    imag += parts[1, m, p] * parts[0, n, p] - parts[0, m, p] * parts[1, n, p]
                sums[m, n, cell], sums[n, m, cell] = complex(real, imag), complex(real, -imag)
    return sums


@inner(fastmath=True)
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for p in range(len(first)):
        total += first[p] * second[p]
    return total
