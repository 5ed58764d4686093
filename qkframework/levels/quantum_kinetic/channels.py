"""The fewest correlation arrays that give the densities' exact dynamics.

The component R^j_ab[m,k] turns at e_a - e_b + Δ, with Δ = h_m - h_k - ν_j. The densities see the components only
through a few sums, and those with one Δ obey one equation. So a *channel* is such a sum, and only linearly
independent ones are kept. Components are numbered (j, m, k); a *covector* holds the factors of one sum.
"""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.matrices import group_energies, pivoted_rows, significant
from qkframework.levels.linear.eigenbasis import Eigenbasis


def independent_rows(matrix: Array) -> Array:
    """The indices of rows that span all rows. Of equally good ones it takes the first, on any machine."""
    order, triangle = pivoted_rows(matrix)
    pivots = np.abs(np.diag(triangle))
    return np.sort(order[: np.count_nonzero(pivots > 1e-11 * pivots.max(initial=0))])


@attrs.frozen(eq=False)
class Channels:
    shifts: Array  # Δ of each
    covectors: Array  # (channels, components)
    inverse: Array  # (components, channels): covector @ inverse writes a sum in terms of the channels

    def __len__(self) -> int:
        return len(self.shifts)

    def express(self, covectors: Array) -> Array:
        factors = covectors @ self.inverse
        return factors * significant(factors)


class Components:
    """How the components are driven by, and act on, the density coordinates i of `Eigenbasis.elements`.

    from_column[f, component, i]: I Σ_k ⟨B_j B_k⟩ C_k P_b, the part with form factor f
    from_row[f, component, i]:    I Σ_k ⟨B_k B_j⟩ P_a C_k
    to_row[i, component]:         Tr(E_i Σ_j R^j C_j)
    to_column[i, component]:      Tr(E_i Σ_j C_j R^j)
    """

    def __init__(self, basis: Eigenbasis) -> None:
        self.basis = basis
        gaps = np.subtract.outer(basis.energies, basis.energies)
        self.shifts, self.group = group_energies((gaps - basis.quantum[:, None, None]).ravel())
        carrier, elements = basis.carrier[:, None], basis.elements
        shape = (len(self.group), len(elements))
        left, right = (
            np.tensordot(basis.by_form * moments, basis.carrier, 1)[:, :, None]
            for moments in (basis.moments, basis.moments.T)
        )
        self.from_column, self.from_row = (
            np.moveaxis(product * significant(product), 2, -1).reshape(3, *shape)
            for product in (left @ elements, elements @ right)
        )
        self.to_row, self.to_column = (
            product.transpose(1, 0, 3, 2).reshape(shape[::-1]) for product in (carrier @ elements, elements @ carrier)
        )

    def trace(self, factors: Array) -> Array:
        """The covectors of Σ_j factors[n, j] Tr(C_j R^j)."""
        return (factors[:, :, None, None] * self.basis.carrier.transpose(0, 2, 1)).reshape(
            len(factors), len(self.group)
        )

    def links(self) -> Array:
        """Which coordinates drive which through the correlations, as [to, from]; terms that cancel make no link."""
        count = len(self.to_row)
        outputs, sources = np.vstack([self.to_row, self.to_column]), np.vstack([self.from_column, self.from_row])
        strength = np.zeros((count, count))
        for index in range(len(self.shifts)):
            members = self.group == index
            strength += np.abs(outputs[:, members] @ sources[:, members]).reshape(-1, count, count).sum(axis=0)
        return significant(strength)

    def channels(self, elements: Array, extra: Array, right_factors: list[Array]) -> Channels:
        """Channels for the given density elements and the `extra` covectors, closed under R → R Γ for each Γ."""
        size = self.basis.size
        driven = (self.from_column[..., elements].any(axis=(0, 2))) | self.from_row[..., elements].any(axis=(0, 2))
        if right_factors:
            mixed = np.any([factor != 0 for factor in right_factors], axis=0) | np.eye(size, dtype=bool)
            driven = (driven.reshape(-1, size) @ np.linalg.matrix_power(mixed, size)).ravel()
        # Matrix units, unlike Hermitian elements, give channels that each touch few densities.
        units = self.basis.elements[elements].any(axis=0).ravel()
        to_units = self.basis.elements.reshape(size**2, -1)[:, units].T
        wanted = np.vstack([to_units @ self.to_row, to_units @ self.to_column, extra])
        channels = self._span(wanted, driven)
        while right_factors:
            moved = [self.times(channels.covectors, factor) for factor in right_factors]
            before, channels = channels, self._span(np.vstack([channels.covectors, *moved]), driven)
            if len(channels) == len(before):
                break
        return channels

    def times(self, covectors: Array, factor: Array) -> Array:
        """The covectors that give, from R, what `covectors` give from R @ factor."""
        return (covectors.reshape(-1, self.basis.size) @ factor.T).reshape(covectors.shape)

    def _span(self, wanted: Array, driven: Array) -> Channels:
        noise = 1e-13 * np.abs(wanted).max(axis=1, keepdims=True, initial=0)
        by_part = wanted.reshape(len(wanted), len(self.basis.side), self.basis.size**2)
        wanted = (self.basis.independent.T @ by_part).reshape(wanted.shape)
        wanted = wanted * (np.abs(wanted) > noise)
        shifts: list[float] = []
        covectors, inverses = [np.zeros((0, len(driven)))], [np.zeros((0, len(driven)))]
        for index in np.unique(self.group[driven & wanted.any(axis=0)]):
            members = driven & (self.group == index)
            rows = wanted[wanted[:, members].any(axis=1)][:, members]
            rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
            rows = rows[independent_rows(rows)]
            shifts += [float(self.shifts[index])] * len(rows)
            for collected, block in ((covectors, rows), (inverses, np.linalg.pinv(rows).T)):
                collected.append(np.zeros((len(rows), len(driven)), dtype=complex))
                collected[-1][:, members] = block
        return Channels(np.array(shifts), np.vstack(covectors), np.vstack(inverses).T)


