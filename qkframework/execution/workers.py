"""Runs independent tasks: in this process, on local worker processes, or on a dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle
import loky
import psutil

from qkframework.base.errors import InputError, QKError, check_kind, shown
from qkframework.base.parameters import Parameter
from qkframework.execution.startup import hurry
from qkframework.execution.threads import available_cores

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "OPENBLAS", "MKL", "BLIS")}
WORKER_MEMORY = 300e6  # bytes that Python and its libraries take
_IDLE_SECONDS = 300  # after which a local worker gives its memory back
_DIED = "its worker process died. It may have run out of memory, or crashed."
_idle: list[Any] = []  # pools of one process each, so that a death takes no other task with it
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # they answer only to the process that started them
_known_code: deque[str] = deque(maxlen=1)
# Warning filters belong to a process, so a threaded dask worker takes one task at a time.
_one_at_a_time = threading.Lock()

Replies = Generator[tuple[int, bytes | Exception], None, None]


def run_tasks(
    function: Callable[[Any], Any], items: Iterable[Any], *, workers: int | None, client: Any = None
) -> Generator[tuple[int, Any], None, None]:
    """Yield (index, `function(item)` or the exception that it raised) as tasks finish.

    Tasks run on `client`, a dask client or scheduler address, if there is one. Else they run on up to `workers`
    local processes of one thread each (None: one per core), or in this process if that is 1. Their warnings
    are raised again here. Closing the iterator ends the tasks that still run.
    """
    if client is None and worker_count(workers) == 1:
        for index, item in enumerate(items):
            yield index, _attempt(function, item)
        return
    packed = _pack(function)
    tasks = [(packed, _pack(item)) for item in items]
    with closing(_locally(tasks, worker_count(workers)) if client is None else _on_cluster(tasks, client)) as replies:
        for index, reply in replies:
            outcome, raised = (reply, []) if isinstance(reply, Exception) else pickle.loads(reply)
            for category, message in raised:
                warnings.warn(message, category, stacklevel=2)
            yield index, outcome


def worker_count(workers: int | None) -> int:
    count = available_cores() if workers is None else Parameter("workers", kind=int, minimum=1).read(workers)
    return 1 if multiprocessing.current_process().daemon else count  # a worker of a Pool may not start processes


def warm_up(workers: int, module: str) -> None:
    """Start local workers and let them import `module`, while the caller prepares their tasks."""
    while workers > 1 and len(_idle) < min(workers, available_cores()):
        _idle.append(_new_pool())
        _idle[-1].submit(_import, module)


def dismiss_if_outdated(code: str) -> None:
    """End the waiting workers if `code`, a digest of the source files, has changed: they hold what they imported."""
    if _known_code and _known_code[-1] != code:
        dismiss()
    _known_code.append(code)


def dismiss() -> None:
    """End the local workers that wait for more tasks."""
    while _idle:
        _idle.pop().shutdown(kill_workers=True)


def _locally(tasks: list[tuple[bytes, bytes]], workers: int) -> Replies:
    waiting = deque(enumerate(tasks))
    running: dict[Future[bytes], tuple[int, Any]] = {}

    def fill() -> None:
        while waiting and len(running) < min(workers, available_cores()):
            pool = _idle.pop() if _idle else _new_pool()
            index, task = waiting[0]
            with suppress(BrokenExecutor):  # it died while idle
                running[pool.submit(_serve_here, Path.cwd(), sys.path, *task)] = index, pool
                waiting.popleft()

    try:
        fill()
        while running:
            future = next(iter(wait(running, return_when=FIRST_COMPLETED).done))
            index, pool = running.pop(future)
            if died := future.exception():
                pool.shutdown(wait=False, kill_workers=True)
            else:
                _idle.append(pool)
            fill()
            yield index, QKError(_DIED) if died else future.result()
    finally:
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)


def _new_pool() -> Any:
    # Unlike multiprocessing, loky does not run the main script again, so scripts need no guard.
    return loky.ProcessPoolExecutor(
        1, timeout=_IDLE_SECONDS, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _on_cluster(tasks: list[tuple[bytes, bytes]], client: Any) -> Replies:
    try:
        import distributed
    except ImportError:
        remedy = 'In the project\'s folder, run: pip install ".[cluster]"'
        raise InputError("client", f"a cluster needs dask.distributed. {remedy}") from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError("client", f"cannot reach a scheduler at {shown(client)}: {error}") from None
        check_kind(client, distributed.Client, "client", "a dask Client or a scheduler's address")
        futures = {client.submit(_serve, *task, pure=False): index for index, task in enumerate(tasks)}
        stack.callback(lambda: futures and client.status == "running" and client.cancel(list(futures)))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                reply = future.result()
            except Exception as error:  # it killed every worker that tried it, or the scheduler is gone
                reply = QKError(f"the cluster lost it: {type(error).__name__}: {error}")
            yield futures.pop(future), reply


def _pack(thing: Any) -> bytes:
    try:
        return cloudpickle.dumps(thing)
    except Exception as error:
        remedy = "Keep open files and the like out of plugins, or use one worker."
        raise QKError(f"cannot send the work to other processes: {error}. {remedy}") from error


def _attempt(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:
        return error


# The rest runs in the workers.


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _import(module: str) -> None:
    hurry()
    import_module(module)


def _serve_here(folder: Path, path: list[str], function: bytes, item: bytes) -> bytes:
    """A worker is used again, and its parent may have moved since."""
    os.chdir(folder)
    sys.path[:] = path
    return _serve(function, item)


def _serve(function: bytes, item: bytes) -> bytes:
    with _one_at_a_time, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        outcome = _attempt(lambda _: pickle.loads(function)(pickle.loads(item)), None)
    if isinstance(outcome, Exception):
        outcome = _portable(outcome)
    raised = dict.fromkeys((warning.category, str(warning.message)) for warning in caught)
    return cloudpickle.dumps((outcome, list(raised)))


def _portable(error: Exception) -> Exception:
    """The error with its traceback as a note, or its text if it would not survive the journey."""
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = QKError(f"{type(error).__name__}: {error}")
    error.add_note(f"In the worker:\n{trace}")
    return error
