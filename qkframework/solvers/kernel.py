"""The compiled loop: the Chebyshev recurrence φ[n+1] = φ[n-1] + scale (L φ[n] + forcing[n]).

The state has a small part x, on which L is a sparse matrix, and the pair arrays Z of `Pairs`. x drives Z through
U and V, and Z drives x through its sums Σ_b w_b Z[a,b] (of a row) and Σ_a w_a Z[a,b] (of a column). x[n+1] needs
only Z[n], so x can run one term ahead, and each pass over memory takes Z through two terms, an even and an odd.
"""

from typing import Any, NamedTuple

from qkframework.base.constants import Array
from qkframework.solvers.counters import raise_to, read
from qkframework.solvers.jit import compiled, inner
from qkframework.solvers.pairs import Pairs
from qkframework.solvers.products import Runs, add_product
from qkframework.solvers.simd import WIDTH, from_parts, imag, load, load_lane, real, store, store_sum

EVEN, ODD = 0, 1
ROW, COLUMN = 0, 1  # of the sums, and of the sources: V belongs to the row and U to the column
_pasted = inner(inline="always")  # into its caller's source, which saves optimising the loops once for each level


class Work(NamedTuple):
    """The recurrence's two latest terms, and its scratch space. A strip has the shape (real or imaginary, WIDTH).

    The rows of Z are divided into *parts*, and a thread works on one part at a time. It is slow to pass data between
    cores, so only `shared` and `effects` do that.
    """

    is_swept: Array  # of each channel
    only_imaginary: Array  # of each channel: no damping, imaginary U and V, and no use for the columns' real sums
    small: Array  # x, shape (even or odd, entry)
    pairs: Array  # Z, as strips in the order (channel, strip, even or odd)
    first_row: Array  # of each part, and the end of the last
    shared: Array  # a copy of as much of x as the sources need
    sources: Array  # for each part: strips in the order (term, row or column, strip, even or odd)
    sums: Array  # for each part: strips in the order (channel, row or column, strip, even or odd)
    effects: Array  # of the sums on the readings and then on x, shape (part, even or odd, entry)


class Passes(NamedTuple):
    """Counters of the passes of one batch: the latest that may begin, and for each part the latest taken and done."""

    begun: Array
    taken: Array
    done: Array


class Batch(NamedTuple):
    """What belongs to one call. Each array has one entry for each term that is made, and their number is even."""

    scale: float  # 2/ρ
    weights: Array  # of the terms in the state at the segment's end
    forcing: Array  # It may end before the others do.
    readings: Array
    terms: Array  # of x. Without columns, if they are not needed.


