"""The level as a run sees it: what it refuses, the memory that it needs, and outputs with their standard errors."""

import math

import attrs
import numpy as np

from qkframework.base.constants import BOLTZMANN, HBAR, Array
from qkframework.base.errors import InputError, PluginError, warn
from qkframework.contracts.blocks import Loss, Observable
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import ENERGY_BINS, Readout, Series
from qkframework.contracts.signals import degrees_of_polarization
from qkframework.levels.ensemble.averages import Averages
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.ensemble.rounds import FEWEST_SAMPLES, Ensemble
from qkframework.levels.mean_field.equations import MeanField
from qkframework.levels.sampled.resolution import Resolution
from qkframework.levels.sampled.sampler import Sampler
from qkframework.levels.sampled.schedule import stretches
from qkframework.solvers.simd import WIDTH

_JUDGED = ("population", "electron_spin", "hole_spin")
_JUDGED_TIMES = 100
# The outputs that a companion without disorder has too.
_CONTROLLED = (
    *_JUDGED,
    "state_population",
    "state_electron_spin",
    "state_hole_spin",
    "exchange_splitting",
    "impurity_tilt",
)
_CLASSICAL = 0.1  # the impurity splitting over kT at which a spin-flip rate is 5 % off
_SECONDS_PER_AMPLITUDE = 5e-9  # for one step of one sample, in single precision
_ROUNDING_PER_STEP = 2e-7  # of the population, in single precision


class Sampled(Equations):
    def __init__(self, problem: Problem) -> None:
        _check_supported(problem)
        self.problem, self.fields = problem, Fields.of(problem)
        _check_classical(problem, self.fields)
        _check_backscattering(problem, self.fields)
        resolution = Resolution.of(problem, self.fields)
        self.box, self.stretches = resolution.box, stretches(problem, resolution)
        is_random = len(self.fields) or problem.initial or len(problem.jump_operators)
        self.first_samples = problem.options["samples"] or (FEWEST_SAMPLES if is_random else 2)
        points, states = self.box.points, len(self.fields.states)
        self.layout = Layout([Variable("spinor", (states, points, points), "", complex, "in one sample of the fields")])
        self.unused = ("levels.sampled.box",) if problem.grid_points else ()
        self.discretisation = {
            "grid_points": points,
            "time_step": max(stretch.step for stretch in self.stretches),
            "box": self.box.side,
            "seed": problem.options["seed"],
            "samples": problem.options["samples"] or f"at least {self.first_samples}",
        }

        legs = sum(stretch.legs for stretch in self.stretches)
        steps = sum(stretch.legs * stretch.steps for stretch in self.stretches)
        work = states * points**2 * (steps + legs)
        # Single precision is twice as fast. It is taken where that counts, and where its rounding does not.
        is_single = work > 3e6 and steps * _ROUNDING_PER_STEP < problem.tolerance / 3
        self.precision = np.dtype(np.float32 if is_single and not problem.resumes_first_release else float)
        per_sample = _SECONDS_PER_AMPLITUDE * self.precision.itemsize / 4 * work + 1e-5 * (steps + 2 * legs)
        self.expected_samples = problem.options["samples"] or self._typical_samples(bool(is_random))
        self.seconds = 0.1 + per_sample * WIDTH * math.ceil(self.expected_samples / WIDTH)
        self.cores_used = math.ceil(self.expected_samples / WIDTH)

        # For one thread. Per point: the spinors twice and their fields, the tables of free motion, one draw.
        in_lanes = WIDTH * self.precision.itemsize * (4 * states + len(self.fields))
        per_point = in_lanes + 100 * states**2 + 32 * len(self.fields) + 100
        readings = 8 * WIDTH * 5 * (ENERGY_BINS + 50) * max(stretch.legs for stretch in self.stretches)
        self.memory = per_point * points**2 + readings + 32 * states * steps
        if self.seconds > 1e4:
            size = f"about {self.expected_samples} samples, of {steps:,} steps on {points}² points"
            warn(f"numerics.tolerance: {size}, take many hours. Loosen it, or lower numerics.cutoff or output.stop.")

    def _typical_samples(self, is_random: bool) -> int:
        """The box is sized so that a spin scatters between samples by about 0.4 √tolerance."""
        problem = self.problem
        scatter = 0.4 * math.sqrt(problem.tolerance)
        jumps, spin = problem.jump_operators, problem.spins.electron[:, None]
        if np.any(jumps @ spin - spin @ jumps):
            scatter = max(scatter, 0.15)  # jumps of the electron's spin are hardly tamed by the companions
        return max(self.first_samples, math.ceil((2 * scatter / problem.tolerance) ** 2) if is_random else 0)

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        problem = self.problem
        readout = Readout(problem, self.box.nodes(problem.excitons))
        # The errors are judged at times of our own, so that the output times cannot change the number of samples.
        all_times = np.concatenate([times, self._judged_times()])
        sampler = Sampler.of(readout, self.box, self.fields, self.stretches, all_times, self.precision)
        known = self._companions_mean(all_times) if len(sampler.jumps) else {}

        def outputs(sample: dict[str, Array]) -> dict[str, Array]:
            values = readout.series(*sampler.reader.sample(sample["own"]))
            controls = readout.series(*sampler.reader.sample(sample["companion"])) if known else {}
            found = {name: series.values for name, series in values.items()}
            return found | {f"{name} control": controls[name].values - mean for name, mean in known.items()}

        averages = Ensemble(
            sampler=sampler,
            excess=self._excess,
            samples=problem.options["samples"],
            fewest=self.first_samples,
            expected=self.expected_samples,
            batch=WIDTH,
            memory=self.memory + 3 * WIDTH * self.precision.itemsize * sampler.reader.size * len(all_times),
            outputs=outputs,
        ).average(control)
        self.discretisation["samples"] = averages.count
        found = averages.series(readout.blank(), slice(len(times)))
        # The ratio of the means, and not the mean of the ratios.
        return found | degrees_of_polarization(found) if problem.emits else found

    def _judged_times(self) -> Array:
        """Evenly spread. In a long run, half of them lie in the first picoseconds, where the spins are large."""
        problem = self.problem
        if problem.duration < 30 or problem.resumes_first_release:
            return np.linspace(problem.start, problem.stop, _JUDGED_TIMES)
        ends = [problem.start, problem.start + 15, problem.stop]
        return np.interp(np.linspace(0, 2, _JUDGED_TIMES), [0, 1, 2], ends)

    def _companions_mean(self, times: Array) -> dict[str, Array]:
        """The true mean of the companions, which feel neither disorder nor losses."""
        kept = tuple((plugin, block) for plugin, block in self.problem.blocks if not isinstance(block, Loss))
        rising, place = np.unique(times, return_inverse=True)
        problem = attrs.evolve(self.problem, blocks=kept, grid_points=None, time_step=None)
        series = MeanField(problem).solve(rising, Control())
        return {name: series[name].values[place] for name in _CONTROLLED if name in series}

    def _excess(self, averages: Averages) -> float:
        """Two standard errors of the population and of the spins must lie within the tolerance."""
        largest = max(averages.error(name, slice(-_JUDGED_TIMES, None)).max() for name in _JUDGED)
        return 2 * largest / self.problem.tolerance


