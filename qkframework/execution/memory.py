"""How much memory a run may take."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from qkframework.base.errors import QKError
from qkframework.files.reports import in_bytes

# Linux keeps a batch job or a container within its memory by a control group. These files describe the groups.
OWN_GROUPS = Path("/proc/self/cgroup")
ALL_GROUPS = Path("/sys/fs/cgroup")
_RESERVED_LATER = 200_000_000  # bytes, by the compiler and for the buffers of threads, which fail without a message


class OutOfMemory(QKError, MemoryError):
    """An array could not be made, although the plan had found room."""


@contextmanager
def explaining_shortage() -> Iterator[None]:
    """Turn a MemoryError into one that says what to do."""
    try:
        yield
    except OutOfMemory:
        raise
    except MemoryError as error:
        remedy = "Allow the job more, or reduce output.stop, numerics.cutoff or the number of output times."
        raise OutOfMemory(f"the memory ran out, with {in_bytes(machine_memory())} left. {remedy}") from error


def machine_memory() -> int:
    """The bytes that are free, or what the limit of a batch job, a container or `ulimit` leaves if that is less."""
    room = [psutil.virtual_memory().available, *_room_within_ulimit()]
    for folder, limit_file, in_use_key in _control_groups():
        limit = _read(folder / limit_file).strip()
        if limit.isdigit():
            statistics = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
            room.append(max(0, int(limit) - int(statistics.get(in_use_key, 0))))
    return min(room)


def _room_within_ulimit() -> Iterator[int]:
    """`ulimit -v` and `ulimit -d` count all that a process has reserved, which is far more than it uses."""
    if psutil.LINUX:  # the other systems do not enforce them
        process = psutil.Process()
        reserved = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, reserved.vms), (psutil.RLIMIT_DATA, reserved.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield max(0, limit - taken - _RESERVED_LATER)


def _control_groups() -> Iterator[tuple[Path, str, str]]:
    """This process's group and all above it, each with the names of its limit and of the memory that it holds."""
    for line in _read(OWN_GROUPS).splitlines():
        _, controllers, name = line.split(":", 2)
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:  # version 2
                yield ALL_GROUPS / group, "memory.max", "anon"
            elif "memory" in controllers.split(","):  # version 1
                yield ALL_GROUPS / "memory" / group, "memory.limit_in_bytes", "total_rss"


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except OSError:  # another system, or a group that a container does not show
        return ""
