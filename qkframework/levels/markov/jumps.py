"""Golden-rule scattering at the impurities, sorted by the energy that it takes from the exciton's motion.

With [H, C^Δ] = Δ C^Δ and [H_Mn, B^ν] = ν B^ν, node a scatters to the shell e_b = e_a - Δ - ν at the rates

    γ_jk = (2π/ħ) (n I/d) (density of states) F_jk(a,b) ⟨B_j^ν† B_k^ν⟩
"""

import math
from functools import cache

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import SAME_ENERGY, group_energies, significant
from qkframework.contracts.grid import quadrature
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.physics.form_factors import FormFactors


@attrs.frozen(eq=False)
class Jump:
    """Real matrices on the density coordinates, each of shape (3, i, i) for F_ee, F_eh and F_hh."""

    energy: float  # Δ + ν
    gain: Array  # Σ ⟨B_j† B_k⟩ C_k P C_j†
    loss: Array  # -½ {Σ ⟨B_j† B_k⟩ C_j† C_k, P}
    turn: Array  # -i [Σ ⟨B_j† B_k⟩ C_j† C_k, P]
    quantum: float  # ν

    @property
    def flips(self) -> bool:
        """Whether it takes the carriers to a state of another energy."""
        return abs(self.energy - self.quantum) > SAME_ENERGY


class Jumps:
    def __init__(self, problem: Problem, basis: Eigenbasis) -> None:
        self.problem, self.excitons = problem, problem.excitons
        self.table = cache(self._table)
        gaps, gap_of = group_energies(np.subtract.outer(basis.energies, basis.energies))
        quanta, quantum_of = group_energies(basis.quantum)
        self.all: list[Jump] = []
        for gap, quantum in np.ndindex(len(gaps), len(quanta)):
            carrier = basis.carrier * (gap_of == gap) * (quantum_of == quantum)[:, None, None]
            if not (acting := np.flatnonzero(carrier.any(axis=(1, 2)))).size:
                continue
            moments = (basis.by_form * basis.adjoint_moments)[:, acting][:, :, acting]
            adjoint = carrier[acting].conj().transpose(0, 2, 1)
            mixed = np.tensordot(moments, carrier[acting], 1)
            gain = basis.coordinates((mixed[:, :, None] @ basis.elements @ adjoint[:, None]).sum(axis=1))
            squares = (adjoint @ mixed).sum(axis=1)
            loss, turn = (np.array([basis.action(factor * square) for square in squares]) for factor in (-0.5, -1j))
            energy = float(gaps[gap] + quanta[quantum])
            self.all.append(Jump(energy, gain.real.transpose(1, 0, 2), loss, turn, float(quanta[quantum])))
        # A jump whose terms cancel, such as the wrong half of a spin flip, would only make shells that stay empty.
        strongest = np.array([np.abs(jump.loss).max() for jump in self.all])
        self.all = [jump for jump, matters in zip(self.all, significant(strongest), strict=True) if matters]

    def links(self, size: int) -> Array:
        """Which of `size` density coordinates drive which, as [to, from]."""
        total = np.zeros((size, size))
        for jump in self.all:
            total += (np.abs(jump.gain) + np.abs(jump.loss) + np.abs(jump.turn)).sum(axis=0)
        return significant(total)

    def landing(self, jump: Jump, first: int, second: int, kinetic_energy: Array) -> Array:
        """The kinetic energy on parabola `second` after a jump from parabola `first`."""
        offsets = self.excitons.offsets
        after = kinetic_energy + offsets[first] - offsets[second] - jump.energy
        return np.where(np.abs(after) < SAME_ENERGY, 0.0, after)

    def rates(self, first: int, second: int, before: Array, after: Array) -> Array:
        """(2π/ħ) (n I/d) (density of states) F between two kinetic energies, shape (3, ...)."""
        scale = 2 * math.pi / HBAR * self.problem.scattering.scale * self.excitons.densities_of_states[second]
        wave_numbers = (np.sqrt(energy / self.excitons.dispersion) for energy in (before, after))
        return scale * self.table(first, second).at(*wave_numbers)

    def shifts(self, first: int, cell: Array) -> list[Array]:
        """For each jump, the principal value of ∫de rates(e)/(landing - e)/2π, shape (3, nodes).

        The logarithms at the parabolas' ends are averaged over each node's `cell`, which may be a point.
        """
        cutoff, centre = self.problem.cutoff, cell.mean(axis=1)
        energies, widths = quadrature(200, cutoff, 1e-30)
        shifts = [np.zeros((3, len(cell))) for _ in self.all]
        for second in range(len(self.excitons.names)):
            wave_numbers = (np.sqrt(energy / self.excitons.dispersion) for energy in (centre, energies))
            scale = 2 * math.pi / HBAR * self.problem.scattering.scale * self.excitons.densities_of_states[second]
            spectrum = scale * self.table(first, second).matrix(*wave_numbers)
            for shift, jump in zip(shifts, self.all, strict=True):
                pole, ends = (self.landing(jump, first, second, energy) for energy in (centre, cell))
                at_pole = self.rates(first, second, centre, np.clip(pole, 0, cutoff))
                distance = pole[:, None] - energies
                kernel = np.divide(widths, distance, out=np.zeros_like(distance), where=np.abs(distance) > 1e-5)
                regular = ((spectrum - at_pole[..., None]) * kernel).sum(axis=-1)
                shift += (regular + at_pole * (_mean_log(ends) - _mean_log(ends - cutoff))) / (2 * math.pi)
        return shifts

    def _table(self, first: int, second: int) -> FormFactors:
        states = self.excitons.states
        largest = math.sqrt(self.problem.cutoff / self.excitons.dispersion)
        return FormFactors(self.excitons, states[first], states[second], largest)


def _mean_log(ends: Array) -> Array:
    """The mean of ln|x| between ends[:, 0] and ends[:, 1]; NaN at the single point zero."""
    logarithm = np.log(np.abs(ends), out=np.zeros_like(ends), where=ends != 0)
    [width], [integral] = np.diff(ends).T, np.diff(ends * (logarithm - 1)).T
    at_point = np.where(ends[:, 0] == 0, np.nan, logarithm[:, 0])
    return np.divide(integral, width, out=at_point, where=width > 0)
