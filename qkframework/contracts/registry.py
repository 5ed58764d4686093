"""Finds plugins, and looks up what they offer by name."""

import inspect
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from typing import Any

import attrs
import pluggy

from qkframework.base.errors import InputError, PluginError, QKError, match_name, place_in_plugin, shown, suggest
from qkframework.base.parameters import REQUIRED, Parameter
from qkframework.base.units import is_unit_of, parse_unit
from qkframework.contracts import hooks

HOOKS = tuple(name for name in vars(hooks) if name.startswith("qk_"))
# The hooks that offer things by name: the attribute that holds the name, and what the things are called.
OFFERS = {
    "qk_materials": ("", "material"),
    "qk_material_parameters": ("name", "material parameter"),
    "qk_pulse_shapes": ("shape", "pulse shape"),
    "qk_levels": ("name", "level"),
}


@attrs.frozen(eq=False)
class Plugin:
    """A plugin that loaded, or the reason why it did not."""

    name: str
    origin: str
    manager: Any = None  # pluggy's, if it loaded
    failure: str = ""
    doc: str = ""
    declared: tuple[Parameter, ...] = ()
    offered: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict)  # by hook, then by name

    def implements(self, hook: str) -> bool:
        return self.manager is not None and bool(getattr(self.manager.hook, hook).get_hookimpls())

    def is_made_of(self, code: object) -> bool:
        return self.manager is not None and self.manager.get_plugin(self.name) is code

    def call(self, hook: str, **arguments: Any) -> list[Any]:
        """What the plugin returns from a hook, as a list; a mapping gives its items."""
        if not self.implements(hook):
            return []
        try:
            [returned] = getattr(self.manager.hook, hook)(**arguments) or [None]
            if not isinstance(returned, Iterable):
                raise PluginError(f"plugin {self.name!r}: {hook} must return a list, got {shown(returned)}.")
            return list(returned.items() if isinstance(returned, Mapping) else returned)
        except (QKError, Warning):
            raise
        except Exception as error:
            raise PluginError(
                f"plugin {self.name!r} failed in {hook}: {_reason(error)}{place_in_plugin(error)}"
            ) from error


@attrs.frozen(eq=False)
class Registry:
    """The installed plugins, and any that a script handed over."""

    plugins: tuple[Plugin, ...]

    def interactions(self) -> list[str]:
        return [plugin.name for plugin in self.plugins if plugin.implements("qk_blocks")]

    def plugin(self, name: object, key: str) -> Plugin:
        """The one plugin of that name, which must have loaded."""
        name = match_name(name, [plugin.name for plugin in self.plugins], key, "plugin")
        found = [plugin for plugin in self.plugins if plugin.name.casefold() == name.casefold()]
        if len(found) > 1:
            origins = " and ".join(plugin.origin for plugin in found)
            raise PluginError(f"two plugins are named {name!r}: from {origins}. Rename or remove one.")
        if found[0].manager is None:
            raise PluginError(f"plugin {name!r} ({found[0].origin}) failed to load: {found[0].failure}")
        return found[0]

    def check_present(self, origins: Mapping[str, str]) -> None:
        """Name what has to be installed for the plugins of a result, which are given with their origins."""
        for name in origins.keys() - {plugin.name for plugin in self.plugins}:
            package, _, version = origins[name].partition(" ")
            if package == hooks.PROJECT:  # what it offered is here, under another name
                continue
            remedy = f"Install version {version} of the package {package}." if version else "Pass it in `extensions`."
            source = "is not installed" if version else "came from a script"
            raise InputError("model.interactions", f"this result used the plugin {name!r}, which {source}. {remedy}")

    def offers(self, hook: str) -> dict[str, list[tuple[Plugin, Any]]]:
        """Everything offered through a hook, by name, with the plugins that offer it."""
        offered: dict[str, list[tuple[Plugin, Any]]] = {}
        spelling: dict[str, str] = {}
        for plugin in self.plugins:
            for name, item in plugin.offered.get(hook, {}).items():
                offered.setdefault(spelling.setdefault(name.casefold(), name), []).append((plugin, item))
        return offered

    def find(self, hook: str, name: object, key: str) -> tuple[Plugin, Any]:
        """The one thing of that name offered through a hook, and its plugin."""
        offered, noun = self.offers(hook), OFFERS[hook][1]
        try:
            found = offered[match_name(name, offered, key, noun)]
        except InputError as error:
            failed = ", ".join(repr(plugin.name) for plugin in self.plugins if plugin.failure)
            note = f" These plugins failed to load (see `qk plugins`): {failed}." if failed else ""
            raise InputError(key, error.problem + note) from None
        if len(found) > 1:
            names = " and ".join(repr(plugin.name) for plugin, _ in found)
            raise PluginError(f"the {noun} {name!r} is offered twice, by the plugins {names}. Remove one.")
        return found[0]


def registry(extensions: Iterable[object] = ()) -> Registry:
    """The installed plugins and `extensions`, which are plugin objects or modules."""
    plugins = list(_installed())
    for extension in extensions:
        if not any(plugin.is_made_of(extension) for plugin in plugins):
            plugins.append(_load(extension, name_of(extension), "script", plugins))
    return Registry(tuple(plugins))


def name_of(extension: object) -> str:
    """A plugin object goes by its installed name, its `name` attribute, or the name of its module or class."""
    for plugin in _installed():
        if plugin.is_made_of(extension):
            return plugin.name
    name = getattr(extension, "name", None) or getattr(extension, "__name__", type(extension).__name__)
    return str(name).rpartition(".")[2]