def _check_supported(problem: Problem) -> None:
    if problem.excitons.names != ("1s",):
        got = ", ".join(problem.excitons.names)
        raise InputError(
            "model.exciton_states", f"the level 'sampled' has 1s alone, got {got}. Set ['1s'], or choose another level."
        )
    for plugin, block in problem.blocks_of(Observable):
        if block.name.endswith("_error"):
            reason = "the level 'sampled' keeps names that end in '_error' for its standard errors"
            raise PluginError(f"plugin {plugin!r}: {reason}. Rename the observable {block.name!r}.")


def _check_backscattering(problem: Problem, fields: Fields) -> None:
    """Turning K round transfers 2K. On a mesh, a transfer beyond the cutoff's wave number acts as a smaller one."""
    if len(fields) and problem.initial is not None and (share := problem.initial.share_above(problem.cutoff / 4)) > 0.1:
        warn(
            f"numerics.cutoff: {share:.0%} of the excitons start above a quarter of the cutoff. The level 'sampled' "
            "scatters those backwards too strongly. Raise the cutoff to four times their kinetic energy, or more."
        )


def _check_classical(problem: Problem, fields: Fields) -> None:
    """The two factors come from a self-consistent Born calculation with quantum and with classical impurities."""
    temperature = min((layer.temperature for layer in problem.layers if layer.density), default=math.inf)
    splitting, thermal = HBAR * fields.frequency.max(initial=0), BOLTZMANN * temperature
    if splitting > _CLASSICAL * thermal:
        ratio = splitting / max(thermal, 1e-9)
        along, across = 0.15 * math.tanh(ratio / 2), 0.035 * math.tanh(ratio / 2)
        direction = np.abs(np.einsum("imn,nm->i", problem.spins.impurity, problem.impurity_hamiltonian))
        axis = f" ({'xyz'[direction.argmax()]})" if direction.max() > 0.99 * np.linalg.norm(direction) else ""
        warn(
            f"conditions.temperature: the impurity spins are split by {splitting:.2g} meV, which is not small against "
            f"kT = {thermal:.2g} meV. The level 'sampled' flips spins up and down alike, so a flip rate is "
            f"{(1 - math.exp(-ratio)) / 2:.0%} off. Expect the electron spin along the field{axis} to be off by about "
            f"{along:.1g}, and more at late times. The spin across the field, which a Kerr probe sees in a field in "
            f"the plane, is off by only about {across:.1g}."
        )
