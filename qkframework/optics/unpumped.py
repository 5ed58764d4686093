"""The well before any pump, as a weak light finds it."""

from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.blocks import Custom, Transitions
from qkframework.contracts.level import Equations, Level
from qkframework.contracts.problem import Problem
from qkframework.optics.lines import Lines, escape_rates


@attrs.frozen(eq=False, slots=False)
class Unpumped:
    """`problem` has an instant pulse on the line of each polarisation. `level` gives the lines their shape."""

    problem: Problem
    level: Level
    broadening: float  # in meV

    @classmethod
    def of(cls, problem: Problem, level: Level, broadening: float) -> "Unpumped":
        """All that Transitions blocks do to the coherence is to damp it, and that needs no level's help."""
        if problem.has(Transitions) and Transitions not in level.accepts:
            broadening += HBAR / 2 * escape_rates(problem)[0]
            problem = problem.without(Transitions)
        level.check(problem)
        return cls(problem, level, broadening)

    @cached_property
    def lines(self) -> Lines:
        return Lines.of(self.problem, self.broadening)

    @property
    def photon_energy(self) -> float | None:
        """At zero detuning, in meV; None if the band gap is not known."""
        return None if self.problem.photon_energy is None else self.problem.photon_energy + self.lines.middle

    @property
    def middle(self) -> float:
        """`photon_energy`, where it must be known."""
        assert self.photon_energy is not None  # the table [optics] makes the assembly ask for the band gap
        return self.photon_energy

    @property
    def line_energies(self) -> Array:
        """The photon energies of the mean-field lines."""
        return self.middle + self.lines.poles()[0].real

    @cached_property
    def trial(self) -> Equations:
        """Those of a short run, which say what the level does to a line. They are never solved."""
        return self.equations()

    @property
    def has_samples(self) -> bool:
        return self.trial.coherence_samples is not None

    def equations(self, light: int = 0, duration: float = 1.0) -> Equations:
        """With that one of the pulses alone, in its own frame."""
        problem, pulse = self.problem, self.problem.lights[light]
        alone = attrs.evolve(
            problem,
            lights=(attrs.evolve(pulse, energy=0.0, share=1.0),),
            hamiltonian=problem.hamiltonian - pulse.energy * problem.spins.identity,
            frame_energy=problem.frame_energy + pulse.energy,
            stop=pulse.center + duration,
        )
        return self.level.assemble(alone)

    @property
    def is_stationary(self) -> bool:
        """Whether no term can depend on the time."""
        return not (self.problem.modulations or self.problem.has(Custom))

    def is_lorentzian(self, equations: Equations) -> bool:
        """Whether `lines` is all that there is to say, at the level of these equations."""
        return self.is_stationary and not (equations.scatters_coherence and len(self.problem.scattering))

    @property
    def is_symmetric(self) -> bool:
        """Whether σ+ and σ- are mirror images, as at zero field and in a field in the plane.

        They are if they agree in their energies, their damping, and the strength and the targets of their scattering.
        """
        lines, parts = self.lines, self.problem.scattering
        energy = lines.hamiltonian
        scattered = np.tensordot(parts.covariance, parts.carrier, 1)
        tests = [energy, energy @ energy, lines.damping[lines.lowest]]
        tests += [np.sum(parts.carrier @ between @ scattered, axis=0) for between in (np.eye(len(energy)), energy)]
        plus, minus = np.einsum("ms,tmn,ns->st", lines.dipoles.conj(), tests, lines.dipoles)
        return self.is_stationary and np.allclose(plus, minus, rtol=1e-9, atol=1e-9)
