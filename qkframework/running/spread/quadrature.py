"""Rules for the mean over a Gaussian, and the search for the cheapest that holds a tolerance.

    ⟨f⟩ = Σ_j w_j f(x_j) / Σ_j w_j,     with x in standard deviations

A smooth f needs only a few points of Gauss and Hermite. A precession is f = cos ωx, where ω grows with time. Those
rules then need about ω²/2 points. Even steps h with w = exp(-x²/2) are off by exp(-(2π/h - ω)²/2), and so need only
about ω. Each such rule has steps √2 times as fine as the one before. So two in a row never alias at the same ω, and
each reuses the points of the last but one.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product

import attrs
import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from qkframework.base.constants import Array
from qkframework.base.errors import InputError
from qkframework.running.spread.sums import Scale, Sum

MOST_POINTS = 10_000
_GAUSS_POINTS = (2, 3, 5)
_TAILS = 0.1  # of the tolerance: the weight that is left out far from the mean
_ASIDE = 1.1  # where the other inputs stand while one is tested; at their means it may have no effect, by symmetry

# From offsets of shape (point, input), their weights, and a guess at their share of the work that is left.
Adder = Callable[[Array, Array, float], Sum]


@attrs.frozen(eq=False)
class Rule:
    offsets: Array
    weights: Array
    is_new: Array  # whether a point is not among those of the last rule but one


def gaussian_mean(add: Adder, keys: list[str], tolerance: float, scale: Scale) -> Sum:
    """Each input gets its own rule, from a search along lines. All combinations are run, but for the least likely."""
    if len(keys) < 2:
        centre = np.zeros((1, len(keys)))
        return _search(add, 0, centre, keys, tolerance, scale)[1] if keys else add(centre, np.ones(1), 1)
    lines = _ASIDE * np.outer([1, -1], np.ones(len(keys)))
    chosen = [_search(add, axis, lines, keys, tolerance / len(keys), scale)[0] for axis in range(len(keys))]
    if math.prod(len(rule.offsets) for rule in chosen) > 100 * MOST_POINTS:
        raise _too_many(keys)
    offsets = np.array(list(product(*(rule.offsets for rule in chosen))))
    weights = np.prod(list(product(*(rule.weights for rule in chosen))), axis=1)
    # Equal weights go or stay together, which keeps the symmetry about the mean.
    rising = np.sort(weights)
    lightest = rising[np.searchsorted(np.cumsum(rising), _TAILS * tolerance * weights.sum())]
    kept = weights > (1 - 1e-9) * lightest
    if kept.sum() > MOST_POINTS:
        raise _too_many(keys)
    return add(offsets[kept], weights[kept], 1)


def rules(tolerance: float) -> Iterator[Rule]:
    """Ever finer ones, up to the most points allowed."""
    for points in _GAUSS_POINTS:
        offsets, weights = hermegauss(points)
        yield Rule(offsets, weights, np.ones(points, bool))
    reach = -ndtri(_TAILS * tolerance / 2)  # beyond ± this offset lies the weight that is left out
    most_halvings = int(math.log2(MOST_POINTS / reach / 3))
    # The steps are 1, 1/√2, 1/2, 1/2√2, and so on. Halving a step adds the odd places.
    for halvings, first_step in product(range(most_halvings + 1), (1, math.sqrt(0.5))):
        last = math.ceil(reach / first_step) * 2**halvings
        places = np.arange(-last, last + 1)
        offsets = first_step / 2**halvings * places
        yield Rule(offsets, np.exp(-(offsets**2) / 2), (places % 2 == 1) | (halvings == 0))


def _search(add: Adder, axis: int, lines: Array, keys: list[str], tolerance: float, scale: Scale) -> tuple[Rule, Sum]:
    """Refine the rule of the input `axis` until two in a row agree. Gives the coarser one, and the finer one's sum.

    Each row of `lines` holds the offsets at which the other inputs stand meanwhile.
    """
    tried: list[tuple[Rule, list[Sum]]] = []
    share_of_the_work = 0.2 if len(keys) == 1 else 0.005  # a guess for the progress bar
    for rule in rules(tolerance):
        sums = []
        for number, line in enumerate(lines):
            offsets = np.tile(line, (rule.is_new.sum(), 1))
            offsets[:, axis] = rule.offsets[rule.is_new]
            new = add(offsets, rule.weights[rule.is_new], share_of_the_work)
            sums.append(new if rule.is_new.all() else tried[-2][1][number] + new)
        if tried:
            coarser, before = tried[-1]
            if all(own.agrees_with(other, tolerance, scale) for own, other in zip(sums, before, strict=True)):
                return coarser, sums[0]
        tried.append((rule, sums))
    raise _too_many([keys[axis]])


def _too_many(keys: list[str]) -> InputError:
    remedy = "Narrow it, stop earlier, name the output.variables that you need, or raise numerics.tolerance."
    return InputError("spread", f"the mean over {' and '.join(keys)} needs more than {MOST_POINTS:,} points. {remedy}")
