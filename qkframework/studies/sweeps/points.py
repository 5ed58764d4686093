"""One point of a sweep: how it travels to a worker, is solved there, and is kept in a store."""

import hashlib
import json
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import xarray as xr

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKError
from qkframework.execution.threads import limited
from qkframework.files import atomic
from qkframework.files.checkpoints import Checkpoint
from qkframework.running import storage
from qkframework.running.simulation import Simulation, solve
from qkframework.running.travel import recorded_warnings


@attrs.define(eq=False)
class Point:
    """What the check of one point found, and then what became of it."""

    label: str
    document: dict[str, Any]  # without defaults, which would count as set by the user
    input: str
    times: Any = None
    memory: int = 0
    code: str = ""
    unused: list[str] | None = None
    warnings: list[str] = attrs.field(factory=list)
    result: xr.Dataset | None = None
    error: str = ""

    def finish(self, outcome: xr.Dataset | Exception) -> None:
        if isinstance(outcome, Exception):
            self.error = str(outcome) if isinstance(outcome, QKError) else f"{type(outcome).__name__}: {outcome}"
        else:
            self.result = outcome.copy()
            self.warnings += json.loads(self.result.attrs.pop("warnings", "[]"))


def _absolute(folder: str | PathLike[str]) -> Path:
    return Path(folder).expanduser().absolute()


@attrs.frozen
class Store:
    """A folder with a result for each finished point, and a checkpoint for each long one under way."""

    folder: Path = attrs.field(converter=_absolute)
    checkpoint_interval: float = 60.0
    reuse: bool = True
    sources: str = ""  # a digest of the source files

    def prepare(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError("store", f"cannot make the folder {self.folder}: {error.strerror}.") from None
        atomic.check_writable(self.folder / "point.nc", overwrite=True)

    def file(self, point: Point, suffix: str = ".nc") -> Path:
        """Named by all that decides the result, so that no other input can be served from it."""
        digest = hashlib.sha256((point.input + point.code + self.sources).encode() + point.times.tobytes())
        return self.folder / (digest.hexdigest()[:24] + suffix)

    def checkpoint(self, point: Point) -> Checkpoint:
        return Checkpoint(self.file(point, ".checkpoint"), point.input, True, self.checkpoint_interval, point.code)

    def fetch(self, point: Point) -> None:
        """Give the point its result, if that is here and whole."""
        file = self.file(point)
        if not self.reuse:
            atomic.remove(file)
            atomic.remove(self.checkpoint(point).path)
        try:
            if file.exists():
                point.finish(storage.load(file))
        except storage.NewerFormat:
            raise
        except InputError:
            point.warnings.append(f"{file} was damaged, so its point was computed again.")

    def keep(self, point: Point, result: xr.Dataset) -> None:
        try:
            storage.save(result, self.file(point), overwrite=True)
            atomic.remove(self.checkpoint(point).path)
        except (QKError, OSError) as error:
            point.warnings.append(f"{error} The point is in the result, but a rerun will compute it again.")


def compute(
    task: tuple[dict[str, Any], Array, Checkpoint | None], extensions: list[object], threads: int
) -> xr.Dataset:
    """Solve one point at the given times. Its warnings go with the result, so that a store keeps them too."""
    document, times, checkpoint = task
    with recorded_warnings() as messages, limited(threads):
        plan = attrs.evolve(Simulation.from_document(document, extensions=extensions).plan(), times=times)
        result = solve(plan, threads, False, checkpoint)
    return result.assign_attrs(warnings=json.dumps(messages))
