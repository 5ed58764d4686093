"""Which inputs a run rests on. `read` holds the dotted keys that the core and the plugins have asked for."""

import attrs

from qkframework.base.errors import warn
from qkframework.physics.well import QuantumWell
from qkframework.running.inputs import Inputs


def keys_of_the_structure(well: QuantumWell, has_hole: bool) -> set[str]:
    """The material values that the subbands and the excitons are made of."""
    keys = {"material.electron_mass", "material.hole_mass", "material.permittivity"}
    if well.barrier is not None:
        hole_mass = "hole_mass_z" if "hole_mass_z" in well.barrier else "hole_mass"
        keys |= {"material.band_gap", "material.hole_mass_z"}
        keys |= {f"barrier.{name}" for name in ("band_gap", "valence_share", "electron_mass", hole_mass)}
    return keys if has_hole else {key for key in keys if "hole" not in key and "permittivity" not in key}


def unused_keys(inputs: Inputs, read: set[str]) -> list[str]:
    keys, read = [], set(read)
    for layer in inputs.well.layers:
        keys += [f"{layer.name}.{name}" for name in layer.material]
        for name in layer.material:
            if f"{layer.name}.{name}" in read:
                read |= {f"{layer.name}.{other}" for other in layer.material.ingredients(name)}
    if inputs.well.hh_lh_splitting is not None:
        keys.append("well.hh_lh_splitting")
    keys += ["conditions.magnetic_field", "conditions.temperature"]
    if inputs.impurity_temperature is not None:
        keys.append("conditions.impurity_temperature")
    if inputs.pulses:
        keys.append("pulses")
    for name in dict.fromkeys([*inputs.interactions, *inputs.plugins]):
        table = inputs.values("plugins", name) if name in inputs.interactions else inputs.plugins[name]
        keys += [f"plugins.{name}.{key}" for key, value in table.items() if value is not None]
        if not table and name not in inputs.interactions:
            keys.append(f"plugins.{name}")
    for name, options in inputs.levels.items():
        if name != inputs.level:
            keys += [f"levels.{name}.{key}" for key in options]
    return [key for key in keys if key not in read]


def check_plausible(inputs: Inputs) -> None:
    """Warn of values other than the materials' that lie outside the range which their declaration calls plausible."""
    for section, name in [*(("plugins", name) for name in inputs.interactions), ("levels", inputs.level)]:
        values = inputs.values(section, name)
        for entry in inputs.declared(section, name):
            entry.warn_if_implausible(values[entry.name], f"{section}.{name}.{entry.name}")
    tables = attrs.asdict(inputs, recurse=False) | {f"pulses.{n}": pulse for n, pulse in enumerate(inputs.pulses)}
    for name, table in tables.items():
        for field in attrs.fields(type(table)) if attrs.has(type(table)) else ():
            if declared := field.metadata.get("declared"):
                declared.warn_if_implausible(getattr(table, field.name), f"{name}.{field.name}")


def check_material_values(well: QuantumWell, read: set[str]) -> None:
    """Warn of values in use that are implausible, have no source, or lie beyond the range of their fit."""
    unsourced = []
    for layer in well.layers:
        material = layer.material
        in_use = [name for name in material if f"{layer.name}.{name}" in read]
        for name in in_use:
            key, entry = f"{layer.name}.{name}", material.entries[name]
            material.declared[name].warn_if_implausible(material[name], key)
            if entry.get("unsourced"):
                unsourced.append(key)
            if material.mn_fraction > entry.get("fitted_up_to", 1):
                warn(f"{key}: its formula is a fit up to mn_fraction = {entry['fitted_up_to']:g}.")
    if unsourced:
        remedy = "Check each before you publish, and set it in the run file."
        warn(f"{', '.join(unsourced)}: unsourced in the material's file, and this run rests on it. {remedy}")
