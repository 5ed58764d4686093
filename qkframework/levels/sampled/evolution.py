"""A batch of spinors on its way through time: the order of free motion, potential, light and jumps within a step."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.ensemble.rounds import Arrays
from qkframework.levels.sampled.closed_form import ClosedForm, generator
from qkframework.levels.sampled.curves import Curves
from qkframework.levels.sampled.equations import FreeMotion
from qkframework.levels.sampled.readout import SpinorReadout
from qkframework.levels.sampled.relaxation import SpinRelaxation, Unravelling
from qkframework.levels.sampled.schedule import Stretch

_SPLINE_READINGS = 6  # a quintic needs so many


@attrs.frozen(eq=False, kw_only=True)
class Course:
    """What one kind of spinor goes through, and what is read from it. It is the same for all batches."""

    motion: FreeMotion
    stretches: list[Stretch]
    relaxation: SpinRelaxation
    readout: SpinorReadout
    feels_disorder: bool = True
    closed_form: ClosedForm | None = None  # gives its part of the outputs from the first stretch that is undriven

    @classmethod
    def of(
        cls, problem: Problem, box: Box, fields: Fields, stretches: list[Stretch], readout: SpinorReadout
    ) -> "Course":
        motion = FreeMotion.of(problem, box, fields.states)
        driven = [stretch.driven(problem, fields.states, motion.at_rest) for stretch in stretches]
        return cls(
            motion=motion, stretches=driven, relaxation=SpinRelaxation.of(problem, fields, motion), readout=readout
        )

    def with_closed_form(self, unscattered: Array) -> "Course":
        return attrs.evolve(self, closed_form=self.in_closed_form(unscattered)) if self.relaxation.walks else self

    def in_closed_form(self, projector: Array) -> ClosedForm:
        """That part of each output's operator."""
        rows = {name: own @ projector for name, own in self.readout.spin_rows.items()}
        return ClosedForm.of(rows, self.readout.integrals.rates, generator(self.motion, self.relaxation.operators))


class Evolution:
    def __init__(self, course: Course, spinors: Any, seed: int, indices: range) -> None:
        self.course, self.spinors, self.time = course, spinors, course.stretches[0].start
        self._jumps = Unravelling(course.relaxation, seed, indices)

    def follow(
        self, times: Array, is_over: Callable[[float, Arrays], bool], shares: Callable[[Array], Array] = np.ones_like
    ) -> Curves:
        """To the last stretch's stop, or until `is_over(time, reading)`. The curves hold the outputs at the `times`.

        `shares(times)` says how much of the readings counts.
        """
        course, readings, was_driven = self.course, [self.read()], True
        curves = Curves(course.readout, times, self.time, readings[0])
        for stretch in course.stretches:
            if was_driven and stretch.is_undriven and course.closed_form:
                curves.split_off(course.closed_form, self.time, self.spinors.spin_density())
                self.spinors = self._jumps.confine(self.spinors)
                readings = [self.read()]
            readings, reading_times, was_driven = readings[-1:], stretch.reading_times, not stretch.is_undriven
            for count, time in enumerate(reading_times[1:].tolist()):
                if is_over(self.time, readings[-1]) and not 0 < count < _SPLINE_READINGS:
                    break
                self._advance(stretch, count)
                self.time = time
                readings.append(self.read())
            if len(readings) > 1:
                curves.add(reading_times[: len(readings)], readings, shares(reading_times[: len(readings)]))
            if len(readings) < len(reading_times):
                break
        return curves

    def read(self) -> Arrays:
        reading = self.course.readout.read(self.spinors, self.time)
        if "Y" in reading:
            reading["Y"] *= self._jumps.vacuum[:, None]
        return reading

    def _advance(self, stretch: Stretch, reading: int) -> None:
        """To the next reading. Each step is half a free motion, a kick, and half a free motion."""
        first, last, duration = reading * stretch.steps, (reading + 1) * stretch.steps - 1, stretch.step
        # The jumps between two readings happen in the middle. If that lies between two kicks, these take turns.
        middle, relaxes = first + (stretch.steps - reading % 2) // 2, len(self.course.relaxation.operators)
        self._move(duration / 2, stretch.gain(2 * first))
        for step in range(first, last + 1):
            self._turn(stretch, 2 * step)
            if relaxes and stretch.light_to_come:
                self._jumps.in_the_light(self.spinors, duration)
            elif relaxes and step == middle:
                self._jumps.in_the_dark(self.spinors, duration * stretch.steps)
            if self.course.feels_disorder:
                self.spinors.kick(stretch.start + (step + 0.5) * duration, duration)
            self._turn(stretch, 2 * step + 1)
            halves = 1 if step == last else 2  # two halves that meet are taken as one
            self._move(halves * duration / 2, stretch.gain(2 * step + 1, halves))

    def _move(self, duration: float, gain: Array | None) -> None:
        self.spinors.move(duration)
        if gain is not None:
            self.spinors.add_at_rest(self._jumps.vacuum[:, None] * gain)

    def _turn(self, stretch: Stretch, half_step: int) -> None:
        if stretch.turns is not None:
            self.spinors.mix(stretch.turns[half_step])
