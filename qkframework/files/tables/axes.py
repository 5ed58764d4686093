"""What the numbers of a column say: whether it is an axis, counts the rows, or is a setting that tells scans apart."""

from itertools import pairwise

import numpy as np

from qkframework.base.constants import Array

FEWEST = 5  # values that show a pattern


def is_axis(values: Array) -> bool:
    """Whether values were set, and not measured: they sweep their range, or lie on a grid in any order."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if not steps.any():
        return len(values) == 1
    # A sweep goes one way, but for a stage's jitter and for the start of the next sweep, which covers the range again.
    moves = steps[steps != 0]
    turns = np.flatnonzero(np.diff(np.sign(moves))) + 1
    runs = np.abs(np.add.reduceat(moves, np.r_[0, turns]))
    is_sweep = runs > 0.8 * np.ptp(values)
    swept = is_sweep.sum() <= max(1, len(moves) / 2) and runs[~is_sweep].sum() < 0.1 * runs.sum()
    small = moves[np.abs(moves) < 0.8 * np.ptp(values)]
    jitters = np.abs(small).sum() < 1.5 * abs(small.sum()) and len(small) > 0.8 * len(moves)
    return bool(swept or jitters or is_grid(values))


def is_grid(values: Array) -> bool:
    """Whether most steps between the sorted values equal their neighbours, and the values come up about as often."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    steps = np.diff(levels)
    if len(levels) < FEWEST or np.mean(counts == np.median(counts)) < 0.7:  # as noise in whole counts does not
        return False
    return bool(np.mean(np.abs(np.diff(steps)) < 0.02 * steps[1:]) > 0.7)


def is_counter(values: Array) -> bool:
    """Whether values go up by one from row to row. Each scan may start again."""
    return len(values) > 1 and bool(np.mean(np.diff(values) == 1) > 0.5)


def levels_of(values: Array, tolerance: float) -> Array:
    """A number for each value, which is the same for those that lie within `tolerance` of the largest of each other."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.cumsum(np.r_[0, np.diff(distinct) > tolerance * np.abs(distinct).max()])[places]


def tells_scans_apart(levels: Array, axis: Array) -> bool:
    """Whether the axis is covered again at each level: in one scan after the other, or with all levels at each point.

    A lock-in's range also changes in steps, but the axis goes on meanwhile.
    """
    if not 0 < levels.max() < len(levels) / 2:
        return False
    runs = np.split(axis, np.flatnonzero(np.diff(levels)) + 1)
    if all(len(run) > 1 for run in runs[:-1]) and all(_overlap(*pair) for pair in pairwise(runs)):
        return True
    first, *others = (np.unique(axis[levels == level]) for level in range(levels.max() + 1))
    return len(first) > 1 and all(np.isin(other, first).all() and 2 * len(other) > len(first) for other in others)


def restarts(axis: Array) -> Array:
    """Whether each row begins a new sweep, with a jump back over most of the axis."""
    steps = np.diff(axis, prepend=axis[:1])
    back = steps * np.sign(np.nansum(np.sign(steps))) < -0.8 * (np.nanmax(axis) - np.nanmin(axis))
    return back & (np.mean(np.abs(steps) > np.nanstd(axis)) < 1 / FEWEST)  # which rows in random order fail


def _overlap(first: Array, second: Array) -> bool:
    shared = min(first.max(), second.max()) - max(first.min(), second.min())
    return bool(shared >= min(np.ptp(first), np.ptp(second)) / 2 and np.ptp(first) > 0)
