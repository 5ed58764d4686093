"""Arrays over the pairs of nodes b ≤ a, as a state holds them and as the kernel streams them.

A state, and so a checkpoint, holds them in *tiles* of TILE × TILE pairs, which follow row by row up to the diagonal.
The kernel takes one row a at a time, in *strips* of WIDTH columns up to the diagonal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.jit import compiled
from qkframework.solvers.simd import WIDTH, aligned, aligned_zeros, from_parts, imag, load, real, store

TILE = 4


class Pairs(NamedTuple):
    """The constants of the kernel's equation, for each channel and each pair of nodes b ≤ a:

    dZ[a,b]/dt = -(i(e_a - e_b + Δ) + γ_a + γ_b + Γ) Z[a,b] + Σ_terms G[a,b] (U[b] - V[a])
    """

    nodes: int
    frequency: Array  # e, in strips
    damping: Array  # γ, in strips
    damped: bool  # whether any γ or Γ is not zero
    weight: Array  # w, in strips
    shift: Array  # Δ, (channels,)
    channel_damping: Array  # Γ, (channels,)
    first_term: Array  # (channels + 1,)
    form_of_term: Array  # (terms,)
    first_strip: Array  # of each row, and the end of the last
    forms: Array  # G, the strips of one form after those of the other; zero above the diagonal, and halved on it

    def in_precision(self, precision: Any) -> "Pairs":
        large: Any = {
            name: aligned(getattr(self, name), precision) for name in ("frequency", "damping", "weight", "forms")
        }
        return self._replace(**large)

    def scaled(self, factor: float) -> "Pairs":
        """With all frequencies and dampings multiplied by `factor`, in the precision that they have."""
        names = ("frequency", "damping", "shift", "channel_damping")
        rates: Any = {name: aligned(factor * getattr(self, name), getattr(self, name).dtype) for name in names}
        return self._replace(**rates)

    @property
    def fastest_damping(self) -> float:
        """The largest γ_a + γ_b + Γ."""
        return float(2 * self.damping.max(initial=0) + self.channel_damping.max(initial=0))


def make_pairs(
    frequency: Array, damping: Array, weight: Array, shifts: Array, terms: list[list[int]], forms: list[Array]
) -> Pairs:
    """`shifts` holds each channel's Δ - iΓ, and `terms` its indices into `forms`, which are square matrices."""
    shifts, count = np.asarray(shifts, dtype=complex), len(frequency)
    first_strip = np.append(0, np.cumsum(np.arange(count) // WIDTH + 1))
    strips = aligned_zeros((len(forms), first_strip[-1], WIDTH))
    for own, form in zip(strips.reshape(len(forms), WIDTH * first_strip[-1]), forms, strict=True):
        for a, start in enumerate(WIDTH * first_strip[:-1]):
            own[start : start + a] = form[a, :a]
        own[WIDTH * first_strip[:-1] + np.arange(count)] = form.diagonal() / 2  # it is summed as a row and as a column
    return Pairs(
        count,
        _in_strips(frequency),
        _in_strips(damping),
        bool(damping.any() or shifts.imag.any()),
        _in_strips(weight),
        shifts.real.copy(),
        -shifts.imag,
        np.cumsum([0, *map(len, terms)]),
        np.array([form for channel in terms for form in channel], dtype=int),
        first_strip,
        strips.reshape(-1, WIDTH),
    )


def no_pairs() -> Pairs:
    return make_pairs(np.empty(0), np.empty(0), np.empty(0), np.empty(0), [], [])


def mix_channels(matrix: Array, pairs: Array) -> Array:
    """Σ_c' matrix[c, c'] Z_c', for pair arrays of shape (channel, tile, real or imaginary part, TILE, TILE)."""
    mixed = np.empty_like(pairs)
    if pairs.size:
        _mix(matrix.astype(complex), pairs.ravel(), mixed.ravel())
    return mixed


@compiled(nogil=True)
def _mix(matrix: Array, pairs: Array, mixed: Array) -> None:
    size, part = len(pairs) // len(matrix), TILE * TILE  # of a channel, and of the real part of a tile
    for tile in range(0, size, 2 * part):
        for place in range(tile, tile + part, WIDTH):
            for to in range(len(matrix)):
                total = 0j * load(pairs, place)
                for origin in range(len(matrix)):
                    at = origin * size + place
                    total += matrix[to, origin] * from_parts(load(pairs, at), load(pairs, at + part))
                store(mixed, to * size + place, real(total))
                store(mixed, to * size + place + part, imag(total))


def tile_count(nodes: int) -> int:
    return math.comb(math.ceil(nodes / TILE) + 1, 2)


@compiled(nogil=True)
def copy_between(tiles: Array, strips: Array, slot: int, first_strip: Array, to_strips: bool) -> None:
    """Between a state's tiles and strips[channel, strip, slot], of shape (real or imaginary part, WIDTH)."""
    for channel in range(len(tiles)):
        for a in range(len(first_strip) - 1):
            row = a // TILE
            for column in range(row + 1):
                tile, strip = row * (row + 1) // 2 + column, first_strip[a] + column * TILE // WIDTH
                for part in range(2):
                    for b in range(TILE):
                        lane = column * TILE % WIDTH + b
                        if to_strips:
                            strips[channel, strip, slot, part, lane] = tiles[channel, tile, part, a % TILE, b]
                        else:
                            tiles[channel, tile, part, a % TILE, b] = strips[channel, strip, slot, part, lane]


def places_in_strips(places: Array, nodes: int) -> Array:
    """From places in the shape (any, tile, part, TILE) to those of the even term in (any, strip, term, part, WIDTH)."""
    tiles, strips = max(math.ceil(nodes / TILE), 1), math.ceil(nodes / WIDTH)
    which, within = np.divmod(places, tiles * 2 * TILE)
    part, node = within // TILE % 2, within // (2 * TILE) * TILE + within % TILE
    return ((which * strips + node // WIDTH) * 4 + part) * WIDTH + node % WIDTH


def _in_strips(values: Array) -> Array:
    padded = aligned_zeros((math.ceil(len(values) / WIDTH), WIDTH))
    padded.flat[: len(values)] = values
    return padded
