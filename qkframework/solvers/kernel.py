"""The compiled loop: the Chebyshev recurrence φ[n+1] = φ[n-1] + scale (L φ[n] + forcing[n]).

The state has a small part x, on which L is a sparse matrix, and the pair arrays Z of `Pairs`. x drives Z through
U and V, and Z drives x through its sums Σ_b w_b Z[a,b] (of a row) and Σ_a w_a Z[a,b] (of a column). x[n+1] needs
only Z[n], so x can run one term ahead, and each pass over memory takes Z through two terms, an even and an odd.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from qkframework.constants import Array
from qkframework.solvers.jit import compiled
from qkframework.solvers.pairs import Pairs
from qkframework.solvers.simd import LANES, load, load_factor, spread, store, times_minus_i, total

EVEN, ODD = 0, 1
ROW, COLUMN = 0, 1  # of the sums, and of the sources: V belongs to the row and U to the column


class Work(NamedTuple):
    """The recurrence's two latest terms, and its scratch space. Arrays of packs end in (2, LANES)."""

    small: Array  # (2, x and then the sums)
    pairs: Array  # (channels, tiles, 2, pack)
    sources: Array  # (2, terms, 2, blocks, pack)
    sums: Array  # (threads, 2, channels, 2, blocks, pack)
    first_row: Array  # (threads + 1,)


@compiled()
def sweep_rows(pairs: Pairs, work: Work, part: int, scale: float, weights: Any, result: Array) -> None:
    """Two terms for one thread's rows. Unless `result` is empty, the terms times `weights` are added to it."""
    state, sources, sums = work.pairs, work.sources, work.sums[part]
    frequency, damping = scale * pairs.frequency, scale * pairs.damping
    even_weight, odd_weight = spread(weights[0], weights[0]), spread(weights[1], weights[1])
    sums[:] = 0
    for channel in range(len(pairs.shift)):
        first_term, last_term = pairs.first_term[channel], pairs.first_term[channel + 1]
        for a in range(work.first_row[part], work.first_row[part + 1]):
            home, lane = divmod(a, LANES)
            e_a = frequency[home, lane] + scale * pairs.shift[channel]
            gamma_a, w_a = damping[home, lane], pairs.weight[home, lane]
            first_tile = pairs.first_tile[a]
            even_sum = odd_sum = spread(0.0, 0.0)
            for block in range(home + 1):
                tile = first_tile + block
                omega = spread(e_a, e_a) - load_factor(frequency, (block,))
                gamma = spread(gamma_a, gamma_a) + load_factor(damping, (block,))
                even, odd = load(state, (channel, tile, EVEN)), load(state, (channel, tile, ODD))
                even = even + omega * times_minus_i(odd) - gamma * odd
                for term in range(first_term, last_term):
                    form = load_factor(pairs.forms, (pairs.form_of_term[term], tile))
                    even += form * _source(sources, EVEN, term, block, home, lane)
                    odd += form * _source(sources, ODD, term, block, home, lane)
                odd = odd + omega * times_minus_i(even) - gamma * even
                store(state, (channel, tile, EVEN), even)
                store(state, (channel, tile, ODD), odd)

                w_b = load_factor(pairs.weight, (block,))
                even_sum += w_b * even
                odd_sum += w_b * odd
                _add(sums, (EVEN, channel, COLUMN, block), spread(w_a, w_a) * even)
                _add(sums, (ODD, channel, COLUMN, block), spread(w_a, w_a) * odd)
                if len(result):
                    _add(result, (channel, tile), even_weight * even + odd_weight * odd)
            sums[EVEN, channel, ROW, home, 0, lane], sums[EVEN, channel, ROW, home, 1, lane] = total(even_sum)
            sums[ODD, channel, ROW, home, 0, lane], sums[ODD, channel, ROW, home, 1, lane] = total(odd_sum)


@compiled(inline="always")
def _source(sources: Array, parity: int, term: int, block: int, home: int, lane: int) -> Any:
    """U[b] - V[a]."""
    v_a = spread(sources[parity, term, ROW, home, 0, lane], sources[parity, term, ROW, home, 1, lane])
    return load(sources, (parity, term, COLUMN, block)) - v_a


@compiled(inline="always")
def _add(array: Array, index: Any, pack: Any) -> None:
    store(array, index, load(array, index) + pack)


@compiled(parallel=True)
def sweep(pairs: Pairs, work: Work, scale: float, weights: Any, result: Array) -> None:
    for part in prange(len(work.sums)):
        sweep_rows(pairs, work, np.int64(part), scale, weights, result)


@compiled(fastmath={"contract", "reassoc"})
def add_product(matrix: Any, vector: Array, scale: float, out: Array) -> None:
    """out += scale · matrix @ vector, for a CSR matrix given as (row starts, columns, values)."""
    starts, columns, values = matrix
    for row in range(len(starts) - 1):
        value = 0.0
        for entry in range(starts[row], starts[row + 1]):
            value += values[entry] * vector[columns[entry]]
        out[row] += scale * value


@compiled()
def drive_pairs(source_matrix: Any, work: Work, scale: float) -> None:
    """U and V for the next pass: each term of Z is driven by the term of x before it."""
    work.sources[:] = 0
    for parity in (EVEN, ODD):
        add_product(source_matrix, work.small[1 - parity], scale, work.sources[parity].ravel())


@compiled()
def step_small(
    rates: Any, reader: Any, work: Work, scale: float, forcing: Array, readings: Array, terms: Array
) -> None:
    """Copy out the two terms of x that the last pass matched, with their `readings`, and make the next two."""
    size = terms.shape[1]
    for parity in (EVEN, ODD):
        current, following = work.small[parity], work.small[1 - parity]
        current[size:] = 0
        for part in range(len(work.sums)):
            sums = work.sums[part, parity].ravel()
            for entry in range(len(sums)):
                current[size + entry] += sums[entry]
        for entry in range(size):
            terms[parity, entry] = current[entry]
        add_product(reader, current, 1.0, readings[parity])
        add_product(rates, current, scale, following)
        for entry in range(forcing.shape[1]):
            following[entry] += scale * forcing[parity, entry]


@compiled()
def series_weights(phases: Array, counts: Array, out: Array) -> None:
    """out[i, n] = 2(n+1) J_{n+1}(x)/x for x = phases[i] and n < counts[i], by Miller's downward recurrence."""
    for i, x in enumerate(phases):
        row = out[i]
        if x < 1e-14:
            row[0] = 1
            continue
        above, value, norm, two_over_x = 0.0, 1e-150, 0.0, 2 / x
        for order in range(counts[i], 0, -1):
            row[order - 1] = order * two_over_x * value
            norm += 0.0 if order % 2 else 2 * value
            above, value = value, row[order - 1] - above
            if abs(value) > 1e150:
                row *= 1e-150
                above, value, norm = 1e-150 * above, 1e-150 * value, 1e-150 * norm
        row *= 1 / (norm + value)
