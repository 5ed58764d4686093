"""Run files as nested tables, to and from a Simulation's keywords."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

import attrs

from qkframework.base.errors import InputError, match_name, within
from qkframework.base.parameters import check_version, from_table, read_keys, to_table
from qkframework.contracts.registry import Registry, registry
from qkframework.physics.distributions import DISTRIBUTIONS
from qkframework.physics.well import QuantumWell
from qkframework.running.inputs import KEYS, OPTICAL_TABLES, SECTIONS, DefaultInteractions, Inputs, leaves, whole_key
from qkframework.running.materials import material_from_table

FORMAT_VERSION = 1
LAYERS = ("material", "barrier")  # the tables that hold a material
_TABLES = (*LAYERS, "well", "pulses", "initial", *SECTIONS, *OPTICAL_TABLES, "spread", "plugins", "levels")
# Setting a key of one of these groups takes the place of the others.
_ALTERNATIVES = (("fwhm", "field_fwhm", "bandwidth"), ("detuning", "photon_energy", "wavelength"))
_RIVALS = {key: group for group in _ALTERNATIVES for key in group} | {
    "fluence": ("density",),
    "density": ("fluence", "absorbed_share", "fermi_energy"),
    "fermi_energy": ("density",),
    "file": ("time", "amplitude"),
}
_HOMES = KEYS | {"mn_fraction": "material.mn_fraction", "width": "well.width"}


def to_keywords(document: Mapping[str, Any], folder: Path, extensions: Iterable[object]) -> dict[str, Any]:
    """The keywords of a Simulation; file names in the document are relative to `folder`."""
    try:
        return _keywords(document, folder, extensions)
    except InputError as error:
        home = _HOMES.get(error.key.rpartition(".")[2].casefold())
        if home and home != error.key and error.problem.startswith("unknown key"):
            raise InputError(error.key, f"unknown key here. It belongs under [{home.partition('.')[0]}].") from None
        raise


def _keywords(document: Mapping[str, Any], folder: Path, extensions: Iterable[object]) -> dict[str, Any]:
    check_version(document, FORMAT_VERSION)
    tables = read_keys(document, ["format_version", *_TABLES, "sweep"], ["material", "well"])
    if "sweep" in tables:
        remedy = "Run it with `qk run` or qk.sweep(path), or remove the [sweep] table."
        raise InputError("sweep", f"this input describes many runs, and one is needed here. {remedy}")
    keywords: dict[str, Any] = {"extensions": tuple(extensions)}
    plugins = registry(keywords["extensions"])
    keywords["well"] = _read_well(tables, plugins, folder)
    if not isinstance(pulses := tables.get("pulses", []), list):
        raise InputError("pulses", "expected a list of tables. Write [[pulses]], with double brackets.")
    keywords["pulses"] = [read_pulse(number, table, plugins, folder) for number, table in enumerate(pulses)]
    if "initial" in tables:
        with within("initial"):
            shape, rest = _split_shape(tables["initial"], None)
            keywords["initial"] = from_table(DISTRIBUTIONS[match_name(shape, DISTRIBUTIONS, "shape", "shape")], rest)
    for section, names in SECTIONS.items():
        with within(section):
            keywords |= read_keys(tables.get(section, {}), names)
    return keywords | {
        name: tables[name] for name in (*OPTICAL_TABLES, "spread", "plugins", "levels") if name in tables
    }


def _read_well(tables: Mapping[str, Any], plugins: Registry, folder: Path) -> QuantumWell:
    layers = {}
    for name in LAYERS:
        if name in tables:
            with within(name):
                layers[name] = material_from_table(tables[name], plugins, folder, name)
    with within("well"):
        given = read_keys(tables["well"], [name for name in attrs.fields_dict(QuantumWell) if name not in LAYERS])
        well = from_table(QuantumWell, given | {"material": layers["material"]})
    return attrs.evolve(well, barrier=layers.get("barrier"))  # its errors name [barrier], and not [well]


def to_document(inputs: Inputs, *, defaults: bool = True) -> dict[str, Any]:
    """A run file that needs no other file. `defaults` adds those of the plugins and the level in use."""
    well = to_table(inputs.well)
    layers = {name: well.pop(name) for name in LAYERS if name in well}
    document = {"format_version": FORMAT_VERSION, **layers, "well": well}
    document["pulses"] = [_pulse_table(pulse, defaults) for pulse in inputs.pulses]
    if inputs.initial:
        document["initial"] = {"shape": inputs.initial.shape, **to_table(inputs.initial)}
    flat = to_table(inputs)
    if not defaults and isinstance(inputs.interactions, DefaultInteractions):
        del flat["interactions"]  # so that they follow a change of the materials
    for section, names in SECTIONS.items():
        document[section] = {name: flat[name] for name in names if name in flat}
    document |= {name: to_table(flat[name]) for name in OPTICAL_TABLES if name in flat}
    document["spread"] = dict(inputs.spread)
    for section, in_use in (("plugins", inputs.interactions), ("levels", [inputs.level])):
        tables = dict(getattr(inputs, section))
        if defaults:
            tables |= {name: inputs.values(section, name) for name in in_use}
        written = {
            name: {
                p.name: p.write(table[p.name]) for p in inputs.declared(section, name) if table.get(p.name) is not None
            }
            for name, table in tables.items()
        }
        document[section] = {name: table for name, table in written.items() if table}
    return {name: table for name, table in document.items() if table}


def resolved_values(inputs: Inputs) -> dict[str, Any]:
    """As `to_document`, but a material is its plain values, without formulas and sources."""
    document = to_document(inputs)
    for layer in inputs.well.layers:
        material = layer.material
        values = {name: material.declared[name].write(material[name]) for name in material}
        document[layer.name] = {"mn_fraction": material.mn_fraction, "pairing": material.pairing, **values}
    return document


def with_changes(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set, or removed where the value is None.

    A list is indexed by number, or by x, y and z; "pulses.KEY" sets KEY in every pulse.
    """
    changed = deepcopy(dict(document))
    # A material that gets another name loses the definition that went with the old one.
    removals = {f"{layer}.definition": None for layer in LAYERS if f"{layer}.name" in map(str.casefold, changes)}
    for key, value in {**removals, **changes}.items():
        path = KEYS.get(key, key).split(".")
        try:
            if path[0].casefold() == "spread" and path[1:]:  # its keys are dotted themselves
                changed["spread"] = {whole_key(name): width for name, width in leaves(changed.get("spread", {}))}
                path = ["spread", whole_key(".".join(path[1:]))]
            _set(changed, path, value)
        except (IndexError, TypeError, AttributeError):
            raise InputError(key, "no such place in this input. Write a dotted key such as 'well.width'.") from None
    return changed