@compiled(nogil=True)
def advance(
    rates: Runs,
    reader: Runs,
    drive: Runs,
    feedback: Runs,
    pairs: Pairs,
    work: Work,
    batch: Batch,
    result: Array,
    passes: Passes,
    thread: int,
    threads: int,
) -> None:
    """Make a batch of terms. Unless `result` is empty, those of Z are added to it with their weights.

    `rates`, `reader` and `drive` turn x into its own change, its readings, and the sources. `feedback` turns the sums
    into their effects. The frequencies and dampings in `pairs` already hold the factor `scale`.

    All threads call this at once. Each sweeps its own parts, and then any that no other has taken, so a thread that is
    late holds up nobody. Thread 0 also advances x.
    """
    parts = len(work.sums)
    for n in range(0, len(batch.weights), 2):
        this_pass = n // 2 + 1
        if thread == 0:
            _share(work)
            raise_to(passes.begun, 0, this_pass)
        _wait(passes.begun, this_pass)
        for turn in range(parts):
            part = (thread * parts // threads + turn) % parts
            if raise_to(passes.taken, part, this_pass) < this_pass:
                _sweep_part(drive, feedback, pairs, work, part, batch.scale, batch.weights[n:], result)
                raise_to(passes.done, part, this_pass)
        if thread == 0:
            _wait(passes.done, this_pass)
            _advance_small_part(rates, reader, work, batch, n)


@_pasted
def _wait(counters: Array, value: int) -> None:
    """A pass is over too soon to sleep."""
    for index in range(len(counters)):
        while read(counters, index) < value:
            pass


@_pasted
def _share(work: Work) -> None:
    for parity in (EVEN, ODD):
        shared, own = work.shared[parity], work.small[parity]
        for entry in range(len(shared)):
            shared[entry] = own[entry]


@_pasted
def _sweep_part(
    drive: Runs, feedback: Runs, pairs: Pairs, work: Work, part: int, scale: float, weights: Array, result: Array
) -> None:
    """Two terms of Z for the rows of one part."""
    sources, sums, effects = work.sources[part].ravel(), work.sums[part].ravel(), work.effects[part]
    for scratch in (sources, sums, effects.ravel()):  # numba's own fill is far slower
        for place in range(0, len(scratch), WIDTH):
            store(scratch, place, 0.0)
    # Each term of Z is driven by the term of x before it. The odd term's strips lie one further than the even one's.
    for parity in (EVEN, ODD):
        add_product(drive, work.shared[1 - parity], scale, sources[parity * 2 * WIDTH :])

    first_row, end_row = work.first_row[part], work.first_row[part + 1]
    for channel in range(len(pairs.shift)):
        if not work.is_swept[channel]:
            continue
        # The compiler makes a loop of its own for each of these constants.
        if work.only_imaginary[channel]:
            _sweep_with_any_terms(True, channel, pairs, work, part)
        else:
            _sweep_with_any_terms(False, channel, pairs, work, part)
        if len(result):
            before = channel * pairs.first_strip[-1]
            to_even, to_odd = weights[EVEN], weights[ODD]
            for strip in range(before + pairs.first_strip[first_row], before + pairs.first_strip[end_row]):
                even, odd = load(work.pairs, 2 * strip + EVEN), load(work.pairs, 2 * strip + ODD)
                store(result, strip, load(result, strip) + to_even * even + to_odd * odd)

    for parity in (EVEN, ODD):
        add_product(feedback, sums[parity * 2 * WIDTH :], 1.0, effects[parity])


@_pasted
def _sweep_with_any_terms(only_imaginary: bool, channel: int, pairs: Pairs, work: Work, part: int) -> None:
    """A tuple's length is known to the compiler, which then unrolls the loop over a channel's terms."""
    t, count = pairs.first_term[channel], pairs.first_term[channel + 1] - pairs.first_term[channel]
    if count == 1:
        _sweep_channel((t,), bool(only_imaginary), channel, pairs, work, part)
    elif count == 2:
        _sweep_channel((t, t + 1), bool(only_imaginary), channel, pairs, work, part)
    else:
        _sweep_channel((t, t + 1, t + 2), bool(only_imaginary), channel, pairs, work, part)


@inner()
def _sweep_channel(terms: Any, only_imaginary: bool, channel: int, pairs: Pairs, work: Work, part: int) -> None:
    """With ω = e_a - e_b + Δ and γ = γ_a + γ_b + Γ, for the even term and then for the odd one:

    Z[n+1] = Z[n-1] - (iω + γ) Z[n] + Σ_terms G[a,b] (U[b] - V[a])

    With `only_imaginary`, it leaves out γ, and the real parts of the sources and of the columns' sums.
    """
    state, sources, sums = work.pairs, work.sources[part], work.sums[part]
    frequency, weight, damping, forms = pairs.frequency, pairs.weight, pairs.damping, pairs.forms
    shift, channel_damping = pairs.shift[channel], pairs.channel_damping[channel]
    strips, all_strips = len(weight), pairs.first_strip[-1]
    row_sums, column_sums = (2 * channel + ROW) * strips, (2 * channel + COLUMN) * strips
    # Which G each term has. The compiler drops what belongs to terms beyond the last.
    g = pairs.form_of_term[terms[0]], pairs.form_of_term[terms[len(terms) // 2]], pairs.form_of_term[terms[-1]]
    zero = 0.0 * load(state, 0)
    for a in range(work.first_row[part], work.first_row[part + 1]):
        own, lane, first = a // WIDTH, a % WIDTH, pairs.first_strip[a]
        e_a, w_a = load_lane(frequency, own, lane) + shift, load_lane(weight, own, lane)
        gamma_a = load_lane(damping, own, lane) + channel_damping
        even_sum = odd_sum = zero
        for b in range(own + 1):
            place = 2 * (channel * all_strips + first + b)
            omega, before = e_a - load(frequency, b), load(state, place + ODD)
            even, odd = _turned(load(state, place + EVEN), omega, before), before
            for index, term in enumerate(terms):
                form = load(forms, g[index] * all_strips + first + b)
                u, v = 2 * ((2 * term + COLUMN) * strips + b), 2 * ((2 * term + ROW) * strips + own)
                even_source = form * (load(sources, u + EVEN) - load_lane(sources, v + EVEN, lane))
                odd_source = form * (load(sources, u + ODD) - load_lane(sources, v + ODD, lane))
                even, odd = _plus(even, even_source, only_imaginary), _plus(odd, odd_source, only_imaginary)
            if not only_imaginary and pairs.damped:
                gamma = gamma_a + load(damping, b)
                even -= gamma * before
                odd -= gamma * even
            odd = _turned(odd, omega, even)

            even_sum += load(weight, b) * even
            odd_sum += load(weight, b) * odd
            store(state, place + EVEN, even)
            store(state, place + ODD, odd)
            column = 2 * (column_sums + b)
            store(sums, column + EVEN, _plus(load(sums, column + EVEN), w_a * even, only_imaginary))
            store(sums, column + ODD, _plus(load(sums, column + ODD), w_a * odd, only_imaginary))
        store_sum(sums, 2 * (row_sums + own) + EVEN, lane, even_sum)
        store_sum(sums, 2 * (row_sums + own) + ODD, lane, odd_sum)


@inner()
def _plus(z: Any, change: Any, only_imaginary: bool) -> Any:
    return from_parts(real(z) if only_imaginary else real(z) + real(change), imag(z) + imag(change))


@inner()
def _turned(z: Any, omega: Any, other: Any) -> Any:
    """z - iω other"""
    return from_parts(real(z) + omega * imag(other), imag(z) - omega * real(other))


@_pasted
def _advance_small_part(rates: Runs, reader: Runs, work: Work, batch: Batch, n: int) -> None:
    """The terms n and n + 1 of x give their readings, and the terms that follow them."""
    for parity in (EVEN, ODD):
        current, following, readings = work.small[parity], work.small[1 - parity], batch.readings[n + parity]
        term = batch.terms[n + parity]
        for entry in range(len(term)):
            term[entry] = current[entry]
        add_product(reader, current, 1.0, readings)
        add_product(rates, current, batch.scale, following)
        for effects in work.effects:
            _add(effects[parity, : len(readings)], 1.0, readings)
            _add(effects[parity, len(readings) :], batch.scale, following)
        if n + parity < len(batch.forcing):
            _add(batch.forcing[n + parity], batch.scale, following)


@inner()
def _add(values: Array, scale: float, out: Array) -> None:
    for entry in range(len(values)):
        out[entry] += scale * values[entry]
