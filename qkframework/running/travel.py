"""What a run needs to be solved in another process: its plugins go there, and its warnings come back."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import cloudpickle

from qkframework.base.errors import QKWarning
from qkframework.contracts.registry import HOOKS, name_of
from qkframework.running.own_code import is_users


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Afterwards the list holds the text of each QKWarning; other warnings pass."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QKWarning)
        yield messages
    for warning in caught:
        if issubclass(warning.category, QKWarning):
            messages.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


@contextmanager
def travelling(extensions: Iterable[object]) -> Iterator[list[object]]:
    """The plugins of a script, in a form that takes its code along: workers need not be able to import it."""
    packed = [_hooks_of(item) if isinstance(item, ModuleType) else item for item in extensions]
    homes = {getattr(getattr(item, hook, None), "__module__", "") for item in packed for hook in HOOKS}
    modules = [sys.modules[name] for name in _with_imports(homes) - cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield packed
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _hooks_of(module: ModuleType) -> object:
    return SimpleNamespace(
        name=name_of(module), **{name: getattr(module, name) for name in HOOKS if name in dir(module)}
    )


def _with_imports(names: set[str]) -> set[str]:
    """Those of the named modules that are the user's own, and the user's modules that these import."""
    found: set[str] = set()
    while names := {name for name in names - found if is_users(sys.modules.get(name))}:
        found |= names
        members = [member for name in names for member in vars(sys.modules[name]).values()]
        names = {member.__name__ for member in members if isinstance(member, ModuleType)}
    return found
