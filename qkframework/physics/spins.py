"""Spin matrices of the electron, the hole and one impurity."""

from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import Array


def spin_matrices(spin: float) -> Array:
    """(S_x, S_y, S_z), shape (3, 2S+1, 2S+1), with m falling from +S and Condon-Shortley phases."""
    m = np.arange(spin, -spin - 1, -1)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])


@attrs.frozen(slots=False)
class Spins:
    """The carrier space, electron ⊗ hole, and the space of one impurity.

    With `pairing` the impurity has one more state, of spin zero, for those that are locked in pairs.
    """

    light_holes: bool = False
    impurity_spin: float = 2.5
    pairing: bool = False
    has_hole: bool = True  # a free electron has none, which counts as one hole state with J = 0

    @cached_property
    def basis(self) -> tuple[tuple[float, float], ...]:
        """(s_z, J_z) of each carrier state."""
        return tuple((s, j) for s in (0.5, -0.5) for j in self._hole_projections)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(" ".join(f"{2 * m:+.0f}/2" for m in state if m) for state in self.basis)

    @cached_property
    def electron(self) -> Array:
        """s, shape (3, size, size)."""
        return np.kron(spin_matrices(0.5), np.eye(len(self._hole_projections)))

    @cached_property
    def hole(self) -> Array:
        """J, shape (3, size, size). Between heavy holes alone J_x and J_y vanish."""
        kept = [round(1.5 - j) for j in self._hole_projections]
        return self.has_hole * np.kron(np.eye(2), spin_matrices(1.5)[:, kept][:, :, kept])

    @cached_property
    def impurity(self) -> Array:
        """S, shape (3, impurity size, impurity size)."""
        extra = (0, int(self.pairing))
        return np.pad(spin_matrices(self.impurity_spin), ((0, 0), extra, extra))

    @property
    def size(self) -> int:
        return len(self.basis)

    @property
    def identity(self) -> Array:
        return np.eye(self.size)

    @property
    def impurity_identity(self) -> Array:
        return np.eye(self.impurity.shape[1])

    @property
    def heavy(self) -> Array:
        """The projector on the heavy-hole states."""
        return np.diag([float(abs(j) == 1.5) for _, j in self.basis])

    @property
    def circular(self) -> Array:
        """The projectors on the states with s_z + J_z = +1, which σ+ light couples to, and on those with -1."""
        total = np.sum(self.basis, axis=1)
        return np.array([np.diag(total == 1), np.diag(total == -1)], dtype=float)

    def ket(self, electron: float, hole: float) -> Array:
        """|s_z, J_z⟩; zero for a light hole where hole spins are pinned."""
        return np.array([state == (electron, hole) for state in self.basis], dtype=complex)

    @property
    def _hole_projections(self) -> tuple[float, ...]:
        if not self.has_hole:
            return (0.0,)
        return (1.5, 0.5, -0.5, -1.5) if self.light_holes else (1.5, -1.5)
