"""The level as a run sees it: the average over its samples, and when that is good enough."""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts import signals
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout, Series
from qkframework.levels.ensemble.averages import Averages
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.ensemble.rounds import Arrays, Ensemble
from qkframework.levels.sampled import checks
from qkframework.levels.sampled.cost import Cost
from qkframework.levels.sampled.fading import Fading
from qkframework.levels.sampled.readout import COHERENCE, SpinorReadout
from qkframework.levels.sampled.resolution import discretise
from qkframework.levels.sampled.sampler import Sampler, damped

_SPINS = ("population", "electron_spin", "hole_spin")
_JUDGED_TIMES = 100


class Sampled(Equations):
    def __init__(self, problem: Problem) -> None:
        checks.check_supported(problem)
        self.problem = problem = damped(problem) if _wants_only_the_coherence(problem) else problem
        self.fields = Fields.of(problem)
        checks.check_classical(problem, self.fields)
        checks.check_backscattering(problem, self.fields)
        self.box, self.stretches = discretise(problem, self.fields)
        self.cost = cost = Cost(problem, self.fields, self.box, self.stretches)
        self.seconds, self.cores_used = cost.seconds(), cost.batches
        self.memory, self.memory_per_time = cost.memory(), cost.memory_per_time()
        shape = len(self.fields.states), self.box.points, self.box.points
        self.layout = Layout([Variable("spinor", shape, "", complex, "in one sample of the fields")])
        self.unused = ("levels.sampled.box",) if problem.grid_points else ()
        self.discretisation = {
            "grid_points": self.box.points,
            "time_step": max(stretch.step for stretch in self.stretches),
            "box": self.box.side,
            "seed": problem.options["seed"],
            "samples": problem.options["samples"] or f"at least {cost.fewest_samples}",
        }

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        # The errors are judged at times of our own, so that the output times cannot change the number of samples.
        sampler = self.sampler(np.concatenate([times, self._judged_times()]))
        averages = self._ensemble(sampler).average(control)
        self.discretisation["samples"] = averages.count
        blanks = Readout(self.problem, self.box.nodes(self.problem.excitons)).blank()
        found = averages.series({name: blanks[name] for name in blanks if name in averages.means}, slice(len(times)))
        if sampler.fading:
            self.discretisation["last_step"] = averages.mean("last_step").item()
            found |= _with_doubts(found, sampler.fading, averages.mean("faded")[: len(times)])
        # The ratio of the means, and not the mean of the ratios.
        return found | signals.degrees_of_polarization(found) if self.problem.emits else found

    def coherence_samples(self, times: Array, control: Control, indices: range) -> Iterator[Array]:
        level = self._for_the_coherence
        for sample in level._ensemble(level.sampler(times, reads_spins=False)).each(indices, control):
            yield sample["coherence_real"][:, 0] + 1j * sample["coherence_imag"][:, 0]

    def sampler(self, times: Array, *, reads_spins: bool = True) -> Sampler:
        readout = SpinorReadout.of(self.problem, self.box, self.fields.states, self.cost.precision)
        readout = readout if reads_spins else readout.for_the_coherence()
        return Sampler.of(self.problem, self.box, self.fields, self.stretches, readout, times)

    @cached_property
    def _for_the_coherence(self) -> "Sampled":
        is_that = _wants_only_the_coherence(self.problem)
        return self if is_that else Sampled(attrs.evolve(self.problem, wanted=frozenset(COHERENCE)))

    def _ensemble(self, sampler: Sampler) -> Ensemble:
        return Ensemble(
            sampler=sampler,
            excess=self._excess,
            samples=self.problem.options["samples"],
            fewest=self.cost.fewest_samples,
            expected=self.cost.expected_samples,
            batch=sampler.batch,
            memory=self.cost.batch_memory(len(sampler.times)),
            outputs=self._completed,
        )

    def _completed(self, sample: Arrays) -> Arrays:
        """With the variables that follow from one sample's others."""
        series = {name: Series(values, (), "", "") for name, values in sample.items()}
        more = signals.degrees_of_polarization(series) if "emission" in sample else {}
        if self.problem.impurity_response:
            more |= signals.impurities_at_rest(len(sample["population"]))
        return {name: variable.values for name, variable in (more | series).items()}

    def _judged_times(self) -> Array:
        """Evenly spread. In a long run, half of them lie in the first picoseconds, where the spins are large."""
        problem = self.problem
        if problem.duration < 30 or not problem.choices.judges_early_times:
            return np.linspace(problem.start, problem.stop, _JUDGED_TIMES)
        ends = [problem.start, problem.start + 15, problem.stop]
        return np.interp(np.linspace(0, 2, _JUDGED_TIMES), [0, 1, 2], ends)

    def _excess(self, averages: Averages) -> float:
        """Two standard errors must lie within the tolerance: of the spins, and of a coherence that is named."""
        judged = [name for name in COHERENCE if name in (self.problem.wanted or ())]
        judged += [] if _wants_only_the_coherence(self.problem) else _SPINS
        own = slice(-_JUDGED_TIMES, None)
        # Once a batch fades, its components that were not asked for mean nothing.
        is_stepped = averages.mean("faded")[own] == 0 if "faded" in averages.means else slice(None)
        largest = max(averages.error(name, own)[is_stepped].max() for name in judged)
        return 2 * largest / self.problem.tolerance


def _wants_only_the_coherence(problem: Problem) -> bool:
    return problem.wants(*COHERENCE) and problem.wanted is not None and problem.wanted <= set(COHERENCE)


def _with_doubts(found: dict[str, Series], fading: Fading, faded: Array) -> dict[str, Series]:
    """The errors, widened by what may be left of each variable once it has `faded`."""
    errors = {name: found[f"{name}_error"] for name in fading.doubts}
    return {
        f"{name}_error": attrs.evolve(
            error, values=np.hypot(error.values, np.outer(faded, fading.doubts[name]).reshape(error.values.shape))
        )
        for name, error in errors.items()
    }
