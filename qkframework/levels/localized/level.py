"""The level as a run sees it: what a run costs, and the average over its samples."""

import math

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.base.matrices import SAME_ENERGY
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.contracts.signals import degrees_of_polarization
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.ensemble.rounds import FEWEST_SAMPLES, Ensemble
from qkframework.levels.localized import checks
from qkframework.levels.localized.model import RateModel
from qkframework.levels.localized.readings import Outputs
from qkframework.levels.localized.resolution import Pilot, choose_box
from qkframework.levels.localized.sources import light_source
from qkframework.levels.localized.spectra import BINS_PER_MEV, SPECTRA, trimmed

# The hole's spin scatters between samples by about this, divided by the points along a side of the box. That is most
# in a weak field, where chance decides which branch of a sample lies lowest, and no mirror image makes up for it.
_SCATTER, _SCATTER_IN_A_WEAK_FIELD = 0.7, 2.2
_WEAK_FIELD = 2.5  # meV between the branches
_PHONON_REACH = 3.0  # meV, typically


class Localized(Equations):
    def __init__(self, problem: Problem) -> None:
        checks.check_supported(problem)
        self.problem, self.fields = problem, Fields.of(problem)
        self.flip_width = problem.options["flip_width"].magnitude
        checks.warn_of_dropped_physics(problem)
        lights = [light_source(light, self.fields.states, self.flip_width) for light in problem.lights]
        checks.check_pulses(problem, self.fields, lights)

        self.box = choose_box(problem, self.fields, self.flip_width)
        pilot = Pilot.of(problem, self.fields, self.box, self.flip_width)
        checks.check_heights(problem, pilot)
        self.kept_energies = pilot.kept_energies(problem, self.fields)
        self.expected_samples = problem.options["samples"] or self._likely_samples()

        self.outputs = SPECTRA if problem.emits else ()
        self.unused = ("numerics.time_step", *(["levels.localized.box"] if problem.grid_points else []))
        self.discretisation = {
            "grid_points": self.box.points,
            "box": self.box.side,
            "seed": problem.options["seed"],
            "samples": problem.options["samples"] or f"at least {FEWEST_SAMPLES}",
            "flip_width": self.flip_width,
            "kept_energy": float(min(self.kept_energies.max(), self.box.top)),
        }
        self._estimate_cost()

    def _likely_samples(self) -> int:
        splitting = np.ptp(self.problem.hamiltonian.diagonal().real[self.fields.states])
        scatter = (_SCATTER_IN_A_WEAK_FIELD if SAME_ENERGY < splitting < _WEAK_FIELD else _SCATTER) / self.box.points
        return max(FEWEST_SAMPLES, math.ceil((2 * scatter / self.problem.tolerance) ** 2))

    def _estimate_cost(self) -> None:
        """Sets the layout, the seconds and the memory."""
        box, waves, branches = self.box, self.box.points**2, len(self.fields.states)
        # The density of states is flat, so the share of the cutoff that is kept is that of the states.
        states = round(waves * np.minimum(self.kept_energies / box.top + 0.05, 1).sum())
        self.layout = Layout([Variable("population", (states,), "", float, "of the eigenstates of one sample, about")])

        # The factors are seconds as measured on one core. `pairs` counts the states that a phonon can join.
        pairs = states * waves * _PHONON_REACH / box.top
        diagonalising, golden_rule, stepping = 2.5e-10 * branches * waves**3, 6e-9 * waves * pairs, 2e-7 * states**2
        self.seconds = self.expected_samples * (0.05 + diagonalising + golden_rule + stepping)
        self.cores_used = self.expected_samples
        if self.seconds > 3600:
            size = f"about {self.expected_samples} samples of {box.points}² points take hours"
            warn(f"numerics.tolerance: {size}. At the level 'localized', choose about 0.02, and a cutoff near 25 meV.")

        # For one sample: the eigenvectors of each branch and the work on one, then the rates and their LU factors.
        self.memory = 8 * ((branches + 6) * waves**2 + 10 * states**2)
        is_resolved = self.problem.emits and self.problem.wants("time_resolved_spectrum")
        self.memory_per_time = 8 * (5 * states + is_resolved * round(30 * BINS_PER_MEV * box.top))

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        problem = self.problem
        outputs = Outputs(
            problem, RateModel.of(problem, self.fields, self.box, self.flip_width, self.kept_energies), times
        )
        averages = Ensemble(
            sampler=outputs.sampler,
            outputs=outputs,
            excess=lambda averages: 2 * averages.error("judged curves").max() / problem.tolerance,
            samples=problem.options["samples"],
            expected=self.expected_samples,
            memory=self.memory + self.memory_per_time * len(times),
        ).average(control)
        self.discretisation["samples"] = averages.count

        checks.check_steady_state(problem, *averages.mean("last gain and loss"))
        found = averages.series(outputs.blanks)
        if not problem.emits:
            return found
        checks.check_box_light(float(averages.mean("light of box states")), averages.mean("emitted_light")[-1].sum())
        return trimmed(found) | degrees_of_polarization(found)  # the ratio of the means, not the mean of the ratios
