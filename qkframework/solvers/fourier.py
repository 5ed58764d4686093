"""The Fourier transform of a square mesh, for several meshes side by side in the vector lanes.

The meshes are so small that a library's transform spends most of its time on shuffling numbers between lanes. With one
mesh in each lane there is nothing to shuffle. This is Stockham's algorithm, for lengths made of the factors 2, 3 and 5.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.jit import inner
from qkframework.solvers.simd import (
    WIDTH,
    aligned_zeros,
    load,
    store,
    times_i,
)

_SIN_45, _SIN_60 = math.sin(math.pi / 4), math.sin(math.pi / 3)
_COS_72, _SIN_72, _COS_144, _SIN_144 = (f(n * math.tau / 5) for n in (1, 2) for f in (math.cos, math.sin))


class Transform(NamedTuple):
    """One direction of the transform, without any normalisation."""

    sign: float  # of the exponent
    radices: Array  # the factors of the length; at least two
    roots: Array  # exp(sign 2πi k/length)
    scratch: Array  # two lines


def plan(length: int, sign: float, precision: Any) -> Transform:
    radices, rest = [], length
    if length > 8 and math.gcd(length, 4096) in (8, 32, 128, 512, 2048):  # it saves the stage of a lone factor 2
        radices, rest = [8], length // 8
    for radix in (4, 2, 3, 5):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    roots = np.exp(sign * 2j * np.pi * np.arange(length) / length).astype(np.result_type(precision, np.complex64))
    return Transform(sign, np.array(radices), roots, aligned_zeros((2 * length, 2, WIDTH), precision))


@inner()
def transform(data: Array, how: Transform) -> None:
    """In place, for complex `data` that holds any number of meshes one after the other, each row by row."""
    length, last = len(how.roots), len(how.radices) - 1
    for mesh in range(0, len(data), length * length):
        for between_lines, along in ((length, 1), (1, length)):  # the rows, and then the columns
            for line in range(mesh, mesh + length * between_lines, between_lines):
                done = 1
                for stage, radix in enumerate(how.radices):
                    # The first stage reads the data and the last writes it. The others alternate in the scratch.
                    source = (data, line, along) if stage == 0 else (how.scratch, length * (stage % 2), 1)
                    target = (data, line, along) if stage == last else (how.scratch, length * (1 - stage % 2), 1)
                    if radix == 8:
                        _first_stage_of_eight(source, target, how)
                    else:
                        _stage(source, target, radix, done, how)
                    done *= radix


@inner()
def _first_stage_of_eight(source: Any, target: Any, how: Transform) -> None:
    """Two transforms of four, of the even and of the odd entries, joined with the eighth roots of one."""
    (x, x_start, x_stride), (y, y_start, y_stride), sign, count = source, target, how.sign, len(how.roots) // 8
    read, write = count * x_stride, count * y_stride
    for sequence in range(count):
        i, o = x_start + sequence * x_stride, y_start + sequence * y_stride
        even, (a, b, c, d) = _four(x, i, 2 * read, sign), _four(x, i + read, 2 * read, sign)
        odd = a, _SIN_45 * (b + times_i(b, sign)), times_i(c, sign), _SIN_45 * (times_i(d, sign) - d)
        for k in range(4):
            store(y, o + k * write, even[k] + odd[k])
            store(y, o + (k + 4) * write, even[k] - odd[k])


@inner()
def _four(x: Array, i: int, stride: int, sign: float) -> Any:
    a, b, c, d = load(x, i), load(x, i + stride), load(x, i + 2 * stride), load(x, i + 3 * stride)
    odd = times_i(b - d, sign)
    return (a + c) + (b + d), (a - c) + odd, (a + c) - (b + d), (a - c) - odd


@inner()
def _stage(source: Any, target: Any, radix: int, done: int, how: Transform) -> None:
    """Join `radix` transforms of the length `done` into one, for each of `count` interleaved sequences."""
    (x, x_start, x_stride), (y, y_start, y_stride), roots, sign = source, target, how.roots, how.sign
    count = len(roots) // (done * radix)
    read, write = count * x_stride, done * count * y_stride
    for k in range(done):
        root = k * count
        for sequence in range(count):
            i, o = x_start + k * radix * read + sequence * x_stride, y_start + (root + sequence) * y_stride
            a, b = load(x, i), load(x, i + read) * roots[root]
            if radix == 2:
                store(y, o, a + b)
                store(y, o + write, a - b)
                continue
            c = load(x, i + 2 * read) * roots[2 * root]
            if radix == 3:
                even, odd = a - 0.5 * (b + c), times_i(b - c, sign * _SIN_60)
                store(y, o, a + (b + c))
                store(y, o + write, even + odd)
                store(y, o + 2 * write, even - odd)
                continue
            d = load(x, i + 3 * read) * roots[3 * root]
            if radix == 4:
                odd = times_i(b - d, sign)
                store(y, o, (a + c) + (b + d))
                store(y, o + write, (a - c) + odd)
                store(y, o + 2 * write, (a + c) - (b + d))
                store(y, o + 3 * write, (a - c) - odd)
                continue
            e = load(x, i + 4 * read) * roots[4 * root]
            store(y, o, a + (b + e) + (c + d))
            even = a + _COS_72 * (b + e) + _COS_144 * (c + d)
            odd = times_i(_SIN_72 * (b - e) + _SIN_144 * (c - d), sign)
            store(y, o + write, even + odd)
            store(y, o + 4 * write, even - odd)
            even = a + _COS_144 * (b + e) + _COS_72 * (c + d)
            odd = times_i(_SIN_144 * (b - e) - _SIN_72 * (c - d), sign)
            store(y, o + 2 * write, even + odd)
            store(y, o + 3 * write, even - odd)
