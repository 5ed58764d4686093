"""How many threads a run may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import loky
from threadpoolctl import ThreadpoolController

from qkframework.base.parameters import Parameter

_THREADS = Parameter("threads", kind=int, minimum=1)


def available_cores() -> int:
    """The cores that a batch job or a container leaves to this process, or NUMBA_NUM_THREADS if that is fewer."""
    cores = loky.cpu_count()
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdigit() and int(limit) else cores


@contextmanager
def limited(threads: int | None) -> Iterator[int]:
    """The number of threads to use. Meanwhile BLAS gets one, as its idle threads would spin on our cores."""
    with _controller().limit(limits=1, user_api="blas"):
        yield available_cores() if threads is None else min(_THREADS.read(threads), available_cores())


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()
