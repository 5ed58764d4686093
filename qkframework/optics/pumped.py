"""What the pump leaves for the probe to see, as a few real curves in time that each stand for a matrix.

    ρ = N (ρ_e ⊗ 1 + 1 ⊗ ρ_h)        δH = X ρ + Σ_j δb_j C_j

ρ_e and ρ_h are the partial traces of the excitons' spin matrix P, and N is the pump's density. δb_j is the change of
the impurities' mean field as they tilt. It follows from the past of P (see `contracts.signals`).
"""

from collections.abc import Mapping
from itertools import compress, pairwise

import attrs
import numpy as np
from scipy import fft

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import significant
from qkframework.contracts.blocks import Custom, Observable
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.contracts.signals import tilt_sources
from qkframework.physics.nodes import Nodes
from qkframework.physics.spins import Spins
from qkframework.solvers.general import pulse_step

_GROWTH = 0.12  # of the distance between two readings of the spins, over the time since the last pulse


@attrs.frozen(eq=False)
class Pumped:
    """The first curves are Tr(O P) for the `operators` O. The δb_j of the `tilted` couplings follow them."""

    problem: Problem
    names: list[str]  # of the variables that hold the Tr(O P), with a component as in "electron_spin:x"
    operators: Array  # orthogonal to each other
    tilted: Array  # the C_j
    ringing: list[tuple[complex, Array]]  # each rate λ with its w[j, O]: δb_j = Re Σ w ∫dt' exp(λ(t - t')) Tr(O P(t'))

    @classmethod
    def of(cls, problem: Problem) -> "Pumped":
        spins = problem.spins
        named = {"population": spins.identity}
        for name, matrices in (("electron_spin", spins.electron), ("hole_spin", spins.hole)):
            named |= {f"{name}:{axis}": matrix for axis, matrix in zip("xyz", matrices, strict=True) if matrix.any()}
        further = [product.carrier for product in problem.products]
        further += _hole_matrices(spins) if _superposes_holes(problem) else []
        for matrix in further:  # Gram and Schmidt: each adds only what the known operators cannot express
            known = np.array(list(named.values()))
            rest = matrix - np.tensordot(_components(matrix, known), known, 1)
            if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(matrix):
                named[f"seen_by_the_probe_{len(named)}"] = rest / np.linalg.norm(rest)
        operators = np.array(list(named.values()), dtype=complex)

        # δb_j is Σ_layers ∫ n |u_j|² Tr(B_j δμ) dz.
        seen = np.zeros((len(problem.products), 2, *spins.impurity_identity.shape), dtype=complex)
        for place, product in enumerate(problem.products):
            seen[place, product.side] = product.impurity
        ringing = [(rate, _components(sources, operators)) for rate, sources in tilt_sources(problem, seen)]
        moves = significant(sum((np.abs(weights).sum(axis=1) for _, weights in ringing), np.zeros(len(seen))))
        carriers = np.reshape([product.carrier for product in problem.products], (-1, spins.size, spins.size))
        return cls(problem, list(named), operators, carriers[moves], [(rate, w[moves]) for rate, w in ringing])

    @property
    def observables(self) -> list[Observable]:
        """What a level must read beyond its standard outputs."""
        named = zip(self.names, self.operators, strict=True)
        return [Observable(name, operator) for name, operator in named if name.startswith("seen_by")]

    @property
    def fillings(self) -> Array:
        """The ρ in 1/nm² that each curve stands for, shape (curve, spin, spin)."""
        holes = self.problem.spins.size // 2
        norms = np.sum(np.abs(self.operators) ** 2, axis=(1, 2), keepdims=True)
        parts = (self.operators / norms).reshape(-1, 2, holes, 2, holes)
        of_electrons, of_holes = np.einsum("cahbh->cab", parts), np.einsum("cahak->chk", parts)
        filling = np.kron(of_electrons, np.eye(holes)) + np.kron(np.eye(2), of_holes)
        return np.concatenate([self.problem.density * filling, np.zeros_like(self.tilted)])

    def shifts(self, exchange: float) -> Array:
        """The δH in meV that each curve stands for, with the constant X."""
        return exchange * self.fillings + np.concatenate([np.zeros_like(self.operators), self.tilted])

    def sources(self, seen: Array) -> list[str]:
        """The names of the variables from which those curves follow that are marked as `seen`."""
        direct, tilts = np.split(seen, [len(self.names)])
        tilting = sum((np.abs(weights[tilts]).sum(axis=0) for _, weights in self.ringing), np.zeros(len(direct)))
        return list(compress(self.names, direct | significant(tilting)))

    def curves(self, read: Mapping[str, Series], reading_times: Array, times: Array, suffix: str = "") -> Array:
        """At even `times`, shape (curve, time), from the variables of a level whose names have that suffix.

        What the level was not asked for counts as zero.
        """
        from scipy.interpolate import make_interp_spline  # slow to import

        readings = np.zeros((len(self.names), len(reading_times)))
        for row, (name, _, axis) in zip(readings, (name.partition(":") for name in self.names), strict=True):
            if variable := read.get(name + suffix):
                row[:] = np.nan_to_num(variable.values[:, "xyz".index(axis)] if axis else variable.values)
        spline = make_interp_spline(reading_times, readings, 1 if suffix else 5, axis=1, check_finite=False)
        # All is zero before the start. An initial distribution jumps there, and the jump's middle stands for it.
        begun = np.heaviside(np.round(times - reading_times[0], 9), 0.5)
        return self._with_tilt(begun * spline(times.clip(*reading_times[[0, -1]])), times[1] - times[0])

    def _with_tilt(self, curves: Array, step: float) -> Array:
        """Appends δb_j(t) = Re Σ_λ ∫dt' exp(λ(t - t')) Σ_O w[j, O] Tr(O P(t')). Each integral is a convolution."""
        count = curves.shape[1]
        length, tilt = fft.next_fast_len(2 * count), np.zeros((len(self.tilted), count))
        for rate, weights in self.ringing if len(self.tilted) else ():
            ring = step * np.exp(rate * step * np.arange(count))
            ring[0] /= 2  # the trapezoidal rule
            tilt += fft.ifft(fft.fft(weights @ curves, length) * fft.fft(ring, length))[:, :count].real
        return np.concatenate([curves, tilt])

    def beat_frequency(self, dipoles: Array) -> float:
        """The fastest precession in rad/ps that a curve can have between two states that the probe sees."""
        levels, states = np.linalg.eigh(self.problem.hamiltonian)
        bright = np.linalg.norm(states.conj().T @ dipoles, axis=1)
        links = np.abs(states.conj().T @ self.operators @ states).max(axis=0) * np.outer(bright, bright) > 1e-4
        rates = [abs(rate.imag) for rate, _ in self.ringing]
        return max([np.abs(np.subtract.outer(levels, levels))[links].max(initial=0) / HBAR, *rates])

    def reading_times(self, beat_frequency: float) -> Array:
        """Times that a quintic spline can join. They follow each pulse and each beat, and thin out as decays slow."""
        problem, times = self.problem, []
        longest = min(1 / max(beat_frequency, 1e-30), problem.duration / 12)
        for start, stop in pairwise(problem.breaks()):
            limit = min(longest, pulse_step(problem, start, stop) / 2)
            time = start
            while time < stop - 0.3 * (step := min(limit, 0.03 + _GROWTH * (time - start))):
                times.append(time)
                time += step
        return np.array([*times, problem.stop])


