"""S(Q, ε) of each kind of bath, on the plane waves of a box. ε is the energy that the exciton loses.

Transitions      within a branch                   as the block gives it
impurity flips   between branches that C joins     (2π/ħ) Σ_jk C_j* C_k M_j†k f_j(Q) f_k(Q) b(ε - ν)
jump operators   between branches that L joins     4π² δ(Q) |L|², times 1 + tanh(ε/2kT) if they are thermal

b(y) is a Gaussian of unit area and of the standard deviation `flip_width`, times 1 + tanh(y/2kT).
"""

import math
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import make_interp_spline
from scipy.special import expit

from qkframework.base.constants import BOLTZMANN, HBAR, Array
from qkframework.base.matrices import NEGLIGIBLE, SAME_ENERGY, group_energies
from qkframework.contracts.blocks.jumps import JumpTerm
from qkframework.contracts.blocks.transitions import Transfer
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import form_factors_in
from qkframework.levels.localized.equations import Bath

_FLIP_REACH = 4  # standard deviations
_TABLE_POINTS = 16  # for each `resolution` of a Transitions block
_COLDEST = 1e-9  # meV; keeps zero temperature finite


def flip_baths(problem: Problem, box: Box, states: Array, width: float) -> list[Bath]:
    """One for each pair of branches, and for each energy ν that the impurities can take up between them."""
    scattering, form_factors = problem.scattering, form_factors_in(box, problem.excitons)
    covariance = scattering.covariance[scattering.adjoint]  # ⟨B_j† B_k⟩
    quanta, _ = group_energies(scattering.quantum)

    def strength(initial: int, final: int, quantum: float) -> Array:
        """S/b, from the parts j that hand this quantum to the impurities."""
        parts = np.abs(scattering.quantum - quantum) < 2 * SAME_ENERGY
        elements = scattering.carrier[:, states[final], states[initial]] * parts
        amplitudes = elements[:, None, None] * form_factors[scattering.side]  # C_j f_j(Q)
        power = np.einsum("jxy,jk,kxy->xy", amplitudes.conj(), covariance, amplitudes).real
        # Parts such as s_x S_x and s_y S_y cancel for the quantum that angular momentum forbids.
        power *= power.max() > NEGLIGIBLE * np.abs(elements) @ np.abs(covariance) @ np.abs(elements)
        return _per_area(box, 2 * math.pi / HBAR * power[..., None])

    baths, line, reach = [], partial(_flip_line, width, _thermal_energy(problem)), _FLIP_REACH * width
    for first, second in combinations_with_replacement(range(len(states)), 2):
        # Within a branch, the static part is its potential, and -ν is the way back of ν.
        for quantum in quanta[quanta > SAME_ENERGY] if first == second else quanta:
            there, back = strength(first, second, quantum), strength(second, first, -quantum)
            if there.any() or back.any():
                baths.append(
                    Bath(first=first, second=second, there=there, back=back, line=line, reach=reach, quantum=quantum)
                )
    return baths


def jump_baths(problem: Problem, states: Array) -> list[Bath]:
    baths = []
    for term in problem.terms_of(JumpTerm):
        rates = np.sum(np.abs(term.bare[:, states[:, None], states]) ** 2, axis=0)  # [to, from]
        line = partial(_thermal_factor, _thermal_energy(problem) if term.block.thermal else math.inf)
        for first, second in combinations(range(len(states)), 2):
            there, back = np.full((1, 1), rates[second, first]), np.full((1, 1), rates[first, second])
            if there.any() or back.any():
                baths.append(Bath(first=first, second=second, there=there, back=back, line=line))
    return baths


def transition_baths(problem: Problem, box: Box, states: Array) -> list[Bath]:
    """S may be singular in Q, so each Q takes its mean over a ring. The rings are the k of the Bath."""
    members, edges = _rings(box)  # so line_k(ε) is the mean of S(Q, ε) over the ring k
    baths = []
    for term in problem.terms_of(Transfer):
        reach = _reach(term, edges, problem)
        energies = np.linspace(-reach, reach, 2 * _TABLE_POINTS * round(reach / term.resolution) + 1)
        line = make_interp_spline(energies, _ring_means(term, edges, energies), k=1)
        baths += [
            Bath(first=b, second=b, there=members, back=members, line=line, reach=reach) for b in range(len(states))
        ]
    return baths


