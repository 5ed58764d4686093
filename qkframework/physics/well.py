"""The quantum well."""

from typing import Any

import attrs

from qkframework.base.errors import InputError, shown
from qkframework.base.parameters import custom_field, parameter
from qkframework.physics.materials import Material

# ∫g² dz/d for g = 2cos²(πz/d), the squared envelope between infinite barriers.
ENVELOPE_OVERLAP = 1.5


def _read_material(value: object, key: str) -> Material:
    if not isinstance(value, Material):
        raise InputError(key, f"expected qk.material(name, mn_fraction=...), got {shown(value)}.")
    return value


@attrs.frozen(eq=False)
class QuantumWell:
    """A layer of `material` between infinite barriers, of which only the lowest subband counts."""

    material: Material = custom_field(_read_material, Material.to_table)
    width: Any = parameter("nm", positive=True, minimum=1e-6, maximum=1000)
    hh_lh_splitting: Any = parameter(
        "meV", None, "light holes above heavy ones; needed for dynamic hole spins", minimum=-1e4, maximum=1e4
    )
