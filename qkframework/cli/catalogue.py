"""What is installed, as text: the plugins with their parameters, and the materials with their sources."""

from collections.abc import Iterator
from typing import Any

from qkframework.base.errors import QKError
from qkframework.base.parameters import REQUIRED, Parameter
from qkframework.contracts.registry import OFFERS, Plugin, default, registry
from qkframework.files.reports import columns
from qkframework.physics.materials import Material
from qkframework.running.materials import material


def list_plugins() -> str:
    """A line for each plugin, and below them what is wrong with any."""
    plugins = registry()
    rows = [(plugin.name, plugin.origin, "; ".join(_offers(plugin))) for plugin in plugins.plugins]
    problems = [f"{plugin.name} failed to load: {plugin.failure}" for plugin in plugins.plugins if plugin.failure]
    for name in dict.fromkeys(plugin.name.casefold() for plugin in plugins.plugins):
        origins = [plugin.origin for plugin in plugins.plugins if plugin.name.casefold() == name]
        if len(origins) > 1:
            problems.append(f"{name} names more than one plugin, from {' and '.join(origins)}. Rename or remove one.")
    for hook, (_, noun) in OFFERS.items():
        for name, offers in plugins.offers(hook).items():
            if len(offers) > 1 and hook != "qk_material_parameters":  # those may be shared
                names = " and ".join(plugin.name for plugin, _ in offers)
                problems.append(f"The {noun} {name} is offered twice, by {names}. Remove one.")
    hint = "`qk plugins NAME` shows a plugin's parameters."
    return "\n\n".join([columns([("plugin", "from", "offers"), *rows]), *problems, hint])


def show_plugin(name: str) -> str:
    """One plugin's own description, and the keys that it adds to a run file."""
    plugin = registry().plugin(name, "NAME")
    tables = {
        f"plugins.{plugin.name}": plugin.declared,
        "material": tuple(plugin.offered["qk_material_parameters"].values()),
        **{f"levels.{name}": level.options for name, level in plugin.offered["qk_levels"].items()},
    }
    parts = [f"{plugin.name} ({plugin.origin}): {'; '.join(_offers(plugin))}", plugin.doc]
    for table, entries in tables.items():
        rows = [(entry.name, entry.unit, _default(entry, table), _meaning(entry)) for entry in entries]
        if rows:
            parts.append(f"[{table}]\n{columns([('key', 'unit', 'default', 'meaning'), *rows])}")
    return "\n\n".join(filter(None, parts))


def list_materials() -> str:
    rows = [("material", "from", "values")]
    for name, offers in registry().offers("qk_materials").items():
        try:
            found = material(name, 0)
            unsourced = sum(found.source(key) is None for key in found)
            values = f"{len(found)}, {unsourced} of them unsourced" if unsourced else f"{len(found)}"
        except QKError as error:
            values = f"unusable: {error}"
        rows.append((name, " and ".join(plugin.origin for plugin, _ in offers), values))
    return columns(rows) + "\n\n`qk materials NAME` shows each value with its unit and source."


def show_material(name: str, mn_fraction: str | None) -> str:
    """Each value with its source. A formula is evaluated only if `mn_fraction` is given."""
    found = material(name, 0 if mn_fraction is None else mn_fraction)
    rows, formulas = [("parameter", "value", "source")], []
    for key, entry in found.entries.items():
        value = _value(found, key)
        if "formula" in entry:
            limit = f", a fit up to x = {entry['fitted_up_to']:g}" if "fitted_up_to" in entry else ""
            unit = f", in {entry['unit']}" if "unit" in entry else ""
            formulas.append(f"{key} = {entry['formula']}{unit}{limit}")
            value = value if mn_fraction is not None else f"f(x) {entry.get('unit', '')}"
        rows.append((key, value, found.source(key) or "UNSOURCED"))
    title = found.name if mn_fraction is None else f"{found.name} at the Mn fraction x = {found.mn_fraction:g}"
    hint = "x is the Mn fraction; --mn-fraction evaluates these." if mn_fraction is None and formulas else ""
    return "\n\n".join(filter(None, [title, columns(rows), "\n".join(formulas), hint]))


def _value(found: Material, key: str) -> str:
    value: Any = getattr(found[key], "magnitude", found[key])
    return f"{value:.6g} {found.declared[key].unit}" if isinstance(value, float) else str(value)


def _offers(plugin: Plugin) -> Iterator[str]:
    if plugin.failure:
        yield "FAILED to load"
    if plugin.implements("qk_blocks"):
        yield "interaction, on by default" if plugin.name in default("interactions") else "interaction"
    for hook, offered in plugin.offered.items():
        if offered:
            noun = OFFERS[hook][1] if len(offered) == 1 else f"{OFFERS[hook][1]}s"
            yield f"{len(offered)} {noun}" if len(offered) > 5 else f"{noun} {', '.join(offered)}"


def _default(entry: Parameter, table: str) -> str:
    if entry.default is None or table == "material":
        return "none"
    if entry.default is REQUIRED:
        return "required"
    return str(entry.default).lower() if entry.kind is bool else str(entry.default)


def _meaning(entry: Parameter) -> str:
    return "; ".join(filter(None, [entry.doc, " or ".join(entry.choices)]))
