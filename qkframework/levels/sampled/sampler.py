"""A batch of samples, from their seeds to their outputs. A Sampler holds small, plain arrays, as it may travel.

One turn by a jump operator turns the spins of a whole box, so that noise does not average within a sample. With such
operators, two more spinors go with each sample for as long as they are of use:

- Its *companion* takes the same random turns without any disorder. The true mean of the companions is known from the
  mean-field level, so their deviation shows how far luck has moved the average (see `ensemble.averages`).
- Its *twin* has the same disorder, and is only damped by the operators. That gives the coherence without their noise.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.blocks import JumpOperators, Loss
from qkframework.contracts.control import Control
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields, form_factors_in, random_numbers
from qkframework.levels.ensemble.rounds import Arrays, Report
from qkframework.levels.mean_field.equations import MeanField
from qkframework.levels.sampled import closed_form
from qkframework.levels.sampled.closed_form import ClosedForm
from qkframework.levels.sampled.equations import FreeMotion, Spinors
from qkframework.levels.sampled.evolution import Course, Evolution
from qkframework.levels.sampled.fading import Fading
from qkframework.levels.sampled.fast import FastSpinors
from qkframework.levels.sampled.readings import COHERENCE, CONTROLLED, Meter
from qkframework.levels.sampled.relaxation import Relaxation
from qkframework.levels.sampled.schedule import Stretch
from qkframework.solvers.simd import WIDTH


def damped(problem: Problem) -> Problem:
    """With the loss Σ L†L in place of the jump operators. That is all that they do to the coherence."""
    if not problem.has(JumpOperators):
        return problem
    blocks = (*problem.without(JumpOperators).blocks, ("relaxation", Loss("1 1/ps", problem.jump_rate)))
    return attrs.evolve(problem, blocks=blocks)


@attrs.frozen(eq=False, kw_only=True)
class Sampler:
    batch: ClassVar[int] = WIDTH  # how many samples it takes at once

    seed: int
    solver: type
    precision: Any
    tolerance: float
    undriven_from: float
    times: Array  # of the outputs, in any order
    box: Box
    fields: Fields
    filters: Array
    occupations: Array  # of the plane waves at the start
    initial_spin: Array  # a square root of the spin density at the start
    samples: Course
    fading: Fading | None = None
    twins: Course | None = None
    companions: Course | None = None
    scattered: ClosedForm | None = None  # the companions' outputs that `Course.closed_form` leaves
    known: Arrays = attrs.field(factory=dict)  # the true mean of the companions' outputs

    @classmethod
    def of(
        cls,
        problem: Problem,
        box: Box,
        fields: Fields,
        stretches: list[Stretch],
        times: Array,
        precision: Any,
        meter: Meter,
    ) -> "Sampler":
        samples = _course(problem, box, fields, stretches, meter)
        occupations = np.zeros(box.points**2)
        if problem.initial is not None:
            occupations = problem.initial.occupation(samples.motion.kinetic)
            occupations /= occupations.sum()
        shares, spin_states = np.linalg.eigh(problem.initial_spin_state[np.ix_(fields.states, fields.states)])
        return cls(
            seed=problem.options["seed"],
            solver=Spinors if problem.options["solver"] == "plain" else FastSpinors,
            precision=precision,
            tolerance=problem.tolerance,
            undriven_from=problem.undriven_from,
            times=times,
            box=box,
            fields=fields,
            filters=form_factors_in(box, problem.excitons),
            occupations=occupations,
            initial_spin=(spin_states * np.sqrt(shares.clip(0))) @ spin_states.conj().T,
            samples=samples,
        )._with_helpers(problem, stretches)

    def _with_helpers(self, problem: Problem, stretches: list[Stretch]) -> "Sampler":
        """With the closed form, the twins and the companions, as far as they are of use."""
        samples, states, jumps = self.samples, self.fields.states, self.samples.relaxation.operators
        unscattered = closed_form.unscattered(self.fields, samples.motion, jumps)
        fading = Fading.of(problem, samples.meter, unscattered)

        def with_closed_form(course: Course) -> Course:
            is_of_use = course.relaxation.walks and (len(jumps) or fading)
            return attrs.evolve(course, closed_form=_part(course, unscattered)) if is_of_use else course

        sampler = attrs.evolve(self, samples=with_closed_form(samples), fading=fading)
        if not len(jumps):
            return sampler
        # A companion's "waves" are all at rest, and hold the parts of a mixed spin state.
        hamiltonian = problem.hamiltonian[np.ix_(states, states)]
        at_rest = FreeMotion(np.zeros(len(states)), hamiltonian[None], np.zeros(len(states), dtype=int))
        driven = [stretch.driven(problem, states, hamiltonian) for stretch in stretches]
        meter = samples.meter.for_companions()
        companions = attrs.evolve(samples, motion=at_rest, stretches=driven, meter=meter, feels_disorder=False)
        twins = None
        if samples.relaxation.walks and problem.lights and problem.wants(*COHERENCE):
            twins = _course(damped(problem), self.box, self.fields, stretches, samples.meter.for_the_coherence())
        return attrs.evolve(
            sampler,
            twins=twins,
            companions=with_closed_form(companions),
            scattered=_part(companions, np.eye(len(unscattered)) - unscattered),
            known=_companions_mean(problem, self.times),
        )

    def __call__(self, indices: range, report: Report = lambda fraction: None) -> Arrays:
        """The variables of these samples, each with the shape (sample, time, ...), and their controls."""
        start, stop = self.samples.stretches[0].start, self.samples.stretches[-1].stop
        has_faded = (
            partial(self.fading.has_faded, self.samples.meter, []) if self.fading else lambda time, reading: False
        )

        def is_over(time: float, reading: Arrays) -> bool:
            report((time - start) / (stop - start))
            return has_faded(time, reading)

        found, last_step = self._follow(self.samples, indices, is_over)
        if self.fading:
            found["last_step"] = np.full((len(indices), 1), last_step)
            found["faded"] = np.tile(self.times > last_step, (len(indices), 1))
        if self.twins:
            exact, until = self._follow(self.twins, indices, partial(self._twins_have_served, report))
            for name in COHERENCE:
                found[name][:, self.times <= until] = exact[name][:, self.times <= until]
        return found | self._controls(self.companions, indices, last_step) if self.companions else found

    def _follow(self, course: Course, indices: range, is_over: Callable[..., bool]) -> tuple[Arrays, float]:
        """The variables, and the time of the last step."""
        evolution = Evolution(course, self.solver(course.motion, self.fields, *self._draw(indices)), self.seed, indices)
        return evolution.follow(self.times, self.precision, is_over).variables(), evolution.time

    def _twins_have_served(self, report: Report, time: float, reading: Arrays) -> bool:
        """The samples give the coherence too, with more noise. That matters no more once it is below the disorder's."""
        report(0.0)
        if time < self.undriven_from:
            return False
        coherence = reading["Y"]
        if self.samples.relaxation.only_dephases.all():  # the user expects no noise at all from a line width
            return bool(np.abs(coherence).max() < self.tolerance / 10)
        return bool(np.linalg.norm(coherence.mean(axis=0)) < np.linalg.norm(coherence.std(axis=0)))

    def _controls(self, course: Course, indices: range, last_step: float) -> Arrays:
        """The companions' deviations. From their last step on, they take the mean over all turns that may follow."""
        if course.closed_form and not course.relaxation.walks_in_the_dark:
            last_step = self.undriven_from
        spinors = Spinors(course.motion, self.fields, np.empty(0), np.tile(self.initial_spin, (len(indices), 1, 1)))
        evolution = Evolution(course, spinors, self.seed, indices)
        curves = evolution.follow(self.times, self.precision, lambda time, _: time >= last_step)
        if self.scattered and course.closed_form:
            curves.add_later(self.scattered, evolution.time, evolution.spinors.spin_density())
        found = curves.variables()
        return {f"{name} control": found[name] - self.known[name] for name in self.known.keys() & found.keys()}

    def _draw(self, indices: range) -> tuple[Array, Array]:
        """The fields on the mesh and the spinors at the start, as `Spinors` takes them."""
        size, points = len(self.fields.states), self.box.points**2
        values = np.empty((len(indices), len(self.fields), points), self.precision)
        psi = np.zeros((len(indices), size, points), dtype=complex)
        for place, index in enumerate(indices):
            drawn = self.fields.draw(self.box, self.filters, random_numbers(self.seed, index))
            values[place] = drawn.reshape(-1, points)
            if self.occupations.any():
                # Random phases make the plane waves, and the parts of a mixed spin state, incoherent.
                angles = random_numbers(self.seed, index, 1).uniform(0, math.tau, (size, points))
                spinor = self.initial_spin @ (np.sqrt(self.occupations) * np.exp(1j * angles))
                psi[place] = spinor / np.linalg.norm(spinor)
        return values, psi


def _course(problem: Problem, box: Box, fields: Fields, stretches: list[Stretch], meter: Meter) -> Course:
    motion = FreeMotion.of(problem, box, fields.states)
    driven = [stretch.driven(problem, fields.states, motion.at_rest) for stretch in stretches]
    return Course(motion=motion, stretches=driven, relaxation=Relaxation.of(problem, fields, motion), meter=meter)


def _part(course: Course, projector: Array) -> ClosedForm:
    """The closed form for that part of each output's operator."""
    rows = {name: own @ projector for name, own in course.meter.spin_rows().items()}
    generator = closed_form.generator(course.motion, course.relaxation.operators)
    return ClosedForm.of(rows, course.meter.integrals.rates, generator)


def _companions_mean(problem: Problem, times: Array) -> Arrays:
    """They feel neither disorder nor losses, so the level `mean-field` gives it."""
    rising, place = np.unique(times, return_inverse=True)
    wanted = frozenset(name for name in CONTROLLED if problem.wants(name))
    ideal = attrs.evolve(problem.without(Loss), grid_points=None, time_step=None, wanted=wanted)
    series = MeanField(ideal).solve(rising, Control())
    return {name: series[name].values[place] for name in CONTROLLED if name in series}
