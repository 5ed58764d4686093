"""The times, energies and frequencies that a long run must resolve."""

from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import group_energies
from qkframework.contracts.problem import Problem
from qkframework.levels.quantum_kinetic.direct import DirectSolver
from qkframework.levels.quantum_kinetic.laplace.grid import PanelGrid
from qkframework.levels.quantum_kinetic.laplace.light import LitTimes

_LARGEST_EARLY_RUN = 2e9  # bytes


def earliest_handover(problem: Problem) -> float:
    """By this time the ringing from the cutoff has faded, and the first echo of two pulses has passed."""
    lit = problem.undriven_from - problem.start
    return problem.undriven_from + max(1.5 * lit, 400 * HBAR / problem.cutoff - lit / 2)


def time_at(problem: Problem, share: float) -> float:
    """The time by which a share of the run is over."""
    zero = problem.start if problem.choices.late_from_start else 0.0
    return zero + share * (problem.stop - zero)


class Scales:
    def __init__(self, direct: DirectSolver) -> None:
        self.problem, self.reduction, self.shifts = direct.problem, direct.reduction, direct.channels.shifts
        dark = earliest_handover(self.problem) - self.problem.undriven_from
        self.lit = LitTimes.of(self.problem, longest_slice=dark / 8)
        self.origin = float(self.lit.origins[-1])  # early times count from the last slice
        self.latest = self.problem.stop - self.lit.origins[0]

    def direct_until(self, stop: float) -> DirectSolver:
        tolerance = self.problem.tolerance / 5  # it serves as a check too
        return DirectSolver(attrs.evolve(self.problem, stop=stop, tolerance=tolerance), self.reduction)

    def later_than(self, early: DirectSolver, factor: float = 1.5) -> DirectSolver | None:
        """The direct solver for longer by a `factor`, unless that would be most of the run, or too large."""
        later = self.direct_until(self.origin + factor * (early.problem.stop - self.origin))
        is_early = later.problem.stop < time_at(self.problem, 0.5)
        return later if is_early and later.memory < _LARGEST_EARLY_RUN else None

    def coarse_grid(self) -> PanelGrid:
        """Its panels end at the energies e_a from which a spin flip, or a change of state, reaches a band edge."""
        problem = self.problem
        thresholds = np.add.outer(problem.excitons.offsets, np.abs([0, *self.shifts.real]))
        grid = PanelGrid.coarse(problem, group_energies(thresholds)[0], HBAR / self.latest, order=4)
        while problem.initial is not None:  # a narrow distribution could hide between the points of a wide panel
            share_above = np.vectorize(problem.initial.share_above)
            filled = share_above(grid.panels.lower) - share_above(grid.panels.upper) > problem.tolerance / 100
            too_wide = filled & (grid.panels.half_width > problem.initial.energy_scale())
            if not too_wide.any():
                break
            grid = grid.split(too_wide)
        return grid

    @cached_property
    def possible_beats(self) -> list[float]:
        """The frequencies in rad/ps at which an output may oscillate for long: precessions, and thresholds."""
        basis, offsets = self.reduction.basis, self.problem.excitons.offsets
        present = basis.elements[self.reduction.subspace.elements].any(axis=0)
        energies: list[Array] = [np.subtract.outer(basis.energies, basis.energies)[present]]
        energies.append(np.add.outer(np.subtract.outer(offsets, offsets), self.shifts.real).ravel())
        energies.append(np.array([self.problem.cutoff]))
        if self.problem.impurity_response:
            energies.append(basis.quantum)
        return self.new_beats(np.abs(np.concatenate(energies)) / HBAR, known=[])

    @property
    def subharmonics(self) -> list[float]:
        """Two steps of Δ/2 reach the same threshold as one of Δ. So each beat has weaker ones at Δ/2, Δ/3 and so on."""
        return [beat / divisor for beat in self.possible_beats for divisor in (2, 3, 4)]

    def new_beats(self, frequencies: Iterable[float], known: list[float]) -> list[float]:
        """Those of the frequencies that the run can tell from zero, from the known ones and from each other."""
        new: list[float] = []
        for frequency in sorted(frequencies):
            if min(abs(frequency - other) for other in (0, *known, *new)) * self.latest > 5:
                new.append(float(frequency))
        return new
