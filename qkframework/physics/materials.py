"""Materials: values with units and sources, from files, plugins or Python tables."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

import attrs

from qkframework.base import formula
from qkframework.base.errors import InputError, match_name, within
from qkframework.base.parameters import Parameter, check_version, parameter, read_keys
from qkframework.files.text import read_toml

FORMAT_VERSION = 1
LONGEST_CHAIN = 20  # of materials that extend each other

# What the core itself reads. Plugins declare the rest through `qk_material_parameters`.
HOST_PARAMETERS = (
    Parameter("lattice_constant", "nm", doc="of the zinc-blende cell", minimum=0.1, maximum=10),
    Parameter("electron_mass", "m_e", minimum=1e-3, maximum=1e12),
    Parameter("hole_mass", "m_e", doc="in the plane of the well", minimum=1e-3, maximum=1e12),
    Parameter("hole_mass_z", "m_e", doc="along the growth axis; else hole_mass", minimum=1e-3, maximum=1e12),
    Parameter(
        "valence_share",
        doc="of a barrier: the part of the step in the gap that confines the hole",
        minimum=0,
        maximum=1,
    ),
    Parameter("impurity_dephasing_time", "ps", doc="T2 of the impurity spins; else they never dephase", positive=True),
    Parameter("permittivity", doc="relative, static", minimum=1, maximum=1000),
    Parameter("impurity_spin", positive=True, maximum=7.5),
    Parameter("effective_spin", doc="saturated spin per impurity, with pairing"),
    Parameter("pairing_temperature", "K", doc="added to the temperature, with pairing", minimum=0),
)
_ENTRY_KEYS = ("value", "formula", "unit", "source", "fitted_up_to")


@attrs.frozen
class Alternative(Parameter):
    """Another way to give the material parameter `replaces`; of the two, the one given last counts."""

    replaces: str = attrs.field(kw_only=True)


@attrs.frozen(eq=False)
class Material(Mapping[str, Any]):
    """An alloy at one Mn fraction: a mapping from parameter names to values. Make one with `material`."""

    name: str
    mn_fraction: float = parameter(minimum=0, maximum=1)
    pairing: bool = parameter(default=False, kind=bool)
    definition: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict, repr=False)
    overrides: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict)
    declared: Mapping[str, Parameter] = attrs.field(factory=dict, repr=False)
    entries: Mapping[str, Mapping[str, Any]] = attrs.field(init=False, repr=False)
    _values: dict[str, Any] = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "entries", _merge(self.definition, self.overrides, self.declared))
        values = {name: self._evaluate(name, entry) for name, entry in self.entries.items()}
        object.__setattr__(self, "_values", values)
        if (2 * values.get("impurity_spin", 0)) % 1:
            raise InputError("impurity_spin", f"expected a multiple of 1/2, got {values['impurity_spin']:g}.")

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise InputError(
                f"material.{name}", f"this run needs it, but {self.name} has no such value. Set it under [material]."
            )
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def get(self, name: str, default: Any = None) -> Any:
        return self._values.get(name, default)

    def source(self, name: str) -> str | None:
        """Where a value comes from; None if it is unsourced."""
        return self.entries[name].get("source") or None

    def to_table(self) -> dict[str, Any]:
        """A `[material]` table that needs no other file."""
        table = {"name": self.name, "mn_fraction": self.mn_fraction, "pairing": self.pairing}
        return table | dict(self.overrides) | {"definition": dict(self.definition)}

    def _evaluate(self, name: str, entry: Mapping[str, Any]) -> Any:
        if "value" in entry:
            return self.declared[name].read(entry["value"])
        with within(name):
            number = formula.evaluate(entry["formula"], self.mn_fraction)
        return self.declared[name].read(f"{number!r} {entry.get('unit', '')}")


class Catalogue(Protocol):
    """What this module needs of the registry: the things that plugins offer by name, each with its plugin."""

    def offers(self, hook: str) -> dict[str, list[tuple[Any, Any]]]: ...

    def find(self, hook: str, name: object, key: str, noun: str) -> tuple[Any, Any]: ...


def material_from_table(table: object, plugins: Catalogue, folder: Path) -> Material:
    """Read a `[material]` table; file names in it are relative to `folder`."""
    library = _Library(plugins, table.get("name") if isinstance(table, Mapping) else None)
    keys = ["name", "mn_fraction", "pairing", "definition", *library.declared]
    given = read_keys(table, keys, ["name", "mn_fraction"])
    name, mn_fraction, pairing = given.pop("name"), given.pop("mn_fraction"), given.pop("pairing", False)
    if "definition" in given:
        with within("definition"):
            definition = library.flatten(given.pop("definition"), folder, ())
    else:
        name, definition = library.look_up(name, "name", folder, ())
    overrides = _read_entries(given, library.declared)
    used = {key: library.declared[key] for key in (*definition, *overrides)}
    return Material(str(name), mn_fraction, pairing, definition, overrides, used)


class _Library:
    """Resolves names, files and `extends` into flat entries. A `chain` holds the materials being resolved."""

    def __init__(self, plugins: Catalogue, base: object) -> None:
        self.plugins = plugins
        self.declared = {name: offers[0][1] for name, offers in plugins.offers("qk_material_parameters").items()}
        self.declared |= {entry.name: entry for entry in HOST_PARAMETERS}
        self.declared |= base.declared if isinstance(base, Material) else {}

    def look_up(self, name: object, key: str, folder: Path, chain: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
        """The label and the entries of a material."""
        if isinstance(name, Material):
            return name.name, dict(name.entries)
        label, content = self._find(name, key, folder, chain)
        identity = label if isinstance(content, Mapping) else os.path.realpath(content)
        if identity in chain:
            raise InputError(key, f"{label} extends itself. Let it extend another material, or none.")
        if len(chain) >= LONGEST_CHAIN:
            raise InputError(key, f"more than {LONGEST_CHAIN} materials extend each other.")
        if isinstance(content, Material):
            return label, dict(content.entries)
        if isinstance(content, Mapping):
            table, origin = content, label
        else:
            with within(key):
                table, origin, folder = read_toml(Path(content)), Path(content).name, Path(content).parent
        if not table:
            raise InputError(key, f"{origin} is empty.")
        try:
            return label, self.flatten(table, folder, (*chain, identity))
        except InputError as error:
            note = "" if error.problem.endswith(")") else f" (in {origin})"
            raise InputError(error.key, error.problem + note) from None

    def flatten(self, table: Any, folder: Path, chain: tuple[str, ...]) -> dict[str, Any]:
        """The entries of a material file's content, with those that it extends."""
        check_version(table if isinstance(table, Mapping) else {}, FORMAT_VERSION)
        given = read_keys(table, ["format_version", "extends", *self.declared])
        given.pop("format_version", None)
        base = self.look_up(given.pop("extends"), "extends", folder, chain)[1] if "extends" in given else {}
        return _merge(base, _read_entries(given, self.declared), self.declared)

    def _find(self, name: object, key: str, folder: Path, chain: tuple[str, ...]) -> tuple[str, Any]:
        """A plugin's material of that name, or else the file that `name` stands for."""
        offered = self.plugins.offers("qk_materials")
        if isinstance(name, str) and name.strip().casefold() not in map(str.casefold, offered):
            if "\0" not in name and re.search(r"/|\.[a-z]+$", name, re.I):
                name = Path(name)
            elif chain and name.casefold() == Path(chain[-1]).stem.casefold():
                name = Path(chain[-1])
        if isinstance(name, os.PathLike):
            return Path(name).stem, folder / name
        content = self.plugins.find("qk_materials", name, key, "material")[1]
        return match_name(name, offered, key, "material"), content


