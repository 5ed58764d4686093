"""What a run costs: its samples, its time and its memory."""

import math
from functools import cached_property

import attrs
import numpy as np

from qkframework.base.errors import warn
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import trial_nodes
from qkframework.contracts.readout import Readout
from qkframework.execution.memory import machine_memory
from qkframework.execution.threads import available_cores
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.ensemble.rounds import FEWEST_SAMPLES
from qkframework.levels.sampled.fading import may_fade
from qkframework.levels.sampled.readout import COHERENCE
from qkframework.levels.sampled.sampler import Sampler
from qkframework.levels.sampled.schedule import Stretch

_SECONDS_PER_AMPLITUDE = {"fast": 3e-9, "plain": 1.5e-7}  # for one step of one sample, and for four bytes
_FADED_AFTER = 60  # ps; a guess, as the spin decay is what the run is to find out
_ROUNDING_PER_STEP = 2e-7  # of the population, in single precision


@attrs.frozen(eq=False, slots=False)
class Cost:
    problem: Problem
    fields: Fields
    box: Box
    stretches: list[Stretch]

    @property
    def fewest_samples(self) -> int:
        is_random = len(self.fields) or self.problem.initial or len(self.problem.jump_operators)
        return self.problem.options["samples"] or (FEWEST_SAMPLES if is_random else 2)

    @property
    def expected_samples(self) -> int:
        """The box is sized so that a spin scatters by about 0.4 √tolerance."""
        problem, jumps = self.problem, self.problem.jump_operators
        if problem.options["samples"] or self.fewest_samples == 2:
            return self.fewest_samples
        scatter, spin = 0.4 * math.sqrt(problem.tolerance), problem.spins.electron[:, None]
        if np.any(jumps @ spin - spin @ jumps):
            scatter = max(scatter, 0.1)  # the companions hardly tame the relaxation of the electron's spin
        return max(FEWEST_SAMPLES, math.ceil((2 * scatter / problem.tolerance) ** 2))

    @property
    def batches(self) -> int:
        return math.ceil(self.expected_samples / Sampler.batch)

    @cached_property
    def precision(self) -> np.dtype:
        """Single precision is twice as fast. It is taken where that counts, and where its rounding does not."""
        problem = self.problem
        may_be_single = problem.choices.single_precision and problem.options["solver"] == "fast"
        is_single = may_be_single and self._work > 3e6 and self._steps * _ROUNDING_PER_STEP < problem.tolerance / 3
        return np.dtype(np.float32 if is_single else float)

    def seconds(self) -> float:
        per_amplitude = _SECONDS_PER_AMPLITUDE[self.problem.options["solver"]] * self.precision.itemsize / 4
        per_sample = per_amplitude * self._work + 1e-5 * (self._steps + 2 * self._readings)
        if may_fade(self.problem, self.fields, self.box):
            per_sample *= min(
                1, (self.problem.undriven_from - self.problem.start + _FADED_AFTER) / self.problem.duration
            )
        if (seconds := 0.1 + per_sample * Sampler.batch * self.batches) > 1e4:
            size = f"about {self.expected_samples} samples, of {self._steps:,} steps on {self.box.points}² points"
            warn(f"numerics.tolerance: {size}, take many hours. Loosen it, or lower numerics.cutoff or output.stop.")
        return seconds

    def batch_memory(self, times: int = 0) -> int:
        """Bytes on one thread. Per point: the spinors and their fields as they are set up, free motion, and a draw."""
        states, fields, size = len(self.fields.states), len(self.fields), self.precision.itemsize
        per_point = Sampler.batch * (size * (6 * states + 4 * fields) + 32 * states) + 100 * states**2 + 32 * fields
        # A stretch's readings, their stack, its splines with their copies, and the values of those.
        one_stretch = 8 * Sampler.batch * 8 * self._values * max(stretch.readings for stretch in self.stretches)
        return (per_point + 100) * self.box.points**2 + one_stretch + Sampler.batch * size * self._values * times

    def memory(self) -> int:
        """With as many threads as fit. The light's gains are kept for each step in which it shines."""
        lit = sum(stretch.readings * stretch.steps for stretch in self.stretches if not stretch.is_undriven)
        return self._threads * self.batch_memory() + 400 * len(self.fields.states) * lit

    def memory_per_time(self) -> int:
        """The batches that are under way or waiting, and the averages with their intermediate results."""
        waiting = min(self._threads + 2, self.batches)
        return waiting * (self.batch_memory(1) - self.batch_memory()) + 8 * 5 * self._values

    @property
    def _threads(self) -> int:
        return max(1, min(available_cores(), self.batches, machine_memory() // (2 * self.batch_memory())))

    @cached_property
    def _values(self) -> int:
        """About how many numbers a sample gives for each time."""
        readout = Readout(self.problem, trial_nodes(self.problem))
        controls = min(readout.size, 14) if len(self.problem.jump_operators) else 0
        coherence = 4 * self.problem.spins.size * self.problem.wants(*COHERENCE)
        return readout.size + 2 * controls + 6 * len(readout.integrals) + coherence + 4

    @cached_property
    def _readings(self) -> int:
        return sum(stretch.readings for stretch in self.stretches)

    @cached_property
    def _steps(self) -> int:
        return sum(stretch.readings * stretch.steps for stretch in self.stretches)

    @property
    def _work(self) -> int:
        return len(self.fields.states) * self.box.points**2 * (self._steps + self._readings)
