"""The fewest arrays that give the correlations q of the coherence.

Each component q^j_b[m] is driven by the components Y[n], and turns at e_b + φ with φ = h_m - ν_j. All that share n
and φ differ only by a factor. So one *response* y stands for them all:

    iħ dy_b/dt = (e_b + φ) y_b + Y[n]           q^j_xb[m] = Σ_f F_f(b,x) Σ_responses to_q[f, j, m, response] y_b

Here f picks F_ee, F_eh or F_hh, and h_m is the energy of spin state m in the mean field. A term that mixes the spin
states leads out of these responses. It then needs further ones, which Y does not drive itself.
"""

from collections.abc import Sequence

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.matrices import closures, group_energies, significant
from qkframework.levels.linear.eigenbasis import Eigenbasis

_UNDRIVEN = -1


class Responses:
    """`state` and `frequency` hold each response's n and φ. `mixing` lists the matrices that may act on q."""

    def __init__(self, basis: Eigenbasis, mixing: Sequence[Array]) -> None:
        frequencies, group = group_energies(basis.energies - basis.quantum[:, None])  # group: (j, m)
        at_frequency = group[..., None] == np.arange(len(frequencies))  # (j, m, φ)
        to_q = basis.sources[..., None] * at_frequency[:, :, None]  # (f, j, m, n, φ)
        used = significant(to_q).any(axis=(0, 1, 2))
        self.state, index = np.nonzero(used)
        self.frequency, self.to_q = frequencies[index], to_q[..., used]

        # Each response, new ones included, is mixed in turn. What that gives at each frequency must be a sum of them.
        done = 0
        while mixing and done < len(self.state):
            for matrix in mixing:
                mixed = self.to_q[..., done] @ matrix.T
                mixed *= np.abs(mixed) > 1e-11 * np.abs(matrix).max() * np.abs(self.to_q).max()
                for place in np.unique(group[mixed.any(axis=0)]):
                    self._include(mixed * at_frequency[..., place], float(frequencies[place]))
            done += 1

        self.to_coherence = np.einsum("jnm,fjmi->fni", basis.carrier, self.to_q)  # Σ_j C_j q^j: (f, n, response)
        leads_to = np.any([np.eye(len(self.state)), *map(self.express, mixing)], axis=0)
        # Which responses each component of Y sets going, shape (response, n).
        self.started_by = closures(leads_to) @ (self.state[:, None] == np.arange(basis.size))

    def express(self, matrix: Array) -> Array:
        """What q → matrix q does to the responses, as [to, from]."""
        mixed = np.einsum("ml,fjli->fjmi", matrix, self.to_q)
        factors = np.linalg.pinv(_columns(self.to_q), 1e-10) @ _columns(mixed)
        return factors * (np.abs(factors) > 1e-11 * np.abs(factors).max(initial=0))

    def links(self) -> Array:
        """Which components of Y drive which through q, as [to, from]."""
        return significant(self.to_coherence).any(axis=0) @ self.started_by

    def _include(self, pattern: Array, frequency: float) -> None:
        """Add a response with this pattern of shape (f, j, m), unless it is a sum of those at its frequency."""
        known, wanted = _columns(self.to_q[..., self.frequency == frequency]), pattern.ravel()
        missing = wanted - known @ np.linalg.lstsq(known, wanted, rcond=1e-10)[0]
        if np.linalg.norm(missing) > 1e-8 * np.linalg.norm(wanted):
            missing *= significant(missing) * np.abs(self.to_q).max() / np.linalg.norm(missing)
            self.to_q = np.concatenate([self.to_q, missing.reshape(*pattern.shape, 1)], axis=-1)
            self.state, self.frequency = np.append(self.state, _UNDRIVEN), np.append(self.frequency, frequency)


def _columns(patterns: Array) -> Array:
    return patterns.reshape(np.prod(patterns.shape[:-1]), patterns.shape[-1])
