"""The work at each point, for WIDTH samples at once. `psi[state * points + point]` is the spinor, in lanes.

The potential comes in *pairs* of spin states (i, j), each with the matrix [[a, c], [c*, d]] as four *rows* of reals:
a, d, Re c and Im c. A row is a sum of *terms*, each a weight times one of the fields. A single state is the pair
(i, i), with a alone.
"""

from typing import Any, NamedTuple

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.fourier import Transform, transform
from qkframework.solvers.jit import compiled, inner
from qkframework.solvers.simd import conjugate, from_parts, imag, load, real, squared, store, times_i

CHUNK = 64  # points that stay in the cache while all terms work on them


class Potential(NamedTuple):
    pairs: Array  # shape (pair, 2)
    order: Array  # in which a kick applies the pairs
    first_term: Array  # of each row, and the end of the last
    field_of_term: Array
    fields: Array  # fields[field * points + point], in lanes
    weights: Array  # room for those of the terms, in lanes
    rows: Array  # room for the four rows of one chunk
    frequency: Array  # of each term
    to_mesh: Transform
    to_waves: Transform


@compiled(nogil=True)
def kick(psi: Array, potential: Potential, amplitudes: Array, time: float, duration: float) -> None:
    """From the plane waves to the mesh, where the potential acts, and back. `amplitudes` is (term, lane)."""
    transform(psi, potential.to_mesh)
    for term, frequency in enumerate(potential.frequency):
        phase = duration * np.exp(1j * frequency * time)
        for lane in range(amplitudes.shape[1]):
            potential.weights[term, lane] = (amplitudes[term, lane] * phase).real
    _turn(psi, len(potential.to_mesh.roots) ** 2, potential)
    transform(psi, potential.to_waves)


@inner()
def _turn(psi: Array, points: int, potential: Potential) -> None:
    """ψ ← exp(-2iA) ψ for the matrix A of each pair in turn.

    It is taken as (1 - iT)/(1 + iT) with T = tan A ≈ A + A³/3, which is exactly unitary and needs no sine.
    """
    rows, fields, zero = potential.rows, potential.fields, 0.0 * real(load(psi, 0))
    for start in range(0, points, CHUNK):
        count = min(CHUNK, points - start)
        for pair in potential.order:
            for part in range(4):
                row = part * CHUNK
                for p in range(count):
                    store(rows, row + p, zero)
                for term in range(potential.first_term[4 * pair + part], potential.first_term[4 * pair + part + 1]):
                    field, weight = potential.field_of_term[term] * points + start, load(potential.weights, term)
                    for p in range(count):
                        store(rows, row + p, load(rows, row + p) + weight * load(fields, field + p))
            i, j = potential.pairs[pair, 0] * points + start, potential.pairs[pair, 1] * points + start
            for p in range(count):
                c = from_parts(load(rows, 2 * CHUNK + p), load(rows, 3 * CHUNK + p))
                x, y = _turned(load(psi, i + p), load(psi, j + p), load(rows, p), load(rows, CHUNK + p), c)
                store(psi, j + p, y)
                store(psi, i + p, x)  # last, as it is the one that counts for a single state


@inner()
def _turned(x: Any, y: Any, a: Any, d: Any, c: Any) -> Any:
    """(1 - iT)/(1 + iT) = 2/(1 + iT) - 1 on the spinor (x, y). A³ follows from the trace and the determinant."""
    trace, determinant = a + d, a * d - squared(c)
    gain, shift = 1.0 + (trace * trace - determinant) * (1 / 3), trace * determinant * (1 / 3)
    a, d, c = gain * a - shift, gain * d - shift, gain * c  # now those of T
    denominator = from_parts(1.0 - a * d + squared(c), a + d)  # the determinant of 1 + iT
    factor = conjugate(denominator) * (2.0 / squared(denominator))
    new_x = factor * (x + times_i(d * x - c * y, 1.0)) - x
    new_y = factor * (y + times_i(a * y - conjugate(c) * x, 1.0)) - y
    return new_x, new_y


