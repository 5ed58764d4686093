"""The fewest arrays that give the correlations R of the density.

A *component* R^j_ab[m,k] turns at e_a - e_b + Δ, with Δ = h_m - h_k - ν_j. The densities see the components only
through a few sums, and all components with one Δ obey one equation. So a *channel* is such a sum, and only linearly
independent ones are kept. A *covector* holds the factors of one sum, for the components in the order (j, m, k).

Take the paper's run at zero field. Written out, R is 32 arrays over the pairs (a, b): 2 carriers, times 4 impurity
operators (1, S_x, S_y and S_z), times 4 components of the electron's spin. All have Δ = 0. The spin stays along z, so
a density has only the two elements P↑ and P↓. R_ab acts on P_a and on P_b, which takes four sums:

    Σ_j (R^j C_j)[↑,↑]      Σ_j (R^j C_j)[↓,↓]      Σ_j (C_j R^j)[↑,↑]      Σ_j (C_j R^j)[↓,↓]

The first two add up to the same trace as the last two. So only three are independent, and those are the channels.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy.sparse.csgraph import connected_components

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError
from qkframework.base.matrices import closures, group_energies, pivoted_rows, significant
from qkframework.levels.linear.eigenbasis import Eigenbasis


def independent_rows(matrix: Array) -> Array:
    """The indices of rows that span all rows. Of equally good ones it takes the first, on any machine."""
    order, triangle = pivoted_rows(matrix)
    pivots = np.abs(np.diag(triangle))
    return np.sort(order[: np.count_nonzero(pivots > 1e-11 * pivots.max(initial=0))])


@attrs.frozen(eq=False)
class Channels:
    shifts: Array  # Δ of each, in meV; with relaxation Δ - iħΓ
    covectors: Array  # (channels, components)
    inverse: Array  # (components, channels): covector @ inverse writes a sum in terms of the channels

    def __len__(self) -> int:
        return len(self.shifts)

    def express(self, covectors: Array) -> Array:
        """Other sums of components in terms of the channels, shape (sums, channels)."""
        factors = covectors @ self.inverse
        return factors * significant(factors)

    def moved(self, mixing: Array) -> Array:
        """The covectors that give, from R, what the channels' give from `mixing` applied to each spin matrix R^j."""
        moved = (self.covectors.reshape(-1, len(mixing)) @ mixing).reshape(self.covectors.shape)
        return moved * (np.abs(moved) > 1e-12 * np.abs(mixing).max())

    def action(self, mixing: Array) -> Array:
        """What `mixing` does to the channels, as [to, from]."""
        return self.express(self.moved(mixing))

    def decoupled(self, relaxation: Array) -> "Channels":
        """The sums of these channels that `relaxation` does not mix. Each then has a damping of its own."""
        energies = np.diag(self.shifts) + 1j * HBAR * self.action(relaxation)
        shifts, right = np.zeros(len(self), dtype=complex), np.zeros_like(energies)
        count, group = connected_components(energies != 0, directed=False)
        for members in (np.flatnonzero(group == number) for number in range(count)):
            shifts[members], right[np.ix_(members, members)] = eigenvectors(energies[np.ix_(members, members)])
        return Channels(shifts, np.linalg.solve(right, self.covectors), self.inverse @ right)


def eigenvectors(matrix: Array) -> tuple[Array, Array]:
    """A cascade of equal rates has too few eigenvectors. Rates that differ by a millionth have enough."""
    nudge = np.abs(matrix.imag).max() * np.diag(np.linspace(-1j, 1j, len(matrix)))
    for share in (0, 1e-6):
        values, vectors = np.linalg.eig(matrix + share * nudge)
        if np.linalg.cond(vectors) < (1e9 if share else 1e5):
            return values, vectors
    remedy = "Let them differ a little, or set it to 'plain'."
    raise InputError("levels.quantum-kinetic.solver", f"it cannot separate this cascade of equal rates. {remedy}")


