"""Scattering along and between parabolas by bulk longitudinal acoustic phonons at the lattice temperature.

A dilation shifts the band edges by a_c and a_v, so the electron by a_c and the hole by -a_v. A phonon of wave
vector (Q, q_z) has the energy ħuq. By the golden rule, an exciton hands over Q < q and the energy ε = ±ħuq at the rate

    S(Q, ε) = q²/(ρħu²) |a_c f_e G_e(q_z) - a_v f_h G_h(q_z)|²/q_z (N + 1 for emission, N for absorption)

for each d²Q/4π². The f are the exciton's form factors, the G those of the two envelopes, ρ is the mass density and u
the speed of sound. Spins are kept. The rate from node a to node b is W_ba = w_b ⟨S(|K_a - K_b|, e_a - e_b)⟩, where
⟨..⟩ is the mean over the angle between the two wave vectors.
"""

from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import attrs
import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray
from scipy.special import ellipkm1

import qkframework as qk

Array = NDArray[Any]
HBAR = qk.Quantity(1, "hbar").m_as("meV * ps")
_NEAR = 3  # cells on each side of a singularity that are integrated, not sampled
_LARGEST_TRANSFER = 10.0  # 1/nm; beyond the edge of the Brillouin zone
_COLDEST = 1e-9  # meV; keeps zero temperature finite


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.Transitions]:
    material = context.material
    speed = material["sound_velocity"]
    bath = Bath(
        excitons=context.excitons,
        conduction=material["conduction_deformation_potential"].m_as("meV"),
        valence=material["valence_deformation_potential"].m_as("meV") if context.spins.has_hole else 0.0,
        stiffness=(material["mass_density"] * speed**2).m_as("meV/nm^3"),
        slope=HBAR * speed.m_as("nm/ps"),
        thermal=max((context.temperature * qk.ureg.boltzmann_constant).m_as("meV"), _COLDEST),
    )
    return [qk.Transitions(bath.rates, qk.Quantity(bath.resolution, "meV"), spectrum=bath.spectrum, speed=speed)]


