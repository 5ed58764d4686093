"""The level as a run sees it: what it refuses, the memory that it needs, and outputs with their standard errors."""

import math
import warnings
from contextlib import closing

import attrs
import numpy as np

from qkframework.base.constants import BOLTZMANN, HBAR, Array
from qkframework.base.errors import InputError, PluginError, QKWarning
from qkframework.contracts.blocks import Observable
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import ENERGY_BINS, Readout, Series
from qkframework.execution.threads import available_cores
from qkframework.levels.sampled.averages import Averages, in_order
from qkframework.levels.sampled.fields import Fields
from qkframework.levels.sampled.resolution import Resolution
from qkframework.levels.sampled.sampler import Sample, Sampler
from qkframework.levels.sampled.schedule import stretches

FEWEST_SAMPLES = 32  # with fewer, the standard error is itself uncertain by more than an eighth
_JUDGED = ("population", "electron_spin", "hole_spin")
_JUDGED_TIMES = 100
_CLASSICAL = 0.1  # the impurity splitting over kT at which a spin-flip rate is 5 % off
_HOURS_OF_WORK = 1e12  # amplitudes × steps


class Sampled(Equations):
    def __init__(self, problem: Problem) -> None:
        _check_supported(problem)
        self.problem, self.fields = problem, Fields.of(problem)
        _check_classical(problem, self.fields)
        resolution = Resolution.of(problem, self.fields)
        self.mesh, self.stretches = resolution.mesh, stretches(problem, resolution)
        # Without fields all samples are alike.
        self.first_samples = problem.options["samples"] or (FEWEST_SAMPLES if len(self.fields) else 2)

        points, states = self.mesh.points, len(self.fields.states)
        self.layout = Layout([Variable("spinor", (states, points, points), "", complex, "in one sample of the fields")])
        self.unused = ("levels.sampled.box",) if problem.grid_points else ()
        self.discretisation = {
            "grid_points": points,
            "time_step": max(stretch.step for stretch in self.stretches),
            "box": self.mesh.box,
            "seed": problem.options["seed"],
            "samples": problem.options["samples"] or f"at least {self.first_samples}",
        }
        steps = sum(stretch.legs * stretch.steps for stretch in self.stretches)
        # Per point: the spinor, its phases and copies; the fields as they are drawn; the mesh's tables.
        per_point = 8 * (12 * states + 4 * len(self.fields) + 12)
        readings = 8 * 4 * (ENERGY_BINS + 50) * max(stretch.legs for stretch in self.stretches)
        self.memory = available_cores() * (per_point * points**2 + readings + 32 * states * steps)
        if self.first_samples * states * points**2 * steps > _HOURS_OF_WORK:
            size = f"{self.first_samples} samples or more, of {steps:,} steps on {points}² points"
            _warn(f"numerics.tolerance: {size}, take many hours. Loosen it, or lower numerics.cutoff or output.stop.")

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        problem = self.problem
        readout = Readout(problem, self.mesh.nodes(problem.excitons))
        # The errors are judged at times of our own, so that the output times cannot change the number of samples.
        judged = np.linspace(problem.start, problem.stop, _JUDGED_TIMES)
        sampler = Sampler.of(readout, self.mesh, self.fields, self.stretches, np.concatenate([times, judged]))

        stored, done = control.restore(), 0.0
        averages = Averages(self.first_samples) if stored is None else Averages.from_arrays(stored)
        while averages.count < averages.goal:
            with closing(in_order(sampler, range(averages.count, averages.goal), control)) as samples:
                for sample in samples:
                    averages.add({name: series.values for name, series in readout.series(*sample).items()})
                    expected = self._samples_needed(averages)
                    if averages.count == averages.goal:
                        averages.goal += _next_round(averages.count, expected)
                    control.save(averages.to_arrays)
                    control.progress(done := max(done, averages.count / max(expected, averages.goal)))
        self.discretisation["samples"] = averages.count

        found = {}
        for name, series in readout.series(*self._no_sample(readout)).items():
            mean, error = averages.means[name][: len(times)], averages.error(name)[: len(times)]
            found[name] = attrs.evolve(series, values=mean)
            found[f"{name}_error"] = attrs.evolve(series, values=error, long_name=f"standard error: {series.long_name}")
        return found

    def _samples_needed(self, averages: Averages) -> int:
        """For two standard errors of population and spins to lie within the tolerance, as far as is known."""
        if self.problem.options["samples"] or averages.count < 2:
            return averages.goal
        excess = 2 * max(averages.error(name)[-_JUDGED_TIMES:].max() for name in _JUDGED) / self.problem.tolerance
        return math.ceil(excess**2 * averages.count)

    def _no_sample(self, readout: Readout) -> Sample:
        coherence = np.zeros((0, 1, self.problem.spins.size))
        return Sample(np.zeros((0, readout.size)), coherence, np.zeros((0, 0)), np.zeros(0))


def _next_round(count: int, expected: int) -> int:
    """Only part of what seems to be missing: the largest of many uncertain errors is an overestimate."""
    return min(max((expected - count) // 2, 8), 4 * count) if expected > count else 0


def _check_supported(problem: Problem) -> None:
    if problem.excitons.names != ("1s",):
        got = ", ".join(problem.excitons.names)
        raise InputError(
            "model.exciton_states", f"the level 'sampled' has 1s alone, got {got}. Set ['1s'], or choose another level."
        )
    if problem.initial is not None:
        raise InputError(
            "initial", "the level 'sampled' cannot start from a distribution. Give pulses, or choose another level."
        )
    for plugin, block in problem.blocks_of(Observable):
        if block.name.endswith("_error"):
            reason = "the level 'sampled' keeps names that end in '_error' for its standard errors"
            raise PluginError(f"plugin {plugin!r}: {reason}. Rename the observable {block.name!r}.")


def _check_classical(problem: Problem, fields: Fields) -> None:
    splitting, thermal = HBAR * fields.frequency.max(initial=0), BOLTZMANN * problem.temperature
    if splitting > _CLASSICAL * thermal:
        off = (1 - math.exp(-splitting / max(thermal, 1e-9))) / 2
        _warn(
            f"conditions.temperature: the impurity spins are split by {splitting:.2g} meV, which is not small against "
            f"kT = {thermal:.2g} meV. The level 'sampled' flips spins up and down alike, so a flip rate is {off:.0%} "
            "off. Raise the temperature, lower the field, or choose another level."
        )


def _warn(message: str) -> None:
    warnings.warn(message, QKWarning, stacklevel=3)
