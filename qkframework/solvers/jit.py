"""Compilation with numba, cached on disk wherever that is possible."""

import ast
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

Decorator = Callable[[Callable[..., Any]], Any]
# A wrapper lets C or Python call a function. Most are never used, and they would double the time to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(**options: Any) -> Decorator:
    """`numba.njit` with a disk cache; with no writable folder for one, each process compiles afresh.

    A function with `prange` loops must be the compiled one itself: numba before 0.63 crashes when it loads a
    function that calls a parallel one.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
        with suppress(RuntimeError):  # no folder can be written
            dispatcher._cache = _Cache(function)  # as cache=True does with numba's own kind
        return dispatcher

    return decorate


def inner(**options: Any) -> Decorator:
    """For a function that only compiled code calls. It becomes a part of its caller, and is cached with that.

    If it were not inlined, the process that compiles it would call the function as first optimised, and all later
    ones the copy that was optimised again inside the cached caller. With `fastmath` those two round differently.
    """
    options |= {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**_OPTIONS, **options)


class _Cache(FunctionCache):
    """Numba's cache, which by itself watches only the function's own file, made to watch all that this imports.

    Each set of argument types also gets files of its own, or processes that compile different ones at the same
    moment could mix them up.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        sources = [_source(name) for name in sorted(_imported(function.__module__))]
        self._stamp = self._impl.locator.get_source_stamp(), _digest(sources)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        self._choose_files(signature, target_context.codegen())
        return super().load_overload(signature, target_context)

    def save_overload(self, signature: Any, data: Any) -> None:
        self._choose_files(signature, data.codegen)
        super().save_overload(signature, data)

    def _choose_files(self, signature: Any, codegen: Any) -> None:
        name = f"{self._impl.filename_base}-{_digest((signature, codegen.magic_tuple()))}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._stamp)


def _imported(module: str) -> set[str]:
    """The module, and all of its own package and of this one that it imports, directly or through others."""
    packages = {module.partition(".")[0], __name__.partition(".")[0]}
    found, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in found and name in sys.modules and name.partition(".")[0] in packages:
            found.add(name)
            waiting += _names_in_imports(name)
    return found


@cache
def _names_in_imports(module: str) -> list[str]:
    """Whatever its import statements name that might be a module. Compiled code cannot use those inside functions."""
    names = []
    for node in ast.parse(_source(module)).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), sys.modules[module].__package__)
            names += [parent, *(f"{parent}.{alias.name}" for alias in node.names)]
    return names


def _source(module: str) -> str:
    """The module's text, which is empty if it was typed at a prompt."""
    loader: Any = getattr(sys.modules[module], "__loader__", None)
    return (loader.get_source(module) or "") if hasattr(loader, "get_source") else ""


def _digest(thing: object) -> str:
    return hashlib.sha256(repr(thing).encode()).hexdigest()[:16]
