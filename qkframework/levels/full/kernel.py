"""The equation of motion of one angular channel of G at one z."""

from typing import NamedTuple

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.jit import compiled


class RelaxationTerms(NamedTuple):
    """Element e of A_ab gains Σ_n factors[n, a] × (element sources[n] of G_ab), for starts[e] ≤ n < starts[e + 1]."""

    starts: Array
    sources: Array
    factors: Array


@compiled(nogil=True, fastmath=True)
def correlation_slope(
    packed: Array,
    element: Array,
    energy: Array,
    mean_field: Array,
    relaxation: RelaxationTerms,
    weight: Array,
    form: Array,
    source: Array,
    coupling: Array,
    sides: Array,
    left: Array,
    right: Array,
    slope: Array,
    sums: Array,
) -> None:
    """i dG/dt = A - A†,  A_ab = (e_a + H) G_ab + w_a Σ_s f_s(a,b) S_s(b) + w_a Σ_s K_s Σ_c f_s(a,c) G_cb.

    a, b and c are orbits, s is a side, and i, j and k are states of carrier ⊗ impurity. G is Hermitian, so
    R = Re G + Im G holds all of it: with T its transpose, (1 - i) G = R - i T. The kernel works on
    (1 - i) A = X + i Y, and then dR/dt = Y + the transpose of X.

    packed, slope  R and dR/dt, (elements, orbits, orbits)
    element        where the spin element [i, j] is in R, or -1 if it is never reached
    energy, weight e and w, (orbits,)
    mean_field     H, (states, states)
    relaxation     what losses and jump operators add to A
    form           f, (2, orbits, orbits)
    source         (1 - i) S, (elements, 2, orbits)
    coupling       K, (2, states, states)
    left, right    f_s = Σ_r left[a, r] right[r, c] over the r with sides[r] = s; with no r, no type III
    sums           receives Σ_a f_s(a,b) G_ab, (2, elements, orbits)
    """
    states, orbits, rank = len(element), len(energy), len(sides)
    mirrored = np.empty_like(packed)
    projected = np.empty((len(packed), 2, rank, orbits))
    for i in range(states):
        for j in range(states):
            e = element[i, j]
            if e >= 0:
                slope[e] = 0
                _transpose(packed[element[j, i]], mirrored[e])
                _column_sums(form, packed[e], mirrored[e], sums[:, e])
                if rank:
                    np.dot(right, packed[e], projected[e, 0])
                    np.dot(right, mirrored[e], projected[e, 1])

    x, y = np.empty((orbits, orbits)), np.empty((orbits, orbits))
    mixed = np.empty((2, rank, orbits))
    for i in range(states):
        for j in range(states):
            e = element[i, j]
            if e < 0:
                continue
            mixed[:] = 0
            for k in range(states):
                if element[k, j] >= 0:
                    r, t = projected[element[k, j], 0], projected[element[k, j], 1]
                    for row in range(rank):
                        _add_product(coupling[sides[row], i, k], r[row], t[row], mixed[0, row], mixed[1, row])
            if rank:
                np.dot(left, mixed[0], x)
                np.dot(left, mixed[1], y)
            else:
                x[:], y[:] = 0, 0
            _add_rows(energy, weight, form, source[e], packed[e], mirrored[e], x, y)
            for k in range(states):
                if element[k, j] >= 0:
                    r, t = packed[element[k, j]], mirrored[element[k, j]]
                    _add_product(mean_field[i, k], r.ravel(), t.ravel(), x.ravel(), y.ravel())
            for term in range(relaxation.starts[e], relaxation.starts[e + 1]):
                r, t = packed[relaxation.sources[term]], mirrored[relaxation.sources[term]]
                for a in range(orbits):
                    _add_product(relaxation.factors[term, a], r[a], t[a], x[a], y[a])
            _add_both(y, x, slope[e], slope[element[j, i]])


@compiled(nogil=True)
def _transpose(matrix: Array, out: Array) -> None:
    for a in range(len(out)):
        for b in range(len(out)):
            out[a, b] = matrix[b, a]


@compiled(nogil=True, fastmath=True)
def _column_sums(form: Array, r: Array, t: Array, out: Array) -> None:
    """Σ_a f_s(a,b) G_ab with G = (r - i t)/(1 - i)."""
    for s in range(2):
        total = np.zeros((2, len(r)))
        for a in range(len(r)):
            for b in range(len(r)):
                total[0, b] += form[s, a, b] * r[a, b]
                total[1, b] += form[s, a, b] * t[a, b]
        for b in range(len(r)):
            out[s, b] = complex(total[0, b], -total[1, b]) * (0.5 + 0.5j)


@compiled(nogil=True, fastmath=True)
def _add_product(factor: complex, r: Array, t: Array, x: Array, y: Array) -> None:
    """x + i y += factor (r - i t)."""
    if factor != 0:
        for b in range(len(r)):
            x[b] += factor.real * r[b] + factor.imag * t[b]
            y[b] += factor.imag * r[b] - factor.real * t[b]


@compiled(nogil=True, fastmath=True)
def _add_rows(energy: Array, weight: Array, form: Array, source: Array, r: Array, t: Array, x: Array, y: Array) -> None:
    """Add type I to the type III in x + i y, weight both, and add the orbits' energies."""
    real, imag = source.real.copy(), source.imag.copy()
    for a in range(len(r)):
        w, e = weight[a], energy[a]
        for b in range(len(r)):
            x[a, b] = w * (x[a, b] + form[0, a, b] * real[0, b] + form[1, a, b] * real[1, b]) + e * r[a, b]
        for b in range(len(r)):
            y[a, b] = w * (y[a, b] + form[0, a, b] * imag[0, b] + form[1, a, b] * imag[1, b]) - e * t[a, b]


@compiled(nogil=True)
def _add_both(straight: Array, transposed: Array, first: Array, second: Array) -> None:
    for a in range(len(first)):
        for b in range(len(first)):
            first[a, b] += straight[a, b]
    for a in range(len(first)):
        for b in range(len(first)):
            second[a, b] += transposed[b, a]
