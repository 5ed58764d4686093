"""Compilation with numba, cached on disk wherever that is possible."""

import ast
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba

from qkframework.files.atomic import replacing

Decorator = Callable[[Callable[..., Any]], Any]
# A wrapper lets C or Python call a function. Most are never used, and they would double the time to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(**options: Any) -> Decorator:
    """`numba.njit` with a disk cache. Wherever that fails, each process compiles afresh."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
        with suppress(Exception):
            # numba has given it a cache that does nothing, and that stays so if these two are no longer called.
            stored = _StoredCode(function)
            dispatcher._cache.load_overload, dispatcher._cache.save_overload = stored.load, stored.save
        return dispatcher

    return decorate


def inner(**options: Any) -> Decorator:
    """For a function that only compiled code calls. It becomes a part of its caller, and is cached with that.

    If it were not inlined, the process that compiles it would call the function as first optimised, and all later
    ones the copy that was optimised again inside the cached caller. With `fastmath` those two round differently.
    """
    options |= {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**_OPTIONS, **options)


class _StoredCode:
    """A function's machine code on disk, in one file for each set of argument types.

    numba's own cache watches only the function's own file, and a failed write can leave its index pointing at old
    code. Here the file itself begins with a digest of all sources that the function imports.

    This leans on private parts of numba. Any failure, of those or of the disk, only means compiling again.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import FunctionCache

        self._numbas_cache: Any = FunctionCache(function)  # it finds a folder that can be written
        self._name = f"{function.__module__}.{function.__name__}"
        self._sources = [_source(name) for name in sorted(_imported(function.__module__))]

    def load(self, *arguments: Any) -> Any:
        with suppress(Exception):
            from numba.core.runtime import rtsys

            signature, context = arguments
            rtsys.initialize(context)  # all that stored code needs. numba would load its whole compiler here.
            path, stamp = self._file(signature, context.codegen())
            if (content := path.read_bytes()).startswith(stamp):
                return self._numbas_cache._impl.rebuild(context, pickle.loads(content.removeprefix(stamp)))
        return None

    def save(self, *arguments: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            signature, code = arguments
            path, stamp = self._file(signature, code.codegen)
            if self._numbas_cache._impl.check_cachable(code):
                with replacing(path) as scratch:
                    scratch.write_bytes(stamp + dumps(self._numbas_cache._impl.reduce(code)))

    def _file(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """Where the code is kept, and how that file begins while it is fresh."""
        variant = _digest((signature, codegen.magic_tuple(), sys.implementation.cache_tag, numba.__version__))
        stamp = _digest((self._sources, self._numbas_cache._index_key(signature, codegen)))
        return Path(self._numbas_cache.cache_path, f"{self._name}-{variant}.kernel"), stamp.encode()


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
