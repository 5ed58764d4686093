"""The densities at one complex frequency z. Each correlation is eliminated with

    R_ab(z) = (its source)/(z + i(e_a - e_b + Δ)/ħ)

for each channel, and that factor is averaged exactly over the polynomials of a and b. All else is as in direct.py, so
every exciton that leaves one node arrives at another.

The densities p are real, and R acts on them as Re(c R). In the Laplace domain that is [c R(z) + (c R(z*))*]/2.
So each term is made for z and for z*.
"""

from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import significant
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.outputs import Series
from qkframework.contracts.readout import ENERGY_BINS, Readout
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.quantum_kinetic.channels import Channels
from qkframework.levels.quantum_kinetic.laplace.coherence import modes
from qkframework.levels.quantum_kinetic.laplace.grid import Group, PanelGrid
from qkframework.levels.quantum_kinetic.laplace.light import Illumination
from qkframework.levels.quantum_kinetic.reduction import Reduction
from qkframework.physics.nodes import Nodes
from qkframework.solvers.panels import PanelPairs


@attrs.frozen(eq=False)
class CellRates:
    """The rates of the Transitions blocks between narrow cells, which resolve them where wide panels would not."""

    bounds: Array
    rates: Array


class PairsOfGroups:
    """The correlations R_ab with a in the group `rows` and b in the group `columns`.

    Their *effects* are the elements of dp_a/dt, the power that goes to the impurities, and the correlation energies.
    """

    def __init__(self, rows: Group, columns: Group, channels: Channels, reduction: Reduction, nodes: Nodes) -> None:
        self.rows, self.columns, self.channels, self.energy = rows, columns, channels, nodes.energy
        components, elements, scale = reduction.components, reduction.subspace.elements, reduction.basis.scale
        effects = [2j / HBAR * components.to_row[elements], -1j / HBAR * reduction.to_impurities, reduction.to_energies]
        self.effects = scale * channels.express(np.vstack(effects))  # (effect, channel)
        self.on_column = -2j * scale / HBAR * channels.express(components.to_column[elements])

        # Channels with one Δ share their factor. These two have the shape (Δ, f, effect, element).
        self.shifts, self.shift_of = np.unique(channels.shifts.round(10).astype(complex), return_inverse=True)
        has_shift = self.shift_of == np.arange(len(self.shifts))[:, None]
        self.from_column, self.from_row = (
            (has_shift[:, None] * self.effects)[:, None] @ (channels.covectors @ source[..., elements])
            for source in (components.from_column / (1j * HBAR), components.from_row / (1j * HBAR))
        )
        self.pairs = PanelPairs(rows.panels, columns.panels) if rows.panels and columns.panels else None

    def factors(self, z: complex) -> Array:
        """The mean of 1/(z + i(e_a - e_b + Δ)/ħ) = (ħ/i)/(e_a - e_b - u), shape (Δ, a, b)."""
        u = 1j * HBAR * z - self.shifts
        if self.pairs:
            return -1j * HBAR * self.pairs.means(u)
        if self.rows.panels:
            return -1j * HBAR * self.rows.panels.means(u + self.energy[self.columns.nodes])[:, :, None]
        assert self.columns.panels
        return 1j * HBAR * self.columns.panels.means(self.energy[self.rows.nodes] - u)[:, None, :]


class DrivenPairs:
    """The correlations R_ax that the light drives: iħ dR^j_ax/dt = w_a q^j_xa D_x†, for one bright node x.

    q is a sum of terms. Each remembers one component n of Y_x, and turns at e_a + φ with the φ of one mode.
    """

    def __init__(
        self, pairs: PairsOfGroups, light: Illumination, basis: Eigenbasis, nodes: Nodes, forms: Array
    ) -> None:
        self.pairs, self.light = pairs, light
        a, [x], lit = pairs.rows.nodes, pairs.columns.nodes, light.lit
        shifts, to_q = modes(basis, pairs.rows.loss)
        covectors = pairs.channels.covectors.reshape(len(pairs.channels), -1, basis.size, basis.size)
        to_channels = np.einsum("cjmk,ufjmn->unkfc", covectors, to_q, optimize=True) / (1j * HBAR) ** 2
        is_term = significant(to_channels).any(axis=(2, 3, 4)) & light.coherence[:, x].any(axis=0)  # (mode, n)
        self.to_channels = nodes.oscillator_amplitude[x] * to_channels[is_term]  # (term, k, f, channel)
        self.forms = forms[:, a, x] * nodes.weight[a]  # (f, a)

        assert pairs.rows.panels
        delays = lit.times - lit.times[0]
        node_waves = pairs.rows.panels.mean_waves(delays / HBAR)  # exp(-i e_a τ/ħ), shape (a, τ)
        terms = np.empty((len(delays), is_term.sum(), len(a)), dtype=complex)
        for term, (mode, n) in enumerate(np.argwhere(is_term)):
            memory = node_waves * np.exp(shifts[mode] * delays / (1j * HBAR))
            terms[:, term] = lit.remembered(light.coherence[:, x, n], memory)
        self.terms = light.in_slices(terms)

    def correlations(self, z: complex) -> Array:
        """The part of R_ax(z) that the light gives, shape (slice, channel, a)."""
        with_drive = self.light.transform(z, self.terms)  # (slice, k, term, a)
        by_form = np.tensordot(with_drive, self.to_channels, ((1, 2), (1, 0)))  # (slice, a, f, channel)
        return np.einsum("safc,fa->sca", by_form, self.forms) * self.pairs.factors(z)[self.pairs.shift_of, :, 0]


