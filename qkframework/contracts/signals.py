"""What a laboratory measures: the beats of the impurities in a Kerr probe, and the emitted light."""

from collections.abc import Iterator, Mapping

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import diagonalise, group_energies, in_basis, significant
from qkframework.contracts.blocks.loss import LossTerm
from qkframework.contracts.disorder import Impurities
from qkframework.contracts.outputs import AXES, Probe, Series, labels, named_series
from qkframework.contracts.problem import Problem
from qkframework.physics.nodes import Nodes

POLARIZATIONS = labels("polarization", ["sigma+", "sigma-"], "circular polarisation of the light")
# Below this share of its peak, so little light leaves that its polarisation would be a ratio of rounding errors.
_DARK = 1e-8


def impurity_response(problem: Problem, nodes: Nodes) -> list[Probe]:
    """The carriers' mean field h tips the impurities, which then precess and dephase. To first order in the density N,

        iħ dδμ(z)/dt = [H_Mn, δμ] + [h(z,t), μ] - iħ δμ/T2        h = N Σ_j |u_j(z)|² Tr(C_j P) B_j

    The elements of δμ that share a frequency obey one equation, and so give one integral for each output and layer.
    """
    if not (problem.impurity_response and problem.wants("exchange_splitting", "impurity_tilt")):
        return []
    terms = tilt_sources(problem, _seen_operators(problem))
    return [probe for rate, sources in terms for probe in _response_probes(np.ones(len(nodes)), sources, rate)]


def tilt_sources(problem: Problem, seen: Array) -> Iterator[tuple[complex, Array]]:
    """Rates λ, each with a carrier matrix O for each output. That is the sum of Re ∫dt' exp(λ(t - t')) Tr(O P(t')).

    An output is Σ_c ∫ n |u_c|² Tr(A_c δμ) dz. `seen` holds the A_c, shape (output, carrier, level, level).
    """
    for layer, dephasing_time in zip(problem.layers, problem.impurity_dephasing_times, strict=True):
        for energy, sources in _sources_by_energy(problem, layer, seen):
            yield -1j * energy / HBAR - 1 / dephasing_time, sources


def impurities_at_rest(count: int) -> dict[str, Series]:
    """The response at `count` times where nothing can tip the impurities, as without a magnetic field."""
    return named_series(_response_probes(np.zeros(1), np.zeros((4, 1, 1))), np.zeros((count, 4)))


def _response_probes(weights: Array, operators: Array, rate: complex = 0) -> list[Probe]:
    """`operators` has one matrix for the splitting, and three for the tilt."""
    return [
        Probe("exchange_splitting", weights, operators[0], "meV", "change of the σ+ σ- splitting", rate=rate),
        Probe("impurity_tilt", weights, operators[1:], "", "change of the mean impurity spin", AXES, rate),
    ]


def _sources_by_energy(problem: Problem, layer: Impurities, seen: Array) -> Iterator[tuple[float, Array]]:
    """For each energy ν > 0 that an impurity can take up, the carrier matrices that drive the outputs.

    The part of an output that turns at ν has the source Tr(O P), where

        O = (2N/iħ) Σ_j C_j Σ_c n ∫|u_c|²|u_j|² dz Tr(A_c [B_j, μ]_ν)

    and [..]_ν keeps the elements whose levels differ by ν. The 2 stands for -ν, which gives the complex conjugate.
    """
    if not (problem.products and layer.density):
        return
    levels, states = diagonalise(problem.impurity_hamiltonian)
    energies, group = group_energies(np.subtract.outer(levels, levels))

    seen = in_basis(states, seen)  # A: (output, carrier c, level, level)
    couplings = in_basis(states, np.array([part.impurity for part in problem.products]))  # B: (j, level, level)
    carriers = np.array([product.carrier for product in problem.products])  # C: (j, spin, spin)
    overlaps = layer.density * layer.overlaps[:, [product.side for product in problem.products]]  # (c, j)
    # μ is diagonal in this basis, so [B, μ]_mn = B_mn (μ_n - μ_m).
    occupations = in_basis(states, layer.state).diagonal().real
    torques = couplings * (occupations - occupations[:, None])
    for index in np.unique(group[significant(torques).any(axis=0)]):
        if energies[index] > 0:
            factors = np.einsum("cj,ocnm,jmn->oj", overlaps, seen, torques * (group == index))
            yield float(energies[index]), 2 * problem.density / (1j * HBAR) * np.tensordot(factors, carriers, 1)


def _seen_operators(problem: Problem) -> Array:
    """The A_c of the splitting and of the three components of the tilt, shape (output, carrier, level, level)."""
    spins = problem.spins
    seen = np.zeros((4, 2, *spins.impurity_identity.shape), dtype=complex)
    # Each coupling moves E(σ+) - E(σ-) by the difference of its C between the two bright heavy-hole states.
    plus, minus = spins.heavy @ spins.circular
    for product in problem.products:
        seen[0, product.side] += np.trace((plus - minus) @ product.carrier).real * product.impurity
    # The mean runs over the impurities that the exciton covers, with the weight n(z) (|u_e|² + |u_h|²).
    covered = sum(layer.density * layer.shares.sum() for layer in problem.layers) or 1.0
    seen[1:] = spins.impurity[:, None] / covered
    return seen


def emission_probes(problem: Problem, nodes: Nodes) -> list[Probe]:
    """The flux Σ_a rate_a Tr(Γ_σ P_a) through each radiative loss, where Γ_σ is the part of Γ that emits σ."""
    projectors = problem.spins.circular
    return [
        Probe("emission", term.rates(nodes), projectors @ term.operator @ projectors, "1/ps", "emission", POLARIZATIONS)
        for term in problem.terms_of(LossTerm)
        if term.radiative
    ]


def emitted_light(emission: list[Probe]) -> list[Probe]:
    """The emission, summed over time."""
    return [
        Probe("emitted_light", probe.weights, probe.operators, "", "light emitted so far", POLARIZATIONS)
        for probe in emission
    ]


def degrees_of_polarization(found: Mapping[str, Series]) -> dict[str, Series]:
    """(σ+ - σ-)/(σ+ + σ-) of the emission and of all light emitted so far. It is NaN while there is no light."""
    degrees = {}
    for name, source, long_name in (
        ("emission_polarization", "emission", "circular polarisation of the emission"),
        ("integrated_polarization", "emitted_light", "circular polarisation of the light emitted so far"),
    ):
        plus, minus = found[source].values.T
        total = plus + minus
        # Where one part is negative the ratio means nothing. The run warns if that is more than rounding.
        shining = (total > _DARK * total.max(initial=0)) & (np.abs(plus - minus) <= 1.001 * total)
        degree = np.divide(plus - minus, total, out=np.full(len(total), np.nan), where=shining)
        degrees[name] = Series(degree, ("time",), "", long_name)
    return degrees
