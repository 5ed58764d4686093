"""A batch of samples, from their seeds to their outputs. A Sampler holds small, plain arrays, as it may travel.

With jump operators, a sample has a companion (see `companions`), and a *twin*. The twin has the same disorder, and is
only damped by the operators. That gives the coherence without their noise.
"""

import math
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.blocks import JumpOperators, Loss
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields, form_factors_in, random_numbers
from qkframework.levels.ensemble.rounds import Arrays, Report
from qkframework.levels.sampled.closed_form import unscattered_part
from qkframework.levels.sampled.companions import Companions
from qkframework.levels.sampled.equations import Spinors
from qkframework.levels.sampled.evolution import Course, Evolution
from qkframework.levels.sampled.fading import Fader, Fading
from qkframework.levels.sampled.fast import FastSpinors
from qkframework.levels.sampled.readout import COHERENCE, SpinorReadout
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
    tolerance: float
    undriven_from: float
    times: Array  # of the outputs, in any order
    box: Box
    fields: Fields
    filters: Array
    occupations: Array  # of the plane waves at the start
    initial_spin: Array  # a square root of the spin density at the start
    samples: Course
    fading: Fading | None
    twins: Course | None
    companions: Companions | None

    @classmethod
    def of(
        cls, problem: Problem, box: Box, fields: Fields, stretches: list[Stretch], readout: SpinorReadout, times: Array
    ) -> "Sampler":
        samples, twins = Course.of(problem, box, fields, stretches, readout), None
        jumps = samples.relaxation.operators
        unscattered = unscattered_part(fields, samples.motion, jumps)
        fading = Fading.of(problem, readout, unscattered)
        if len(jumps) and samples.relaxation.walks and problem.lights and readout.has_coherence:
            twins = Course.of(damped(problem), box, fields, stretches, readout.for_the_coherence())
        occupations = np.zeros(box.points**2)
        if problem.initial is not None:
            occupations = problem.initial.occupation(samples.motion.kinetic)
            occupations /= occupations.sum()
        shares, spin_states = np.linalg.eigh(fields.restrict(problem.initial_spin_state))
        return cls(
            seed=problem.options["seed"],
            solver=Spinors if problem.options["solver"] == "plain" else FastSpinors,
            tolerance=problem.tolerance,
            undriven_from=problem.undriven_from,
            times=times,
            box=box,
            fields=fields,
            filters=form_factors_in(box, problem.excitons),
            occupations=occupations,
            initial_spin=(spin_states * np.sqrt(shares.clip(0))) @ spin_states.conj().T,
            samples=samples.with_closed_form(unscattered) if len(jumps) or fading else samples,
            fading=fading,
            twins=twins,
            companions=Companions.of(problem, samples, unscattered, times) if len(jumps) else None,
        )

    def __call__(self, indices: range, report: Report = lambda fraction: None) -> Arrays:
        """The variables of these samples, each with the shape (sample, time, ...), and their controls."""
        start, stop = self.samples.stretches[0].start, self.samples.stretches[-1].stop
        fader = Fader(self.fading, self.samples.readout) if self.fading else None

        def is_over(time: float, reading: Arrays) -> bool:
            report((time - start) / (stop - start))
            return fader is not None and fader.is_over(time, reading)

        found, last_step = self._follow(self.samples, indices, is_over, fader.shares if fader else np.ones_like)
        if fader:
            found["last_step"] = np.full(len(indices), last_step)
            found["faded"] = np.tile(1 - fader.shares(self.times), (len(indices), 1))
        if self.twins:
            exact, until = self._follow(self.twins, indices, partial(self._twins_have_served, report))
            for name in COHERENCE:
                found[name][:, self.times <= until] = exact[name][:, self.times <= until]
        if self.companions:
            course, psi = self.companions.course, np.tile(self.initial_spin, (len(indices), 1, 1))
            evolution = Evolution(course, Spinors(course.motion, self.fields, np.empty(0), psi), self.seed, indices)
            found |= self.companions.controls(evolution, last_step)
        return found

    def _follow(self, course: Course, indices: range, *how: Any) -> tuple[Arrays, float]:
        """The variables, and the time of the last step. `how` goes to `Evolution.follow`."""
        evolution = Evolution(course, self.solver(course.motion, self.fields, *self._draw(indices)), self.seed, indices)
        return evolution.follow(self.times, *how).variables(), evolution.time

    def _twins_have_served(self, report: Report, time: float, reading: Arrays) -> bool:
        """The samples give the coherence too, with more noise. That matters no more once it is below the disorder's."""
        report(1.0)
        if time < self.undriven_from:
            return False
        if self.samples.relaxation.only_dephases.all():  # a line width is to add no noise at all
            return bool(np.abs(reading["Y"]).max() < self.tolerance / 100)
        return bool(np.linalg.norm(reading["Y"].mean(axis=0)) < np.linalg.norm(reading["Y"].std(axis=0)))

    def _draw(self, indices: range) -> tuple[Array, Array]:
        """The fields on the mesh and the spinors at the start, as `Spinors` takes them."""
        size, points = len(self.fields.states), self.box.points**2
        values = np.empty((len(indices), len(self.fields), points), self.samples.readout.precision)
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
