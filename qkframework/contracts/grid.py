"""The quadrature over each parabola, and how fine it must be.

Phases exp(-i e t/ħ) on a grid of spacing h recur at t = 2πħ/h, and a grid that is too coarse then gives a
smooth, wrong curve. A uniform grid recurs last, but is inaccurate at the band edge. So the rule is
Gauss-Legendre under the map of Kosloff and Tal-Ezer, arcsin(αx)/arcsin(α): it is uniform but for a few nodes
at each end, and keeps Gauss's exponential convergence.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import count

import numpy as np
from scipy.special import j0, j1, roots_legendre

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError, warn
from qkframework.base.matrices import SAME_ENERGY, group_energies
from qkframework.contracts import blocks
from qkframework.contracts.problem import Problem
from qkframework.physics.form_factors import wave_number_scale
from qkframework.physics.nodes import Nodes

_MANY_POINTS = 3000


def _gauss_rule(points: int) -> tuple[Array, Array]:
    """Gauss-Legendre. scipy's time grows as the square of the points, so for many an expansion takes over.

    With v = 1/(points + ½) and the zeros j of J_0, the abscissas are cos θ, where θ = α + v² (cot α - 1/α)/8 + O(v⁴)
    and α = vj. The weights are 2v sin θ (dθ/dα)/(j J_1(j)²).
    """
    if points <= _MANY_POINTS:
        return _few_gauss_points(points)
    v, j = 1 / (points + 0.5), np.pi * (np.arange((points + 1) // 2) + 0.75)
    for _ in range(4):  # Newton's method
        j += j0(j) / j1(j)
    alpha = v * j
    theta = alpha + v**2 * (1 / np.tan(alpha) - 1 / alpha) / 8
    slope = 1 + v**2 * (1 / alpha**2 - 1 / np.sin(alpha) ** 2) / 8
    weights, mirrored = 2 * v * np.sin(theta) * slope / (j * j1(j) ** 2), np.arange(points // 2)[::-1]
    return np.append(-np.cos(theta), np.cos(theta[mirrored])), np.append(weights, weights[mirrored])


_few_gauss_points = lru_cache(maxsize=16)(roots_legendre)


def quadrature(points: int, cutoff: float, tolerance: float) -> tuple[Array, Array]:
    """Kinetic energies between zero and `cutoff`, and the width that each stands for."""
    abscissas, weights = _gauss_rule(points)
    alpha = 1 / math.cosh(_distortion(points, tolerance) / (2 * points))
    scale = cutoff / (2 * math.asin(alpha))
    widths = scale * alpha * weights / np.sqrt(1 - (alpha * abscissas) ** 2)
    return cutoff / 2 + scale * np.arcsin(alpha * abscissas), widths


def grid_nodes(problem: Problem, points: int) -> Nodes:
    """The bright nodes, and so many points on each parabola.

    No rule converges well across a jump, so `problem.edges` cut the parabola into pieces with a rule each.
    """
    if not len(problem.edges):
        return Nodes.build(problem.excitons, *quadrature(points, problem.cutoff, problem.tolerance))
    ends = _ends(problem)
    counts = _share_out(points, np.diff(ends), problem.tolerance)
    if min(counts) < 1:
        pieces = f"the {len(counts)} pieces into which losses cut the parabola"
        raise InputError("numerics.grid_points", f"{points} points are too few for {pieces}. Use more.")
    energies, widths = [], []
    for lower, length, own in zip(ends[:-1], np.diff(ends), counts, strict=True):
        own_energies, own_widths = quadrature(own, length, problem.tolerance)
        energies.append(lower + own_energies)
        widths.append(own_widths * length / own_widths.sum())  # so that a cell ends exactly at the edge
    return Nodes.build(problem.excitons, np.concatenate(energies), np.concatenate(widths))


def even_points(problem: Problem) -> int:
    """How many even cells the rates of Transitions blocks need. Their error is of second order in the width."""
    scale = min(finest_feature(problem), 1.0)
    return math.ceil(problem.cutoff / (6 * scale * math.sqrt(problem.tolerance)))


def even_cells(problem: Problem) -> Nodes:
    """Nodes on which the rates of Transitions blocks are resolved."""
    bounds = cell_bounds(problem, even_points(problem))
    return Nodes.build(problem.excitons, (bounds[:-1] + bounds[1:]) / 2, np.diff(bounds))


def cell_bounds(problem: Problem, points: int, further_edges: Iterable[float] = ()) -> Array:
    """The bounds of cells that are as even as they can be if one ends at each of `problem.edges`."""
    even = np.linspace(0, problem.cutoff, points + 1)
    edges = group_energies(np.array([*problem.edges, *further_edges]))[0]
    edges = edges[(edges > SAME_ENERGY) & (edges < even[-2:][0])]
    if not len(edges):
        return even
    # Each edge takes the place of the bound just above it, or of the next free one.
    places = [0]
    for edge in edges:
        places.append(max(int(np.searchsorted(even, edge)), places[-1] + 1))
    if places[-1] >= points:
        raise InputError("numerics.grid_points", f"{points} points are too few for the edges of the losses. Use more.")
    return np.interp(np.arange(points + 1), [*places, points], [0, *edges, problem.cutoff])


def grid_points(problem: Problem, *, phases: bool = True) -> int:
    """The number of nodes on each parabola: what holds the tolerance, or what the user set.

    A level without `phases` between nodes has no recurrence to outrun.
    """
    lengths = np.diff(_ends(problem))

    def capacity(points: int) -> float:
        """The most periods across the cutoff that the grid can hold. The longest piece sets that limit."""
        own = _share_out(points, lengths, problem.tolerance)[lengths.argmax()]
        return _capacity(max(own, 1), problem.tolerance) * problem.cutoff / lengths.max()

    per_picosecond, static = problem.cutoff / (2 * math.pi * HBAR), _static_periods(problem)
    periods = static + (per_picosecond * problem.duration if phases else 0)
    needed = next(n for n in count(math.ceil(periods) + 2) if capacity(n) >= periods)
    if problem.has(blocks.Transitions) and problem.choices.grid_resolves_transitions:
        # Their rates have kinks, on which no rule converges fast. Those show most where excitons stay at K = 0.
        share = 1 if problem.lights and not phases else 0.2
        needed = max(needed, math.ceil(share * even_points(problem)))
    valid = (capacity(problem.grid_points or needed) - static) / per_picosecond
    return hand_set(problem, needed, valid if phases else 0)


def _ends(problem: Problem) -> Array:
    return np.array([0, *problem.edges, problem.cutoff])


def _share_out(points: int, lengths: Array, tolerance: float) -> list[int]:
    """How many of the points each piece gets. The longest takes what the others leave."""
    counts = [0] * len(lengths)
    for piece in np.argsort(lengths)[:-1]:
        length = lengths[piece]
        periods = points * length / lengths.sum()  # no grid holds more periods than it has points
        gauss = 2 + math.ceil(2 * periods)  # on few points the rule is Gauss's own, which takes two for a period
        counts[piece] = next(n for n in count(max(1, int(periods))) if n == gauss or _capacity(n, tolerance) >= periods)
    counts[counts.index(0)] = points - sum(counts)
    return counts


def hand_set(problem: Problem, needed: int, valid: float = 0.0) -> int:
    """The user's number of points, with a warning if it holds only for the time `valid`; else `needed`."""
    if problem.grid_points is not None and problem.grid_points < needed:
        when = f"after t = {problem.start + valid:.3g} ps" if valid > 0 else "from the start"
        warn(
            f"numerics.grid_points: {problem.grid_points} points stop holding the tolerance {when}, and the "
            f"curves will not show it. Reaching {problem.stop:g} ps takes {needed} points.",
        )
    return problem.grid_points or needed