class Densities:
    """Solves (z - local terms - scattering(z)) p = sources(z), for the sources of each slice of the light."""

    def __init__(
        self, grid: PanelGrid, reduction: Reduction, illumination: Illumination, transitions: CellRates | None
    ):
        self.grid, self.reduction, self.illumination, self.transitions = grid, reduction, illumination, transitions
        self.problem, self.nodes = grid.problem, grid.nodes
        self.basis, self.elements = reduction.basis, reduction.subspace.elements
        self.forms = self.nodes.form_factors()
        self.pairs = []
        for rows in grid.groups:
            for columns in grid.groups:
                if rows.panels or columns.panels:  # two bright nodes have no weight, and so no correlation
                    channels = reduction.channels(self.basis.rotate(rows.loss), self.basis.rotate(columns.loss))
                    if len(channels):
                        self.pairs.append(PairsOfGroups(rows, columns, channels, reduction, self.nodes))
        self.local = self._local_terms()
        lit_pairs = [pairs for pairs in self.pairs if not pairs.columns.panels and self.problem.lights]
        self.driven = [DrivenPairs(pairs, illumination, self.basis, self.nodes, self.forms) for pairs in lit_pairs]

    def solve(self, z: complex) -> tuple[Array, Array]:
        """p(z) of shape (slice, element, node), and the further effects of the correlations, summed over the nodes."""
        count, nodes = len(self.elements), len(self.nodes)
        effects = count + 1 + len(self.reduction.to_energies)
        matrix = np.zeros((effects, nodes, count, nodes), dtype=complex)
        for pairs in self.pairs:
            self._add_scattering(pairs, z, matrix)
        sources = (self._sources(z, effects) + self._sources(z.conjugate(), effects).conj()) / 2
        sources[:, :count] += self.initial
        system = matrix[:count].reshape(count * nodes, -1)
        system += self.local
        system[np.diag_indices(len(system))] -= z
        p = np.linalg.solve(system, -sources[:, :count].reshape(len(sources), -1).T).T.reshape(-1, count, nodes)
        return p, np.tensordot(p, matrix[count:].sum(axis=1), ((1, 2), (1, 2))) + sources[:, count:].sum(axis=2)

    def solve_for_densities(self, z: complex) -> Array:
        return self.solve(z)[0]

    def records(self, z: complex) -> Array:
        """The transform of a record of the outputs, for each slice."""
        return np.array([self._record(z, p, further) for p, further in zip(*self.solve(z), strict=True)])

    def series(self, records: Array) -> dict[str, Series]:
        """The variables of a result, but with no coherence, from records that are back in time."""
        coherence = np.zeros((len(records), *self.illumination.coherence.shape[1:]), dtype=complex)
        return self.readout[0].series(coherence=coherence, **self.layout.unpack(records))

    def _record(self, z: complex, p: Array, further: Array) -> Array:
        power, *energies = further
        readout, shares = self.readout
        in_cells = shares @ p.T  # (cell, element)
        probes = [probe.weights @ in_cells @ self._coordinates(probe.operators).real for probe in readout.probes]
        integrals, operators = readout.integrals, self._coordinates(readout.integrals.operators).T
        weighted = integrals.weights @ in_cells
        forwards = (weighted * operators).sum(axis=1) / (z - integrals.rates)
        mirrored = (weighted * operators.conj()).sum(axis=1) / (z - integrals.rates.conj())
        record = {
            "readings": np.concatenate(probes, axis=None),
            "impurity_energy": power / z,
            "correlation_energy": energies,
            "integrals": (forwards + mirrored) / 2,
        }
        return np.concatenate([record[variable.name] for variable in self.layout.variables], axis=None)

    @cached_property
    def layout(self) -> Layout:
        """Of a record. Each entry is a real function of time, so the integrals have only their real parts."""
        readout = self.readout[0]
        shared = readout.layout("readings", "impurity_energy", "correlation_energy")
        return Layout([*shared.variables, Variable("integrals", (len(readout.integrals),))])

    @cached_property
    def readout(self) -> tuple[Readout, Array]:
        """Outputs are taken on narrow cells, since their weights need not be smooth across a panel."""
        even = np.linspace(0, self.problem.cutoff, 8 * ENERGY_BINS + 1)
        near_the_edge = even[1] * 1.2 ** np.arange(-40, 10)
        cells, shares = self.grid.to_cells(np.unique(np.concatenate([even, near_the_edge, self.problem.edges])))
        return Readout(self.problem, cells), shares

    @cached_property
    def initial(self) -> Array:
        shares, spin_state = self.problem.initial_density(self.nodes)
        return np.outer(self._coordinates(spin_state).real, shares)

    def _coordinates(self, matrices: Array) -> Array:
        return self.basis.coordinates(self.basis.rotate(matrices))[self.elements]

    def _local_terms(self) -> Array:
        """Precession, relaxation, losses and transitions, as a matrix on the flat densities."""
        basis, nodes, kept = self.basis, len(self.nodes), np.ix_(self.elements, self.elements)
        everywhere = basis.action(np.diag(basis.energies) / (1j * HBAR)) + basis.action_of(basis.relaxation)
        matrix: Array = np.zeros((len(self.elements), nodes, len(self.elements), nodes))
        for group in self.grid.groups:
            matrix[:, group.nodes, :, group.nodes] = (everywhere + basis.action(-basis.rotate(group.loss) / 2))[kept]
        matrix = matrix.reshape(len(self.elements) * nodes, -1)
        if self.transitions:
            cells, into_cells = self.grid.to_cells(self.transitions.bounds)
            # What arrives in a cell is spread evenly over it. A bright node has no weight, and receives nothing.
            out_of_cells = (into_cells * self.nodes.weight).T / np.where(cells.bright, 1, cells.weight)
            flows = out_of_cells @ self.transitions.rates @ into_cells
            matrix += np.kron(np.eye(len(self.elements)), flows - np.diag(flows.sum(axis=0)))
        return matrix

    def _add_scattering(self, pairs: PairsOfGroups, z: complex, matrix: Array) -> None:
        """R_ab has the source Σ_f F_f(a,b) (w_a from_column[f] p_b - w_b from_row[f] p_a)."""
        a, b, weight = pairs.rows.nodes, pairs.columns.nodes, self.nodes.weight
        factors = np.concatenate([pairs.factors(z), pairs.factors(z.conjugate()).conj()])
        kernels = factors[:, None] * self.forms[:, a][:, :, b]  # (Δ, f, a, b)
        from_column, from_row = (np.concatenate([c, c.conj()]) / 2 for c in (pairs.from_column, pairs.from_row))
        gain = np.tensordot(kernels, from_column, ((0, 1), (0, 1))) * weight[a, None, None, None]
        matrix[:, a[:, None], :, b] += gain  # (a, b, effect, element)
        matrix[:, a, :, a] -= np.tensordot(kernels @ weight[b], from_row, ((0, 1), (0, 1)))

    def _sources(self, z: complex, effects: int) -> Array:
        """What the light adds, before the real part is taken. The shape is (slice, effect, node)."""
        light, count = self.illumination, len(self.elements)
        sources = np.zeros((len(light.lit.slices), effects, len(self.nodes)), dtype=complex)
        if not self.problem.lights:
            return sources
        # iħ dP_x/dt = Y_x D_x† - D_x Y_x†
        products = light.transform(z, light.in_slices(light.coherence)).transpose(0, 2, 3, 1)  # (slice, x, spin, k)
        for own, product in zip(sources, products * self.nodes.oscillator_amplitude[:, None, None], strict=True):
            own[:count, self.nodes.bright] = 2 / (1j * HBAR) * self.basis.coordinates(product)[self.elements]
        for driven in self.driven:
            pairs, correlations = driven.pairs, driven.correlations(z)
            a, [x], on_rows = pairs.rows.nodes, pairs.columns.nodes, pairs.effects @ correlations
            sources[:, :count, a] += on_rows[:, :count]
            sources[:, :count, x] += correlations.sum(axis=2) @ pairs.on_column.T
            sources[:, count:, a] += 2 * on_rows[:, count:]  # R_xa gives as much again
        return sources
