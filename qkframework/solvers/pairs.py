"""Arrays over pairs of nodes, stored as the kernel streams them."""

import math
from typing import Any, NamedTuple

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.simd import LANES


class Pairs(NamedTuple):
    """The constants of the kernel's equation, for each channel and each pair of nodes b ≤ a:

        dZ[a,b]/dt = -(i(e_a - e_b + Δ) + γ_a + γ_b + Γ) Z[a,b] + Σ_terms G[a,b] (U[b] - V[a])

    Nodes come in blocks of LANES. Two blocks make a tile, and the tiles up to the diagonal follow row by row.
    """

    frequency: Array  # e, (blocks, LANES)
    damping: Array  # γ, (blocks, LANES)
    damped: bool  # whether any γ or Γ is not zero
    weight: Array  # w, (blocks, LANES)
    shift: Array  # Δ, (channels,)
    channel_damping: Array  # Γ, (channels,)
    first_term: Array  # (channels + 1,)
    form_of_term: Array  # (terms,)
    forms: Array  # G, (forms, tiles, LANES, LANES); zero above the diagonal, and halved on it

    @property
    def fastest_damping(self) -> float:
        """The largest γ_a + γ_b + Γ."""
        return float(2 * self.damping.max(initial=0) + self.channel_damping.max(initial=0))


def make_pairs(
    frequency: Array, damping: Array, weight: Array, shifts: Array, terms: list[list[int]], forms: list[Array]
) -> Pairs:
    """`shifts` holds each channel's Δ - iΓ, and `terms` its indices into `forms`, which are square matrices."""
    shifts = np.asarray(shifts, dtype=complex)
    count = len(frequency)
    rows = np.arange(count)
    blocks = math.ceil(count / LANES)
    tiled = aligned_zeros((len(forms), tile_count(count), LANES, LANES))
    for tiles, form in zip(tiled, forms, strict=True):
        lower = np.pad(np.tril(form), (0, -count % LANES))
        lower[rows, rows] /= 2  # the diagonal is summed twice, as a row and as a column
        tiles[...] = lower.reshape(blocks, LANES, blocks, LANES).swapaxes(1, 2)[np.tril_indices(blocks)]
    return Pairs(
        _in_blocks(frequency),
        _in_blocks(damping),
        bool(damping.any() or shifts.imag.any()),
        _in_blocks(weight),
        shifts.real.copy(),
        -shifts.imag,
        np.cumsum([0, *map(len, terms)]),
        np.array([form for channel in terms for form in channel], dtype=int),
        tiled,
    )


def no_pairs() -> Pairs:
    return make_pairs(np.empty(0), np.empty(0), np.empty(0), np.empty(0), [], [])


def mix_channels(matrix: Array, pairs: Array) -> Array:
    """Σ_c' matrix[c, c'] Z_c', for pair arrays of shape (channel, tile, real or imaginary part, LANES, LANES)."""
    mixed, turned = (np.tensordot(part, pairs, 1) for part in (matrix.real, matrix.imag))
    mixed[:, :, 0] -= turned[:, :, 1]
    mixed[:, :, 1] += turned[:, :, 0]
    return mixed


def tile_count(nodes: int) -> int:
    return math.comb(math.ceil(nodes / LANES) + 1, 2)


def aligned_zeros(shape: tuple[int, ...], precision: Any = float) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 16, precision)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size].reshape(shape)


def _in_blocks(values: Array) -> Array:
    padded = aligned_zeros((math.ceil(len(values) / LANES), LANES))
    padded.flat[: len(values)] = values
    return padded