class Sources:
    """Each channel's source as a sum of *terms* G[a,b] (U[b] - V[a]), with as few different G as possible.

    `mixtures[g]` gives G as a sum of F_ee, F_eh and F_hh. `terms[channel]` lists its terms' g. `column` and `row`,
    of shape (all terms, elements), give U and V from the density coordinates.
    """

    def __init__(self, components: Components, channels: Channels, elements: Array) -> None:
        both = np.concatenate([components.from_column[..., elements], components.from_row[..., elements]], axis=2)
        by_form = channels.covectors @ both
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
                index = known.setdefault(tuple(mixture.round(11)), len(known))
                self.mixtures[index : index + 1] = [mixture]
                self.terms[-1].append(index)
        self.column, self.row = np.hsplit(np.vstack(factors), 2)


class Memory:
    """The coherence's correlations, from one integral per component n of Y and frequency φ:

    iħ dy_b/dt = (e_b + φ) y_b + Y[n]           q^j_b[m] = Σ_f F_f(b,x) Σ to_q[f, j, m, integral] y_b[integral]
    """

    def __init__(self, basis: Eigenbasis) -> None:
        frequencies, group = group_energies(basis.energies - basis.quantum[:, None])
        source = np.tensordot(basis.by_form * basis.moments, basis.carrier, 1)
        to_q = source[..., None] * (group[..., None] == np.arange(len(frequencies)))[:, :, None]
        used = significant(to_q).any(axis=(0, 1, 2))
        self.state, frequency = np.nonzero(used)
        self.frequency, self.to_q = frequencies[frequency], to_q[..., used]
        # Σ_j C_j q^j, shape (f, component of Y, integral)
        self.to_coherence = np.einsum("jnm,fjmi->fni", basis.carrier, self.to_q)

    def links(self) -> Array:
        size = self.to_coherence.shape[1]
        return significant(self.to_coherence).any(axis=0) @ (self.state[:, None] == np.arange(size))
