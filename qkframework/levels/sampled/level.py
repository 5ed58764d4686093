"""The level as a run sees it: what a run costs, and the average over its samples."""

import math

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.contracts import signals
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import ENERGY_BINS, Readout, Series
from qkframework.levels.ensemble.averages import Averages
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.ensemble.rounds import FEWEST_SAMPLES, Arrays, Ensemble
from qkframework.levels.sampled import checks, resolution
from qkframework.levels.sampled.sampler import Sampler
from qkframework.levels.sampled.schedule import stretches
from qkframework.solvers.simd import WIDTH

_JUDGED = ("population", "electron_spin", "hole_spin")
_JUDGED_TIMES = 100
_SECONDS_PER_AMPLITUDE = {"fast": 5e-9, "plain": 1.5e-7}  # for one step of one sample, and for four bytes
_ROUNDING_PER_STEP = 2e-7  # of the population, in single precision


class Sampled(Equations):
    def __init__(self, problem: Problem) -> None:
        checks.check_supported(problem)
        self.problem, self.fields = problem, Fields.of(problem)
        checks.check_classical(problem, self.fields)
        checks.check_backscattering(problem, self.fields)
        spectrum = resolution.PowerSpectrum.of(problem, self.fields)
        self.box = resolution.choose_box(problem, spectrum)
        given = problem, self.fields, spectrum, self.box
        self.stretches = stretches(problem, resolution.longest_step(*given), resolution.longest_interval(*given))
        self.fewest_samples, self.expected_samples = self._sample_counts()
        shape = len(self.fields.states), self.box.points, self.box.points
        self.layout = Layout([Variable("spinor", shape, "", complex, "in one sample of the fields")])
        self.unused = ("levels.sampled.box",) if problem.grid_points else ()
        self.discretisation = {
            "grid_points": self.box.points,
            "time_step": max(stretch.step for stretch in self.stretches),
            "box": self.box.side,
            "seed": problem.options["seed"],
            "samples": problem.options["samples"] or f"at least {self.fewest_samples}",
        }
        self._estimate_cost()

    def _sample_counts(self) -> tuple[int, int]:
        """The fewest and the likely number. The box is sized so that a spin scatters by about 0.4 √tolerance."""
        problem, jumps = self.problem, self.problem.jump_operators
        if problem.options["samples"] or not (len(self.fields) or problem.initial or len(jumps)):
            return (problem.options["samples"] or 2,) * 2
        scatter, spin = 0.4 * math.sqrt(problem.tolerance), problem.spins.electron[:, None]
        if np.any(jumps @ spin - spin @ jumps):
            scatter = max(scatter, 0.15)  # the companions hardly tame the relaxation of the electron's spin
        return FEWEST_SAMPLES, max(FEWEST_SAMPLES, math.ceil((2 * scatter / problem.tolerance) ** 2))

    def _estimate_cost(self) -> None:
        """Sets the precision, the seconds and the memory."""
        problem, states, points = self.problem, len(self.fields.states), self.box.points**2
        readings = sum(stretch.readings for stretch in self.stretches)
        steps = sum(stretch.readings * stretch.steps for stretch in self.stretches)
        work, solver = states * points * (steps + readings), problem.options["solver"]
        # Single precision is twice as fast. It is taken where that counts, and where its rounding does not.
        is_single = work > 3e6 and steps * _ROUNDING_PER_STEP < problem.tolerance / 3 and solver == "fast"
        self.precision = np.dtype(np.float32 if is_single and problem.choices.single_precision else float)
        per_sample = _SECONDS_PER_AMPLITUDE[solver] * self.precision.itemsize / 4 * work + 1e-5 * (steps + 2 * readings)
        self.cores_used = math.ceil(self.expected_samples / WIDTH)
        self.seconds = 0.1 + per_sample * WIDTH * self.cores_used
        if self.seconds > 1e4:
            size = f"about {self.expected_samples} samples, of {steps:,} steps on {self.box.points}² points"
            warn(f"numerics.tolerance: {size}, take many hours. Loosen it, or lower numerics.cutoff or output.stop.")

        # For one thread. Per point: the spinors and their fields as they are set up, free motion, and one draw.
        in_lanes = WIDTH * (self.precision.itemsize * (4 * states + 3 * len(self.fields)) + 32 * states)
        per_point = in_lanes + 100 * states**2 + 32 * len(self.fields) + 100
        one_stretch = 8 * WIDTH * 5 * (ENERGY_BINS + 50) * max(stretch.readings for stretch in self.stretches)
        self.memory = per_point * points + one_stretch + 32 * states * steps

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        problem = self.problem
        # The errors are judged at times of our own, so that the output times cannot change the number of samples.
        all_times = np.concatenate([times, self._judged_times()])
        averages = Ensemble(
            sampler=Sampler.of(problem, self.box, self.fields, self.stretches, all_times, self.precision),
            excess=self._excess,
            samples=problem.options["samples"],
            fewest=self.fewest_samples,
            expected=self.expected_samples,
            batch=WIDTH,
            memory=self.memory + 3 * WIDTH * self.precision.itemsize * (ENERGY_BINS + 50) * len(all_times),
            outputs=self._completed,
        ).average(control)
        self.discretisation["samples"] = averages.count
        found = averages.series(Readout(problem, self.box.nodes(problem.excitons)).blank(), slice(len(times)))
        # The ratio of the means, and not the mean of the ratios.
        return found | signals.degrees_of_polarization(found) if problem.emits else found

    def _completed(self, sample: Arrays) -> Arrays:
        """With the variables that follow from one sample's others."""
        series = {name: Series(values, (), "", "") for name, values in sample.items()}
        more = signals.degrees_of_polarization(series) if "emission" in sample else {}
        if self.problem.impurity_response:
            more |= signals.impurities_at_rest(len(sample["coherence_real"]))
        return {name: variable.values for name, variable in (more | series).items()}

    def _judged_times(self) -> Array:
        """Evenly spread. In a long run, half of them lie in the first picoseconds, where the spins are large."""
        problem = self.problem
        if problem.duration < 30 or not problem.choices.judges_early_times:
            return np.linspace(problem.start, problem.stop, _JUDGED_TIMES)
        ends = [problem.start, problem.start + 15, problem.stop]
        return np.interp(np.linspace(0, 2, _JUDGED_TIMES), [0, 1, 2], ends)

    def _excess(self, averages: Averages) -> float:
        """Two standard errors of the population and of the spins must lie within the tolerance."""
        largest = max(averages.error(name, slice(-_JUDGED_TIMES, None)).max() for name in _JUDGED)
        return 2 * largest / self.problem.tolerance
