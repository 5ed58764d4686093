"""Golden-rule scattering at the impurities, sorted by the energy that it takes from the exciton's motion.

With [H, C^Δ] = Δ C^Δ and [H_Mn, B^ν] = ν B^ν, node a scatters to the shell e_b = e_a - Δ - ν at the rates

    γ_jk = (2π/ħ) (density of states) F_jk(a,b) ⟨B_j^ν† B_k^ν⟩

where ⟨..⟩ is the covariance of the disorder. f picks F_ee, F_eh or F_hh, and i is a density coordinate.
"""

import math
from functools import cache

import attrs
import numpy as np
from scipy.sparse.csgraph import connected_components

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import warn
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
    handed: Array  # the energy that the impurities take up, shape (3, i)


@attrs.frozen(eq=False)
class _Transition:
    """The elements of the C_j that take one energy from the exciton's motion, for the parts j with one ν."""

    energy: float
    quantum: float
    carrier: Array  # shape (j, spin, spin)
    width: float  # ħ times its fastest rate, in meV
    exact: bool = True  # false if its energy stands for several, or was rounded to zero


class Jumps:
    def __init__(self, problem: Problem, basis: Eigenbasis) -> None:
        self.problem, self.excitons, self.basis = problem, problem.excitons, basis
        self.table = cache(self._table)
        transitions = self._transitions()
        joined = _join_unresolved(transitions, at_band_edge=bool(problem.lights))
        if problem.choices.joins_close_frequencies:
            transitions = joined
        elif not all(transition.exact for transition in joined):
            warn("checkpoint: it treats splittings below the scattering rate as resolved, which is wrong. Start over.")
        self.joined = sum(not transition.exact for transition in transitions)
        self.all = [self._jump(transition) for transition in transitions]

    def _transitions(self) -> list[_Transition]:
        basis, found = self.basis, []
        gaps, gap_of = group_energies(np.subtract.outer(basis.energies, basis.energies))
        quanta, quantum_of = group_energies(basis.quantum)
        to_width = 2 * math.pi * basis.scale * self.excitons.densities_of_states.min()
        for gap, quantum in np.ndindex(len(gaps), len(quanta)):
            carrier = basis.carrier * (gap_of == gap) * (quantum_of == quantum)[:, None, None]
            if carrier.any():
                mixed = np.tensordot(basis.adjoint_covariance, carrier, 1)
                width = to_width * float(np.linalg.norm(np.einsum("jnm,jnl->ml", carrier.conj(), mixed), 2))
                found.append(_Transition(float(gaps[gap] + quanta[quantum]), float(quanta[quantum]), carrier, width))
        # One whose terms cancel, such as the wrong half of a spin flip, would only make shells that stay empty.
        matters = significant(np.array([np.abs(self._jump(transition).loss).max() for transition in found]))
        return [transition for transition, kept in zip(found, matters, strict=True) if kept]

    def _jump(self, transition: _Transition) -> Jump:
        basis = self.basis
        acting = np.flatnonzero(transition.carrier.any(axis=(1, 2)))
        carrier = transition.carrier[acting]  # C_k: (k, m, n)
        adjoint = carrier.conj().transpose(0, 2, 1)  # C_j†
        covariance = (basis.by_form * basis.adjoint_covariance)[:, acting][:, :, acting]
        mixed = np.tensordot(covariance, carrier, 1)  # Σ_k ⟨B_j† B_k⟩ C_k: (f, j, m, n)
        scattered = (mixed[:, :, None] @ basis.elements @ adjoint[:, None]).sum(axis=1)  # of each element: (f, i, m, n)
        gain = basis.coordinates(scattered).real.transpose(1, 0, 2)
        squares = (adjoint @ mixed).sum(axis=1)
        loss, turn = (np.array([basis.action(factor * square) for square in squares]) for factor in (-0.5, -1j))
        flux = basis.coordinates(np.eye(basis.size)).real @ gain
        handed = transition.quantum * flux
        if not transition.exact:  # the impurities then take up what the exciton's motion and spin leave
            handed = transition.energy * flux - basis.coordinates(np.diag(basis.energies)).real @ (gain + loss)
        return Jump(transition.energy, gain, loss, turn, handed)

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
        """(2π/ħ) (density of states) F, times `basis.scale`, between two kinetic energies, shape (3, ...)."""
        return self._golden_rule(second) * self.table(first, second).at(*self._wave_numbers(before, after))

    def shifts(self, first: int, cell: Array) -> list[Array]:
        """For each jump, the principal value of ∫de rates(e)/(landing - e)/2π, shape (3, nodes).

        The logarithms at the parabolas' ends are averaged over each node's `cell`, which may be a point.
        """
        cutoff, centre = self.problem.cutoff, cell.mean(axis=1)
        energies, widths = quadrature(200, cutoff, 1e-30)
        shifts = [np.zeros((3, len(cell))) for _ in self.all]
        for second in range(len(self.excitons.names)):
            forms = self.table(first, second).matrix(*self._wave_numbers(centre, energies))
            spectrum = self._golden_rule(second) * forms
            for shift, jump in zip(shifts, self.all, strict=True):
                pole, ends = (self.landing(jump, first, second, energy) for energy in (centre, cell))
                at_pole = self.rates(first, second, centre, np.clip(pole, 0, cutoff))
                distance = pole[:, None] - energies
                kernel = np.divide(widths, distance, out=np.zeros_like(distance), where=np.abs(distance) > 1e-5)
                regular = ((spectrum - at_pole[..., None]) * kernel).sum(axis=-1)
                shift += (regular + at_pole * (_mean_log(ends) - _mean_log(ends - cutoff))) / (2 * math.pi)
        return shifts

    def _golden_rule(self, final: int) -> float:
        return 2 * math.pi / HBAR * self.problem.scattering.scale * self.excitons.densities_of_states[final]

    def _wave_numbers(self, *kinetic_energies: Array) -> list[Array]:
        return [np.sqrt(energy / self.excitons.dispersion) for energy in kinetic_energies]

    def _table(self, first: int, second: int) -> FormFactors:
        states = self.excitons.states
        largest = math.sqrt(self.problem.cutoff / self.excitons.dispersion)
        return FormFactors(self.excitons, states[first], states[second], largest)


