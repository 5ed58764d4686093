"""How many threads a run may use."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import loky
from threadpoolctl import ThreadpoolController

from qkframework.base.parameters import Parameter

_THREADS = Parameter("threads", kind=int, minimum=1)
_CORE_LIMITS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NUMBA_NUM_THREADS")
_PATIENCE = 20  # a crew that had to shrink stays small for so many times the length of the job that showed it


def available_cores() -> int:
    """The cores that a batch job or a container leaves to this process, or NUMBA_NUM_THREADS if that is fewer."""
    limits = [os.environ.get(name, "") for name in _CORE_LIMITS]
    return min([loky.cpu_count(), *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])


@contextmanager
def limited(threads: int | None) -> Iterator[int]:
    """The number of threads to use. Meanwhile BLAS gets one, as its idle threads would spin on our cores."""
    with _one_blas_thread:
        yield available_cores() if threads is None else min(_THREADS.read(threads), available_cores())


class _OneBlasThread:
    """The limit holds for the whole process. So of runs that overlap, the first sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._runs, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._runs += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limit.close()


_one_blas_thread = _OneBlasThread()


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


class Crew:
    """Threads that do short jobs together, and wait for each other without sleeping.

    That pays only while each has a core to itself. So every job is timed, and on a busy machine the crew shrinks to
    the number of cores that it really got. No thread outlives its job, which makes it safe to fork afterwards.
    """

    def __init__(self, threads: int) -> None:
        self.threads = self._size = threads
        self._small_until = 0.0

    def run(self, job: Callable[[int, int], None], release: Callable[[], None]) -> None:
        """Call `job(member, members)` in each thread. This one is member 0. `release()` ends the others' waiting."""
        started, busy = time.perf_counter(), []
        members = self._size if started < self._small_until else self.threads

        def work(member: int) -> None:
            before = time.thread_time()
            job(member, members)
            busy.append(time.thread_time() - before)

        others = [threading.Thread(target=work, args=(member,)) for member in range(1, members)]
        try:
            for thread in others:
                thread.start()
            work(0)
        finally:
            release()
        for thread in others:
            thread.join()

        elapsed = time.perf_counter() - started
        cores = max(1, int(sum(busy) / elapsed + 0.2 * members))
        if cores < members:
            self._size, self._small_until = cores, time.perf_counter() + _PATIENCE * elapsed
