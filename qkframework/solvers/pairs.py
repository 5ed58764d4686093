"""Arrays over pairs of nodes, stored as the kernel streams them."""

import math
from typing import NamedTuple

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.simd import LANES


class Pairs(NamedTuple):
    """The constants of the kernel's equation, for each channel and each pair of nodes b ≤ a:

        dZ[a,b]/dt = -(i(e_a - e_b + Δ) + γ_a + γ_b) Z[a,b] + Σ_terms G[a,b] (U[b] - V[a])

    Nodes come in blocks of LANES. Row a holds its blocks up to the diagonal, one tile each.
    """

    frequency: Array  # e, (blocks, LANES)
    damping: Array  # γ, (blocks, LANES)
    damped: bool  # whether any γ is not zero
    weight: Array  # w, (blocks, LANES)
    shift: Array  # Δ, (channels,)
    first_term: Array  # (channels + 1,)
    form_of_term: Array  # (terms,)
    forms: Array  # G, (forms, tiles, LANES); zero above the diagonal, and halved on it
    first_tile: Array  # (nodes + 1,)


def make_pairs(
    frequency: Array, damping: Array, weight: Array, shifts: Array, terms: list[list[int]], forms: list[Array]
) -> Pairs:
    """`terms` lists each channel's indices into `forms`, which are square matrices."""
    count = len(frequency)
    rows = np.arange(count)
    blocks = math.ceil(count / LANES)
    kept = np.arange(blocks) <= rows[:, None] // LANES
    tiled = aligned_zeros((len(forms), tile_count(count), LANES))
    for tiles, form in zip(tiled, forms, strict=True):
        lower = np.tril(form)
        lower[rows, rows] /= 2  # the diagonal is summed twice, as a row and as a column
        tiles[...] = _in_blocks(lower)[kept]
    return Pairs(
        _in_blocks(frequency),
        _in_blocks(damping),
        bool(damping.any()),
        _in_blocks(weight),
        np.asarray(shifts, dtype=float),
        np.cumsum([0, *map(len, terms)]),
        np.array([form for channel in terms for form in channel], dtype=int),
        tiled,
        np.cumsum([0, *kept.sum(axis=1)]),
    )


def no_pairs() -> Pairs:
    return make_pairs(np.empty(0), np.empty(0), np.empty(0), np.empty(0), [], [])


def tile_count(nodes: int) -> int:
    full, rest = divmod(nodes, LANES)
    return LANES * full * (full + 1) // 2 + rest * (full + 1)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


def _in_blocks(values: Array) -> Array:
    blocks = math.ceil(values.shape[-1] / LANES)
    padded = aligned_zeros((*values.shape[:-1], blocks * LANES))
    padded[..., : values.shape[-1]] = values
    return padded.reshape(*values.shape[:-1], blocks, LANES)
