"""Compilation with numba, cached on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any

import numba

Decorator = Callable[[Callable[..., Any]], Any]


def compiled(**options: Any) -> Decorator:
    """`numba.njit` with a disk cache; with no writable folder for one, each process compiles afresh.

    Call such a function with one set of argument types only: processes that cache different ones at the same
    moment can mix up their files.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return inner(cache=True, **options)(function)
        except RuntimeError:
            return inner(**options)(function)

    return decorate


def inner(**options: Any) -> Decorator:
    """For a function that only compiled code calls, and that is cached as a part of its caller."""
    return numba.njit(error_model="numpy", **options)