class Components:
    """How the components are driven by, and act on, the density coordinates i of `Eigenbasis.elements`.

    In R_ab, a is the *row* and b the *column*. f picks F_ee, F_eh or F_hh.

    from_column[f, component, i]: Σ_k M_jk C_k P_b, the source from the column's density
    from_row[f, component, i]:    Σ_k M_kj P_a C_k, the source from the row's density
    to_row[i, component]:         Tr(E_i Σ_j R^j C_j), the effect on the row's density
    to_column[i, component]:      Tr(E_i Σ_j C_j R^j), the effect on the column's density

    A time-dependent term needs further channels. If they are `sorted_for_kicks`, many of them stay zero until it acts,
    and only the usual ones are read after it. The solver can then skip the others.
    """

    def __init__(self, basis: Eigenbasis, sorted_for_kicks: bool = False) -> None:
        self.basis, self.sorted_for_kicks = basis, sorted_for_kicks
        gaps = np.subtract.outer(basis.energies, basis.energies)
        self.shifts, self.group = group_energies((gaps - basis.quantum[:, None, None]).ravel())
        carrier, elements = basis.carrier[:, None], basis.elements  # (j, 1, m, k) and (i, m, k)
        shape = (len(self.group), len(elements))

        def as_source(product: Array) -> Array:  # from (f, j, i, m, k)
            return np.moveaxis(product * significant(product), 2, -1).reshape(3, *shape)

        def as_covectors(product: Array) -> Array:  # from (j, i, k, m), as Tr(X R) = Σ X[k,m] R[m,k]
            return product.transpose(1, 0, 3, 2).reshape(shape[::-1])

        right = np.tensordot(basis.by_form * basis.covariance.T, basis.carrier, 1)  # Σ_k M_kj C_k
        self.from_column = as_source(basis.sources[:, :, None] @ elements)
        self.from_row = as_source(elements @ right[:, :, None])
        self.to_row = as_covectors(carrier @ elements)
        self.to_column = as_covectors(elements @ carrier)
        if sorted_for_kicks:  # components that no chain of sources connects get channels of their own
            fed = np.asarray(self.from_column.any(axis=0) | self.from_row.any(axis=0))  # (component, i)
            chain = connected_components(fed @ fed.T, directed=False)[1]
            kinds, self.group = np.unique(self.group * len(chain) + chain, return_inverse=True)
            self.shifts = self.shifts[kinds // len(chain)]

    def trace(self, factors: Array) -> Array:
        """The covectors of Σ_j factors[n, j] Tr(C_j R^j)."""
        covectors = factors[:, :, None, None] * self.basis.carrier.transpose(0, 2, 1)
        return covectors.reshape(len(factors), len(self.group))

    def links(self, mixing: Sequence[Array]) -> Array:
        """Which coordinates drive which through the correlations, as [to, from]."""
        count = len(self.to_row)
        outputs, sources = np.vstack([self.to_row, self.to_column]), np.vstack([self.from_column, self.from_row])
        if mixing:
            reached = self._spread(np.asarray(significant(sources).any(axis=0)), mixing)
            return np.asarray((significant(outputs) @ reached).reshape(2, count, count).any(axis=0))
        # Without mixing, terms that cancel within one Δ make no link.
        strength = np.zeros((count, count))
        for index in range(len(self.shifts)):
            members = self.group == index
            strength += np.abs(outputs[:, members] @ sources[:, members]).reshape(-1, count, count).sum(axis=0)
        return significant(strength)

    def channels(self, elements: Array, extra: Array, mixing: Sequence[Array]) -> Channels:
        """Channels for the given density elements and the `extra` covectors, such that no `mixing` leads out of them.

        A mixing is a matrix that acts on each R^j, flattened row by row.
        """
        driven = self.from_column[..., elements].any(axis=(0, 2)) | self.from_row[..., elements].any(axis=(0, 2))
        driven = self._spread(np.reshape(driven, (-1, 1)), mixing)[:, 0]
        # Matrix units, unlike Hermitian elements, give channels that each touch few densities.
        units = self.basis.elements[elements].any(axis=0).ravel()
        to_units = self.basis.elements.reshape(self.basis.size**2, -1)[:, units].T
        channels = self._span(np.vstack([to_units @ self.to_row, to_units @ self.to_column, extra]), driven)
        while mixing:
            moved = [channels.moved(matrix) for matrix in mixing]
            kept = len(channels) if self.sorted_for_kicks else 0
            before, channels = channels, self._span(np.vstack([channels.covectors, *moved]), driven, kept)
            if len(channels) == len(before):
                break
        return channels

    def _spread(self, marked: Array, mixing: Sequence[Array]) -> Array:
        """The components that the mixings can reach from the marked ones, for each column of `marked`."""
        links = np.any([np.eye(self.basis.size**2), *map(significant, mixing)], axis=0)
        by_part = marked.reshape(len(self.basis.side), len(links), marked.shape[1])
        return (closures(links) @ by_part).reshape(marked.shape)

    def _span(self, wanted: Array, driven: Array, kept: int = 0) -> Channels:
        """Split the `wanted` covectors by Δ, and choose independent ones, among them the first `kept`.

        Only the `driven` components count.
        """
        priority = np.where(np.arange(len(wanted)) < kept, 100, 1)[:, None]
        noise = 1e-13 * np.abs(wanted).max(axis=1, keepdims=True, initial=0)
        # Parts whose B_j are linearly dependent have dependent correlations too.
        by_part = wanted.reshape(len(wanted), len(self.basis.side), self.basis.size**2)
        wanted = (self.basis.independent.T @ by_part).reshape(wanted.shape)
        wanted = wanted * (np.abs(wanted) > noise)
        shifts: list[float] = []
        covectors, inverses = [np.zeros((0, len(driven)))], [np.zeros((0, len(driven)))]
        for index in np.unique(self.group[driven & wanted.any(axis=0)]):
            members = driven & (self.group == index)
            present = wanted[:, members].any(axis=1)
            rows = wanted[present][:, members]
            rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
            rows = rows[independent_rows(priority[present] * rows)]
            shifts += [float(self.shifts[index])] * len(rows)
            covectors.append(_placed(rows, members))
            inverses.append(_placed(np.linalg.pinv(rows).T, members))
        return Channels(np.array(shifts), np.vstack(covectors), np.vstack(inverses).T)


def _placed(block: Array, columns: Array) -> Array:
    """`block` in the marked columns, and zeros in the others."""
    rows = np.zeros((len(block), len(columns)), dtype=complex)
    rows[:, columns] = block
    return rows


class Sources:
    """Each channel's source as a sum of *terms* G[a,b] (U[b] - V[a]), with as few different G as possible.

    `mixtures[g]` gives G as a sum of F_ee, F_eh and F_hh. `terms[channel]` lists its terms' g. `column` and `row`,
    of shape (all terms, elements), give U and V from the density coordinates.
    """

    def __init__(self, components: Components, channels: Channels, elements: Array) -> None:
        both = np.concatenate([components.from_column[..., elements], components.from_row[..., elements]], axis=2)
        by_form = channels.covectors @ both  # (f, channel, the elements of U and then of V)
        by_form *= significant(by_form)
        known: dict[tuple[float, ...], int] = {}
        self.mixtures: list[Array] = []
        self.terms: list[list[int]] = []
        factors = [np.zeros((0, 2 * len(elements)))]
        for forms in np.ascontiguousarray(by_form.transpose(1, 0, 2)):
            # The kernel wants at least one term, even where only the light drives a channel.
            real = forms.view(float)
            chosen = independent_rows(real) if real.any() else np.array([0])
            factors.append(forms[chosen])
            self.terms.append([])
            for mixture in (real @ np.linalg.pinv(real[chosen])).T:
                key = tuple(mixture.round(11))
                if key not in known:
                    known[key] = len(self.mixtures)
                    self.mixtures.append(mixture)
                self.terms[-1].append(known[key])
        self.column, self.row = np.hsplit(np.vstack(factors), 2)
