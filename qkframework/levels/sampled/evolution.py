"""A batch of samples on its way through time: the order of free motion, potential, light and jumps within a step."""

from typing import Any

import attrs

from qkframework.base.constants import Array
from qkframework.levels.sampled.relaxation import Unravelling
from qkframework.levels.sampled.schedule import Stretch


@attrs.frozen(eq=False)
class Evolution:
    """`spinors` holds those of the samples. With jumps, those of their companions follow (see `relaxation`)."""

    spinors: list[Any]
    jumps: Unravelling

    def advance(self, stretch: Stretch, reading: int) -> None:
        """To the next reading. Each step is half a free motion, a kick, and half a free motion."""
        first, last, duration = reading * stretch.steps, (reading + 1) * stretch.steps - 1, stretch.step
        # The jumps between two readings happen in the middle. If that lies between two kicks, these take turns.
        middle = first + (stretch.steps - reading % 2) // 2
        self._move(duration / 2, stretch.gain(2 * first))
        for step in range(first, last + 1):
            self._turn(stretch, 2 * step)
            if stretch.light_to_come:
                self.jumps.add_noise(self.spinors, duration)
            elif step == middle:
                self.jumps.jump(self.spinors, duration * stretch.steps)
            self.spinors[0].kick(stretch.start + (step + 0.5) * duration, duration)
            self._turn(stretch, 2 * step + 1)
            halves = 1 if step == last else 2  # two halves that meet are taken as one
            self._move(halves * duration / 2, stretch.gain(2 * step + 1, halves))

    def _move(self, duration: float, gain: Array | None) -> None:
        for spinors in self.spinors:
            spinors.move(duration)
            if gain is not None:
                spinors.add_at_rest(gain)

    def _turn(self, stretch: Stretch, half_step: int) -> None:
        for spinors in self.spinors if stretch.turns is not None else ():
            spinors.mix(stretch.turns[half_step])  # type: ignore[index]
