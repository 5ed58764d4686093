"""The quantum well, and the layers that it is made of."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, check_kind
from qkframework.base.parameters import custom_field, parameter
from qkframework.physics.materials import Material
from qkframework.physics.subbands import Subband


def _read_material(value: Any, key: str) -> Material:
    check_kind(value, Material, key, "qk.material(name, mn_fraction=...)")
    return value if value.table == key else attrs.evolve(value, table=key)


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
    width: Any = parameter("nm", positive=True, minimum=1e-6, maximum=1000, plausible=(0, 100))
    hh_lh_splitting: Any = parameter(
        "meV", None, "light holes above heavy ones; needed for dynamic hole spins", minimum=-1e4, maximum=1e4
    )
    barrier: Material | None = custom_field(_read_barrier, Material.to_table, None)

    def __attrs_post_init__(self) -> None:
        if self.barrier is None:
            return
        gap, barrier_gap = self.material["band_gap"], self.barrier["band_gap"]
        if barrier_gap <= gap:
            expected = f"more than the well's {gap:.5g~}, got {barrier_gap:.5g~}, which confines no carrier"
            remedy = "Raise the barrier's mn_fraction or alloy_fraction, or set its gap."
            raise InputError("barrier.band_gap", f"expected {expected}. {remedy}")
        if "valence_share" not in self.barrier:
            meaning = "the part of the step in the gap that confines the hole, such as 0.3"
            raise InputError("barrier.valence_share", f"missing. Set it under [barrier]: it is {meaning}.")
        if (share := self.barrier["valence_share"]) in (0, 1):
            expected = "more than 0 and less than 1, so that both carriers are confined"
            raise InputError("barrier.valence_share", f"expected {expected}, got {share:g}.")

    @property
    def offsets(self) -> tuple[float, float]:
        """The height of the barriers for the electron and for the hole, in meV."""
        if self.barrier is None:
            return math.inf, math.inf
        step = (self.barrier["band_gap"] - self.material["band_gap"]).m_as("meV")
        return (1 - self.barrier["valence_share"]) * step, self.barrier["valence_share"] * step

    @cached_property
    def subbands(self) -> tuple[Subband, Subband]:
        """Of the electron and of the heavy hole."""
        width, (electron, hole) = self.width.magnitude, _masses_along_z(self.material)
        barrier_electron, barrier_hole = _masses_along_z(self.barrier or self.material)
        electron_offset, hole_offset = self.offsets
        return (
            Subband.between_barriers(width, electron, barrier_electron, electron_offset),
            Subband.between_barriers(width, hole, barrier_hole, hole_offset),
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
