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
from qkframework.solvers.simd import WIDTH, add_lanes, from_parts, imag, load, real, store

EVEN, ODD = 0, 1
ROW, COLUMN = 0, 1  # of the sums, and of the sources: V belongs to the row and U to the column


class Work(NamedTuple):
    """The recurrence's two latest terms, and its scratch space. A strip has the shape (real or imaginary, WIDTH)."""

    small: Array  # (even or odd, x and then the sums)
    pairs: Array  # strips, in the order (channel, strip, even or odd)
    sources: Array  # for each part: strips in the order (even or odd, term, row or column, strip)
    sums: Array  # for each part: strips in the order (even or odd, channel, row or column, strip)
    shared: Array  # a copy of as much of x as the sources need. Changing x in place would fight other cores' caches.
    first_row: Array  # of each part, and the end of the last. A thread works on one part at a time.


@inner()
def sweep_rows(
    to_sources: Any, pairs: Pairs, work: Work, part: int, scale: float, weights: Array, result: Array
) -> None:
    """Two terms for one part's rows. Unless `result` is empty, the terms times `weights` are added to it."""
    sources, sums = work.sources[part], work.sums[part]
    sources.fill(0)
    sums.fill(0)
    # Each term of Z is driven by the term of x before it. To fetch the sources from another core would take longer.
    by_parity = sources.reshape(2, sources.size // 2)
    for parity in (EVEN, ODD):
        add_product(to_sources, work.shared[1 - parity], scale, by_parity[parity])
    for channel in range(len(pairs.shift)):
        # A tuple's length is known to the compiler, which then unrolls the loop over a channel's sources.
        t, count = pairs.first_term[channel], pairs.first_term[channel + 1] - pairs.first_term[channel]
        rows = work.first_row[part], work.first_row[part + 1]
        arguments = (pairs, work.pairs, sources, sums, channel, rows, scale, weights, result)
        if count == 1:
            _sweep_channel((t,), *arguments)
        elif count == 2:
            _sweep_channel((t, t + 1), *arguments)
        else:
            _sweep_channel((t, t + 1, t + 2), *arguments)


@inner()
def _sweep_channel(
    terms: Any,
    pairs: Pairs,
    state: Array,
    sources: Array,
    sums: Array,
    channel: int,
    rows: tuple[int, int],
    scale: float,
    weights: Array,
    result: Array,
) -> None:
    frequency, weight, damping, forms, first_strip = (
        pairs.frequency,
        pairs.weight,
        pairs.damping,
        pairs.forms,
        pairs.first_strip,
    )
    strips, all_strips = len(weight), first_strip[-1]
    odd_sources, odd_sums = len(sources) // 2, len(sums) // 2
    row_sums, column_sums = (2 * channel + ROW) * strips, (2 * channel + COLUMN) * strips
    # The compiler drops what belongs to terms beyond the last.
    three = (terms[0], terms[len(terms) // 2], terms[-1])
    g = (pairs.form_of_term[three[0]], pairs.form_of_term[three[1]], pairs.form_of_term[three[2]])
    for a in range(rows[0], rows[1]):
        own, lane, first = a // WIDTH, a % WIDTH, first_strip[a]
        e_a, w_a = scale * (pairs.shift[channel] + frequency[own, lane]), weight[own, lane]
        gamma_a = scale * (pairs.channel_damping[channel] + damping[own, lane])
        v_a = (
            _row_sources(sources, (2 * three[0] + ROW) * strips + own, lane),
            _row_sources(sources, (2 * three[1] + ROW) * strips + own, lane),
            _row_sources(sources, (2 * three[2] + ROW) * strips + own, lane),
        )
        even_sum = odd_sum = 0.0 * load(state, 0)
        for b in range(own + 1):
            strip = channel * all_strips + first + b
            omega = e_a - scale * load(frequency, b)
            before = load(state, 2 * strip + ODD)
            even, odd = _turned(load(state, 2 * strip + EVEN), omega, before), before
            for index in range(len(terms)):
                form, u = load(forms, g[index] * all_strips + first + b), (2 * terms[index] + COLUMN) * strips + b
                even += form * (load(sources, u) - v_a[index][EVEN])
                odd += form * (load(sources, odd_sources + u) - v_a[index][ODD])
            if pairs.damped:
                gamma = gamma_a + scale * load(damping, b)
                even -= gamma * before
                odd -= gamma * even
            odd = _turned(odd, omega, even)
            store(state, 2 * strip + EVEN, even)
            store(state, 2 * strip + ODD, odd)
            even_sum += load(weight, b) * even
            odd_sum += load(weight, b) * odd
            store(sums, column_sums + b, load(sums, column_sums + b) + w_a * even)
            store(sums, odd_sums + column_sums + b, load(sums, odd_sums + column_sums + b) + w_a * odd)
        for place, total in ((row_sums + own, even_sum), (odd_sums + row_sums + own, odd_sum)):
            sums[place, 0, lane], sums[place, 1, lane] = add_lanes(real(total)), add_lanes(imag(total))
        if len(result):
            for strip in range(channel * all_strips + first, channel * all_strips + first + own + 1):
                both = weights[EVEN] * load(state, 2 * strip + EVEN) + weights[ODD] * load(state, 2 * strip + ODD)
                store(result, strip, load(result, strip) + both)


@inner()
def _turned(z: Any, omega: Any, other: Any) -> Any:
    """z - iω other"""
    return from_parts(real(z) + omega * imag(other), imag(z) - omega * real(other))


@inner()
def _row_sources(sources: Array, strip: int, lane: int) -> Any:
    """V[a] of the even and of the odd term."""
    odd = strip + len(sources) // 2
    return complex(sources[strip, 0, lane], sources[strip, 1, lane]), complex(
        sources[odd, 0, lane], sources[odd, 1, lane]
    )


@inner(fastmath={"contract"})
def add_product(matrix: Any, vector: Array, scale: float, out: Array) -> None:
    """out += scale · matrix @ vector, for a sparse matrix given as (rows, columns, values)."""
    rows, columns, values = matrix
    for entry in range(len(values)):
        out[rows[entry]] += scale * values[entry] * vector[columns[entry]]


class Batch(NamedTuple):
    """The arrays of one call, each with one entry for each term that it makes. Their number is even."""

    weights: Array  # of the terms in the state at the segment's end
    forcing: Array
    readings: Array
    terms: Array  # of x


@compiled(nogil=True)
def advance(matrices: Any, pairs: Pairs, work: Work, scale: float, batch: Batch, result: Array) -> None:
    """Make a batch of terms. Unless `result` is empty, those of the pair arrays are added to it with their weights."""
    for n in range(0, len(batch.weights), 2):
        _share(work)
        for part in range(len(work.sums)):
            sweep_rows(matrices[1], pairs, work, part, scale, batch.weights[n:], result)
        _advance_small_part(matrices, work, scale, batch, n)


@compiled(parallel=True)
def advance_in_parallel(matrices: Any, pairs: Pairs, work: Work, scale: float, batch: Batch, result: Array) -> None:
    to_sources, weights, parts = matrices[1], batch.weights, len(work.sums)
    for n in range(0, len(weights), 2):
        _share(work)
        for part in prange(parts):
            sweep_rows(to_sources, pairs, work, np.int64(part), scale, weights[n:], result)
        _advance_small_part(matrices, work, scale, batch, n)


@inner()
def _share(work: Work) -> None:
    for parity in (EVEN, ODD):
        shared, own = work.shared[parity], work.small[parity]
        for entry in range(len(shared)):
            shared[entry] = own[entry]


@inner()
def _advance_small_part(matrices: Any, work: Work, scale: float, batch: Batch, n: int) -> None:
    """The terms n and n + 1 of x give their readings, and the terms that follow them."""
    rates, _, reader = matrices
    size = batch.terms.shape[1]
    for parity in (EVEN, ODD):
        current, following = work.small[parity], work.small[1 - parity]
        totals = current[size:]
        totals.fill(0)
        for part in range(len(work.sums)):
            sums = work.sums[part].reshape(2, len(totals))[parity]
            for entry in range(len(sums)):
                totals[entry] += sums[entry]
        term, forcing = batch.terms[n + parity], batch.forcing[n + parity]
        for entry in range(size):
            term[entry] = current[entry]
        add_product(reader, current, 1.0, batch.readings[n + parity])
        add_product(rates, current, scale, following)
        for entry in range(len(forcing)):
            following[entry] += scale * forcing[entry]


@compiled()
def series_weights(phases: Array, counts: Array, out: Array) -> None:
    """out[n, i] = 2(n+1) J_{n+1}(x)/x for x = phases[i] and n < counts[i], by Miller's downward recurrence.

    All phases go down together. Each is zero until its own count, and starts there from a tiny value.
    """
    two_over_x = 2 / np.maximum(phases, 1e-14)
    above, value, norm = np.zeros(len(phases)), np.zeros(len(phases)), np.zeros(len(phases))
    for order in range(len(out), 0, -1):
        row, share = out[order - 1], 0.0 if order % 2 else 2.0
        for i in range(len(phases)):
            current = 1e-250 if order == counts[i] else value[i]
            row[i] = order * two_over_x[i] * current
            norm[i] += share * current
            above[i], value[i] = current, row[i] - above[i]
    norm = 1 / (norm + value)
    for row in out:
        for i in range(len(phases)):
            row[i] *= norm[i]