def finest_feature(problem: Problem) -> float:
    """The smallest energy in meV that the initial distribution or a term needs resolved."""
    scales = [problem.initial.energy_scale()] if problem.initial else []
    scales += [term.resolution for term in problem.terms]
    return max(min(scales, default=math.inf), 1e-6)


def _static_periods(problem: Problem) -> float:
    """What the form factors and other features ask of the grid, as a number of periods across the cutoff."""
    excitons, digits = problem.excitons, _digits(problem.tolerance)
    scale = min(wave_number_scale(excitons, state, state) for state in excitons.states)
    across = math.sqrt(problem.cutoff / excitons.dispersion) / scale
    features = math.sqrt(2 * digits + 6) * problem.cutoff / (2 * math.pi * finest_feature(problem))
    return 0.2 * digits * across + features


def _capacity(points: int, tolerance: float) -> float:
    """The most periods across the cutoff that the rule integrates to the tolerance.

    With α = sech(L/2N), the ends take L/π of the N nodes, and p periods on the other N' leave an error of about
    exp(-L √(1 - p²/N'²)).
    """
    distortion = _distortion(points, tolerance)
    return (points - distortion / math.pi) * math.sqrt(1 - (_digits(tolerance) / distortion) ** 2)


def _distortion(points: int, tolerance: float) -> float:
    """The L that gives the largest capacity."""
    digits = _digits(tolerance)
    return max(2 * digits, (math.pi * points * digits**2) ** (1 / 3))


def _digits(tolerance: float) -> float:
    """The e-folds by which quadrature errors are kept down."""
    return math.log(5 / tolerance)
