"""Finds plugins, and looks up what they offer by name."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from typing import Any

import attrs
import pluggy

from qkframework import hooks
from qkframework.errors import InputError, PluginError, QKError, match_name, suggest
from qkframework.parameters import Parameter

HOOKS = tuple(name for name in vars(hooks) if name.startswith("qk_"))
_NAME_OF = {"qk_levels": "name", "qk_pulse_shapes": "shape", "qk_material_parameters": "name"}


@attrs.frozen(eq=False)
class Plugin:
    """A plugin that loaded, or the reason why it did not."""

    name: str
    origin: str
    manager: pluggy.PluginManager | None = None
    failure: str = ""

    def implements(self, hook: str) -> bool:
        return self.manager is not None and bool(getattr(self.manager.hook, hook).get_hookimpls())

    def call(self, hook: str, **arguments: Any) -> list[Any]:
        """What the plugin returns from a hook, as a list; a mapping gives its items."""
        if self.manager is None:
            raise PluginError(f"plugin {self.name!r} ({self.origin}) failed to load: {self.failure}")
        try:
            return [
                item
                for returned in getattr(self.manager.hook, hook)(**arguments)
                for item in (returned.items() if isinstance(returned, Mapping) else returned)
            ]
        except QKError:
            raise
        except Exception as error:
            raise PluginError(f"plugin {self.name!r} failed in {hook}: {_reason(error)}") from error

    def parameters(self) -> list[Parameter]:
        declared = self.call("qk_parameters")
        if not all(isinstance(entry, Parameter) for entry in declared):
            raise PluginError(f"plugin {self.name!r}: qk_parameters must return Parameter objects.")
        return declared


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
        found[0].parameters()
        return found[0]

    def offers(self, hook: str) -> dict[str, list[tuple[Plugin, Any]]]:
        """Everything offered through a hook, by name, with the plugins that offer it."""
        offered: dict[str, list[tuple[Plugin, Any]]] = {}
        spelling: dict[str, str] = {}
        for plugin in self.plugins:
            for name, item in _named_offers(plugin, hook) if plugin.implements(hook) else ():
                offered.setdefault(spelling.setdefault(name.casefold(), name), []).append((plugin, item))
        return offered

    def find(self, hook: str, name: object, key: str, noun: str) -> tuple[Plugin, Any]:
        """The one thing of that name offered through a hook, and its plugin."""
        offered = self.offers(hook)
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
    return Registry((*_installed(), *(_load(item, name_of(item), "script") for item in extensions)))


def name_of(extension: object) -> str:
    """A plugin object goes by its `name` attribute, or else by the name of its module or class."""
    name = getattr(extension, "name", None) or getattr(extension, "__name__", type(extension).__name__)
    return str(name)


@cache
def default(name: str) -> Any:
    """One of this distribution's own defaults, which no other package can change."""
    entries = metadata.distribution(hooks.PROJECT).entry_points.select(group=f"{hooks.PROJECT}.defaults")
    return entries[name].load()


@cache
def _installed() -> tuple[Plugin, ...]:
    plugins = []
    for entry in sorted(metadata.entry_points(group=hooks.PROJECT), key=lambda entry: entry.name):
        origin = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value
        try:
            plugins.append(_load(entry.load(), entry.name, origin))
        except (Exception, SystemExit) as error:  # a broken plugin must break only the runs that name it
            plugins.append(Plugin(entry.name, origin, failure=_reason(error)))
    return tuple(plugins)


def _load(code: object, name: str, origin: str) -> Plugin:
    if isinstance(code, type):
        raise PluginError(f"plugin {name!r} is a class. Pass an instance: {code.__name__}().")
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    marked = [entry for entry in dir(code) if manager.parse_hookimpl_opts(code, entry) is not None]
    for entry in dir(code):
        if entry in HOOKS and entry not in marked:
            raise PluginError(f"plugin {name!r}: {entry} is not marked. Put @qk.hookimpl above it.")
        if entry not in HOOKS and (entry in marked or entry.startswith("qk_")):
            raise PluginError(f"plugin {name!r}: unknown hook {entry!r}. {suggest(entry, HOOKS)}")
    if not marked:
        raise PluginError(f"plugin {name!r} implements no hook. The hooks are: {', '.join(HOOKS)}.")
    try:
        manager.register(code, name)
    except pluggy.PluginValidationError as error:
        raise PluginError(f"plugin {name!r}: {error}") from None
    plugin = Plugin(name, origin, manager)
    for hook in ("qk_materials", *_NAME_OF):
        _named_offers(plugin, hook)  # fail here, so that later look-ups by other runs cannot
    return plugin


def _named_offers(plugin: Plugin, hook: str) -> list[tuple[str, Any]]:
    items = plugin.call(hook)
    try:
        named = [(getattr(item, _NAME_OF[hook]), item) for item in items] if hook in _NAME_OF else items
        return [(name.strip(), item) for name, item in named]
    except (AttributeError, TypeError, ValueError):
        wanted = " ".join(getattr(hooks, hook).__doc__.split())
        raise PluginError(f"plugin {plugin.name!r}: {hook} returned the wrong kind. Expected: {wanted}") from None


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, QKError) else f"{type(error).__name__}: {error}"
