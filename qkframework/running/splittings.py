"""What the mean-field spin splittings ask of the output step, the cutoff and the pulses."""

import warnings

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import QKWarning
from qkframework.contracts.problem import Problem

_VISIBLE = 0.02  # of a normalised spin or population


@attrs.frozen(eq=False)
class Splittings:
    """The eigenstates of the mean field, with a bound on each element of the spin matrix that is excited."""

    problem: Problem
    energies: Array
    states: Array
    excited: Array

    @classmethod
    def of(cls, problem: Problem) -> "Splittings":
        energies, states = np.linalg.eigh(problem.hamiltonian)
        excited = np.abs(states.conj().T @ problem.initial_spin_state @ states)
        lit = np.zeros(len(energies))
        for light in problem.lights:
            lit += np.sqrt(light.share) * np.abs(states.conj().T @ light.dipole)
        return cls(problem, energies, states, excited + np.outer(lit, lit))

    @property
    def beat_frequency(self) -> float:
        """The fastest precession in rad/ps that can show in the electron's or the hole's spin."""
        spins = self.problem.spins
        shown = self.excited * self._reach([*spins.electron, *spins.hole]) > _VISIBLE
        return round(float(np.subtract.outer(self.energies, self.energies)[shown].max(initial=0)) / HBAR, 9)

    def check_cutoff(self) -> None:
        flips = self._reach([product.carrier for product in self.problem.products])
        open_flips = (flips > _VISIBLE * flips.max()) & (self.excited.diagonal()[:, None] > _VISIBLE)
        released = np.subtract.outer(self.energies, self.energies)[open_flips].max(initial=0)
        if released > self.problem.cutoff:
            warnings.warn(
                f"numerics.cutoff: a spin flip releases {released:.3g} meV here, so a cutoff of "
                f"{self.problem.cutoff:g} meV leaves it no final states. Raise the cutoff well above that.",
                QKWarning,
                stacklevel=3,
            )

    def check_tuning(self) -> None:
        """A pulse that reaches two lines is tuned to their mean, where there may be nothing to excite."""
        for number, light in enumerate(self.problem.lights):
            weights = np.abs(self.states.conj().T @ self.problem.spins.heavy @ light.dipole) ** 2
            offsets = self.energies - light.energy
            reached = weights @ np.exp(-((offsets * light.time_scale / HBAR) ** 2))
            if light.detuning == 0 and reached < 0.1 * weights.sum():
                lines = ", ".join(dict.fromkeys(f"{offset:+.3g}" for offset in offsets[weights > _VISIBLE]))
                warnings.warn(
                    f"pulses.{number}.detuning: zero is the mean of the lines that this polarisation reaches, and "
                    f"the pulse is too long to cover them. They lie at {lines} meV; set the detuning to one of those.",
                    QKWarning,
                    stacklevel=3,
                )

    def _reach(self, operators: list[Array]) -> Array:
        """The largest element of any of the operators, between each two eigenstates."""
        stack = np.reshape(operators, (-1, *self.states.shape))
        return np.abs(self.states.conj().T @ stack @ self.states).max(axis=0, initial=0)
