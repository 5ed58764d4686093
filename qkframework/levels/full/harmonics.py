"""The form factors by angular channel.

An impurity conserves the total angular momentum m about itself, so a node of a state with angular momentum l
enters harmonic m with exp(i (m - l) θ), θ being the direction of its K:

    f_c(a,b) = Σ_m i^(l_a - l_b) exp(i (m - l_a) θ_a) f^m_c(a,b) exp(-i (m - l_b) θ_b)

f^m is real and symmetric, and a sum over the direction of K is a product of matrices of the same m. Harmonic
-m is harmonic m with every l reversed.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from scipy.fft import fft, next_fast_len
from scipy.interpolate import CubicSpline

from qkframework.base.constants import Array
from qkframework.physics.form_factors import SIDES, radial_form_factor, wave_number_scale
from qkframework.physics.nodes import Nodes

_TABLE_STEP = 0.01


@attrs.frozen(eq=False)
class Orbits:
    """The nodes, with the two signs of l told apart: first every node with l ≥ 0, then those with l < 0."""

    nodes: Nodes
    node: Array  # index into nodes
    angular_momentum: Array

    @classmethod
    def of(cls, nodes: Nodes) -> "Orbits":
        ell = np.array([state.angular_momentum for state in nodes.excitons.states])[nodes.state]
        twice = np.flatnonzero(ell)
        return cls(nodes, np.append(np.arange(len(nodes)), twice), np.append(ell, -ell[twice]))

    def __len__(self) -> int:
        return len(self.node)

    @property
    def share(self) -> Array:
        """Of its node's weight and density: by mirror symmetry, both signs of l hold the same."""
        return np.where(self.angular_momentum, 0.5, 1.0)

    @property
    def weight(self) -> Array:
        return self.share * self.nodes.weight[self.node]

    @property
    def energy(self) -> Array:
        return self.nodes.energy[self.node]


@attrs.frozen(eq=False)
class Channel:
    """Form factors (sides, orbits, orbits) that stand for `multiplicity` harmonics.

    Type III acts through f_s = Σ left[:, r] right[r] over the r with sides[r] = s, and not at all without any.
    """

    form: Array
    multiplicity: int
    sides: Array
    left: Array
    right: Array

    @classmethod
    def scattering_once(cls, form: Array) -> "Channel":
        size = form.shape[-1]
        return cls(form, 1, np.zeros(0, int), np.zeros((size, 0)), np.zeros((0, size)))

    @classmethod
    def scattering_repeatedly(cls, form: Array, multiplicity: int, accuracy: float) -> "Channel":
        values, vectors = np.linalg.eigh(form)
        kept = np.abs(values) > accuracy
        sides, right = np.nonzero(kept)[0], vectors.transpose(0, 2, 1)[kept]
        # Energy is conserved only if every term sees the same truncated form factors.
        form = (vectors * (values * kept)[:, None]) @ vectors.transpose(0, 2, 1)
        return cls(form, multiplicity, sides, np.ascontiguousarray(right.T * values[kept]), right)


def channels(orbits: Orbits, harmonics: int, accuracy: float) -> list[Channel]:
    """The lowest `harmonics` harmonics with type III, then two channels for all the others without it.

    Without type III, a pair of nodes feels the harmonics only through Σ_m f^m_c f^m_c'. That is a positive
    2 × 2 matrix in the sides, so its two Cholesky columns do the work of every harmonic left. Harmonic 0 is
    always the first channel, since it alone meets the light.
    """
    forms, rest = expand(orbits, max(harmonics, 1))
    if harmonics:
        lowest = [Channel.scattering_repeatedly(f, 2 if m else 1, accuracy) for m, f in enumerate(forms)]
    else:
        lowest = [Channel.scattering_once(forms[0])]
    electron = np.sqrt(rest[0, 0])
    hole = np.divide(rest[0, 1], electron, out=np.zeros_like(electron), where=electron > 0)
    columns = (electron, hole), (0 * hole, np.sqrt(np.maximum(rest[1, 1] - hole**2, 0)))
    return lowest + [Channel.scattering_once(np.array(column)) for column in columns]


def expand(orbits: Orbits, count: int) -> tuple[Array, Array]:
    """f^m for 0 ≤ m < count, (count, 2, orbits, orbits), and Σ f^m_c f^m_c' over all other |m|, (2, 2, ...)."""
    labels = np.column_stack([orbits.nodes.state[orbits.node], orbits.angular_momentum])
    branches = [np.flatnonzero((labels == label).all(axis=1)) for label in np.unique(labels, axis=0)]
    square = len(orbits), len(orbits)
    forms, rest = np.empty((count, 2, *square)), np.empty((2, 2, *square))
    for index, rows in enumerate(branches):
        for columns in branches[: index + 1]:
            for a, row in zip(rows, _spectra(orbits, rows, columns, count), strict=True):
                others = row[..., count : row.shape[-1] + 1 - count]
                forms[..., a, columns] = forms[..., columns, a] = row[..., :count].transpose(2, 0, 1)
                rest[..., a, columns] = rest[..., columns, a] = np.einsum("cbm,dbm->cdb", others, others)
    return forms, rest


def _spectra(orbits: Orbits, rows: Array, columns: Array, count: int) -> Iterator[Array]:
    """For each a in `rows`, f^m_c(a,b) as (side, columns, m) with m in the order of an FFT.

    The rows share one state and one l, and so do the columns.
    """
    excitons, wave_number = orbits.nodes.excitons, orbits.nodes.wave_number[orbits.node]
    first, second = (excitons.states[orbits.nodes.state[orbits.node[a]]] for a in (rows[0], columns[0]))
    ell = int(orbits.angular_momentum[rows[0]])
    change = int(orbits.angular_momentum[columns[0]]) - ell
    scale = wave_number_scale(excitons, first, second)
    largest = wave_number.max() / scale
    transfers = scale * np.sinh(_TABLE_STEP * np.arange(-2, math.asinh(2 * largest) / _TABLE_STEP + 4))
    table = [radial_form_factor(first, second, abs(change), excitons.lever(c) * transfers) for c in SIDES]
    # (-i)^|Δl| is (-i)^Δl times this sign.
    radial = CubicSpline(transfers, (-1) ** max(-change, 0) * np.array(table), axis=1)
    # The harmonics fall off as exp(-m scale / K).
    angles = 2 * next_fast_len(count + abs(change) + 12 + math.ceil(12 * largest))
    turn = np.exp(2j * np.pi * np.arange(angles) / angles)
    for a in rows:
        transfer = wave_number[a] * turn - wave_number[columns, None]
        phase = turn**ell * np.exp(1j * change * np.angle(transfer))
        yield fft(radial(np.abs(transfer)) * phase, norm="forward").real
