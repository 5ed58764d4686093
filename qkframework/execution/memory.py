"""How much memory a run may take."""

from collections.abc import Iterator
from pathlib import Path

import psutil

# Linux keeps a batch job or a container within its memory by a control group. These files describe the groups.
OWN_GROUPS = Path("/proc/self/cgroup")
ALL_GROUPS = Path("/sys/fs/cgroup")


def machine_memory() -> int:
    """The bytes that are free, or what the limit of a batch job or a container leaves if that is less."""
    room = [psutil.virtual_memory().available]
    for folder, limit_file, in_use_key in _control_groups():
        limit = _read(folder / limit_file).strip()
        if limit.isdigit():
            statistics = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
            room.append(max(0, int(limit) - int(statistics.get(in_use_key, 0))))
    return min(room)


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
