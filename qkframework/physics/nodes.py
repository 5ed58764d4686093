"""Nodes: the exciton states and kinetic energies at which densities are kept."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.physics.excitons import Excitons
from qkframework.physics.form_factors import FormFactors

_MOST_REMEMBERED = 600  # nodes
_latest: list[tuple[object, Array]] = [(None, np.empty(0))]


@attrs.frozen(eq=False)
class Nodes:
    """One entry per node in every array, in meV and nm. The bright nodes come first, one per s state.

    A node of weight zero stands for one exact kinetic energy; the others each stand for a cell of a parabola.
    """

    excitons: Excitons = attrs.field(repr=False)
    state: Array  # index into excitons.states
    kinetic_energy: Array
    cell: Array  # (nodes, 2): the kinetic energies between which the cell lies
    bright_count: int

    @classmethod
    def build(
        cls,
        excitons: Excitons,
        kinetic_energy: Sequence[float] | Array = (),
        widths: Sequence[float] | Array = (),
        shells: Sequence[tuple[int, float]] = (),
    ) -> "Nodes":
        """Bright nodes, then exact `shells` as (state, kinetic energy), then one quadrature rule per state."""
        bright = [(index, 0.0) for index, state in enumerate(excitons.states) if not state.angular_momentum]
        exact = np.array([*bright, *shells]).reshape(-1, 2)
        edges = np.concatenate([[0], np.cumsum(widths)])
        count = len(excitons.states)
        return cls(
            excitons,
            np.concatenate([exact[:, 0], np.repeat(np.arange(count), len(widths))]).astype(int),
            np.concatenate([exact[:, 1], np.tile(kinetic_energy, count)]),
            np.concatenate([exact[:, [1, 1]], np.tile(np.column_stack([edges[:-1], edges[1:]]), (count, 1))]),
            len(bright),
        )

    def __len__(self) -> int:
        return len(self.state)

    @property
    def bright(self) -> Array:
        return np.arange(len(self)) < self.bright_count

    @property
    def wave_number(self) -> Array:
        return np.sqrt(self.kinetic_energy / self.excitons.dispersion)

    @property
    def energy(self) -> Array:
        """Counted from the bottom of the 1s parabola."""
        return self.excitons.offsets[self.state] + self.kinetic_energy

    @property
    def weight(self) -> Array:
        """K dK/2π in 1/nm², twice that for a state that stands for both signs of l."""
        return self.excitons.densities_of_states[self.state] * (self.cell[:, 1] - self.cell[:, 0])

    @property
    def oscillator_amplitude(self) -> Array:
        """φ(0)/φ_1s(0) of each bright node."""
        at_origin = [self.excitons.states[index].coefficients.sum() for index in self.state[self.bright]]
        return np.array(at_origin) / self.excitons.state("1s").coefficients.sum()

    def form_factors(self) -> Array:
        """F_ee, F_eh and F_hh between all nodes, shape (3, nodes, nodes)."""
        if len(self) > _MOST_REMEMBERED:
            return self._form_factors()
        # They depend on neither the impurities nor the field, so the next run can often use them again.
        excitons = self.excitons
        key = (excitons.well.subbands, excitons.masses, excitons.well.material["permittivity"], excitons.names)
        grid = self.state.tobytes(), self.kinetic_energy.tobytes(), self.cell.tobytes()
        remembered = _latest[0]
        if remembered[0] != (key, grid):
            remembered = _latest[0] = (key, grid), self._form_factors()
            remembered[1].flags.writeable = False
        return remembered[1]

    def _form_factors(self) -> Array:
        states, wave_number = self.excitons.states, self.wave_number
        largest = math.sqrt(self.cell.max(initial=0) / self.excitons.dispersion)
        members = [np.flatnonzero(self.state == index) for index in range(len(states))]
        blocks = {}
        for first, second in combinations_with_replacement(range(len(states)), 2):
            table = FormFactors(self.excitons, states[first], states[second], largest)
            blocks[first, second] = table.matrix(wave_number[members[first]], wave_number[members[second]])
            blocks.setdefault((second, first), blocks[first, second].transpose(0, 2, 1))
        if len(states) == 1:
            return blocks[0, 0]
        by_state = np.block([[blocks[first, second] for second in range(len(states))] for first in range(len(states))])
        place = np.argsort(np.concatenate(members))
        return by_state.take(place, axis=1).take(place, axis=2)
