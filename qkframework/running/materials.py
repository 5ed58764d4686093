"""A material for a script, looked up among the installed plugins."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qkframework.base.errors import within
from qkframework.contracts.registry import registry
from qkframework.physics.materials import Material, material_from_table


def material(
    name: str | os.PathLike[str] | Material,
    mn_fraction: Any = None,
    *,
    pairing: bool | None = None,
    definition: Mapping[str, Any] | None = None,
    extensions: Iterable[object] = (),
    **overrides: Any,
) -> Material:
    """A material by name, from a TOML file, or from another material, with any value overridden.

    With `definition`, a table with the content of a material file, `name` is only a label.
    `mn_fraction` is required, but another material passes on its own, and its `pairing`.
    `extensions` are plugin objects that offer materials or declare material parameters.
    """
    table = {"mn_fraction": name.mn_fraction, "pairing": name.pairing} if isinstance(name, Material) else {}
    given = {"name": name, "mn_fraction": mn_fraction, "pairing": pairing, "definition": definition}
    table |= {key: value for key, value in given.items() if value is not None} | overrides
    with within("material"):
        return material_from_table(table, registry(extensions), Path())
