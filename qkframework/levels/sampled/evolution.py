"""A batch of WIDTH samples on their way through time, with the companions of `relaxation` if there are jumps."""

import attrs
import numpy as np
from scipy.linalg import expm

from qkframework.base.constants import HBAR, Array
from qkframework.levels.sampled.propagation import Propagator
from qkframework.levels.sampled.relaxation import History, Kraus, white_noise
from qkframework.levels.sampled.schedule import Stretch
from qkframework.solvers.simd import WIDTH


@attrs.frozen(eq=False)
class Stage:
    """A stretch of time, with what happens in each half step of each leg."""

    stretch: Stretch
    gains: Array | None  # from the light
    turns: Array | None  # by time-dependent Hamiltonians
    light_to_come: bool


class Evolution:
    def __init__(
        self,
        propagator: Propagator,
        hamiltonian: Array,
        jumps: Array,
        initial: Array,
        seeds: list[np.random.SeedSequence],
    ) -> None:
        """`hamiltonian` is the mean field, and `initial` a square root of the spin density at the start."""
        self.propagator, self._hamiltonian, self._jumps = propagator, hamiltonian, jumps
        self.companions: Array | None = None
        if len(jumps):
            # Each companion is a matrix Ψ with the spin density Ψ Ψ†. Light fills its first column.
            self.companions = np.tile(initial.astype(complex), (WIDTH, 1, 1))
            self.history, self.companion_history = History(seeds), History(seeds)
            self._randoms = [np.random.default_rng([*seed.generate_state(4), 1]) for seed in seeds]

    def begin(self, stage: Stage) -> None:
        step = stage.stretch.step
        self._stage = stage
        self.propagator.set_step(step)
        self._half_turn = expm(-0.5j * step / HBAR * self._hamiltonian)
        self._spin_motion = {0.5: self._half_turn, 1.0: self._half_turn @ self._half_turn}
        if len(self._jumps):
            self._kraus = Kraus.of(self._jumps, step * stage.stretch.steps)

    def advance(self, leg: int) -> None:
        """Each step is half a free motion, a kick, and half a free motion. Two halves that meet are taken as one."""
        stretch, gains, turns = self._stage.stretch, self._stage.gains, self._stage.turns
        start = stretch.start + leg * stretch.steps * stretch.step
        self._move(0.5, False, None if gains is None else gains[leg, 0])
        for step in range(stretch.steps):
            if turns is not None:
                self._mix(turns[leg, 2 * step])
            if len(self._jumps):
                self._relax(leg, step)
            self.propagator.kick(start + (step + 0.5) * stretch.step)
            if turns is not None:
                self._mix(turns[leg, 2 * step + 1])
            gain = None if gains is None else gains[leg, 2 * step + 1]
            if step == stretch.steps - 1:
                self._move(0.5, True, gain)
            else:
                self._move(1.0, True, None if gains is None else self._half_turn @ gain + gains[leg, 2 * step + 2])

    def _move(self, share: float, after_kick: bool, gain: Array | None) -> None:
        self.propagator.move(share, after_kick)
        if gain is not None:
            self.propagator.add_at_rest(gain)
        if self.companions is not None:
            self.companions = self._spin_motion[share] @ self.companions
            if gain is not None:
                self.companions[:, :, 0] += gain

    def _mix(self, matrices: Array) -> None:
        self.propagator.mix(matrices)
        if self.companions is not None:
            self.companions = matrices @ self.companions

    def _relax(self, leg: int, step: int) -> None:
        stretch, kraus, companions = self._stage.stretch, self._kraus, self.companions
        # A leg's jumps happen in its middle. If that lies between two kicks, the legs take turns.
        middle = (stretch.steps - leg % 2) // 2
        if self._stage.light_to_come:
            self._mix(white_noise(self._jumps, stretch.step, self._randoms))
        elif step == middle and companions is not None:
            if not kraus.depends_on_state:  # the companions then jump just as their samples do
                if (matrices := self.history.next_matrices(kraus, None)) is not None:
                    self._mix(matrices)
                self.companion_history = self.history
                return
            self.propagator.mix(self.history.next_matrices(kraus, self.propagator.spin_density()))
            density = companions @ companions.conj().swapaxes(1, 2)
            self.companions = self.companion_history.next_matrices(kraus, density) @ companions
