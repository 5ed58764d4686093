"""Compilation with numba, cached on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with a disk cache; with no writable folder for one, each process compiles afresh."""

    def decorate(function: Callable[..., Any]) -> Any:
        if options.get("parallel"):
            numba.get_num_threads()  # loads the threading layer, without which a cached caller can crash
        try:
            return numba.njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:
            return numba.njit(error_model="numpy", **options)(function)

    return decorate
