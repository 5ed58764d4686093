"""The equations of one sample: its eigenstates, the golden rule between them, and the rate equations.

    (ħ²K²/2M + H_b + V_b(R)) ψ_α = E_α ψ_α                       in each branch b, which is a spin state |s_z, J_z⟩
    W_βα = ∫d²Q/4π² |⟨β| exp(iQ·R) |α⟩|² S(Q, E_α - E_β)         for each bath
    dn_α/dt = Σ_β (W_αβ n_β - W_βα n_α) - Γ_α n_α + G_α

H_b is the branch's mean field, and V_b its random potential. `baths` gives each S, `losses` gives Γ, and `sources`
gives the start and G. Energies are in meV, and rates in 1/ps.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy import fft

from qkframework.base.constants import Array

_BATCH = 2**16  # mesh points that are transformed at once, so that they stay in the processor's cache


@attrs.frozen(eq=False)
class Eigenstates:
    """Of one branch, from the lowest up."""

    energies: Array  # E_α, shape (α,)
    waves: Array  # ψ_α on the mesh, real and with Σ_R ψ² = 1, shape (α, points, points)

    def __len__(self) -> int:
        return len(self.energies)

    def lowest(self, count: int) -> "Eigenstates":
        return Eigenstates(self.energies[:count], self.waves[:count])

    def plane_wave_shares(self) -> Array:
        """|⟨K|α⟩|², shape (α, K). K = 0 comes first."""
        return np.abs(fft.fft2(self.waves, norm="ortho").reshape(len(self), -1)) ** 2


def eigenstates(kinetic_energy: Array, potential: Array) -> Eigenstates:
    """Both have the shape (points, points): the first over the plane waves, and H_b + V_b over the mesh."""
    points = len(potential)
    # ⟨R|T|R'⟩ is the Fourier transform of the kinetic energy, taken at R - R'.
    x, y = np.indices((points, points)).reshape(2, -1)
    hopping = fft.ifft2(kinetic_energy).real[np.subtract.outer(x, x), np.subtract.outer(y, y)]
    energies, vectors = np.linalg.eigh(hopping + np.diag(potential.ravel()))
    return Eigenstates(energies, np.ascontiguousarray(vectors.T).reshape(-1, points, points))


@attrs.frozen(eq=False, kw_only=True)
class Bath:
    """What moves excitons from the `first` branch to the `second` and back, or within one branch.

    S is a short sum of products, so that the sum over Q is one matrix product for all pairs of states:

        there   S(Q, ε)/area = Σ_k there[Q, k] line_k(ε - ν)
        back    S(Q, ε)/area = Σ_k back[Q, k] line_k(ε + ν)

    Q runs over the half of the box's plane waves that a real FFT gives, and each entry counts its -Q too. A bath that
    hands over no momentum has the entry for Q = 0 alone.
    """

    first: int
    second: int
    there: Array
    back: Array
    line: Callable[[Array], Array]  # from energies of shape (pairs,) to the shape (pairs, k)
    reach: float = np.inf  # the lines are zero beyond ± this energy
    quantum: float = 0.0  # ν, which the way there hands to the bath


def golden_rule(bath: Bath, first: Eigenstates, second: Eigenstates) -> tuple[Array, Array]:
    """W_βα and W_αβ for the α of the first branch and the β of the second. Both have the shape (α, β)."""
    mismatch = np.subtract.outer(first.energies, second.energies) - bath.quantum
    pairs = np.abs(mismatch) < bath.reach
    if bath.first == bath.second:
        np.fill_diagonal(pairs, False)
        if bath.quantum == 0:  # the way back of (α, β) is then the way there of (β, α)
            pairs = np.tril(pairs)

    sums = _sum_over_transfers(first.waves, second.waves, pairs, np.hstack([bath.there, bath.back]))
    sums_there, sums_back = np.hsplit(sums, 2)
    there, back = np.zeros((2, *pairs.shape))
    there[pairs] = np.sum(sums_there * bath.line(mismatch[pairs]), axis=1)
    back[pairs] = np.sum(sums_back * bath.line(-mismatch[pairs]), axis=1)
    return there, back


def _sum_over_transfers(first: Array, second: Array, pairs: Array, weights: Array) -> Array:
    """Σ_Q |⟨β| exp(iQ·R) |α⟩|² weights[Q, k] for the chosen pairs, shape (pairs, k)."""
    if len(weights) == 1:  # at Q = 0 the matrix element is the overlap
        return np.tensordot(first, second, ((1, 2), (1, 2)))[pairs, None] ** 2 * weights
    # Half of a sample's time is spent here, and single precision is ample for a rate.
    first, second, weights = (array.astype(np.float32) for array in (first, second, weights))
    sums = []
    for batch in np.array_split(np.argwhere(pairs), 1 + pairs.sum() * first[0].size // _BATCH):
        alpha, beta = batch.T
        elements = fft.rfft2(first[alpha] * second[beta]).reshape(-1, len(weights))  # (pair, Q)
        sums.append((elements.real**2 + elements.imag**2) @ weights)
    return np.concatenate(sums)


def transfer_rates(baths: Sequence[Bath], branches: Sequence[Eigenstates]) -> Array:
    """W between all states as [to, from]. The states of the branches stand one after the other."""
    bounds = np.cumsum([0, *map(len, branches)])
    rates = np.zeros((bounds[-1], bounds[-1]))
    for bath in baths:
        first, second = (slice(bounds[branch], bounds[branch + 1]) for branch in (bath.first, bath.second))
        there, back = golden_rule(bath, branches[bath.first], branches[bath.second])
        rates[second, first] += there.T
        rates[first, second] += back
    return rates


def rate_matrix(transfers: Array, losses: Array) -> Array:
    """A in dn/dt = A n + G, from W and Γ."""
    return transfers - np.diag(transfers.sum(axis=0) + losses)
