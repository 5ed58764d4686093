"""The quantum well, and the layers that it is made of."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown
from qkframework.base.parameters import custom_field, parameter
from qkframework.physics.materials import Material
from qkframework.physics.subbands import Subband

# ∫g² dz/d for g = 2cos²(πz/d), the squared envelope between infinite barriers.
ENVELOPE_OVERLAP = 1.5


def _read_material(value: object, key: str) -> Material:
    if not isinstance(value, Material):
        raise InputError(key, f"expected qk.material(name, mn_fraction=...), got {shown(value)}.")
    return value


def _read_barrier(value: object, key: str) -> Material | None:
    return None if value is None else _read_material(value, key)


@attrs.frozen(eq=False)
class Layer:
    """The well, or both barriers together. Arrays run over the carriers c: the electron, then the hole."""

    name: str  # its table in a run file: "material" or "barrier"
    material: Material
    shares: Array  # ∫|u_c|² dz over the layer, shape (2,)
    overlaps: Array  # ∫|u_c|²|u_c'|² dz over the layer, in 1/nm, shape (2, 2)


@attrs.frozen(eq=False)
class QuantumWell:
    """A layer of `material` between two layers of `barrier`. Without one, the barriers are infinitely high.

    Only the lowest subband of each carrier counts.
    """

    material: Material = custom_field(_read_material, Material.to_table)
    width: Any = parameter("nm", positive=True, minimum=1e-6, maximum=1000)
    hh_lh_splitting: Any = parameter(
        "meV", None, "light holes above heavy ones; needed for dynamic hole spins", minimum=-1e4, maximum=1e4
    )
    barrier: Material | None = custom_field(_read_barrier, Material.to_table, None)

    @cached_property
    def subbands(self) -> tuple[Subband, Subband]:
        """Of the electron and of the heavy hole."""
        width, (electron, hole) = self.width.magnitude, _masses_along_z(self.material)
        if self.barrier is None:
            return Subband.between_infinite_barriers(width, electron), Subband.between_infinite_barriers(width, hole)
        step = (self.barrier["band_gap"] - self.material["band_gap"]).m_as("meV")
        share, (barrier_electron, barrier_hole) = self.barrier["valence_share"], _masses_along_z(self.barrier)
        return (
            Subband.between_barriers(width, electron, barrier_electron, (1 - share) * step),
            Subband.between_barriers(width, hole, barrier_hole, share * step),
        )

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """The well, and then the barriers if they are finite."""
        outside = np.array([subband.barrier_share for subband in self.subbands])
        overlaps = np.array([[first.overlap_in_well(second) for second in self.subbands] for first in self.subbands])
        well = Layer("material", self.material, 1 - outside, overlaps)
        if self.barrier is None:
            return (well,)
        tails = np.array([[first.overlap_in_barriers(second) for second in self.subbands] for first in self.subbands])
        return well, Layer("barrier", self.barrier, outside, tails)


def _masses_along_z(material: Material) -> tuple[float, float]:
    hole = material["hole_mass_z"] if "hole_mass_z" in material else material["hole_mass"]
    return material["electron_mass"].magnitude, hole.magnitude