def _components(matrices: Array, operators: Array) -> Array:
    """The factors of orthogonal, Hermitian operators in the sum that comes closest to each matrix."""
    return np.einsum("...mn,cnm->...c", matrices, operators) / np.sum(np.abs(operators) ** 2, axis=(1, 2))


def _hole_matrices(spins: Spins) -> list[Array]:
    """A basis of the Hermitian matrices that act on the hole alone."""
    holes = spins.size // 2
    units = np.eye(holes**2).reshape(-1, holes, holes)
    return [np.kron(np.eye(2), unit * (1 + 1j) + unit.T * (1 - 1j)) for unit in units]


def _superposes_holes(problem: Problem) -> bool:
    """Whether the hole's state can be more than the population and J_z say."""
    if problem.spins.light_holes or problem.has(Custom):
        return True
    lit = sum((np.abs(light.dipole) for light in problem.lights), np.zeros(problem.spins.size))
    matrices = [problem.hamiltonian, np.outer(lit, lit), problem.initial_spin_state, *problem.scattering.carrier]
    matrices += [term.matrix for term in problem.modulations]
    matrices += [operator for _, _, operator in problem.losses(Nodes.build(problem.excitons))]
    matrices += list(problem.wave_vector_hamiltonian(np.array([0.11]), np.array([0.27])))  # any K off the axes
    hole = problem.spins.hole[2]
    for state in (hole.real > 0, hole.real < 0):  # a jump may turn the hole over, as long as it does so fully
        matrices.append(np.sum(problem.jump_operators @ state @ problem.jump_operators.conj().swapaxes(1, 2), axis=0))
    return any(np.abs(hole @ matrix - matrix @ hole).max() > 1e-9 * np.abs(matrix).max() for matrix in matrices)
