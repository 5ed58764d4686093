"""A time-dependent term f(t) A as a row of *kicks* exp(A ∫f dt), between which the series takes all other terms.

A turns the spins alike at every node, so it commutes with the fast motion of the pair arrays. A step of length h has
two kicks. The first turns the spins to where they are in the middle of the step, and the second to where they are at
its end. So they dwell at three angles for h/6, 2h/3 and h/6. That is Simpson's rule, and errs by about

    r θ (f + 1/τ)³ h⁴/2880 + r² θ h²/72

in all, for a pulse with the area θ, the peak f and the time scale τ. r is the rate of all that does not commute with A.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import expm

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.problem import Problem
from qkframework.solvers.linear_system import State
from qkframework.solvers.pairs import mix_channels
from qkframework.solvers.systems import Modulated

_MOST_STEPS = 50  # at a time, so that checkpoints can be taken in between
_MOST_KICKS_PER_RADIAN = 8  # of the fastest change; beyond that, the general stepper is faster
_ABSCISSAS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def plan_kicks(
    modulated: Modulated, problem: Problem, frequency: float, start: float, limit: float, times: Array
) -> list[tuple[float, float]]:
    """The time and the area ∫f dt of each kick. The last one is empty, and marks how far towards `limit` they go.

    The spins are right only between two steps, so one ends at each of the output `times`. The list is empty if kicks
    would not pay. `frequency` is the fastest of the equations.
    """
    term, allowed = modulated.term, problem.tolerance / len(problem.modulations)
    per_area = np.ptp(np.linalg.eigvalsh(term.matrix)) / HBAR
    angle, peak = per_area * term.area_and_peak((problem.start, problem.stop)) + 1e-12
    rate = modulated.rival_rate + 1e-12
    rate += max(
        (abs(light.energy) / HBAR + 1 / light.time_scale for light in problem.lights_between(start, limit)), default=0
    )
    step = min(
        (2880 * allowed / (rate * angle * (peak + 1 / term.time_scale) ** 3)) ** (1 / 4),
        math.sqrt(72 * allowed / angle) / rate,
        1.5 * term.time_scale,
        2 / peak,
        4 / frequency,  # or the kicks would resonate with the pair arrays
    )
    if step * (frequency + 1 / term.time_scale) < 2 / _MOST_KICKS_PER_RADIAN:
        return []

    stop = min(limit, start + _MOST_STEPS * step)
    fixed = np.array([start, *times[(start < times) & (times < stop)], stop])[: _MOST_STEPS + 1]
    steps_before = np.append(0, np.cumsum(np.ceil(np.diff(fixed) / step - 1e-9).clip(1)))
    halves = np.interp(np.arange(2 * steps_before[-1] + 1) / 2, steps_before, fixed)  # the ends and the middles
    lengths = np.diff(halves)
    samples = halves[:-1, None] + np.outer(lengths, _ABSCISSAS + 1) / 2
    areas = lengths / 2 * (term.amplitude(samples.ravel()).reshape(samples.shape) @ _WEIGHTS)
    kick_times = halves[:-1] + lengths * np.resize([1 / 3, 2 / 3], len(lengths))

    # In a pulse's tails, most kicks are so small that they can wait for the next one.
    kicks, waiting = [], 0.0
    for time, area in zip(kick_times, areas, strict=True):
        waiting += area
        if per_area * abs(waiting) > allowed / 4 or time == kick_times[-1]:
            kicks.append((time, waiting))
            waiting = 0.0
    return [*kicks, (fixed[-1], 0.0)]


def kicked(modulated: Modulated, area: float, coherence: State, density: State) -> list[State]:
    """Both states after a kick."""
    pairs = mix_channels(expm(area * modulated.channels), density.pairs)
    return [
        State(_turned(area * modulated.coherence, coherence.small), coherence.pairs),
        State(_turned(area * modulated.density, density.small), pairs),
    ]


def _turned(generator: Any, vector: Array) -> Array:
    """exp(generator) vector, for angles of a few radians at most. scipy's function takes ten times as long to start."""
    total, term, order = vector.copy(), vector, 0
    while np.abs(term).max(initial=0) > 1e-16 * np.abs(total).max(initial=0):
        order += 1
        term = generator @ term / order
        total += term
    return total
