"""The time steps, which the output times never touch, and the light that enters in each."""

import math
from itertools import pairwise

import attrs
import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import expm

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.problem import Problem
from qkframework.solvers.general import pulse_step

_MOST_READINGS = 1000


@attrs.frozen(eq=False)
class Stretch:
    """A time over which all is smooth. The outputs are read `readings` times in it, each after `steps` equal steps."""

    start: float
    stop: float
    readings: int
    steps: int
    light_to_come: bool
    is_undriven: bool  # whether neither light nor a time-dependent term is to come
    gains: Array | None = None  # see `_light_gains`
    turns: Array | None = None  # see `_modulation_turns`

    @property
    def step(self) -> float:
        return (self.stop - self.start) / (self.readings * self.steps)

    @property
    def reading_times(self) -> Array:
        return np.linspace(self.start, self.stop, self.readings + 1)

    def gain(self, first: int, halves: int = 1) -> Array | None:
        """What the light gives to K = 0 in one or two half steps, from the `first` half step on."""
        return None if self.gains is None else self.gains[halves - 1, first]

    def driven(self, problem: Problem, states: Array, at_rest: Array) -> "Stretch":
        """With its light and its time-dependent Hamiltonians. `at_rest` is H - iħΓ/2 at K = 0."""
        span = self.start, self.stop
        return attrs.evolve(
            self,
            gains=_light_gains(problem, states, at_rest, self) if problem.lights_between(*span) else None,
            turns=_modulation_turns(problem, states, self) if problem.modulations_between(*span) else None,
        )


def stretches(problem: Problem, longest_step: float, longest_interval: float) -> list[Stretch]:
    """From the start to the stop. The interval is the time between two readings."""
    found, last_light = [], max((light.stop for light in problem.lights), default=problem.start)
    undriven_from = problem.undriven_from
    for start, stop in pairwise(problem.breaks().tolist()):
        feature = _shortest_feature(problem, start, stop)
        interval = min(longest_interval, feature * (problem.tolerance / 4) ** (1 / 6), (stop - start) / 3)
        step = min(longest_step, feature / 8, interval)
        steps = round(interval / step)
        readings = math.ceil((stop - start) / min(interval, steps * step) - 1e-9)
        # Readings are kept for one stretch at a time, so a long one is cut into several.
        cuts = np.linspace(0, readings, math.ceil(readings / _MOST_READINGS) + 1).round().astype(int)
        ends = np.interp(cuts, [0, readings], [start, stop]).tolist()
        for span, count in zip(pairwise(ends), np.diff(cuts).tolist(), strict=True):
            found.append(Stretch(*span, count, steps, start < last_light, start >= undriven_from))
    return found


def _shortest_feature(problem: Problem, start: float, stop: float) -> float:
    """The time in which the light changes, or in which a time-dependent Hamiltonian turns a spin by a radian."""
    feature = pulse_step(problem, start, stop)
    if not problem.modulations_between(start, stop):
        return feature
    times = np.linspace(start, stop, 2 + math.ceil(3 * (stop - start) / feature))
    return min(feature, HBAR / max(np.linalg.norm(problem.modulation(times), 2, (1, 2)).max(), 1e-30))


def _light_gains(problem: Problem, states: Array, at_rest: Array, stretch: Stretch) -> Array:
    """(i/ħ) ∫ exp(-i at_rest (end - t)/ħ) D(t) dt, shape (over one or two half steps, first half step, state)."""
    times, weights = _gauss_rule(stretch, 4)
    half = stretch.step / 2
    kernel = expm(-1j / HBAR * np.multiply.outer(stretch.start + half - times[0], at_rest))
    drive = problem.drive(times.ravel())[:, states].reshape(*times.shape, -1)
    single = 1j / HBAR * np.einsum("g,gmn,hgn->hm", weights, kernel, drive)
    return np.array([single, single @ expm(-1j * half / HBAR * at_rest).T + np.roll(single, -1, axis=0)])


def _modulation_turns(problem: Problem, states: Array, stretch: Stretch) -> Array:
    """exp(-(i/ħ) ∫ f(t) A dt) over each half step, shape (half step, state, state)."""
    times, weights = _gauss_rule(stretch, 3)
    matrices = problem.modulation(times.ravel())[:, states[:, None], states].reshape(*times.shape, len(states), -1)
    return expm(-1j / HBAR * np.tensordot(weights, matrices, (0, 1)))


def _gauss_rule(stretch: Stretch, order: int) -> tuple[Array, Array]:
    """Its times in each half step, shape (half step, order), and its weights in ps."""
    (points, weights), half = leggauss(order), stretch.step / 2
    half_steps = np.arange(2 * stretch.readings * stretch.steps)
    return stretch.start + half * np.add.outer(half_steps, (points + 1) / 2), half * weights / 2
