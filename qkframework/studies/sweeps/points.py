"""One point of a sweep: how it travels to a worker, is solved there, and is kept in a store."""

import hashlib
import json
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import attrs
import cloudpickle
import xarray as xr

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKError, QKWarning
from qkframework.contracts.registry import HOOKS, name_of
from qkframework.execution.threads import limited
from qkframework.files import atomic
from qkframework.files.checkpoints import Checkpoint
from qkframework.running import storage
from qkframework.running.fingerprint import is_users
from qkframework.running.simulation import Simulation, solve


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


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Afterwards the list holds the text of each QKWarning; other warnings pass."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QKWarning)
        yield messages
    for warning in caught:
        if issubclass(warning.category, QKWarning):
            messages.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


@contextmanager
def travelling(extensions: Iterable[object]) -> Iterator[list[object]]:
    """The plugins of a script, in a form that takes its code along: workers need not be able to import it."""
    packed = [_hooks_of(item) if isinstance(item, ModuleType) else item for item in extensions]
    homes = {getattr(getattr(item, hook, None), "__module__", "") for item in packed for hook in HOOKS}
    modules = [sys.modules[name] for name in _with_imports(homes) - cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield packed
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _hooks_of(module: ModuleType) -> object:
    return SimpleNamespace(
        name=name_of(module), **{name: getattr(module, name) for name in HOOKS if name in dir(module)}
    )


def _with_imports(names: set[str]) -> set[str]:
    """Those of the named modules that are the user's own, and the user's modules that these import."""
    found: set[str] = set()
    while names := {name for name in names - found if is_users(sys.modules.get(name))}:
        found |= names
        members = [member for name in names for member in vars(sys.modules[name]).values()]
        names = {member.__name__ for member in members if isinstance(member, ModuleType)}
    return found