@cache
def default(name: str) -> Any:
    """One of this distribution's own defaults, which no other package can change."""
    entries = metadata.distribution(hooks.PROJECT).entry_points.select(group=f"{hooks.PROJECT}.defaults")
    return entries[name].load()


@cache
def _installed() -> tuple[Plugin, ...]:
    """This distribution's own come first, so that no other can displace what they declare."""
    plugins: list[Plugin] = []
    entries = metadata.entry_points(group=hooks.PROJECT)
    origins = {dist: f"{dist.name} {dist.version}" for dist in {entry.dist for entry in entries} if dist}
    found = [(entry, origins[entry.dist] if entry.dist else entry.value) for entry in entries]
    for entry, origin in sorted(found, key=lambda pair: (pair[1].split()[0] != hooks.PROJECT, pair[0].name)):
        try:
            plugins.append(_load(entry.load(), entry.name, origin, plugins))
        except (Exception, SystemExit) as error:  # a broken plugin must break only the runs that name it
            plugins.append(Plugin(entry.name, origin, failure=_reason(error)))
    return tuple(plugins)


def _load(code: object, name: str, origin: str, earlier: list[Plugin]) -> Plugin:
    """All hooks but qk_blocks are called here, so that later look-ups by other runs cannot fail."""
    if isinstance(code, type):
        raise PluginError(f"plugin {name!r} is a class. Pass an instance: {code.__name__}().")
    if isinstance(code, str):
        raise PluginError(f"expected a plugin object, got the name {code!r}. List that in `interactions`.")
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    routines = [entry for entry in dir(code) if inspect.isroutine(inspect.getattr_static(code, entry, None))]
    marked = [entry for entry in routines if manager.parse_hookimpl_opts(code, entry) is not None]
    for entry in routines:
        if entry in HOOKS and entry not in marked:
            raise PluginError(f"plugin {name!r}: {entry} is not marked. Put @qk.hookimpl above it.")
        if entry not in HOOKS and (entry in marked or entry.startswith("qk_")):
            raise PluginError(f"plugin {name!r}: unknown hook {entry!r}. {suggest(entry, HOOKS)}")
    for entry in marked:
        wanted = list(inspect.signature(getattr(hooks, entry)).parameters)
        given = inspect.signature(getattr(code, entry)).parameters.values()
        if wrong := [item.name for item in given if item.name not in wanted and _is_required(item)]:
            remedy = f"Write {entry}({', '.join(wanted)}), after `self` in a class."
            raise PluginError(f"plugin {name!r}: hooks get their arguments by name, and none is {wrong[0]!r}. {remedy}")
    if not marked:
        raise PluginError(f"plugin {name!r} implements no hook. The hooks are: {', '.join(HOOKS)}.")
    try:
        manager.register(code, name)
    except pluggy.PluginValidationError as error:
        raise PluginError(f"plugin {name!r}: {error}") from None
    plugin = Plugin(name, origin, manager, doc=inspect.cleandoc(code.__doc__ or ""))
    declared = _by_name(plugin, "qk_parameters", "name")
    offered = {hook: _by_name(plugin, hook, attribute) for hook, (attribute, _) in OFFERS.items()}
    for parameter in declared.values():
        _check_declaration(name, parameter)
    for parameter in offered["qk_material_parameters"].values():
        _check_declaration(name, parameter)
        _check_shared(name, parameter, earlier)
    return attrs.evolve(plugin, declared=tuple(declared.values()), offered=offered)


def _is_required(argument: inspect.Parameter) -> bool:
    return argument.default is argument.empty and argument.kind is argument.POSITIONAL_OR_KEYWORD


def _by_name(plugin: Plugin, hook: str, attribute: str) -> dict[str, Any]:
    items = plugin.call(hook)
    try:
        pairs = [(getattr(item, attribute), item) for item in items] if attribute else items
        named = [(name.strip(), item) for name, item in pairs]
    except (AttributeError, TypeError, ValueError):
        wanted = " ".join(getattr(hooks, hook).__doc__.split())
        raise PluginError(f"plugin {plugin.name!r}: {hook} returned the wrong kind. Expected: {wanted}") from None
    folded = [name.casefold() for name, _ in named]
    for name, _ in named:
        if folded.count(name.casefold()) > 1:
            raise PluginError(f"plugin {plugin.name!r}: {hook} gives the name {name!r} twice. Rename one.")
    return dict(named)


def _check_declaration(plugin: str, entry: object) -> None:
    if not isinstance(entry, Parameter):
        raise PluginError(f"plugin {plugin!r}: expected qk.Parameter objects, got {shown(entry)}.")
    try:
        parse_unit(entry.unit)
        if entry.default is not REQUIRED:
            entry.read(entry.default)
    except InputError as error:
        raise PluginError(f"plugin {plugin!r}, unit or default of {entry.name!r}: {error.problem}") from None


def _check_shared(plugin: str, entry: Parameter, earlier: list[Plugin]) -> None:
    """Plugins may share a material parameter, provided that they agree on what it is."""
    if entry.default not in (REQUIRED, None):
        remedy = f"Use context.material.get({entry.name!r}, default)."
        raise PluginError(f"plugin {plugin!r}: the material parameter {entry.name!r} cannot have a default. {remedy}")
    for other in earlier:
        for name, first in other.offered.get("qk_material_parameters", {}).items():
            same = name == entry.name and first.kind is entry.kind and is_unit_of(first.unit, entry.unit)
            if name.casefold() == entry.name.casefold() and not same:
                clash = f"the plugin {other.name!r} declares the material parameter {name!r} otherwise"
                raise PluginError(f"plugin {plugin!r}: {clash}, in {first.unit or 'no unit'}. Choose another name.")


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, QKError) else f"{type(error).__name__}: {error}"
