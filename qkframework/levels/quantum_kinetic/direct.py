"""The solver `direct`: the equations of equations.py, reduced to few arrays and written as sparse matrices.

Three steps lead there from the plain equations, and none is an approximation.

1. Symmetry keeps most spin components at zero, and the others enter only through a few sums. So q becomes
   *responses* (coherence.py), and R becomes *channels* (channels.py).
2. Since R_ab† = R_ba, only pairs with b ≤ a are kept. They are divided by their weights and by `basis.scale`.
3. Nearly all pairs obey one simple equation, and go to the compiled kernel. A node is *special* if it feels the
   light, or a loss of its own that depends on spin. The few pairs with such a node are ordinary variables.

`Matrix.couple(target, source, matrix, factor)` adds d target[i]/dt = Σ_j matrix[i, j] factor source[j]. Target,
source and factor have the node as their last axis, and a real target takes the real part.
"""

import math
from functools import cached_property

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import significant
from qkframework.contracts.grid import grid_points
from qkframework.contracts.layout import Variable
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import trial_nodes
from qkframework.levels.linear.builder import SystemBuilder
from qkframework.levels.linear.equations import LinearEquations
from qkframework.levels.quantum_kinetic.channels import Channels, Sources
from qkframework.levels.quantum_kinetic.reduction import Losses, Reduction
from qkframework.physics.spin_terms import SpinTerm, from_left, from_right
from qkframework.solvers.pairs import TILE, make_pairs, tile_count
from qkframework.solvers.sparse import Matrix, Positions

_FEW_PAIRS = 50_000  # real numbers, for which the general stepper is quick enough, and more exact than kicks
_OUT_OF_REACH = 10**6  # grid points, whose pairs would fill a hundred terabytes