def _read_entries(table: Mapping[str, Any], declared: Mapping[str, Parameter]) -> dict[str, dict[str, Any]]:
    """Each value as a table of plain text and numbers."""
    entries: dict[str, dict[str, Any]] = {}
    for name, given in table.items():
        with within(name):
            entry = read_keys(given if isinstance(given, Mapping) else {"value": given}, _ENTRY_KEYS)
            if ("value" in entry) == ("formula" in entry):
                raise InputError("", "expected either a `value` or a `formula`.")
            for key in {"source", "unit"} & set(entry):
                Parameter(key, kind=str).read(entry[key])
            if {"value", "unit"} <= set(entry):
                entry["value"] = f"{entry['value']} {entry.pop('unit')}"
            if "fitted_up_to" in entry:
                entry["fitted_up_to"] = Parameter("fitted_up_to", maximum=1).read(entry["fitted_up_to"])
        if "value" in entry:
            entry["value"] = declared[name].write(declared[name].read(entry["value"]))
        for rival in set(_rivals(name, declared)) & set(entries):
            raise InputError(name, f"this is another form of {rival}. Give one of the two.")
        entries[name] = entry
    return entries


def _merge(base: Mapping[str, Any], top: Mapping[str, Any], declared: Mapping[str, Parameter]) -> dict[str, Any]:
    displaced = {rival for name in top for rival in _rivals(name, declared)}
    return {name: entry for name, entry in base.items() if name not in displaced} | dict(top)


def _rivals(name: str, declared: Mapping[str, Parameter]) -> list[str]:
    def meaning(key: str) -> str:
        return getattr(declared[key], "replaces", key)

    return [other for other in declared if other != name and meaning(other) == meaning(name)]
