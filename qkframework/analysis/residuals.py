"""Splits what a fit leaves into noise and a pattern."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy.fft import dct
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtrc

from qkframework.analysis.regression import variance
from qkframework.base.constants import Array

_FALSE_ALARM = 1e-3  # how often pure noise is taken for a pattern
_ONE_SHAPE = 6  # a pattern in fewer modes than this counts as one shape
_NEARBY = 33  # the power of a mode is the mean over so many neighbours


@attrs.frozen
class Residuals:
    """Noise has the same power at all frequencies. A pattern is power beyond that, in any band of them."""

    noise: float  # rms
    pattern: float  # rms; zero if it could be chance
    spectra: Sequence[Array]  # the power to reckon with in each mode of each series' cosine transform

    @classmethod
    def of(cls, series: Sequence[Array], fitted: int = 0) -> "Residuals":
        """Each of the `series` is weighted, and in the order of its axis. `fitted` counts the adjusted values."""
        # A cosine transform turns independent noise into independent modes of equal power, from slow to fast.
        order = np.argsort(np.concatenate([(np.arange(len(values)) + 0.5) / len(values) for values in series]))
        power = np.concatenate([dct(values, norm="ortho") ** 2 for values in series])[order]  # by rising frequency
        if not _is_uneven(power):
            even = variance(np.concatenate(series), fitted)
            return cls(np.sqrt(power.mean()), 0.0, [np.full(len(values), even) for values in series])
        noise = min(half.mean() for half in np.array_split(power, 2))  # a pattern seldom fills both halves
        modes_with_power = power.sum() ** 2 / (power @ power)
        if modes_with_power < _ONE_SHAPE + fitted:
            # A few modes are one shape, which no averaging reduces: all of it might have lain in any mode nearby.
            nearby = noise + _NEARBY * uniform_filter1d(power - noise, _NEARBY, mode="constant")
        else:
            nearby = uniform_filter1d(power, _NEARBY)
        spectrum = np.maximum(nearby, noise)[np.argsort(order)]
        spectra = np.split(spectrum, np.cumsum([len(values) for values in series])[:-1])
        return cls(np.sqrt(noise), np.sqrt(power.mean() - noise), spectra)

    @property
    def variance(self) -> float:
        """Of independent errors that would disturb any fitted value as much."""
        return max(spectrum.max() for spectrum in self.spectra)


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
        chance = fdtrc(modes, count - modes, ratio).min()  # that noise alone gives a band so much power
        if chance * bands * halvings < _FALSE_ALARM:  # each band is one more try
            return True
    return False
