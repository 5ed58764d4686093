"""The compiled loop: the Chebyshev recurrence φ[n+1] = φ[n-1] + scale (L φ[n] + forcing[n]).

The state has a small part x, on which L is a sparse matrix, and the pair arrays Z of `Pairs`. x drives Z through
U and V, and Z drives x through its sums Σ_b w_b Z[a,b] (of a row) and Σ_a w_a Z[a,b] (of a column). x[n+1] needs
only Z[n], so x can run one term ahead, and each pass over memory takes Z through two terms, an even and an odd.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from qkframework.base.constants import Array
from qkframework.solvers.jit import compiled, inner
from qkframework.solvers.pairs import Pairs
from qkframework.solvers.simd import LANES, add, factor, load, load_factor, load_lane, store, store_total, times_minus_i

EVEN, ODD = 0, 1
ROW, COLUMN = 0, 1  # of the sums, and of the sources: V belongs to the row and U to the column


class Work(NamedTuple):
    """The recurrence's two latest terms, and its scratch space. Arrays of packs end in (2, LANES).

    The even and the odd term alternate along the last axis of packs, so that one pointer serves both.
    """

    small: Array  # (even or odd, x and then the sums)
    pairs: Array  # (channels, 2 tiles, pack)
    sources: Array  # (terms, row or column, 2 blocks, pack)
    sums: Array  # (threads, channels, row or column, 2 blocks, pack)
    first_row: Array  # (threads + 1,)


@inner()
def sweep_rows(pairs: Pairs, work: Work, part: int, scale: float, weights: Array, result: Array) -> None:
    """Two terms for one thread's rows. Unless `result` is empty, the terms times `weights` are added to it."""
    work.sums[part].fill(0)
    for channel in range(len(pairs.shift)):
        # A tuple's length is known to the compiler, which then unrolls the loop over a channel's sources.
        t, count = pairs.first_term[channel], pairs.first_term[channel + 1] - pairs.first_term[channel]
        g, arguments = pairs.form_of_term[t:], (pairs, work, part, channel, scale, weights, result)
        if count == 1:
            _sweep_channel(((t, g[0]),), *arguments)
        elif count == 2:
            _sweep_channel(((t, g[0]), (t + 1, g[1])), *arguments)
        else:
            _sweep_channel(((t, g[0]), (t + 1, g[1]), (t + 2, g[2])), *arguments)


@inner()
def _sweep_channel(
    terms: Any, pairs: Pairs, work: Work, part: int, channel: int, scale: float, weights: Array, result: Array
) -> None:
    state, sources, sums = work.pairs, work.sources, work.sums
    frequency, damping, damped, step = pairs.frequency, pairs.damping, pairs.damped, factor(scale)
    even_weight, odd_weight = factor(weights[EVEN]), factor(weights[ODD])
    for a in range(work.first_row[part], work.first_row[part + 1]):
        home, lane = divmod(a, LANES)
        e_a = factor(scale * (frequency[home, lane] + pairs.shift[channel]))
        gamma_a, w_a = factor(damping[home, lane]), factor(pairs.weight[home, lane])
        first_tile = pairs.first_tile[a]
        even_sum = odd_sum = factor(0.0)
        for block in range(home + 1):
            tile = first_tile + block
            omega = e_a - step * load_factor(frequency, (block,))
            even, before = load(state, (channel, 2 * tile + EVEN)), load(state, (channel, 2 * tile + ODD))
            even, odd = even + omega * times_minus_i(before), before
            for term, g in terms:
                form = load_factor(pairs.forms, (g, tile))
                u_b, v_a = (term, COLUMN, 2 * block + EVEN), (term, ROW, 2 * home + EVEN)
                even += form * (load(sources, u_b) - load_lane(sources, v_a, lane))
                u_b, v_a = (term, COLUMN, 2 * block + ODD), (term, ROW, 2 * home + ODD)
                odd += form * (load(sources, u_b) - load_lane(sources, v_a, lane))
            if damped:
                gamma = step * (gamma_a + load_factor(damping, (block,)))
                even -= gamma * before
                odd -= gamma * even
            odd += omega * times_minus_i(even)
            store(state, (channel, 2 * tile + EVEN), even)
            store(state, (channel, 2 * tile + ODD), odd)

            w_b = load_factor(pairs.weight, (block,))
            even_sum += w_b * even
            odd_sum += w_b * odd
            add(sums, (part, channel, COLUMN, 2 * block + EVEN), w_a * even)
            add(sums, (part, channel, COLUMN, 2 * block + ODD), w_a * odd)
            if len(result):
                add(result, (channel, tile), even_weight * even + odd_weight * odd)
        store_total(sums, (part, channel, ROW, 2 * home + EVEN), lane, even_sum)
        store_total(sums, (part, channel, ROW, 2 * home + ODD), lane, odd_sum)


@inner(parallel=True)
def sweep(pairs: Pairs, work: Work, scale: float, weights: Array, result: Array) -> None:
    for part in prange(len(work.sums)):
        sweep_rows(pairs, work, np.int64(part), scale, weights, result)


@inner(fastmath={"contract", "reassoc"})
def add_product(matrix: Any, vector: Array, scale: float, out: Array) -> None:
    """out += scale · matrix @ vector, for a CSR matrix given as (row starts, columns, values)."""
    starts, columns, values = matrix
    for row in range(len(starts) - 1):
        value = 0.0
        for entry in range(starts[row], starts[row + 1]):
            value += values[entry] * vector[columns[entry]]
        out[row] += scale * value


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
    sources, sums = work.sources.reshape(-1, 2, 2, LANES), work.sums.reshape(len(work.sums), -1, 2, 2, LANES)
    values, size = np.empty(sources.size // 2), terms.shape[1]
    for n in range(0, len(weights), 2):
        for parity in (EVEN, ODD):  # each term of Z is driven by the term of x before it
            values.fill(0)
            add_product(to_sources, work.small[1 - parity], scale, values)
            for pack in range(len(sources)):
                store(sources, (pack, parity), load(values, (pack,)))
        if len(work.sums) > 1:
            sweep(pairs, work, scale, weights[n:], result)
        else:
            sweep_rows(pairs, work, np.int64(0), scale, weights[n:], result)
        for parity in (EVEN, ODD):
            current, following = work.small[parity], work.small[1 - parity]
            totals = current[size:]
            totals.fill(0)
            for part in range(len(sums)):
                for pack in range(sums.shape[1]):
                    add(totals, (pack,), load(sums, (part, pack, parity)))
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
