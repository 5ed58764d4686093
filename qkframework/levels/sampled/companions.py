"""One turn by a jump operator turns the spins of a whole box, so that noise does not average within a sample.

A sample's *companion* therefore takes the same random turns without any disorder. The true mean of the companions is
known from the mean-field level, so their deviation shows how far luck has moved the average (see `ensemble.averages`).
"""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.blocks import Loss
from qkframework.contracts.control import Control
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.rounds import Arrays
from qkframework.levels.mean_field.equations import MeanField
from qkframework.levels.sampled.closed_form import ClosedForm
from qkframework.levels.sampled.equations import FreeMotion
from qkframework.levels.sampled.evolution import Course, Evolution
from qkframework.levels.sampled.readout import CONTROLLED


@attrs.frozen(eq=False)
class Companions:
    course: Course
    rest: ClosedForm  # for the part of the outputs that the course's own closed form leaves
    times: Array
    known: Arrays  # the true mean of the outputs
    latest_step: float  # after it, the turns change nothing that is read from the samples themselves

    @classmethod
    def of(cls, problem: Problem, samples: Course, unscattered: Array, times: Array) -> "Companions":
        states = samples.readout.states
        hamiltonian = problem.hamiltonian[np.ix_(states, states)]
        course = attrs.evolve(
            samples,
            # The "waves" are all at rest, and hold the parts of a mixed spin state.
            motion=FreeMotion(np.zeros(len(states)), hamiltonian[None], np.zeros(len(states), dtype=int)),
            stretches=[stretch.driven(problem, states, hamiltonian) for stretch in samples.stretches],
            readout=samples.readout.for_companions(),
            feels_disorder=False,
        )
        rising, place = np.unique(times, return_inverse=True)
        wanted = frozenset(filter(problem.wants, CONTROLLED))
        ideal = attrs.evolve(problem.without(Loss), grid_points=None, time_step=None, wanted=wanted)
        series = MeanField(ideal).solve(rising, Control())
        return cls(
            course.with_closed_form(unscattered),
            course.in_closed_form(np.eye(len(unscattered)) - unscattered),
            times,
            {name: series[name].values[place] for name in CONTROLLED if name in series},
            problem.stop if samples.relaxation.walks_in_the_dark else problem.undriven_from,
        )

    def controls(self, evolution: Evolution, last_step: float) -> Arrays:
        """Their deviations. From the last step on, they take the mean over all the turns that may follow."""
        curves = evolution.follow(self.times, lambda time, _: time >= min(last_step, self.latest_step))
        curves.add_later(self.rest, evolution.time, evolution.spinors.spin_density())
        found = curves.variables()
        return {f"{name} control": found[name] - self.known[name] for name in self.known.keys() & found.keys()}