class DirectSolver(LinearEquations):
    def __init__(self, problem: Problem, reduction: Reduction | None = None) -> None:
        self.problem, self.points = problem, grid_points(problem)
        self.reduction = reduction = reduction or Reduction(problem)
        self.components, self.responses, self.used = reduction.components, reduction.responses, reduction.used_responses
        bright, weighted = trial_nodes(problem).bright_count, self.points * len(problem.excitons.names)
        self.weighted = slice(bright, None)

        # Only a loss that depends on spin needs the true grid this early.
        needs_grid = reduction.selective_losses and self.points < _OUT_OF_REACH
        losses = Losses(problem, reduction.basis, self.nodes if needs_grid else trial_nodes(problem))
        self.special = np.concatenate([np.arange(bright), np.flatnonzero(losses.lossy)])
        self.channels = self.special_channels = reduction.channels(losses.shared, losses.shared)
        if losses.excess:
            sides = (from_right, from_left) if losses.lossy.any() else (from_right,)
            mixing = [side(operator) for _, operator in losses.excess for side in sides]
            self.special_channels = reduction.channels(losses.shared, losses.shared, mixing)
        self.sources = Sources(self.components, self.channels, reduction.subspace.elements)

        q_shape = (bright, len(self.used), weighted)
        special_shape = (len(self.special), len(self.special_channels), weighted)
        pair_shape = (len(self.channels), tile_count(bright + weighted - len(self.special)), 2, TILE, TILE)
        super().__init__(
            problem,
            reduction.basis,
            reduction.subspace,
            bright + weighted,
            (Variable("coherence_correlations", q_shape, "1/meV", complex, "q: bright node, response, node"),),
            (Variable("bright_correlations", special_shape, "meV nm^3", complex, "R: special node, channel, node"),),
            (Variable("correlations", pair_shape, "meV nm^5", float, "R: channel, packed pairs of nodes"),),
        )
        self.memory += 8 * (6 + 3 * len(self.sources.mixtures) // 2) * weighted**2
        self.discretisation["channels"] = len(self.channels)
        widest = problem.cutoff + np.ptp(problem.excitons.offsets) + np.abs(self.channels.shifts).max(initial=0)
        self.takes_kicks = problem.choices.kicks and self.pair_size > _FEW_PAIRS
        self.seconds = self.time_for(widest / HBAR, self.takes_kicks)
        self.cores_used = max(1.0, self.pair_size / 2e5)

    def susceptibility(self, energies: Array, dipole: Array) -> Array | None:
        from qkframework.levels.quantum_kinetic.laplace.coherence import Coherence, obstacle  # few runs need them

        if self.problem.options["solver"] == "direct" or obstacle(self.problem):
            return None
        return Coherence(self.problem, self.basis).susceptibility(energies, dipole)

    @cached_property
    def form_factors(self) -> Array:
        """F_ee, F_eh and F_hh, shape (f, node, node)."""
        return self.nodes.form_factors()

    def add_scattering(
        self, coherence: SystemBuilder, density: SystemBuilder, injection: list[Matrix], energies: Positions
    ) -> None:
        losses = Losses(self.problem, self.basis, self.nodes)
        for x in range(self.nodes.bright_count):
            self._add_coherence_correlations(x, coherence.rates, losses)
            self._add_drive_of_correlations(x, injection)
        for place in range(len(self.special)):
            self._add_special_correlations(place, density, energies, losses)
        self._add_pair_correlations(density, energies, losses)
        self._reach = np.abs(self.form_factors @ self.nodes.weight)  # Σ_b w_b F_f(a,b), shape (f, a)
        self._damping = max(density.damping, density.pairs.fastest_damping)
        self._widen_frequencies(coherence, density)
        del self.form_factors

    def add_modulation(self, term: SpinTerm, coherence: Matrix, density: Matrix) -> Array:
        """iħ dq/dt = A q and iħ dR/dt = [A, R], besides the terms for Y and P."""
        self.add_spin_term(term, coherence, density)
        for y in self.positions["coherence_correlations"]:
            coherence.couple(y, y, self._on_responses(term.on_spinors))
        for r in self.positions["bright_correlations"]:
            density.couple(r, r, self.special_channels.action(term.on_matrices))
        return self.channels.action(term.on_matrices)

    def rival_rate(self, matrix: Array) -> float:
        """That of the precession which it changes, of the couplings which it turns, and of all damping."""
        if not self.takes_kicks:
            return math.inf
        energies, carrier = self.basis.energies, self.basis.carrier
        precession = np.abs(np.subtract.outer(energies, energies))[matrix != 0].max(initial=0) / HBAR
        is_turned = significant(carrier @ matrix - matrix @ carrier).sum(axis=(1, 2)) > 0
        return precession + self._coupling(is_turned) + self._damping

    def _coupling(self, parts: Array) -> float:
        """The root mean square of the coupling to the marked parts j of the disorder in 1/ps, where it is largest."""
        basis = self.basis
        squares = np.einsum("j,fjk,jmn,knl->fml", parts, basis.by_form * basis.covariance, basis.carrier, basis.carrier)
        return math.sqrt(basis.scale * np.max(np.linalg.norm(squares, 2, axis=(1, 2)) @ self._reach)) / HBAR

    def _on_responses(self, matrix: Array) -> Array:
        return self.responses.express(matrix)[np.ix_(self.used, self.used)]

    def _add_coherence_correlations(self, x: int, rates: Matrix, losses: Losses) -> None:
        """The responses y of the bright node x, shape (response, b), and their effect on Y_x, shape (spin,)."""
        spinor, y = self.positions["coherence"][x], self.positions["coherence_correlations"][x]
        energy, weight = self.nodes.energy[self.weighted], self.nodes.weight[self.weighted]
        states = self.subspace.states

        # iħ dy_b/dt = (e_b + φ) y_b + Y[n]
        rates.add(y, y, np.add.outer(self.responses.frequency[self.used], energy) / (1j * HBAR))
        rates.couple(y, spinor[:, None], 1.0 * (self.responses.state[self.used, None] == states), 1 / (1j * HBAR))

        # dq_b/dt = -½ (Γ_b + Σ L†L) q_b
        rates.add(y, y, -losses.scalar[self.weighted] / 2)
        if (shared := self.basis.relaxation.on_spinors - losses.shared / 2).any():
            rates.couple(y, y, self._on_responses(shared))
        for excess, operator in losses.excess:
            if excess[self.weighted].any():
                rates.couple(y, y, self._on_responses(operator), -excess[self.weighted] / 2)

        # iħ dY_x/dt = Σ_b w_b Σ_j C_j q^j_xb
        for form, factors in zip(self.form_factors[:, x, self.weighted], self.responses.to_coherence, strict=True):
            scattering = self.basis.scale * weight * form / (1j * HBAR)
            rates.couple(spinor[:, None], y, factors[np.ix_(states, self.used)], scattering)

    def _add_drive_of_correlations(self, x: int, injection: list[Matrix]) -> None:
        """iħ dR^j_ax/dt = w_a q^j_xa D_x†, for each real component of D in turn. The w_a is divided out of R."""
        r, y = self.positions["bright_correlations"][x], self.positions["coherence_correlations"][x]
        size, channels = self.basis.size, self.special_channels
        covectors = channels.covectors.reshape(len(channels), len(self.basis.side), size, size)  # (channel, j, m, k)
        for matrix, drive in zip(injection, self.nodes.oscillator_amplitude[x] * self.drive_units, strict=True):
            from_q = covectors @ drive.conj()  # (channel, j, m), since (q D†)[m,k] = q[m] D*[k]
            for form, to_q in zip(self.form_factors[:, x, self.weighted], self.responses.to_q, strict=True):
                matrix.couple(r, y, np.tensordot(from_q, to_q[..., self.used], 2), form / (1j * HBAR))

    def _add_special_correlations(
        self, place: int, density: SystemBuilder, energies: Positions, losses: Losses
    ) -> None:
        """r = R_as/w_a for one special node s and all weighted nodes a, shape (channel, a)."""
        s, channels, nodes, rates = self.special[place], self.special_channels, self.nodes, density.rates
        r, p, a = self.positions["bright_correlations"][place], self.positions["density"], self.weighted

        # iħ dr/dt = (e_a - e_s + Δ) r - (iħ/2) (Γ_a r + r Γ_s)
        turning = np.add.outer(channels.shifts, nodes.energy[a] - nodes.energy[s])
        rates.add(r, r, turning / (1j * HBAR) - (losses.scalar[a] + losses.scalar[s]) / 2)
        for excess, operator in losses.excess:
            rates.couple(r, r, channels.action(from_right(operator)), -excess[s] / 2)
            if excess[a].any():
                rates.couple(r, r, channels.action(from_left(operator)), -excess[a] / 2)

        # Each pair must count once. That of s with itself acts as a row and as a column, so it counts half.
        share = np.ones(len(nodes))
        share[self.special[:place]], share[s] = 0, 0.5

        # iħ dr/dt = Σ_k F_jk(a,s) (M_jk C_k P_s - (w_s/w_a) M_kj P_a C_k). A bright node has w_s = 0.
        elements = self.subspace.elements
        for f, form in enumerate(share[a] * self.form_factors[:, s, a] / (1j * HBAR)):
            rates.couple(r, p[:, s, None], channels.covectors @ self.components.from_column[f][:, elements], form)
            if nodes.weight[s]:
                from_row = channels.covectors @ self.components.from_row[f][:, elements]
                rates.couple(r, p[:, a], from_row, -form * nodes.weight[s] / nodes.weight[a])
        self._add_feedback(density, channels, a, r, r, p[:, s, None], energies)

    def _add_pair_correlations(self, density: SystemBuilder, energies: Positions, losses: Losses) -> None:
        """Z = R_ab/(w_a w_b) for all ordinary nodes. Its sources are differences of occupations P/w:

        iħ dZ/dt = (e_a - e_b + Δ) Z + Σ_k F_jk(a,b) (M_jk C_k P_b/w_b - M_kj P_a C_k/w_a)
        """
        a = np.setdiff1d(np.arange(len(self.nodes)), self.special)
        energy, weight, p = self.nodes.energy[a], self.nodes.weight[a], self.positions["density"][:, a]
        forms = [np.tensordot(mixture, self.form_factors, 1)[a].take(a, axis=1) for mixture in self.sources.mixtures]
        shifts, damping = self.channels.shifts / HBAR, losses.scalar[a] / 2
        density.pairs = make_pairs(energy / HBAR, damping, weight, shifts, self.sources.terms, forms)
        sources, density.source_count = Positions.in_packs(len(self.sources.row), len(weight))
        density.sources.couple(sources[:, 0], p, self.sources.row, 1 / (1j * HBAR * weight))
        density.sources.couple(sources[:, 1], p, self.sources.column, 1 / (1j * HBAR * weight))
        # The kernel hands back Σ_b w_b Z_ab for each row, and Σ_a w_a Z_ab for each column.
        sums, density.sum_count = Positions.in_packs(len(self.channels), len(weight), density.layout.size)
        self._add_feedback(density, self.channels, a, sums[:, 0], sums[:, 1], p, energies)

    def _add_feedback(
        self,
        density: SystemBuilder,
        channels: Channels,
        a: Array | slice,
        rows: Positions,
        columns: Positions,
        partner: Positions,
        energies: Positions,
    ) -> None:
        """What R_ab and its adjoint R_ba do to P_a (through `rows`), to its `partner` P_b, and to the energies.

        dp_a[i]/dt = Re (2i/ħ) Tr(E_i R_ab C)        dp_b[i]/dt = Re (-2i/ħ) Tr(E_i C R_ab)
        """
        p, elements = self.positions["density"][:, a], self.subspace.elements
        scale = 2 * self.basis.scale * self.nodes.weight[a]
        to_row = channels.express(self.components.to_row[elements])
        to_column = channels.express(self.components.to_column[elements])
        density.rates.couple(p, rows, to_row, 1j * scale / HBAR)
        density.rates.couple(partner, columns, to_column, -1j * scale / HBAR)
        # The handed energy has iħ dE/dt = Σ_abj ν_j Tr(C_j R^j_ab). The correlation energy is Σ_abj Tr(C_j R^j_ab).
        handed = self.positions["impurity_energy"][:, None]
        density.rates.couple(handed, rows, channels.express(self.reduction.to_impurities), -1j * scale / HBAR)
        density.reader.couple(energies[:, None], rows, channels.express(self.reduction.to_energies), scale)

    def _widen_frequencies(self, coherence: SystemBuilder, density: SystemBuilder) -> None:
        """Second-order repulsion pushes the extreme frequencies out. The series notices if this is too little."""
        nodes, coupling = self.nodes, 2 * self._coupling(np.ones(len(self.basis.side)))
        turning = np.add.outer(nodes.energy[self.weighted], self.responses.frequency[self.used])
        widest = np.ptp(nodes.energy) + np.abs([*self.channels.shifts, *self.special_channels.shifts, 0]).max()
        coherence.frequency = math.hypot(max(coherence.frequency, np.abs(turning).max(initial=0) / HBAR), coupling)
        density.frequency = math.hypot(max(density.frequency, widest / HBAR), coupling)