def _join_unresolved(transitions: list[_Transition], at_band_edge: bool) -> list[_Transition]:
    """An exciton cannot tell energies apart that are closer than ħ times its scattering rate, so those count as one.

    Their amplitudes add up, as they do at zero field. At the band edge, a transition that costs less than its own
    width is open, as it is at zero field.
    """
    energy, quantum, width = np.reshape([(t.energy, t.quantum, t.width) for t in transitions], (-1, 3)).T
    close = np.abs(np.subtract.outer(energy, energy)) < np.minimum.outer(width, width)
    count, group = connected_components(close & np.equal.outer(quantum, quantum), directed=False)
    flips = np.abs(energy - quantum) > SAME_ENERGY
    # What flips no spin hardly shows, so its energy is kept for as long as the strong flips are resolved.
    is_weak_field = ((np.abs(energy) < width) & flips & (width > 1e-2 * width[flips].max(initial=0))).any()
    joined = []
    for members in (np.flatnonzero(group == number) for number in range(count)):
        mean = float(np.average(energy[members], weights=width[members] + 1e-300))
        resolved = width[members][flips[members] | is_weak_field].max(initial=0)
        rounded = at_band_edge and SAME_ENERGY < abs(mean) < resolved
        carrier = np.sum([transitions[member].carrier for member in members], axis=0)
        exact = len(members) == 1 and not rounded
        joined.append(_Transition(0.0 if rounded else mean, quantum[members[0]], carrier, width[members].sum(), exact))
    return joined


def _mean_log(ends: Array) -> Array:
    """The mean of ln|x| between ends[:, 0] and ends[:, 1]; NaN at the single point zero."""
    logarithm = np.log(np.abs(ends), out=np.zeros_like(ends), where=ends != 0)
    [width], [integral] = np.diff(ends).T, np.diff(ends * (logarithm - 1)).T
    at_point = np.where(ends[:, 0] == 0, np.nan, logarithm[:, 0])
    return np.divide(integral, width, out=at_point, where=width > 0)
