"""Finds the damped cosines and decays in a signal, on plain arrays.

    signal(t) = offset + Σ_k Re c_k exp((iω_k - Γ_k) t)        for t ≥ 0, and only the offset before

The offset and the c_k are linear, so the search sees only the `exponents` iω - Γ. A decay has ω = 0.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq
from scipy.optimize import least_squares

from qkframework.analysis.regression import project
from qkframework.analysis.residuals import Residuals
from qkframework.base.constants import Array

MOST_COMPONENTS = 8
_PRICE = 18  # the gain in χ² that a decay must bring; a beat must also stand out among all frequencies
_FINEST = 1e-4  # of the signal's range: a made-up trace without noise is not taken apart any further
_MOST_BINS = 2**18


@attrs.define(eq=False, slots=False)
class ComponentSearch:
    """Components are added one at a time for as long as each is worth its price, and all are refitted each time."""

    times: Array  # rising
    signal: Array
    weights: Array

    def __attrs_post_init__(self) -> None:
        later = np.unique(self.times[self.times >= 0])
        self._first, self._span = later[0], np.ptp(later)
        run = min(16, len(later) - 1)
        self._step = np.min(later[run:] - later[:-run]) / run  # where the delays are densest
        self._fastest = 1 / max(self._step, self._first / 30)
        self._floor = len(self.times) * (_FINEST * np.ptp(self.signal) * self.weights.mean()) ** 2
        self._most = min(MOST_COMPONENTS, len(later) // 6)

    def find(self, count: int | None = None) -> Array:
        """The exponents of `count` components, or of as many as stand out from the noise."""
        found = np.empty(0, complex)
        for _ in range(2 * MOST_COMPONENTS):
            if len(found) == (count or self._most):
                break
            more = min(map(self._refined, self._with_one_more(found)), key=self._score)
            if count is None and self._score(more) >= self._score(found):
                break
            found = more if count else self._simplified(more)
        if count is None:
            # Noise that is correlated between delays looks like many weak components.
            left = self.solve(found)[1]
            found = self._simplified(found, np.clip(Residuals.of([left]).variance / np.mean(left**2), 1, 30))
        return found

    def waves(self, exponents: Array, times: Array) -> Array:
        """Shape (component, time)."""
        return np.exp(np.outer(exponents, np.maximum(times, 0))) * (times >= 0)

    def solve(self, exponents: Array) -> tuple[Array, Array]:
        """The offset followed by the c_k, and the weighted residuals."""
        basis = self._basis(exponents)
        sizes = np.maximum(np.linalg.norm(basis, axis=1), 1e-150)
        factors, left = project(basis / sizes[:, None], self.signal * self.weights)
        real, imaginary = np.split(factors / sizes, [len(exponents) + 1])
        factors = real.astype(complex)
        factors[1:][exponents.imag != 0] += 1j * imaginary
        return factors, left

    def _basis(self, exponents: Array) -> Array:
        waves = self.waves(exponents, self.times)
        return np.vstack([np.ones(len(self.times)), waves.real, -waves.imag[exponents.imag != 0]]) * self.weights

    def _score(self, exponents: Array, dearer: float = 1) -> float:
        """-2 ln(likelihood) plus the price of the components. Lower is better."""
        factors, left = self.solve(exponents)
        parts = (factors[1:, None] * self.waves(exponents, self.times)).real
        if parts.std(axis=1).max(initial=0) > 3 * self.signal.std():
            return np.inf  # large components that cancel each other mimic a shape, and mean nothing
        price = _PRICE * len(exponents) + 2 * np.log(self._span / self._step) * np.count_nonzero(exponents.imag)
        freedom = len(left) - 2 * (len(exponents) + np.count_nonzero(exponents.imag))
        return float(len(left) * np.log(left @ left + self._floor) + dearer * price * len(left) / max(freedom, 1))

    def _with_one_more(self, found: Array) -> Iterator[Array]:
        """The best further decay, the two best further beats, and the two beats that look most like a close pair."""
        left = self.solve(found)[1]
        rates = np.geomspace(0.3 / self._span, self._fastest / 2, 12)
        decays = [np.append(found, -rate) for rate in rates]
        beats = [np.append(found, 1j * self._strongest_frequency(left, rate) - rate) for rate in rates]
        pairs = []
        for index in np.flatnonzero(found.imag):
            apart = 1j * min(max(-found[index].real, 1 / self._span), found[index].imag) / 2
            pairs.append(np.append(np.delete(found, index), [found[index] - apart, found[index] + apart]))
        for trials, kept in ((decays, 1), (beats, 2), (pairs, 2)):
            yield from sorted(trials, key=lambda trial: np.linalg.norm(self.solve(trial)[1]))[:kept]

    def _strongest_frequency(self, left: Array, rate: float) -> float:
        """The peak of Σ left × exp(-rate t - iωt). Fine bins let an FFT take uneven delays."""
        age = self.times - self._first
        alive = (age >= 0) & (rate * age < 6)
        width = max(self._step / 4, age[alive].max() / _MOST_BINS)
        binned = np.bincount(
            np.rint(age[alive] / width).astype(int), (left * self.weights)[alive] * np.exp(-rate * age[alive])
        )
        length = next_fast_len(4 * len(binned) + 64, real=True)
        frequencies = 2 * np.pi * rfftfreq(length, width)
        possible = (frequencies > 0) & (frequencies < np.pi / self._step)
        return float(frequencies[possible][np.abs(rfft(binned, length))[possible].argmax()])

    def _simplified(self, found: Array, dearer: float = 1) -> Array:
        """Without what later components have made needless. A slow beat may have stood in for one or two decays."""
        while len(found):
            trials = [np.delete(found, index) for index in range(len(found))]
            trials = sorted(trials, key=lambda trial: np.linalg.norm(self.solve(trial)[1]))[:2]
            for index in np.flatnonzero((found.imag > 0) & (found.imag < 2 * np.maximum(-found.real, 2 / self._span))):
                rest, rate = np.delete(found, index), abs(found[index])
                trials += [np.append(rest, -rate), np.append(rest, [-2 * rate, -rate / 3])]
            best = min(map(self._refined, trials), key=lambda trial: self._score(trial, dearer))
            if self._score(best, dearer) >= self._score(found, dearer) - 1e-3:
                break
            found = best
        return found

    def _refined(self, start: Array) -> Array:
        """The nearest minimum. The unknowns are all rates, followed by the frequencies of the beats."""
        if not len(start):
            return start
        beating = start.imag != 0

        def exponents(unknowns: Array) -> Array:
            found = -unknowns[: len(start)].astype(complex)
            found[beating] += 1j * unknowns[len(start) :]
            return found

        def jacobian(unknowns: Array) -> Array:
            # Of each derivative, only that part counts which the linear factors cannot take over (Kaufman).
            trial = exponents(unknowns)
            moved = self.solve(trial)[0][1:, None] * self.waves(trial, self.times) * self.times * self.weights
            slopes = np.vstack([moved.real, moved.imag[beating]]).T
            spanned = np.linalg.qr(self._basis(trial).T)[0]
            return slopes - spanned @ (spanned.T @ slopes)

        widths = np.maximum(-start.real, 1 / self._span)
        lowest, highest = 1e-3 / self._span, np.repeat([self._fastest, np.pi / self._step], [len(start), beating.sum()])
        found = least_squares(
            lambda unknowns: self.solve(exponents(unknowns))[1],
            np.clip(np.append(-start.real, start.imag[beating]), lowest, highest),
            jacobian,
            bounds=(lowest, highest),
            x_scale=np.append(widths, widths[beating]),
            ftol=1e-3 / len(self.times),
            xtol=1e-10,
            gtol=None,
            max_nfev=40,
        )
        return exponents(found.x)
