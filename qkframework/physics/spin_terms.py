"""Terms that act on the carrier spins alone, and so alike on a coherence, a density and their correlations."""

from collections.abc import Iterable

import attrs
import numpy as np

from qkframework.base.constants import Array


@attrs.frozen(eq=False)
class SpinTerm:
    """A spinor Y changes by G Y, and a spin matrix X by G X + X G† + Σ L X L†, per ps."""

    on_spinors: Array  # G, shape (spin, spin)
    on_matrices: Array  # acts on X flattened row by row, shape (spin², spin²)

    @classmethod
    def of(cls, generator: Array, jumps: Iterable[Array] = ()) -> "SpinTerm":
        on_matrices = from_left(generator) + from_right(generator.conj().T)
        return cls(generator, on_matrices + sum(np.kron(jump, jump.conj()) for jump in jumps))

    @classmethod
    def of_jumps(cls, jumps: Array) -> "SpinTerm":
        """The relaxation by jump operators L of shape (operators, spin, spin), where G = -½ Σ L†L."""
        return cls.of(-leaving_rate(jumps) / 2, jumps)

    def rotated(self, vectors: Array) -> "SpinTerm":
        """In the basis of the columns of `vectors`."""
        pairs = np.kron(vectors, vectors.conj())
        return SpinTerm(vectors.conj().T @ self.on_spinors @ vectors, pairs.conj().T @ self.on_matrices @ pairs)

    def __bool__(self) -> bool:
        return bool(self.on_spinors.any())

    def bounds(self) -> tuple[float, float]:
        """The fastest frequency and the fastest damping that it can add to a spin matrix."""
        matrix, adjoint = self.on_matrices, self.on_matrices.conj().T
        return float(np.linalg.norm(matrix - adjoint, 2)) / 2, float(np.linalg.norm(matrix + adjoint, 2)) / 2


def leaving_rate(jumps: Array) -> Array:
    """Σ L†L, a matrix on the carrier spins: how fast each spin state is left."""
    return np.einsum("lnm,lnk->mk", jumps.conj(), jumps)


def from_left(matrix: Array) -> Array:
    """X → matrix X, for X flattened row by row."""
    return np.kron(matrix, np.eye(len(matrix)))


def from_right(matrix: Array) -> Array:
    """X → X matrix, for X flattened row by row."""
    return np.kron(np.eye(len(matrix)), matrix.T)