@attrs.frozen(slots=False)
class Bath:
    """The phonons and their coupling, in meV, nm and ps."""

    excitons: qk.Excitons
    conduction: float  # a_c
    valence: float  # a_v
    stiffness: float  # ρu²
    slope: float  # ħu
    thermal: float  # kT

    @cached_property
    def width(self) -> float:
        return self.excitons.well.width.m_as("nm")

    @cached_property
    def radius(self) -> float:
        return 1 / self.excitons.decay_constant(self.excitons.state("1s"))

    @property
    def resolution(self) -> float:
        """kT, or the energy of a phonon as long as the exciton is large; at least what one at rest can absorb."""
        size = max(self.width, self.radius)
        return max(min(self.thermal, self.slope / size), self.slope**2 / self.excitons.dispersion)

    def spectrum(self, transfer: Any, energy: Any) -> Any:
        """S(Q, ε) of the 1s state, for Q < q."""
        in_plane, loss = transfer.m_as("1/nm") ** 2, energy.m_as("meV")
        along_z = np.sqrt((loss / self.slope) ** 2 - in_plane)
        emission = self._strength(in_plane, along_z, self._coupling_of_1s) / along_z
        return qk.Quantity(emission * self._uphill(-loss), "nm^2/ps")

    @cached_property
    def _coupling_of_1s(self) -> tuple[Array, Array]:
        state = self.excitons.names.index("1s")
        return self._couplings(_LARGEST_TRANSFER)[state, state]

    def rates(self, nodes: qk.Nodes) -> Any:
        """One number serves both directions of a pair of nodes, so that detailed balance holds on any grid."""
        energy, weight, widths = nodes.energy, nodes.weight, np.diff(nodes.cell).ravel()
        couplings = self._couplings(2 * np.sqrt(nodes.cell.max(initial=1e-3) / self.excitons.dispersion))
        rates = np.zeros((len(nodes), len(nodes)))
        # Of each pair, the wider cell is the one to integrate over. Rounded, so that all machines see the same ties.
        order = np.argsort(widths.astype(np.float32), kind="stable")
        for (rank, a), state in product(enumerate(order), range(len(self.excitons.states))):
            b = order[rank + 1 :]
            b = np.sort(b[(nodes.state[b] == state) & (weight[b] > 0)])
            if not len(b):
                continue
            cell, kinetic, share = self._samples(nodes, a, b)
            gain = self.excitons.offsets[state] + kinetic - energy[a]
            emission = share * self._emission(nodes.kinetic_energy[a], kinetic, gain, couplings[nodes.state[a], state])
            if weight[a]:
                mean = np.bincount(cell, emission, len(b))
                rates[b, a] = weight[b] * mean * self._uphill(energy[b] - energy[a])
                rates[a, b] = weight[a] * mean * self._uphill(energy[a] - energy[b])
            else:
                rates[b, a] = weight[b] * np.bincount(cell, emission * self._uphill(gain), len(b))
        return qk.Quantity(rates, "1/ps")

    def _uphill(self, gain: Array) -> Array:
        """N/(N + 1) where the exciton gains energy, and else one."""
        return np.exp(-np.maximum(gain, 0) / self.thermal)

    def _couplings(self, largest: float) -> dict[tuple[int, int], tuple[Array, Array]]:
        """Q², and the three products of a_c f_e and -a_v f_h, for each pair of states and as the mean over ±l."""
        excitons, tables = self.excitons, {}
        for (i, first), (j, second) in combinations_with_replacement(enumerate(excitons.states), 2):
            scale = excitons.decay_constant(first) + excitons.decay_constant(second)
            transfer = scale * np.sinh(np.linspace(0, np.arcsinh(largest / scale), 300))
            l_a, l_b = first.angular_momentum, second.angular_momentum
            products = []
            for order in {abs(l_a - l_b), l_a + l_b}:
                electron, hole = (
                    potential * qk.radial_form_factor(first, second, order, excitons.lever(side) * transfer)
                    for side, potential in (("electron", self.conduction), ("hole", -self.valence))
                )
                products.append([electron**2, 2 * electron * hole, hole**2])
            tables[i, j] = tables[j, i] = transfer**2, np.mean(products, axis=0)
        return tables

    def _samples(self, nodes: qk.Nodes, a: int, b: Array) -> tuple[Array, Array, Array]:
        """A rule for the mean over each cell of `b`: every point's cell, kinetic energy and share of the cell.

        The rate is singular where q = |K_a ± K_b|. Cells near there are cut at those energies, and each piece gets
        points that crowd at its ends. Elsewhere the node stands for its cell.
        """
        dispersion, (lower, upper) = self.excitons.dispersion, nodes.cell[b].T
        excess = nodes.energy[a] - self.excitons.offsets[nodes.state[b[0]]]
        squares = self.slope**2 + 4 * dispersion * (excess + np.array([-1, 1]) * self.slope * nodes.wave_number[a])
        roots = np.add.outer([-self.slope, self.slope], np.sqrt(squares[squares > 0])).ravel()
        cuts = np.sort(roots**2 / (4 * dispersion))
        distance = np.abs(np.subtract.outer(nodes.kinetic_energy[b], cuts)).min(axis=1, initial=np.inf)
        near = distance < _NEAR * (upper - lower)
        edges = np.clip([-np.inf, *cuts, np.inf], lower[near, None], upper[near, None])
        row, piece = np.nonzero(np.diff(edges) > 1e-9 * (upper - lower)[near, None])
        start, length, cell = edges[row, piece], np.diff(edges)[row, piece], np.flatnonzero(near)[row]
        return (
            np.concatenate([np.flatnonzero(~near), np.repeat(cell, len(_PLACES))]),
            np.concatenate([nodes.kinetic_energy[b][~near], (start[:, None] + np.outer(length, _PLACES)).ravel()]),
            np.concatenate([np.ones((~near).sum()), np.outer(length / (upper - lower)[cell], _SHARES).ravel()]),
        )

    def _emission(self, initial: float, final: Array, gain: Array, coupling: tuple[Array, Array]) -> Array:
        """W/w_b for emission, between kinetic energies whose nodes differ in energy by `gain`.

        In s = Q² the mean over the angle is (1/π) ∫ ds / √((s - least)(s₁ - s)(s₂ - s)), where s₁ < s₂ are q² and
        (K_a + K_b)². With s = least + (s₁ - least) sin²φ only the last root is left; it is an elliptic integral's.
        """
        k_a, k_b = np.sqrt(initial / self.excitons.dispersion), np.sqrt(final / self.excitons.dispersion)
        q2, least, most = (gain / self.slope) ** 2, (k_a - k_b) ** 2, (k_a + k_b) ** 2
        allowed = q2 > least
        q2, least, most = q2[allowed], least[allowed], most[allowed]
        first, gap = np.minimum(q2, most), np.maximum(np.abs(q2 - most), 1e-14 * q2)
        reach = np.sqrt((first - least).max(initial=0))
        count = 8 + int(reach * max(self.width / 3, self.radius))
        below = np.outer(np.cos(np.pi / 2 * np.append(np.arange(count) + 0.5, count) / count) ** 2, first - least)
        values = self._strength(first - below, np.sqrt(q2 - first + below), coupling)
        span = gap + first - least
        mean = np.mean((values[:-1] - values[-1]) / np.sqrt(gap + below[:-1]), axis=0)
        mean += values[-1] * 2 / np.pi * ellipkm1(gap / span) / np.sqrt(span)
        rates = np.zeros(len(final))
        rates[allowed] = mean
        return rates

    def _strength(self, in_plane: Array, along_z: Array, coupling: tuple[Array, Array]) -> Array:
        """q_z S for the emission of phonons with Q² = `in_plane` and q_z = `along_z`."""
        (electron, hole), (squares, products) = self.excitons.well.subbands, coupling
        g_e = electron.form_factor(along_z)
        if self.excitons.well.barrier is None:  # both envelopes are then the same
            element = np.interp(in_plane, squares, products.sum(axis=0)) * g_e**2
        else:
            g_h = hole.form_factor(along_z)
            ee, eh, hh = (np.interp(in_plane, squares, product) for product in products)
            element = ee * g_e**2 + eh * g_e * g_h + hh * g_h**2
        q2 = in_plane + along_z**2
        stimulated = -1 / np.expm1(-self.slope * np.sqrt(q2) / self.thermal)  # N + 1
        return q2 / (HBAR * self.stiffness) * element * stimulated


def _crowded_rule(count: int) -> tuple[Array, Array]:
    """Gauss's rule on [0, 1] under the map sin², which takes away inverse square roots at both ends."""
    points, weights = leggauss(count)
    angles = np.pi * (points + 1) / 4
    return np.sin(angles) ** 2, np.pi / 4 * weights * np.sin(2 * angles)


_PLACES, _SHARES = _crowded_rule(8)
