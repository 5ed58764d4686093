"""Splits what a fit leaves into noise and a pattern."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy.fft import dct
from scipy.special import fdtrc

from qkframework.analysis.regression import variance
from qkframework.base.constants import Array

_FALSE_ALARM = 1e-3  # how often pure noise is taken for a pattern
_ONE_SHAPE = 10  # modes


@attrs.frozen
class Residuals:
    """Noise has the same power at all frequencies. A pattern is power beyond that, in any band of them."""

    noise: float  # rms
    pattern: float  # rms; zero if it could be chance
    variance: float  # of independent errors that would disturb a fit as much

    @classmethod
    def of(cls, series: Sequence[Array], fitted: int = 0) -> "Residuals":
        """Each of the `series` is weighted, and in the order of its axis. `fitted` counts the adjusted values."""
        frequency = np.concatenate([(np.arange(len(values)) + 0.5) / len(values) for values in series])
        power = np.concatenate([dct(values, norm="ortho") ** 2 for values in series])[np.argsort(frequency)]
        independent = variance(np.concatenate(series), fitted)
        if not _is_uneven(power):
            return cls(np.sqrt(power.mean()), 0.0, independent)
        noise = min(half.mean() for half in np.array_split(power, 2))
        # The residuals count as one point for each mode that they fill. For noise that is smoothed by a time constant,
        # the 1.5 makes this its power at zero frequency. A few modes are one shape, which no averaging reduces.
        points = 1.5 * power.sum() ** 2 / (power @ power) - fitted
        correlated = power.sum() / (points if points > _ONE_SHAPE else 1)
        return cls(np.sqrt(noise), np.sqrt(power.mean() - noise), max(independent, correlated))


def _is_uneven(power: Array) -> bool:
    """Fisher's test of each half, quarter, eighth ... of the spectrum against the rest of it."""
    count, total = len(power), power.sum()
    if count < 6 or not total:
        return False
    summed, halvings = np.append(0, np.cumsum(power)), int(np.log2(count))
    for bands in 2 ** np.arange(1, halvings + 1):
        edges = np.linspace(0, count, bands + 1).astype(int)
        modes, inside = np.diff(edges), np.diff(summed[edges])
        ratio = (inside / modes) / (np.maximum(total - inside, 1e-15 * total) / (count - modes))
        if fdtrc(modes, count - modes, ratio).min() * bands * halvings < _FALSE_ALARM:
            return True
    return False
