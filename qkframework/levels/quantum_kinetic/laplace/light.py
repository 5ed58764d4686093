"""The light as a source of densities, in short slices of time.

The way back from the Laplace domain needs a source that is short, as seen from the times that are asked for. The
equations are linear and constant, so each slice of a long source is transformed from an origin of its own, and the
responses are added in time. A short pulse, or an initial distribution, is one slice.
"""

import math

import attrs
import numpy as np
from scipy import fft

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.problem import Problem


@attrs.frozen(eq=False)
class LitTimes:
    """Even steps from the start to the end of the last pulse, short enough for every frequency of q."""

    times: Array
    step: float
    slices: list[Array]  # the indices of the times in each. Times without light belong to none.
    origins: Array  # of each slice's transform

    @classmethod
    def of(cls, problem: Problem, longest_slice: float) -> "LitTimes":
        if not problem.lights:
            return cls(np.empty(0), 0.0, [np.empty(0, int)], np.array([problem.start]))
        widest = problem.cutoff + np.ptp(problem.excitons.offsets) + np.linalg.norm(problem.hamiltonian, 2)
        widest += max(abs(light.energy) for light in problem.lights)
        longest = min(0.3 * HBAR / widest, *(light.time_scale / 8 for light in problem.lights))
        count = math.ceil((problem.undriven_from - problem.start) / longest) + 8
        times, step = np.linspace(problem.start, problem.undriven_from, count, retstep=True)

        is_lit = np.any([(light.start <= times) & (times <= light.stop) for light in problem.lights], axis=0)
        waiting, slices = np.flatnonzero(is_lit), []
        while len(waiting):
            is_taken = times[waiting] <= times[waiting[0]] + longest_slice
            slices.append(waiting[is_taken])
            waiting = waiting[~is_taken]
        return cls(times, float(step), slices, np.array([times[own].mean() for own in slices]))

    def remembered(self, signal: Array, memory: Array) -> Array:
        """∫ memory_a(τ) signal(t - τ) dτ over τ > 0, for a memory of shape (a, τ). The shape is (t, a)."""
        # Gregory's rule of fourth order, for a function that begins abruptly and dies away.
        weights = np.full(len(self.times), self.step)
        weights[:4] *= np.array([251, 897, 633, 739]) / 720
        length = fft.next_fast_len(2 * len(self.times))
        return fft.ifft(fft.fft(memory * weights, length) * fft.fft(signal, length))[:, : len(self.times)].T


@attrs.frozen(eq=False)
class Illumination:
    """The light, and the coherence that the direct solver has found under it, both in the eigenbasis."""

    lit: LitTimes
    coherence: Array  # Y, shape (time, bright node, spin)
    drive: Array  # D, shape (time, spin)

    def in_slices(self, values: Array) -> list[Array]:
        return [values[own] for own in self.lit.slices]

    def transform(self, z: complex, sliced: list[Array]) -> Array:
        """∫ exp(-z(t - origin)) D*[k](t) values(t) dt over each slice. The shape is (slice, k, *one time's values)."""
        found = []
        for own, origin, values in zip(self.lit.slices, self.lit.origins, sliced, strict=True):
            weights = self.lit.step * np.exp(-z * (self.lit.times[own] - origin))
            found.append(np.tensordot(self.drive[own].conj().T * weights, values, 1))
        return np.array(found)
