"""The quadrature over each parabola, and how fine it must be.

Phases exp(-i e t/ħ) on a grid of spacing h recur at t = 2πħ/h, and a grid that is too coarse then gives a
smooth, wrong curve. A uniform grid recurs last, but is inaccurate at the band edge. So the rule is
Gauss-Legendre under the map of Kosloff and Tal-Ezer, arcsin(αx)/arcsin(α): it is uniform but for a few nodes
at each end, and keeps Gauss's exponential convergence.
"""

import math
import warnings

import numpy as np
from scipy.special import roots_legendre

from qkframework import blocks, terms
from qkframework.constants import HBAR, Array
from qkframework.errors import QKWarning
from qkframework.form_factors import wave_number_scale
from qkframework.problem import Problem
from qkframework.units import to_quantity


def quadrature(points: int, cutoff: float, tolerance: float) -> tuple[Array, Array]:
    """Kinetic energies between zero and `cutoff`, and the width that each stands for."""
    abscissas, weights = roots_legendre(points)
    alpha = 1 / math.cosh(_digits(tolerance) / (2 * points))
    scale = cutoff / (2 * math.asin(alpha))
    widths = scale * alpha * weights / np.sqrt(1 - (alpha * abscissas) ** 2)
    return cutoff / 2 + scale * np.arcsin(alpha * abscissas), widths


def grid_points(problem: Problem, *, phases: bool = True) -> int:
    """The number of nodes on each parabola: what holds the tolerance, or what the user set.

    A level without `phases` between nodes has no recurrence to outrun.
    """
    if not phases:
        return hand_set(problem, math.ceil(_margin(problem)))
    per_picosecond = problem.cutoff / (2 * math.pi * HBAR)
    valid = ((problem.grid_points or 0) - _margin(problem)) / per_picosecond
    return hand_set(problem, math.ceil(per_picosecond * problem.duration + _margin(problem)), valid)


def hand_set(problem: Problem, needed: int, valid: float = 0.0) -> int:
    """The user's number of points, with a warning if it holds only for the time `valid`; else `needed`."""
    if problem.grid_points is not None and problem.grid_points < needed:
        when = f"after t = {problem.start + valid:.3g} ps" if valid > 0 else "from the start"
        warnings.warn(
            f"numerics.grid_points: {problem.grid_points} points stop holding the tolerance {when}, and the "
            f"curves will not show it. Reaching {problem.stop:g} ps takes {needed} points.",
            QKWarning,
            stacklevel=2,
        )
    return problem.grid_points or needed


def finest_feature(problem: Problem) -> float:
    """The smallest energy in meV that the initial distribution or a Transitions block needs resolved."""
    scales = [problem.initial.energy_scale()] if problem.initial else []
    for plugin, block in problem.blocks_of(blocks.Transitions):
        with terms.blaming(plugin, block):
            scales.append(abs(to_quantity(block.resolution, "meV", "resolution").magnitude))
    return max(min(scales, default=math.inf), 1e-6)


def _margin(problem: Problem) -> float:
    """The nodes needed at zero duration: for the map's ends, the form factors and other features."""
    excitons, digits = problem.excitons, _digits(problem.tolerance)
    scale = min(wave_number_scale(excitons, state, state) for state in excitons.states)
    across = math.sqrt(problem.cutoff / excitons.dispersion) / scale
    features = math.sqrt(2 * digits) * problem.cutoff / (2 * math.pi * finest_feature(problem))
    return digits * (0.8 + 0.25 * across) + features


def _digits(tolerance: float) -> float:
    """The e-folds by which quadrature errors are kept down."""
    return math.log(100 / tolerance)
