"""The time steps, which the output times never touch, and the light that enters in each."""

import math
from itertools import pairwise

import attrs
import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import expm

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.problem import Problem
from qkframework.levels.sampled.resolution import Resolution
from qkframework.solvers.general import pulse_step

_MOST_LEGS = 1000


@attrs.frozen(eq=False)
class Stretch:
    """A time over which all is smooth. It has `legs` of `steps` equal steps each, and a reading after each leg."""

    start: float
    stop: float
    legs: int
    steps: int

    @property
    def step(self) -> float:
        return (self.stop - self.start) / (self.legs * self.steps)

    @property
    def reading_times(self) -> Array:
        return np.linspace(self.start, self.stop, self.legs + 1)


def stretches(problem: Problem, resolution: Resolution) -> list[Stretch]:
    found = []
    for start, stop in pairwise(problem.breaks().tolist()):
        feature = pulse_step(problem, start, stop)
        if problem.modulations_between(start, stop):  # nor may a spin turn by more than a radian in that time
            samples = np.linspace(start, stop, 2 + math.ceil(3 * (stop - start) / feature))
            feature = min(feature, HBAR / max(np.linalg.norm(problem.modulation(samples), 2, (1, 2)).max(), 1e-30))
        leg = min(resolution.reading_step, feature * (problem.tolerance / 4) ** (1 / 6), (stop - start) / 3)
        step = min(resolution.step, feature / 8, leg)
        steps = round(leg / step)
        legs = math.ceil((stop - start) / min(leg, steps * step) - 1e-9)
        # Readings are kept for one stretch at a time, so a long one is cut into several.
        cuts = np.linspace(0, legs, math.ceil(legs / _MOST_LEGS) + 1).round().astype(int).tolist()
        ends = np.interp(cuts, [0, legs], [start, stop]).tolist()
        found += [
            Stretch(*span, count, steps) for span, count in zip(pairwise(ends), np.diff(cuts).tolist(), strict=True)
        ]
    return found


def light_gains(problem: Problem, states: Array, stretch: Stretch) -> Array | None:
    """What K = 0 gains in each half step, (i/ħ) ∫ exp(-iH(end - t)/ħ) D(t) dt, shape (leg, half step, state).

    None in the dark.
    """
    if not problem.lights_between(stretch.start, stretch.stop):
        return None
    energies, basis = np.linalg.eigh(problem.hamiltonian[np.ix_(states, states)])
    points, weights = leggauss(4)
    half = stretch.step / 2
    before_end = half * (1 - points) / 2
    ends = stretch.start + half * np.arange(1, 2 * stretch.legs * stretch.steps + 1)
    drive = problem.drive(np.subtract.outer(ends, before_end).ravel())[:, states] @ basis.conj()
    kernel = 0.5j * half / HBAR * weights[:, None] * np.exp(-1j * np.outer(before_end, energies) / HBAR)
    gains = (drive.reshape(len(ends), *kernel.shape) * kernel).sum(axis=1) @ basis.T
    return gains.reshape(stretch.legs, 2 * stretch.steps, len(states))


def modulation_turns(problem: Problem, states: Array, stretch: Stretch) -> Array | None:
    """exp(-(i/ħ) ∫ f(t) A dt) over each half step, shape (leg, half step, state, state); None if none is on."""
    if not problem.modulations_between(stretch.start, stretch.stop):
        return None
    points, weights = leggauss(3)
    half = stretch.step / 2
    times = stretch.start + half * np.add.outer(np.arange(2 * stretch.legs * stretch.steps), (points + 1) / 2)
    matrices = problem.modulation(times.ravel())[:, states[:, None], states].reshape(*times.shape, len(states), -1)
    turns = expm(-0.5j * half / HBAR * np.tensordot(weights, matrices, (0, 1)))
    return turns.reshape(stretch.legs, 2 * stretch.steps, len(states), len(states))
