"""The correlations Q and G of the excitons with one family of scatterers, by angular channel and site.

    iħ dQ_a/dt  = (e_a + H_a) Q_a + [h, Q_a] + w_a Σ_x V_ax (Y_x ⊗ μ) + w_a Σ_c V_ac Q_c
    iħ dG_ab/dt = (e_a + H_a + h) G_ab + w_a V_ab (P_b ⊗ μ) + w_a Σ_c V_ac G_cb - D_a Q_b† + (iħ/2) Σ L G_ab L† - h.c.

The sums over c are type III. Q and G hold the weights of their nodes. `motion` defines H_a, h and L.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.levels.full.harmonics import Orbits, channels
from qkframework.levels.full.kernel import RelaxationTerms, correlation_slope
from qkframework.levels.full.scatterers import Scatterers

Map = Callable[[Callable[[Any], None], Iterable[Any]], Iterable[None]]


class Instant(NamedTuple):
    """What all scatterers see of the excitons at one time."""

    drive: Array  # D, (bright nodes, spin)
    coherence: Array  # Y, (bright nodes, spin)
    density: Array  # P, (nodes, spin, spin)
    hamiltonian: Array  # H, (spin, spin)


class BackAction(NamedTuple):
    """The terms that the correlations put into the other equations. Σ_z includes the sites' weights."""

    on_coherence: Array  # Σ_z Σ_b Tr_imp(V_xb Q_b), (bright nodes, spin)
    on_density: Array  # Σ_z Σ_b Tr_imp(V_ab G_ba), (orbits, spin, spin)
    on_scatterers: Array  # Σ_ab Tr_spin(V_ab G_ba), (sites, impurity, impurity)


