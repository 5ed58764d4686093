"""Turns names, material files and `extends` into a Material."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import attrs

from qkframework.base import formula
from qkframework.base.errors import InputError, match_name, within
from qkframework.base.parameters import Parameter, check_version, read_keys
from qkframework.files.text import read_toml
from qkframework.physics.materials import Material, merge, rivals

FORMAT_VERSION = 1
LONGEST_CHAIN = 20  # of materials that extend each other
_ENTRY_KEYS = ("value", "formula", "unit", "source", "unsourced", "fitted_up_to")


@attrs.frozen
class Library:
    """The materials that are installed. Below, a `chain` holds the materials that are being resolved."""

    declared: Mapping[str, Parameter]  # the values that a material may hold
    names: Collection[str]
    fetch: Callable[[object, str], Any]  # from a name, and the key to blame, to a file's path or its content

    def read(self, table: object, folder: Path, place: str) -> Material:
        """Read the table `place` of a run file; file names in it are relative to `folder`."""
        given = self._read_keys(table, ["name", "mn_fraction", "pairing", "definition"], ["name"])
        name, mn_fraction, pairing = given.pop("name"), given.pop("mn_fraction", None), given.pop("pairing", False)
        if "definition" in given:
            with within("definition"):
                definition = self._flatten(given.pop("definition"), folder, ())
        else:
            name, definition = self._look_up(name, "name", folder, ())
        overrides = self._read_entries(given)
        entries = definition | overrides
        needed = set(entries).union(*(formula.names(entry.get("formula")) for entry in entries.values()))
        if mn_fraction is None:
            if "alloy_fraction" not in needed:  # a nonmagnetic alloy has no Mn unless it is given some
                raise InputError("mn_fraction", "missing. This key has no default.")
            mn_fraction = 0
        declared = {key: entry for key, entry in self.declared.items() if key in needed}
        return Material(str(name), mn_fraction, pairing, definition, overrides, declared, place)

    def _read_keys(self, table: object, own: list[str], required: list[str]) -> dict[str, Any]:
        try:
            return read_keys(table, [*own, *self.declared], required)
        except InputError as error:
            if re.fullmatch(r"lattice_constant_?[abc]", error.key.strip(), re.I):
                remedy = "For another lattice give cation_density, which is 4/(√3 a²c) for wurtzite."
                raise InputError(error.key, f"unknown key. lattice_constant is that of zinc blende. {remedy}") from None
            raise

    def _look_up(self, name: object, key: str, folder: Path, chain: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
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
            return label, self._flatten(table, folder, (*chain, identity))
        except InputError as error:
            note = "" if error.problem.endswith(")") else f" (in {origin})"
            raise InputError(error.key, error.problem + note) from None

    def _flatten(self, table: Any, folder: Path, chain: tuple[str, ...]) -> dict[str, Any]:
        """The entries of a material file's content, with those that it extends."""
        check_version(table if isinstance(table, Mapping) else {}, FORMAT_VERSION)
        given = self._read_keys(table, ["format_version", "extends"], [])
        given.pop("format_version", None)
        base = self._look_up(given.pop("extends"), "extends", folder, chain)[1] if "extends" in given else {}
        return merge(base, self._read_entries(given), self.declared)

    def _find(self, name: object, key: str, folder: Path, chain: tuple[str, ...]) -> tuple[str, Any]:
        """The installed material of that name, or else the file that `name` stands for."""
        if isinstance(name, str) and name.strip().casefold() not in map(str.casefold, self.names):
            if "\0" not in name and re.search(r"/|\.[a-z]+$", name, re.I):
                name = Path(name)
            elif chain and name.casefold() == Path(chain[-1]).stem.casefold():
                name = Path(chain[-1])
        if isinstance(name, os.PathLike):
            return Path(name).stem, folder / name
        content = self.fetch(name, key)
        return match_name(name, self.names, key, "material"), content

    def _read_entries(self, table: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Each value as a table of plain text and numbers."""
        entries: dict[str, dict[str, Any]] = {}
        for name, given in table.items():
            with within(name):
                entry = _read_entry(given)
            if "value" in entry:
                entry["value"] = self.declared[name].write(self.declared[name].read(entry["value"]))
            if others := [rival for rival in rivals(name, self.declared) if rival in entries]:
                raise InputError(name, f"this is another form of {others[0]}. Give one of the two.")
            entries[name] = entry
        return entries


def _read_entry(given: object) -> dict[str, Any]:
    entry = read_keys(given if isinstance(given, Mapping) else {"value": given}, _ENTRY_KEYS)
    if ("value" in entry) == ("formula" in entry):
        raise InputError("", "expected either a `value` or a `formula`.")
    for key in {"source", "unit"} & set(entry):
        Parameter(key, kind=str).read(entry[key])
    if Parameter("unsourced", kind=bool).read(entry.get("unsourced", False)) and "source" in entry:
        raise InputError("unsourced", "this value has a `source`. Remove one of the two.")
    if {"value", "unit"} <= set(entry):
        entry["value"] = f"{entry['value']} {entry.pop('unit')}"
    if "fitted_up_to" in entry:
        entry["fitted_up_to"] = Parameter("fitted_up_to", maximum=1).read(entry["fitted_up_to"])
    return entry
