"""Warnings for a spectrum or a probe outside its model."""

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import warn
from qkframework.contracts.problem import Problem
from qkframework.optics.kernel import Kernel
from qkframework.optics.settings import ProbePulse
from qkframework.optics.unpumped import Unpumped

_VISIBLE_SHIFT = 0.1  # meV
_SMALL_BLOCKING = 0.1
_SMALL_SHIFT = 0.2  # of the half width with which the probe sees the line
_STRONG_DISORDER = 0.3
_REACH = 2  # in ħ/σ; so far from its centre, the probe has 2 % of its peak intensity


def check_spectrum(well: Unpumped, *, absolute: bool) -> None:
    """`absolute` says whether the spectrum is on photon energies, and not on detunings."""
    problem, equations, dipoles = well.problem, well.trial, well.lines.dipoles
    if not len(problem.scattering):
        return
    if equations.scatters and not well.has_samples:
        warn(
            f"model.level: at the level {well.level.name!r} the lowest line has only the width that was put in as "
            "broadening. Disorder makes it wider, often by several meV. Use the level 'sampled' for the line's shape."
        )
    shift = np.abs(np.diagonal(dipoles.conj().T @ problem.cutoff_shift() @ dipoles)).max()
    if not absolute or shift < _VISIBLE_SHIFT or problem.is_shifted == equations.scatters_coherence:
        return
    if problem.is_shifted:
        warn(
            f"numerics.cutoff_shift: it lowers a line by {shift:.2g} meV for the states above the cutoff, but "
            f"{well.level.name!r} has no shift from those below it. So the line moves with the cutoff. Turn it off."
        )
    else:
        warn(
            f"numerics.cutoff_shift: it is off, so a line lies {shift:.2g} meV too high, and moves with the cutoff. "
            "Set it to true for a spectrum on photon energies."
        )


def check_colours(well: Unpumped, probe: ProbePulse) -> None:
    """The model has the 1s lines alone, and far from them the states that it lacks count as much."""
    lines, middle = well.lines, well.middle
    levels, states = lines.modes(lines.lowest, damped=False)
    levels = levels[np.linalg.norm(states.conj().T @ lines.dipoles, axis=1) > 0.1]
    distances = np.subtract.outer(probe.detunings(middle), levels)
    if np.abs(distances).min() > _REACH * HBAR / probe.duration() + 3 * max(lines.half_width, 1):
        places = " and ".join(dict.fromkeys(f"{middle + level:.1f}" for level in levels))
        warn(
            f"probe.{probe.colour[0]}: the probe misses both lines, by {np.abs(distances).min():.3g} meV or more. They "
            f"lie at {places} meV. The signal is then weak, and excited states that the model lacks add as much to it."
        )


def check_line_shape(well: Unpumped, probe: ProbePulse) -> None:
    """A short probe blurs the line's shape. A long one resolves it, and then needs the level that gets it right."""
    problem, dipoles, resolution = well.problem, well.lines.dipoles, HBAR / probe.duration() + well.lines.half_width
    if len(problem.scattering) and well.trial.scatters and not well.has_samples:
        # Disorder is strong at this resolution if the states beyond it shift the line by a good part of it.
        shift = dipoles.conj().T @ problem.scattering.shift_from_above(resolution, problem.excitons) @ dipoles
        if np.abs(shift).max() > _STRONG_DISORDER * resolution:
            warn(
                f"model.level: the probe resolves {resolution:.2g} meV, but at the level {well.level.name!r} the line "
                "lacks the width that disorder gives it. That changes the signals' size. Use the level 'sampled'."
            )


def check_modulations(problem: Problem, kernel: Kernel) -> None:
    for term in problem.modulations_between(problem.start, problem.stop):
        warn(
            f"probe: the time-dependent term of {term.plugin!r} acts on the pump's excitons, but not on the probe's "
            f"own coherence. Do not use the signal at delays from {term.start - kernel.afterglow / 4:.3g} to "
            f"{term.stop + 2 * kernel.duration:.3g} ps."
        )


def check_first_order(kernel: Kernel, curves: Array, blocking: Array, shift: Array) -> None:
    """`blocking` and `shift` hold the Aρ and the δH that each of the curves stands for."""
    peaks = curves[:, np.unique(np.abs(curves).argmax(axis=1))]
    blocked, shifted = (
        np.linalg.norm(np.tensordot(peaks.T, matrices, 1), 2, (1, 2)).max() for matrices in (blocking, shift)
    )
    line = kernel.lines.half_width
    if kernel.own_line is not None:
        line = 1 / np.abs(kernel.own_line(np.linspace(-10, 10, 401))).max()
    seen = line + HBAR / kernel.duration
    if blocked > _SMALL_BLOCKING or shifted > _SMALL_SHIFT * seen:
        factor = max(blocked / _SMALL_BLOCKING, shifted / (_SMALL_SHIFT * seen))
        warn(
            f"density: the pump's blocking takes {blocked:.0%} of the line, and its exchange shift is {shifted:.2g} "
            f"meV, where the probe sees a half width of {seen:.2g} meV. That is not small, and the probe's signals are "
            f"of first order in both. They hold at a density that is {factor:.2g} times lower."
        )