class Correlations:
    def __init__(self, family: Scatterers, orbits: Orbits, damping: Array, jumps: Array, accuracy: float) -> None:
        """`damping` is Γ_a of shape (orbits, spin, spin), and `jumps` holds the L."""
        self.family, self.orbits = family, orbits
        self.names = [variable.name for variable in family.variables(len(orbits))]
        self._channels = channels(orbits, family.harmonics, accuracy)
        self._multiplicity = np.array([channel.multiplicity for channel in self._channels])
        self._energy, self._weight, self._damping = orbits.energy, orbits.weight, damping
        self._coupling = np.ascontiguousarray(family.couplings.sum(axis=0))

        # G is kept as a list of its elements, each with a row and a column among the pair states.
        self._row, self._column = np.nonzero(family.reached)
        self._element = np.full(family.reached.shape, -1)
        self._element[family.reached] = np.arange(len(self._row))
        self._transposed = self._element[self._column, self._row]
        self._relaxation = self._relaxation_terms(damping, jumps)

        # Tr_imp and Tr_spin of Σ_s K_s X_s, as maps from the sides and elements of X.
        sites, spin, inner, elements = len(family), damping.shape[-1], family.inner_states, len(self._row)
        acting = self._coupling[..., self._row].reshape(sites, 2, spin, inner, elements)
        column = np.eye(spin * inner)[self._column].reshape(elements, spin, inner)
        self._to_carrier = np.einsum("z,zcsme,etm->zcest", family.weights, acting, column).reshape(-1, spin**2)
        self._to_scatterer = np.einsum("zcsme,esn->zcemn", acting, column).reshape(sites, 2 * elements, inner**2)

    def move(
        self, now: Instant, mu: Array, h: Array, state: dict[str, Array], slope: dict[str, Array], map_tasks: Map
    ) -> BackAction:
        """Write dQ/dt and dG/dt into `slope`. μ and h have the shape (sites, impurity, impurity)."""
        q, g = (state[name] for name in self.names)
        dq, dg = (slope[name] for name in self.names)
        mean_field = _kronecker_sum(now.hamiltonian, h)

        scattered, collected = self._scatter_coherence(now.coherence, q, mu)
        precessing = self._energy[:, None, None] * q + mean_field[:, None] @ q - q @ h[:, None]
        by_spin = q.reshape(*q.shape[:2], len(now.hamiltonian), mu[0].size)
        dq[:] = (precessing + scattered) / (1j * HBAR) - (self._damping @ by_spin).reshape(q.shape) / 2

        sums = self._move_density_correlations(g, now.density, mu, mean_field, dg, map_tasks)
        if now.drive.any():
            self._drive_density_correlations(now.drive, q, dg[0])
        flow = sums.reshape(-1, len(self.orbits)).T @ self._to_carrier
        torque = sums.sum(axis=-1)[:, None] @ self._to_scatterer
        return BackAction(collected, flow.reshape(self._damping.shape), torque.reshape(mu.shape))

    def energies(self, state: dict[str, Array]) -> Array:
        """Σ_z Σ_ab Tr(V_ab G_ba) of each plugin."""
        packed = state[self.names[1]]
        total = np.zeros((*packed.shape[1:3], 2))  # (sites, elements, sides)
        for channel, part in zip(self._channels, packed, strict=True):
            pairs = part.reshape(*part.shape[:2], channel.form[0].size)
            total += channel.multiplicity * (pairs @ channel.form.reshape(2, -1).T)
        unpacked = (total - 1j * total[:, self._transposed]) / (1 - 1j)
        couplings = self.family.couplings[..., self._column, self._row]
        return np.einsum("z,pzse,zes->p", self.family.weights, couplings, unpacked).real

    def _scatter_coherence(self, y: Array, q: Array, mu: Array) -> tuple[Array, Array]:
        """The terms with V in the equations of Q and of Y. Only harmonic 0 meets K = 0."""
        harmonic, (bright, spin) = self._channels[0], y.shape
        (sites, orbits), inner = q.shape[:2], q.shape[-1]

        def scatter(form: Array, waves: Array) -> Array:
            flat = waves.reshape(sites, 1, form.shape[-1], spin * inner**2).view(float)
            moved = (form @ flat).view(complex).reshape(sites, 2, form.shape[1], *q.shape[2:])
            return (self._coupling[:, :, None] @ moved).sum(axis=1)

        # Q is zero at the bright nodes, so Y ⊗ μ can take its place there.
        waves = q.copy()
        waves[:, :bright] = np.einsum("xs,zmn->zxsmn", y, mu).reshape(sites, bright, *q.shape[2:])
        sources = orbits if self.family.harmonics else bright
        scattered = self._weight[:, None, None] * scatter(harmonic.form[..., :sources], waves[:, :sources])
        returned = scatter(harmonic.form[:, :bright], q).reshape(sites, bright, spin, inner, inner)
        return scattered, np.einsum("z,zxsmm->xs", self.family.weights, returned)

    def _move_density_correlations(
        self, g: Array, p: Array, mu: Array, mean_field: Array, slope: Array, map_tasks: Map
    ) -> Array:
        """Write dG/dt but for the drive, and return Σ_b f_s(a,b) G_ba as (site, side and element, a)."""
        count, sites, elements, orbits, _ = g.shape
        spin, inner = p.shape[-1], mu.shape[-1]
        column_spin, column_inner = np.divmod(self._column, inner)
        # K_s (P_b ⊗ μ), only at the elements that are reached.
        k_mu = (self._coupling.reshape(sites, -1, inner) @ mu).reshape(sites, 2, -1, spin, inner)
        densities = (1 - 1j) / HBAR * self.orbits.share * p[self.orbits.node].transpose(2, 1, 0)
        factors = k_mu[:, :, self._row, :, column_inner].swapaxes(0, 1)
        source = np.ascontiguousarray(factors @ densities[column_spin])

        energy, mean_field, coupling = self._energy / HBAR, mean_field / HBAR, self._coupling / HBAR
        sums = np.empty((count, sites, 2, elements, orbits), complex)

        def move(index: tuple[int, int]) -> None:
            channel, z = self._channels[index[0]], index[1]
            correlation_slope(
                g[index], self._element, energy, mean_field[z], self._relaxation, self._weight, channel.form,
                source[z], coupling[z], channel.sides, channel.left, channel.right, slope[index], sums[index],
            )  # fmt: skip

        list(map_tasks(move, itertools.product(range(count), range(sites))))
        return np.einsum("c,cz...->z...", self._multiplicity, sums).reshape(sites, 2 * elements, orbits)

    def _drive_density_correlations(self, drive: Array, q: Array, slope: Array) -> None:
        """Add -D_a Q_b† - h.c. to the packed dG/dt of harmonic 0, as the kernel packs its A."""
        row_spin, row_inner = np.divmod(self._row, q.shape[-1])
        half = np.einsum("xe,zbe->zexb", drive[:, row_spin], q[:, :, self._column, row_inner].conj())
        half *= -(1 - 1j) / HBAR
        slope[:, :, : len(drive)] += half.imag
        slope[..., : len(drive)] += half.real[:, self._transposed].swapaxes(-1, -2)

    def _relaxation_terms(self, damping: Array, jumps: Array) -> RelaxationTerms:
        """(i/2) (Σ L G_ab L† - Γ_a G_ab), element by element. Neither term touches the scatterer's own state."""
        row_spin, row_inner = np.divmod(self._row, self.family.inner_states)
        column_spin, column_inner = np.divmod(self._column, self.family.inner_states)
        target, source = np.nonzero(np.equal.outer(row_inner, row_inner) & np.equal.outer(column_inner, column_inner))
        rows, columns = (row_spin[target], row_spin[source]), (column_spin[target], column_spin[source])
        jumping = np.sum(jumps[:, *rows] * jumps[:, *columns].conj(), axis=0)
        factors = 0.5j * (jumping - damping[:, *rows] * np.equal(*columns)).T  # (terms, orbits)
        kept = factors.any(axis=1)
        starts = np.searchsorted(target[kept], np.arange(len(self._row) + 1))
        return RelaxationTerms(starts, source[kept], np.ascontiguousarray(factors[kept]))


def _kronecker_sum(carrier: Array, impurity: Array) -> Array:
    """H ⊗ 1 + 1 ⊗ h(z), shape (sites, pair states, pair states)."""
    sites, size = len(impurity), len(carrier) * impurity.shape[-1]
    total = np.einsum("st,zmn->zsmtn", np.eye(len(carrier)), impurity).astype(complex)
    total += np.einsum("st,mn->smtn", carrier, np.eye(impurity.shape[-1]))
    return total.reshape(sites, size, size)