def _rings(box: Box) -> tuple[Array, Array]:
    """Which Q lie in each ring, shape (Q, ring), and the rings' edges in Q². A ring has the area of its cells."""
    kinetic = box.kinetic_energy()
    in_half_cells = np.round(2 * np.sqrt(kinetic / kinetic[0, 1]))  # |Q|
    _, ring, counts = np.unique(in_half_cells, return_inverse=True, return_counts=True)
    members = ring.reshape(*kinetic.shape, 1) == np.arange(len(counts))
    return _per_area(box, members), box.reach**2 * np.cumsum([0, *counts]) / kinetic.size


def _reach(term: Transfer, edges: Array, problem: Problem) -> float:
    """The largest |ε| for which a rate is computed. The share of ∫S d²Q dε beyond it is a tenth of the tolerance."""
    energies = np.arange(0, problem.cutoff + term.resolution, term.resolution)
    totals = (_ring_means(term, edges, energies) + _ring_means(term, edges, -energies)) @ np.diff(edges)
    beyond = np.cumsum(totals[::-1])[::-1]
    return term.resolution * (1 + np.count_nonzero(beyond > problem.tolerance / 10 * beyond[0]))


def _ring_means(term: Transfer, edges: Array, energies: Array) -> Array:
    """The mean of S between each two `edges` in Q², shape (energy, ring).

    A bath with a speed u ends at Q = q = |ε|/ħu, where S may grow as 1/q_z with q_z² = q² - Q². So the integral is
    taken over q_z, with dQ² = 2 q_z dq_z.
    """
    # `ends` is q². Without a speed, each ring's outer edge stands in for it.
    ends = edges[1:] if term.speed is None else (energies[:, None] / (HBAR * term.speed)) ** 2
    ends = np.broadcast_to(ends, (len(energies), len(edges) - 1))
    lowest, highest = (np.sqrt(np.maximum(ends - edge, 0)) for edge in (edges[1:], edges[:-1]))
    inside, means = highest > lowest, np.zeros(ends.shape)
    for point, weight in zip(*leggauss(4), strict=True):
        along_z = (lowest + (highest - lowest) * (point + 1) / 2)[inside]
        spectrum = term.spectrum(np.sqrt(ends[inside] - along_z**2), energies[np.nonzero(inside)[0]])
        means[inside] += weight * (highest - lowest)[inside] * along_z * spectrum
    return means / np.diff(edges)


def _per_area(box: Box, values: Array) -> Array:
    """From the shape (points, points, k) to the (Q, k) of a Bath, with the 1/area that turns ∫d²Q/4π² into a sum."""
    columns = np.arange(box.points // 2 + 1)
    # A real FFT leaves out the columns of -Q, so the others count twice. The first and the middle are their own -Q.
    counts = np.where(2 * columns % box.points == 0, 1, 2)
    half = values[:, columns] * counts[:, None]
    return half.reshape(-1, values.shape[-1]) / (box.points**2 * box.area_per_point)


def _thermal_energy(problem: Problem) -> float:
    return max(BOLTZMANN * problem.lattice_temperature, _COLDEST)


def _thermal_factor(thermal_energy: float, energies: Array) -> Array:
    """1 + tanh(ε/2kT), written so that it stays exact far uphill."""
    return 2 * expit(energies[:, None] / thermal_energy)


def _flip_line(width: float, thermal_energy: float, energies: Array) -> Array:
    return gaussian(energies[:, None], width) * _thermal_factor(thermal_energy, energies)


def gaussian(energies: Array, width: float) -> Array:
    """Of unit area, with the standard deviation `width`."""
    return np.exp(-((energies / width) ** 2) / 2) / (math.sqrt(2 * math.pi) * width)
