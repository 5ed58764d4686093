"""The compiled loop: the Chebyshev recurrence φ[n+1] = φ[n-1] + scale (L φ[n] + forcing[n]).

The state has a small part x, on which L is a sparse matrix, and the pair arrays Z of `Pairs`. x drives Z through
U and V, and Z drives x through its sums Σ_b w_b Z[a,b] (of a row) and Σ_a w_a Z[a,b] (of a column). x[n+1] needs
only Z[n], so x can run one term ahead, and each pass over memory takes Z through two terms, an even and an odd.
It works on square tiles of Z, so that four rows share what they load for a column.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from qkframework.base.constants import Array
from qkframework.solvers.jit import compiled, inner
from qkframework.solvers.pairs import Pairs
from qkframework.solvers.simd import add_by_column, add_by_row, by_column, by_row, load, store, times_minus_i

EVEN, ODD = 0, 1
ROW, COLUMN = 0, 1  # of the sums, and of the sources: V belongs to the row and U to the column


class Work(NamedTuple):
    """The recurrence's two latest terms, and its scratch space. Tiles and packs are complex."""

    small: Array  # (even or odd, x and then the sums)
    pairs: Array  # (channels, tiles, even or odd, tile)
    sources: Array  # (threads, even or odd, terms, row or column, blocks, pack)
    sums: Array  # (threads, even or odd, channels, row or column, blocks, pack)
    first_row: Array  # of tiles, (threads + 1,)


@inner()
def sweep_rows(
    to_sources: Any, pairs: Pairs, work: Work, part: int, scale: float, weights: Array, result: Array
) -> None:
    """Two terms for one thread's rows. Unless `result` is empty, the terms times `weights` are added to it."""
    work.sums[part].fill(0)
    # Each term of Z is driven by the term of x before it. To fetch the sources from another core would take longer.
    for parity in (EVEN, ODD):
        sources = work.sources[part, parity].reshape(-1)
        sources.fill(0)
        add_product(to_sources, work.small[1 - parity], scale, sources)
    for a in range(work.first_row[part], work.first_row[part + 1]):
        for channel in range(len(pairs.shift)):
            # A tuple's length is known to the compiler, which then unrolls the loop over a channel's sources.
            t, count = pairs.first_term[channel], pairs.first_term[channel + 1] - pairs.first_term[channel]
            g, arguments = pairs.form_of_term, (pairs, work, part, channel, a, scale, weights, result)
            if count == 1:
                _sweep_row(((t, g[t]),), *arguments)
            elif count == 2:
                _sweep_row(((t, g[t]), (t + 1, g[t + 1])), *arguments)
            else:
                _sweep_row(((t, g[t]), (t + 1, g[t + 1]), (t + 2, g[t + 2])), *arguments)


@inner()
def _sweep_row(
    terms: Any, pairs: Pairs, work: Work, part: int, channel: int, a: int, scale: float, weights: Array, result: Array
) -> None:
    state, sources, sums = work.pairs, work.sources, work.sums
    even_weight, odd_weight = weights[EVEN], weights[ODD]
    # The compiler cannot tell that V stays the same along the row. It drops those beyond the last term.
    v_a = (
        _row_sources(sources, part, terms[0][0], a),
        _row_sources(sources, part, terms[len(terms) // 2][0], a),
        _row_sources(sources, part, terms[-1][0], a),
    )
    e_a, w_a = scale * (pairs.shift[channel] + by_row(pairs.frequency, (a,))), by_row(pairs.weight, (a,))
    even_sum = odd_sum = 0.0 * v_a[0][EVEN]
    for b in range(a + 1):
        tile = a * (a + 1) // 2 + b
        omega = e_a - scale * by_column(pairs.frequency, (b,))
        even, before = load(state, (channel, tile, EVEN)), load(state, (channel, tile, ODD))
        even, odd = even + omega * times_minus_i(before), before
        for index in range(len(terms)):
            term, g = terms[index]
            form = load(pairs.forms, (g, tile))
            even += form * (by_column(sources, (part, EVEN, term, COLUMN, b)) - v_a[index][EVEN])
            odd += form * (by_column(sources, (part, ODD, term, COLUMN, b)) - v_a[index][ODD])
        if pairs.damped:
            gamma = scale * (
                pairs.channel_damping[channel] + by_row(pairs.damping, (a,)) + by_column(pairs.damping, (b,))
            )
            even -= gamma * before
            odd -= gamma * even
        odd += omega * times_minus_i(even)
        store(state, (channel, tile, EVEN), even)
        store(state, (channel, tile, ODD), odd)

        w_b = by_column(pairs.weight, (b,))
        even_sum += w_b * even
        odd_sum += w_b * odd
        add_by_column(sums, (part, EVEN, channel, COLUMN, b), w_a * even)
        add_by_column(sums, (part, ODD, channel, COLUMN, b), w_a * odd)
        if len(result):
            store(result, (channel, tile), load(result, (channel, tile)) + even_weight * even + odd_weight * odd)
    add_by_row(sums, (part, EVEN, channel, ROW, a), even_sum)
    add_by_row(sums, (part, ODD, channel, ROW, a), odd_sum)


@inner()
def _row_sources(sources: Array, part: int, term: int, a: int) -> Any:
    return by_row(sources, (part, EVEN, term, ROW, a)), by_row(sources, (part, ODD, term, ROW, a))


@inner(parallel=True)
def sweep(to_sources: Any, pairs: Pairs, work: Work, scale: float, weights: Array, result: Array) -> None:
    for part in prange(len(work.sums)):
        sweep_rows(to_sources, pairs, work, np.int64(part), scale, weights, result)


@inner(fastmath={"contract"})
def add_product(matrix: Any, vector: Array, scale: float, out: Array) -> None:
    """out += scale · matrix @ vector, for a sparse matrix given as (rows, columns, values)."""
    rows, columns, values = matrix
    for entry in range(len(values)):
        out[rows[entry]] += scale * values[entry] * vector[columns[entry]]


@compiled()
def advance(
    matrices: Any,
    pairs: Pairs,
    work: Work,
    scale: float,
    weights: Array,
    forcing: Array,
    readings: Array,
    terms: Array,
    result: Array,
) -> None:
    """Make len(weights) more terms, an even number. Those of x go to `terms`, and their outputs to `readings`."""
    rates, to_sources, reader = matrices
    size = terms.shape[1]
    for n in range(0, len(weights), 2):
        if len(work.sums) > 1:
            sweep(to_sources, pairs, work, scale, weights[n:], result)
        else:
            sweep_rows(to_sources, pairs, work, np.int64(0), scale, weights[n:], result)
        for parity in (EVEN, ODD):
            current, following = work.small[parity], work.small[1 - parity]
            totals = current[size:]
            totals.fill(0)
            for part in range(len(work.sums)):
                sums = work.sums[part, parity].reshape(-1)
                for entry in range(len(sums)):
                    totals[entry] += sums[entry]
            for entry in range(size):
                terms[n + parity, entry] = current[entry]
            add_product(reader, current, 1.0, readings[n + parity])
            add_product(rates, current, scale, following)
            for entry in range(forcing.shape[1]):
                following[entry] += scale * forcing[n + parity, entry]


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
