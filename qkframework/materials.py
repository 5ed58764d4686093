"""Materials: values with units and sources, from files, plugins or Python tables."""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import attrs

from qkframework import formula
from qkframework.errors import InputError, PluginError, match_name, shown, within
from qkframework.parameters import Parameter, parameter, read_keys
from qkframework.registry import Registry, registry
from qkframework.textfiles import read_toml

FORMAT_VERSION = 1

# What the core itself reads. Plugins declare the rest through `qk_material_parameters`.
HOST_PARAMETERS = (
    Parameter("lattice_constant", "nm", doc="of the zinc-blende cell", minimum=0.1, maximum=10),
    Parameter("electron_mass", "m_e", minimum=1e-3, maximum=1e12),
    Parameter("hole_mass", "m_e", doc="in the plane of the well", minimum=1e-3, maximum=1e12),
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


def material(
    name: str | PathLike[str] | Material,
    mn_fraction: Any,
    *,
    pairing: bool = False,
    definition: Mapping[str, Any] | None = None,
    extensions: Iterable[object] = (),
    **overrides: Any,
) -> Material:
    """A material by name, from a TOML file, or from another material, with any value overridden.

    With `definition`, a table with the content of a material file, `name` is only a label.
    `extensions` are plugin objects that offer materials or declare material parameters.
    """
    table = {"name": name, "mn_fraction": mn_fraction, "pairing": pairing, **overrides}
    if definition is not None:
        table["definition"] = definition
    with within("material"):
        return material_from_table(table, registry(extensions), Path())


def material_from_table(table: object, plugins: Registry, folder: Path) -> Material:
    """Read a `[material]` table; file names in it are relative to `folder`."""
    declared = _declared(plugins)
    given = read_keys(table, ["name", "mn_fraction", "pairing", "definition", *declared], ["name", "mn_fraction"])
    name, mn_fraction, pairing = given.pop("name"), given.pop("mn_fraction"), given.pop("pairing", False)
    if "definition" in given:
        with within("definition"):
            definition = _flatten(given.pop("definition"), plugins, folder, ())
    elif isinstance(name, Material):
        definition, name = dict(name.entries), name.name
    else:
        name, definition = _look_up(name, "name", plugins, folder, ())
    overrides = _read_entries(given, declared)
    used = {key: _one_declaration(key, plugins) for key in (*definition, *overrides)}
    return Material(str(name), mn_fraction, pairing, definition, overrides, used)


def _declared(plugins: Registry) -> dict[str, Parameter]:
    offered = {name: offers[0][1] for name, offers in plugins.offers("qk_material_parameters").items()}
    return offered | {entry.name: entry for entry in HOST_PARAMETERS}


def _one_declaration(name: str, plugins: Registry) -> Parameter:
    """Plugins may share a material parameter, provided that they agree on what it is."""
    declared = _declared(plugins)[name]
    offers = plugins.offers("qk_material_parameters").get(name, [])
    if any(attrs.evolve(entry, doc=declared.doc) != declared for _, entry in offers):
        names = " and ".join(repr(plugin.name) for plugin, _ in offers)
        raise PluginError(f"the material parameter {name!r} is declared in conflicting ways, by {names}.")
    return declared


def _look_up(
    name: object, key: str, plugins: Registry, folder: Path, chain: tuple[str, ...]
) -> tuple[str, dict[str, Any]]:
    """The label and entries of a named material or a file; `chain` holds those that extend it."""
    content: Any
    if isinstance(name, PathLike) or (isinstance(name, str) and (Path(name).suffix or "/" in name)):
        content = folder / name
        label, identity = content.stem, str(content.resolve())
    else:
        _, content = plugins.find("qk_materials", name, key, "material")
        label = identity = match_name(name, plugins.offers("qk_materials"), key, "material")
    if identity in chain:
        raise InputError(key, f"{label} extends itself. Let it extend another material, or none.")
    if isinstance(content, Mapping):
        return label, _flatten(content, plugins, folder, (*chain, identity))
    with within(key):
        table = read_toml(Path(content))
    try:
        return label, _flatten(table, plugins, Path(content).parent, (*chain, identity))
    except InputError as error:
        raise InputError(error.key, f"{error.problem} (in {Path(content).name})") from None


def _flatten(table: object, plugins: Registry, folder: Path, chain: tuple[str, ...]) -> dict[str, Any]:
    declared = _declared(plugins)
    given = read_keys(table, ["format_version", "extends", *declared])
    version = given.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        problem = f"this release reads version {FORMAT_VERSION}, got {shown(version)}. Upgrade qkframework."
        raise InputError("format_version", problem)
    base = _look_up(given.pop("extends"), "extends", plugins, folder, chain)[1] if "extends" in given else {}
    return _merge(base, _read_entries(given, declared), declared)


def _read_entries(table: Mapping[str, Any], declared: Mapping[str, Parameter]) -> dict[str, dict[str, Any]]:
    """Each value as a table of plain text and numbers."""
    entries = {}
    for name, given in table.items():
        with within(name):
            entry = read_keys(given if isinstance(given, Mapping) else {"value": given}, _ENTRY_KEYS)
            if ("value" in entry) == ("formula" in entry) or {"value", "unit"} <= set(entry):
                raise InputError("", "expected either `value`, with its unit in it, or `formula` and `unit`.")
            for key in {"source", "unit"} & set(entry):
                Parameter(key, kind=str).read(entry[key])
            if "fitted_up_to" in entry:
                entry["fitted_up_to"] = Parameter("fitted_up_to", maximum=1).read(entry["fitted_up_to"])
        if "value" in entry:
            entry["value"] = declared[name].write(declared[name].read(entry["value"]))
        if getattr(declared[name], "replaces", None) in table:
            raise InputError(name, f"this is another form of {_rivals(name, declared)[0]}. Give one of the two.")
        entries[name] = entry
    return entries


def _merge(base: Mapping[str, Any], top: Mapping[str, Any], declared: Mapping[str, Parameter]) -> dict[str, Any]:
    displaced = {rival for name in top for rival in _rivals(name, declared)}
    return {name: entry for name, entry in base.items() if name not in displaced} | dict(top)


def _rivals(name: str, declared: Mapping[str, Parameter]) -> list[str]:
    def meaning(key: str) -> str:
        return getattr(declared[key], "replaces", key)

    return [other for other in declared if other != name and meaning(other) == meaning(name)]
