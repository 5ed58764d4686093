"""The complete equations of motion, by angular channel and z point.

    iħ dY_x/dt  = -D_x + (e_x + H) Y_x + n d ∫dz/d Σ_b Tr_imp(V_xb Q_b)
    iħ dQ_a/dt  = (e_a + H) Q_a + [h, Q_a] + w_a Σ_x V_ax (Y_x ⊗ μ) + w_a Σ_c V_ac Q_c
    iħ dP_a/dt  = H P_a + n d ∫dz/d Σ_b Tr_imp(V_ab G_ba) + Y_a D_a†                          - h.c.
    iħ dG_ab/dt = (e_a + H + h) G_ab + w_a V_ab (P_b ⊗ μ) + w_a Σ_c V_ac G_cb - D_a Q_b†      - h.c.
    iħ dμ/dt    = h μ + ρ Σ_ab Tr_spin(V_ab G_ba)                                             - h.c.

    V_ab = (g(z)/d) Σ_s f_s(a,b) K_s      H = H_0 + n d ∫dz/d Tr_imp(V_aa (μ - μ_0))
    K_s  = Σ C ⊗ B on side s              h = h_0 + ρ Σ_a Tr_spin(V_aa P_a)

The sums over c are type III. Q and G hold the weights of their nodes and a factor 1/d, and all but μ is
divided by the exciton density ρ. The state holds (μ - μ_0)/ρ: that keeps its digits at any density, and at
ρ = 0, which freezes the impurities, it still counts the spin and energy that are handed to them.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.problem import Problem
from qkframework.levels.full.harmonics import Channel, Orbits
from qkframework.levels.full.kernel import correlation_slope
from qkframework.levels.full.resolution import z_rule
from qkframework.levels.full.symmetry import SpinSpace

Map = Callable[[Callable[[Any], None], Iterable[Any]], Iterable[None]]


def state_layout(problem: Problem, space: SpinSpace, orbits: Orbits, channels: int, z_points: int) -> Layout:
    """The variables that outputs are read from come first."""
    spin, impurity, nodes = len(space.carriers), len(problem.impurity_state), orbits.nodes
    q_shape = z_points, len(orbits), spin * impurity, impurity
    g_shape = channels, z_points, space.elements, len(orbits), len(orbits)
    return Layout(
        [
            Variable("coherence", (nodes.bright_count, spin), "", complex, "Y, on the spin states reached"),
            Variable("density", (len(nodes), spin, spin), "", complex, "P"),
            Variable("impurity_change", (z_points, impurity, impurity), "nm^2", complex, "(μ - μ0)/density"),
            Variable("coherence_correlations", q_shape, "", complex, "Q"),
            Variable("density_correlations", g_shape, "", float, "Re G + Im G, by channel, z and element"),
        ]
    )


class Motion:
    """The right-hand side. `spread` is a `map` that may use threads."""

    def __init__(
        self, problem: Problem, space: SpinSpace, orbits: Orbits, channels: list[Channel], z_points: int
    ) -> None:
        self.problem, self.space, self.orbits, self.channels = problem, space, orbits, channels
        self.layout = state_layout(problem, space, orbits, len(channels), z_points)
        self.density = problem.density if problem.options["impurity_dynamics"] else 0.0
        self._energy, self._weight = orbits.energy, orbits.weight
        self._amplitude = orbits.nodes.oscillator_amplitude
        self._multiplicity = np.array([channel.multiplicity for channel in channels])

        _, envelope, weights = z_rule(z_points)
        self._envelope = envelope / problem.width
        self.impurities = problem.impurity_density * problem.width * weights  # n dz, in 1/nm²
        self._coupling = np.multiply.outer(self._envelope, space.coupling)

        spin, impurity = len(space.carriers), len(problem.impurity_state)
        self._contact = space.coupling.sum(axis=0).reshape(spin, impurity, spin, impurity)
        self._row, self._column = np.nonzero(space.reached)
        self._element = np.full(space.reached.shape, -1)
        self._element[space.reached] = np.arange(space.elements)
        self._transposed = self._element[self._column, self._row]
        # Tr_imp and Tr_spin of Σ_s K_s X_s, as maps from the sides and elements of X.
        acting = space.coupling[..., self._row].reshape(2, spin, impurity, space.elements)
        column = np.eye(spin * impurity)[self._column].reshape(space.elements, spin, impurity)
        self._to_carrier = np.einsum("csme,etm->cest", acting, column).reshape(-1, spin**2)
        self._to_impurity = np.einsum("csme,esn->cemn", acting, column).reshape(-1, impurity**2)

    def __call__(self, time: float, state: Array, slope: Array, spread: Map = map) -> None:
        """Write d(state)/dt into `slope`."""
        y, p, change, q, g = self.layout.unpack(state).values()
        dy, dp, dchange, dq, dg = self.layout.unpack(slope).values()
        problem, bright = self.problem, len(y)
        drive = np.outer(self._amplitude, problem.drive(np.array([time]))[0, self.space.carriers])

        mu = problem.impurity_state + self.density * change
        polarised = np.einsum("z,zmn->mn", self.density * self.impurities * self._envelope, change)
        carrier = self.space.hamiltonian + np.einsum("smtn,nm->st", self._contact, polarised)
        exchange = self.exchange_field(p)
        impurity = problem.impurity_hamiltonian + self.density * exchange
        mean_field = _kronecker_sum(carrier, impurity)

        scattered, collected = self._scatter_coherence(y, q, mu)
        dy[:] = (self._energy[:bright, None] * y + y @ carrier.T + collected - drive) / (1j * HBAR)
        precessing = self._energy[:, None, None] * q + mean_field[:, None] @ q - q @ impurity[:, None]
        dq[:] = (precessing + scattered) / (1j * HBAR)

        sums = self._move_correlations(g, p, mu, mean_field, dg, spread)
        if drive.any():
            self._drive_correlations(drive, q, dg[0])

        flow = np.einsum("z,zea->ae", self.impurities * self._envelope, sums) @ self._to_carrier
        half = carrier @ p
        np.add.at(half, self.orbits.node, flow.reshape(-1, *p.shape[1:]))
        half[:bright] += y[:, :, None] * drive.conj()[:, None]
        dp[:] = _hermitian_slope(half)

        torque = (self._envelope[:, None] * sums.sum(axis=-1) @ self._to_impurity).reshape(change.shape)
        dchange[:] = _hermitian_slope(problem.impurity_hamiltonian @ change + exchange @ mu + torque)

    def exchange_field(self, density: Array) -> Array:
        """(h - h_0)/ρ, shape (z, impurity, impurity)."""
        return np.multiply.outer(self._envelope, np.einsum("smtn,ts->mn", self._contact, density.sum(axis=0)))

    def correlation_energies(self, packed: Array) -> Array:
        """n d ∫dz/d Σ_ab Tr(V_ab G_ba) of each plugin."""
        total = np.zeros((self.space.elements, 2))
        for channel, part in zip(self.channels, packed, strict=True):
            overlaps = part.reshape(*part.shape[:2], channel.form[0].size) @ channel.form.reshape(2, -1).T
            total += np.einsum("z,zes->es", channel.multiplicity * self.impurities * self._envelope, overlaps)
        unpacked = (total - 1j * total[self._transposed]) / (1 - 1j)
        return np.einsum("pse,es->p", self.space.couplings[..., self._column, self._row], unpacked).real

    def _scatter_coherence(self, y: Array, q: Array, mu: Array) -> tuple[Array, Array]:
        """The terms with V in the equations of Q and of Y. Only harmonic 0 meets K = 0."""
        harmonic, (bright, spin) = self.channels[0], y.shape
        (points, orbits), impurity = q.shape[:2], q.shape[-1]

        def scatter(form: Array, waves: Array) -> Array:
            flat = waves.reshape(points, 1, form.shape[-1], spin * impurity**2).view(float)
            moved = (form @ flat).view(complex).reshape(points, 2, form.shape[1], *q.shape[2:])
            return (self._coupling[:, :, None] @ moved).sum(axis=1)

        # Q is zero at the bright nodes, so Y ⊗ μ can take its place there.
        waves = q.copy()
        waves[:, :bright] = np.einsum("xs,zmn->zxsmn", y, mu).reshape(points, bright, *q.shape[2:])
        sources = orbits if self.problem.options["type_iii"] else bright
        scattered = self._weight[:, None, None] * scatter(harmonic.form[..., :sources], waves[:, :sources])
        returned = scatter(harmonic.form[:, :bright], q).reshape(points, bright, spin, impurity, impurity)
        return scattered, np.einsum("z,zxsmm->xs", self.impurities, returned)

    def _move_correlations(self, g: Array, p: Array, mu: Array, mean_field: Array, slope: Array, spread: Map) -> Array:
        """Write dG/dt but for the drive, and return Σ_b f_s(a,b) G_ba as (z, side and element, a)."""
        channels, points, elements, orbits, _ = g.shape
        spin, impurity = p.shape[-1], mu.shape[-1]
        column_spin, column_impurity = np.divmod(self._column, impurity)
        # K_s (P_b ⊗ μ), only at the elements that are reached.
        k_mu = (self._coupling.reshape(points, -1, impurity) @ mu).reshape(points, 2, -1, spin, impurity)
        densities = (1 - 1j) / HBAR * self.orbits.share * p[self.orbits.node].transpose(2, 1, 0)
        factors = k_mu[:, :, self._row, :, column_impurity].swapaxes(0, 1)
        source = np.ascontiguousarray(factors @ densities[column_spin])

        energy, mean_field, coupling = self._energy / HBAR, mean_field / HBAR, self._coupling / HBAR
        sums = np.empty((channels, points, 2, elements, orbits), complex)

        def move(index: tuple[int, int]) -> None:
            channel, z = self.channels[index[0]], index[1]
            correlation_slope(
                g[index], self._element, energy, mean_field[z], self._weight, channel.form, source[z],
                coupling[z], channel.sides, channel.left, channel.right, slope[index], sums[index],
            )  # fmt: skip

        list(spread(move, itertools.product(range(channels), range(points))))
        return np.einsum("c,cz...->z...", self._multiplicity, sums).reshape(points, 2 * elements, orbits)

    def _drive_correlations(self, drive: Array, q: Array, slope: Array) -> None:
        """Add -D_a Q_b† - h.c. to the packed dG/dt of harmonic 0, as the kernel packs its A."""
        row_spin, row_impurity = np.divmod(self._row, q.shape[-1])
        half = np.einsum("xe,zbe->zexb", drive[:, row_spin], q[:, :, self._column, row_impurity].conj())
        half *= -(1 - 1j) / HBAR
        slope[:, :, : len(drive)] += half.imag
        slope[..., : len(drive)] += half.real[:, self._transposed].swapaxes(-1, -2)


def _hermitian_slope(half: Array) -> Array:
    return (half - half.conj().swapaxes(-1, -2)) / (1j * HBAR)


def _kronecker_sum(carrier: Array, impurity: Array) -> Array:
    """H ⊗ 1 + 1 ⊗ h(z), shape (z, pair states, pair states)."""
    points, size = len(impurity), len(carrier) * impurity.shape[-1]
    total = np.einsum("st,zmn->zsmtn", np.eye(len(carrier)), impurity)
    total += np.einsum("st,mn->smtn", carrier, np.eye(impurity.shape[-1]))
    return total.reshape(points, size, size)
