"""A material: values with units and sources, at one composition.

An *entry* is one value as a material file states it: a table with a `value` or a `formula`, and its source.
"""

import re
from collections.abc import Mapping
from typing import Any

import attrs

from qkframework.base import formula
from qkframework.base.errors import InputError, within
from qkframework.base.parameters import Parameter, Values, parameter

Entries = Mapping[str, Mapping[str, Any]]


@attrs.frozen
class Alternative(Parameter):
    """Another way to give the material parameter `replaces`; of the two, the one given last counts."""

    replaces: str = attrs.field(kw_only=True)


@attrs.frozen
class _Spin(Parameter):
    """A multiple of 1/2, which may be written as a fraction."""

    def read(self, value: Any) -> float:
        if isinstance(value, str) and (parts := re.fullmatch(r"\s*(\d{1,4})\s*[/⁄]\s*([1-9]\d?)\s*", value)):
            value = int(parts[1]) / int(parts[2])
        spin = super().read(value)
        if (2 * spin) % 1:
            raise InputError(self.name, f"expected a multiple of 1/2, got {spin:g}.")
        return spin


# What the core itself reads. Plugins declare the rest through `qk_material_parameters`.
HOST_PARAMETERS = (
    Parameter("lattice_constant", "nm", doc="of the zinc-blende cell", minimum=0.1, maximum=10, plausible=(0.5, 0.7)),
    Alternative(
        "cation_density", "nm^-3", doc="N0", replaces="lattice_constant", minimum=4e-3, maximum=4e3, plausible=(11, 50)
    ),
    Parameter("electron_mass", "m_e", minimum=1e-3, maximum=1e12, plausible=(0.01, 0.6)),
    Parameter("hole_mass", "m_e", doc="in the plane of the well", minimum=1e-3, maximum=1e12, plausible=(0.03, 3)),
    Parameter(
        "hole_mass_z",
        "m_e",
        doc="along the growth axis; else hole_mass",
        minimum=1e-3,
        maximum=1e12,
        plausible=(0.03, 3),
    ),
    Parameter("permittivity", doc="relative, static", minimum=1, maximum=1000, plausible=(4, 25)),
    Parameter("band_gap", "eV", doc="at low temperature", positive=True, plausible=(0.1, 6)),
    Parameter("valence_share", doc="the valence band's part of a step in the gap", minimum=0, maximum=1),
    Parameter("alloy_fraction", doc="the share of a second, nonmagnetic kind of cation", minimum=0, maximum=1),
    _Spin("impurity_spin", positive=True, maximum=7.5),
    Parameter("impurity_dephasing_time", "ps", doc="T2 of the impurity spins; else they never dephase", positive=True),
    Parameter("effective_spin", doc="saturated spin per impurity, with pairing"),
    Parameter("pairing_temperature", "K", doc="added to the temperature, with pairing", minimum=0, plausible=(0, 50)),
)


@attrs.frozen(eq=False)
class Material(Values):
    """An alloy at one composition: a mapping from parameter names to values. Make one with `material`."""

    name: str
    mn_fraction: float = parameter(minimum=0, maximum=1)
    pairing: bool = parameter(default=False, kind=bool)
    definition: Entries = attrs.field(factory=dict, repr=False)
    overrides: Entries = attrs.field(factory=dict)
    declared: Mapping[str, Parameter] = attrs.field(factory=dict, repr=False)
    table: str = attrs.field(default="material", repr=False)  # its place in a run file, which errors name
    entries: Entries = attrs.field(init=False, repr=False)
    _values: dict[str, Any] = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "entries", merge(self.definition, self.overrides, self.declared))
        object.__setattr__(self, "_values", {name: self._evaluate(name) for name in self.entries})
        if (others := self.get("alloy_fraction", 0)) + self.mn_fraction > 1 + 1e-12:
            expected = f"at most {1 - others:g}, since another kind of cation takes {others:g} of the sites"
            raise InputError("mn_fraction", f"expected {expected}, got {self.mn_fraction:g}.")

    def __getitem__(self, name: str) -> Any:
        if name == "mn_fraction":
            return self.mn_fraction
        if name not in self._values:
            problem = f"this run needs it, but {self.name} has no such value. Set it under [{self.table}]."
            raise InputError(f"{self.table}.{name}", problem)
        return self._values[name]

    def source(self, name: str) -> str | None:
        """Where a value comes from; None if it is unsourced."""
        return self.entries[name].get("source") or None

    def ingredients(self, name: str) -> set[str]:
        """The keys that a value's formula is made of."""
        mentioned = formula.names(self.entries[name].get("formula"))
        return {"mn_fraction" if other == "x" else other for other in mentioned}

    def to_table(self) -> dict[str, Any]:
        """A `[material]` table that needs no other file."""
        table = {"name": self.name, "mn_fraction": self.mn_fraction, "pairing": self.pairing}
        return table | dict(self.overrides) | {"definition": dict(self.definition)}

    def _evaluate(self, name: str) -> Any:
        entry, declared = self.entries[name], self.declared[name]
        if "value" in entry:
            return declared.read(entry["value"])
        numbers = {}
        for other in sorted(self.ingredients(name) & set(self.declared)):
            if other not in self.entries:
                raise InputError(other, f"missing. {self.name} needs it for its {name}.")
            if isinstance(number := self.entries[other].get("value"), float):  # a pure number, and no formula
                numbers[other] = number
        with within(name):
            number = formula.evaluate(entry["formula"], self.mn_fraction, numbers)
        return declared.read(f"{number!r} {entry.get('unit', '')}")


def cation_density(material: Mapping[str, Any]) -> Any:
    """N0, as a quantity. A zinc-blende cell holds four cations."""
    if "cation_density" in material:
        return material["cation_density"]
    return 4 / material["lattice_constant"] ** 3


def merge(base: Entries, top: Entries, declared: Mapping[str, Parameter]) -> dict[str, Any]:
    """The entries of `top`, and those of `base` that it does not replace."""
    displaced = {rival for name in top for rival in rivals(name, declared)}
    return {name: entry for name, entry in base.items() if name not in displaced} | dict(top)


def rivals(name: str, declared: Mapping[str, Parameter]) -> list[str]:
    """The other forms of a parameter."""

    def meaning(key: str) -> str:
        return getattr(declared[key], "replaces", key)

    return [other for other in declared if other != name and meaning(other) == meaning(name)]