@compiled(nogil=True)
def overlaps(waves: Array, psi: Array, potential: Potential, sums: Array) -> None:
    """What each term's weight is multiplied by in Σ_points ψ† V ψ. `psi` is room for the `waves` on the mesh."""
    rows, fields, points = potential.rows, potential.fields, len(potential.to_mesh.roots) ** 2
    for index in range(len(waves)):
        store(psi, index, load(waves, index))
    transform(psi, potential.to_mesh)
    sums[:] = 0
    for start in range(0, points, CHUNK):
        count = min(CHUNK, points - start)
        for pair in range(len(potential.pairs)):
            i, j = potential.pairs[pair, 0] * points + start, potential.pairs[pair, 1] * points + start
            for p in range(count):
                x, y = load(psi, i + p), load(psi, j + p)
                mixed = 2.0 * (x * conjugate(y))
                store(rows, p, squared(x))
                store(rows, CHUNK + p, squared(y))
                store(rows, 2 * CHUNK + p, real(mixed))
                store(rows, 3 * CHUNK + p, imag(mixed))
            for part in range(4):
                for term in range(potential.first_term[4 * pair + part], potential.first_term[4 * pair + part + 1]):
                    field, total = potential.field_of_term[term] * points + start, 0.0 * load(sums, term)
                    other = total  # two sums, so that an addition need not wait for the one before
                    for p in range(0, count - 1, 2):
                        total += load(rows, part * CHUNK + p) * load(fields, field + p)
                        other += load(rows, part * CHUNK + p + 1) * load(fields, field + p + 1)
                    if count % 2:
                        total += load(rows, part * CHUNK + count - 1) * load(fields, field + count - 1)
                    store(sums, term, load(sums, term) + total + other)


@compiled(nogil=True)
def multiply(psi: Array, elements: Array, values: Array, out: Array) -> None:
    """out = M ψ, for a spin matrix M that depends on the point, and is the same in all lanes.

    `elements` lists the (m, n) at which M is not zero, by rising m and with every m. `values` is (element, point).
    """
    points = values.shape[1]
    for start in range(0, points, CHUNK):
        for element in range(len(elements)):
            m, n = elements[element, 0], elements[element, 1]
            is_first = element == 0 or elements[element - 1, 0] != m
            for p in range(start, min(start + CHUNK, points)):
                product = load(psi, n * points + p) * values[element, p]
                store(out, m * points + p, product if is_first else product + load(out, m * points + p))


@compiled(nogil=True)
def mix(psi: Array, size: int, matrices: Array, out: Array) -> None:
    """out = M ψ, for a spin matrix M = matrices[m * size + n] that depends on the lane, and not on the point."""
    points = len(psi) // size
    for p in range(points):
        for m in range(size):
            total = load(matrices, m * size) * load(psi, p)
            for n in range(1, size):
                total += load(matrices, m * size + n) * load(psi, n * points + p)
            store(out, m * points + p, total)


@compiled(nogil=True)
def densities(psi: Array, sectors: Array, is_in: Array, waves: Array, bounds: Array, sums: Array) -> None:
    """sums[(m * states + n) * cells + c] = Σ ψ_m ψ_n* over the plane waves waves[bounds[c] : bounds[c + 1]].

    `psi` holds the states sectors[s] in the lanes where is_in[s] is one. Elements between sectors are not written.
    """
    points, cells, states = len(waves), len(bounds) - 1, sectors.size
    for cell in range(cells):
        for i in range(sectors.shape[1]):
            for j in range(i + 1):
                total = 0.0 * load(psi, 0)
                for place in range(bounds[cell], bounds[cell + 1]):
                    total += load(psi, i * points + waves[place]) * conjugate(load(psi, j * points + waves[place]))
                for sector in range(len(sectors)):
                    m, n, own = sectors[sector, i], sectors[sector, j], total * load(is_in, sector)
                    store(sums, (n * states + m) * cells + cell, conjugate(own))
                    store(sums, (m * states + n) * cells + cell, own)
