"""Materials, looked up among the installed plugins."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qkframework.base.errors import within
from qkframework.contracts.registry import Registry, registry
from qkframework.physics.material_library import Library
from qkframework.physics.materials import HOST_PARAMETERS, Material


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
    `mn_fraction` is required, save for a nonmagnetic alloy. Another material passes on its own, and its `pairing`.
    `extensions` are plugin objects that offer materials or declare material parameters.
    """
    table = {"mn_fraction": name.mn_fraction, "pairing": name.pairing} if isinstance(name, Material) else {}
    given = {"name": name, "mn_fraction": mn_fraction, "pairing": pairing, "definition": definition}
    table |= {key: value for key, value in given.items() if value is not None} | overrides
    with within("material"):
        return material_from_table(table, registry(extensions), Path())


def material_from_table(table: object, plugins: Registry, folder: Path, place: str = "material") -> Material:
    """Read the table `place` of a run file; file names in it are relative to `folder`."""
    declared = {name: offers[0][1] for name, offers in plugins.offers("qk_material_parameters").items()}
    declared |= {entry.name: entry for entry in HOST_PARAMETERS}
    if isinstance(table, Mapping) and isinstance(base := table.get("name"), Material):
        declared |= base.declared

    def fetch(name: object, key: str) -> Any:
        return plugins.find("qk_materials", name, key)[1]

    return Library(declared, list(plugins.offers("qk_materials")), fetch).read(table, folder, place)