@contextmanager
def dotted_keys() -> Iterator[None]:
    """Name a Simulation's fields as a run file does, in any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(KEYS.get(error.key, error.key), error.problem) from None


def _set(place: Any, path: list[str], value: Any) -> None:
    head, *rest = path
    key: Any
    if isinstance(place, list):
        if not (head.isdigit() or head in ("x", "y", "z")):
            for item in place or [None]:
                _set(item, path, value)
            return
        key = int(head) if head.isdigit() else "xyz".index(head)
    else:
        key = next((known for known in place if known.casefold() == head.casefold()), head)
    if rest:
        _set(place[key] if isinstance(place, list) else place.setdefault(key, {}), rest, value)
    elif value is None:
        place.pop(key, None)
    else:
        for rival in _RIVALS.get(key, ()):
            place.pop(rival, None)
        place[key] = value


def _pulse_table(pulse: Any, defaults: bool) -> dict[str, Any]:
    """Without its defaults, a pulse can take another shape that lacks those keys."""
    table = {"shape": pulse.shape, **to_table(pulse)}
    if defaults:
        return table
    for field in attrs.fields(type(pulse)):
        default = field.default
        if getattr(default, "takes_self", False):
            default = default.factory(pulse)
        if "write" in field.metadata and isinstance(default, str):
            unset = field.metadata["write"](field.converter.converter(default, field))
            if table.get(field.alias) == unset:
                del table[field.alias]
    return table


def _split_shape(table: object, fallback: str | None) -> tuple[Any, dict[str, Any]]:
    names = [str(key).strip().lower() for key in table] if isinstance(table, Mapping) else []
    rest = read_keys(table, ["shape", *names], [] if fallback else ["shape"])
    return rest.pop("shape", fallback), rest


def read_pulse(number: int, table: object, plugins: Registry, folder: Path) -> Any:
    with within(f"pulses.{number}"):
        shape, rest = _split_shape(table, "gaussian")
        if isinstance(rest.get("file"), str):
            rest["file"] = folder / rest["file"]
        return from_table(plugins.find("qk_pulse_shapes", shape, "shape")[1], rest)
