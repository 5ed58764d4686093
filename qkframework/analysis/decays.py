"""Fits of a exp(-Γt + iωt) + c to a curve on plain arrays."""

import attrs
import numpy as np
from scipy.optimize import least_squares

from qkframework.analysis.regression import covariance, noise, project, variance
from qkframework.base.constants import Array

_CONSTANT = 1e-5  # a curve that changes by less than this share of its size does not change


@attrs.frozen
class Decay:
    rate: float
    frequency: float
    rate_error: float
    frequency_error: float
    misfit: float  # the largest residual beyond the noise, as a share of how far the curve moves


def fit_decay(times: Array, values: Array, offset: bool) -> Decay:
    """Complex values rotate. Real ones oscillate only where that is beyond doubt, as an overshoot is no oscillation."""
    times = times - times[0]
    if np.abs(values - values[-1]).max() <= _CONSTANT * np.abs(values).max():
        return Decay(0.0, 0.0, 0.0, 0.0, 0.0)
    if np.iscomplexobj(values):
        return _fit(times, values, offset, _strongest_frequency(times, values))
    plain = _fit(times, values, offset, None)
    if plain.misfit < 1e-3:
        return plain
    swinging = _fit(times, values, offset, abs(_strongest_frequency(times, values - values.mean())))
    clear = swinging.frequency > max(3 * abs(swinging.rate), 2 * np.pi / times[-1], 10 * swinging.frequency_error)
    return swinging if clear and swinging.misfit <= plain.misfit / 2 else plain


def _strongest_frequency(times: Array, values: Array) -> float:
    even, step = np.linspace(0, times[-1], len(times), retstep=True)
    power = np.abs(np.fft.fft(np.interp(even, times, values), 8 * len(even)))
    return float(2 * np.pi * np.fft.fftfreq(len(power), step)[power.argmax()])


def _fit(times: Array, values: Array, offset: bool, frequency: float | None) -> Decay:
    """The amplitudes and the offset are linear, so only the rate and any frequency are searched for.

    The `exponents` are Γ and any ω, each times the span of the times. A complex curve counts as its real part
    followed by its imaginary part.
    """
    rotating, span = np.iscomplexobj(values), times[-1]
    size = np.abs(values - values[-1]).max()

    def flat(array: Array) -> Array:
        return np.concatenate([array.real, array.imag], axis=-1) if rotating else array.real

    def terms(exponents: Array) -> Array:
        wave = np.exp(complex(-exponents[0], exponents[1:].sum()) * times / span)
        return np.array([wave] if frequency is None else [wave, 1j * wave])

    def solve(exponents: Array) -> tuple[Array, Array]:
        return project(np.vstack([flat(terms(exponents)), constant]), flat(values) / size)

    constant = flat(np.ones((int(offset), len(times))))
    turns = [] if frequency is None else [frequency * span]
    guesses = [np.array([decays, *turns]) for decays in np.geomspace(1e-2, len(times), 16)]
    guess = min(guesses, key=lambda exponents: np.linalg.norm(solve(exponents)[1]))
    bounds = [-30] + [-np.inf] * len(turns), np.inf
    best = least_squares(lambda exponents: solve(exponents)[1], guess, bounds=bounds, gtol=1e-14).x

    amplitudes, residuals = solve(best)
    waves = terms(best)
    slope = amplitudes[: len(waves)] @ waves * times
    jacobian = np.vstack([flat(np.array([-slope, 1j * slope][: len(best)])), flat(waves), constant]).T
    spread, undetermined = covariance(jacobian)
    errors = np.where(undetermined, np.inf, np.sqrt(np.diag(spread) * variance(residuals, len(spread))))
    misfit = max(np.abs(residuals).max() - 4.5 * noise(residuals), 0)
    return Decay(best[0] / span, abs(best[1:].sum()) / span, errors[0], errors[1] if turns else 0.0, misfit)
