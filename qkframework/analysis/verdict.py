"""Grades a fit by how much of the data it explains and by what it leaves, and says what the data leave open."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import attrs
import numpy as np
from scipy.fft import dct

from qkframework.analysis.regression import covariance
from qkframework.analysis.residuals import Residuals
from qkframework.base.constants import Array

GOOD, APPROXIMATE, FAILED = GRADES = ("good", "approximate", "failed")
SIGNIFICANT = 25  # a gain in χ² that a search does not find in noise: five standard deviations
# A pattern is measured against the range of the signal, and against its variance.
_NEGLIGIBLE_PATTERN, _LARGEST_PATTERN = 1e-3, 0.03
_LEAST_EXPLAINED = 0.75
_PRECISION = 1e-4  # of a simulated curve, as a share of its range: no data pin it down more finely


@attrs.frozen(eq=False)
class Estimate:
    """A value that a fit found."""

    name: str
    value: float
    unit: str = ""
    slopes: Array | None = None  # the derivative of the model by it, at the points of all curves; None if it was fixed
    may_vanish: bool = False  # as an offset may, so that its uncertainty is not held against its size


@attrs.frozen(eq=False)
class Measured:
    """Measured curves that are judged together, and their residuals. All go along the curves' axes."""

    signals: Sequence[Array]
    residuals: Sequence[Array]
    weights: Sequence[Array]
    errors_known: bool = False  # whether the weights are one over the errors

    def left(self, fitted: int = 0) -> Residuals:
        return Residuals.of([r * w for r, w in zip(self.residuals, self.weights, strict=True)], fitted)

    @property
    def count(self) -> int:
        return sum(map(len, self.signals))

    @property
    def range(self) -> float:
        """Of the weighted signal."""
        return max(np.ptp(y) * w.mean() for y, w in zip(self.signals, self.weights, strict=True))

    def chi_squared(self) -> tuple[float, float]:
        """That of a constant for each curve, and that of the fit."""
        flat = fitted = 0.0
        for signal, residuals, weights in zip(self.signals, self.residuals, self.weights, strict=True):
            flat += np.sum(((signal - np.average(signal, weights=weights**2)) * weights) ** 2)
            fitted += np.sum((residuals * weights) ** 2)
        return flat, fitted

    def explains_nothing(self, fitted: int) -> bool:
        flat, left = self.chi_squared()
        return flat - left <= (SIGNIFICANT + fitted) * left / max(self.count - fitted, 1)

    def explained(self) -> float:
        """The share of the signal's variance that the fit accounts for, where the noise is not counted."""
        left = self.left()
        signal = self.chi_squared()[0] / self.count - left.noise**2
        return float(np.clip(1 - left.pattern**2 / signal, 0, 1)) if signal > 0 else 0.0

    def misfit(self) -> tuple[str, str]:
        """The grade that the residuals earn, and the reason if it is not good."""
        share, explained = self.left().pattern / self.range if self.range else 0, self.explained()
        pattern = f"the residuals have a pattern, of {share:.1%} of the signal's range (rms)"
        if share > _NEGLIGIBLE_PATTERN:
            if share > _LARGEST_PATTERN or explained < _LEAST_EXPLAINED:
                return FAILED, f"the curve does not describe the trace: it explains {explained:.0%}, and {pattern}."
            widened = "The uncertainties are widened for it, but its cause may shift the values further."
            return APPROXIMATE, f"the curve does not describe all of the trace: {pattern}. {widened}"
        per_point = self.chi_squared()[1] / self.count
        if self.errors_known and per_point > 1 + 5 * np.sqrt(2 / self.count):
            beyond = f"the curve does not describe the trace within its errors: χ² per point is {per_point:.3g}."
            return APPROXIMATE, f"{beyond} The uncertainties follow the scatter instead."
        return GOOD, ""

    def weighted(self, slopes: Sequence[Array], fitted: int) -> tuple[Array, Array]:
        """J and K of `uncertainties`, from each curve's `slopes` of the shape (value, point)."""
        left = self.left(fitted)
        least = max(float(self.errors_known), (_PRECISION * self.range) ** 2, 1e-300)
        scale = max(left.noise**2, least)
        rows = [own * weights / np.sqrt(scale) for own, weights in zip(slopes, self.weights, strict=True)]
        shaken = [
            dct(own, norm="ortho") * np.sqrt(np.maximum(spectrum, least) / scale)
            for own, spectrum in zip(rows, left.spectra, strict=True)
        ]
        return np.hstack(rows), np.hstack(shaken)


def uncertainties(slopes: Array, shaken: Array) -> tuple[Array, Array]:
    """The standard uncertainties, infinite where the data leave a value open, and their correlation matrix.

        covariance = (J Jᵀ)⁻¹ K Kᵀ (J Jᵀ)⁻¹

    J holds the weighted `slopes`. K holds their cosine transforms, times the residuals' amplitude in each mode.
    So a slow drift widens the uncertainty of a slow decay, and leaves that of a fast beat alone.
    """
    if not len(slopes):
        return np.empty(0), np.empty((0, 0))
    inverse, undetermined = covariance(slopes.T)
    response = inverse @ shaken
    spread = response @ response.T
    widths = np.where(undetermined, np.nan, np.sqrt(np.diag(spread)))
    return np.where(undetermined, np.inf, widths), spread / np.outer(widths, widths)


def open_values(estimates: Sequence[Estimate], errors: Array, correlation: Array) -> Iterator[str]:
    """What the data do not determine, in words."""
    names = [estimate.name for estimate in estimates]
    if free := [name for name, error in zip(names, errors, strict=True) if np.isinf(error)]:
        if len(free) == 1:
            yield f"the trace does not depend on {free[0]}, so its value means nothing. Do not fit it."
        else:
            yield f"the trace does not determine {', '.join(free)}: other values fit as well. Hold some of them fixed."
    for estimate, error in zip(estimates, errors, strict=True):
        if not estimate.may_vanish and abs(estimate.value) / 3 < error < np.inf:
            yield f"{estimate.name} is barely constrained: its uncertainty is over a third of its value."
    for first, second in combinations(range(len(names)), 2):
        if abs(linked := correlation[first, second]) > 0.995:
            yield f"{names[first]} and {names[second]} are nearly degenerate (correlation {linked:.4f}). Fit fewer."
