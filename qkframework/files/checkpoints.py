"""Checkpoints: a level's arrays in an .npz file, tied to the input and the code that they belong to."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKError, warn, within
from qkframework.files.atomic import WriteError, check_writable, replacing

FORMAT_VERSION = 1
GRACE_SECONDS = 1.0  # how long Ctrl-C and SIGTERM wait for a last checkpoint
_START_OVER = "Delete it to start over, or name another file."


def stored_choices(path: Path) -> str | int:
    """A checkpoint's numerical choices, or the number of the revision that stands for them."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return str(stored["choices"]) if "choices" in stored else int(stored.get("revision", 0))


@attrs.define(eq=False)
class Checkpoint:
    path: Path
    input: str  # the resolved run file
    resume: bool = False
    interval: float = 60.0  # seconds between writes
    code: str = ""  # the fingerprint of the plugins' code
    # What a stored run file has that this one has not, in words; empty if the two mean the same.
    difference: Callable[[str], str] = lambda stored_input: "other settings"
    choices: str = "{}"  # how the level chose its grid and its variables
    slack: float = 1e-7  # by which a stored signature may differ
    _signature: Sequence[float] = attrs.field(init=False, default=())
    _last: float = attrs.field(init=False, factory=time.monotonic)
    _hold: "_SignalHold" = attrs.field(init=False, factory=lambda: _SignalHold())

    @contextmanager
    def in_use(self, signature: Sequence[float] = ()) -> Iterator["Checkpoint"]:
        """Refuse a file that this run cannot use, before any work. Inside, an interruption saves first."""
        self._signature = signature
        if self.path.is_file() and not self.resume:
            problem = f"{self.path} holds an earlier run. Go on from it with resume=True, or delete it."
            raise InputError("checkpoint", problem)
        with within("checkpoint"):
            check_writable(self.path, overwrite=True)
        if self.path.exists():
            with self._opened():
                pass
        self._last = time.monotonic()
        with self._hold.active():
            yield self

    def due(self) -> bool:
        return self._hold.pending is not None or time.monotonic() - self._last >= self.interval

    def save(self, state: Mapping[str, Array]) -> None:
        self._hold.extend()
        content: dict[str, Any] = {"format_version": FORMAT_VERSION, "input": self.input, "code": self.code}
        content |= {"choices": self.choices, "signature": np.array(self._signature, dtype=float)}
        content |= {f"state/{name}": np.asarray(values) for name, values in state.items()}
        if objects := [name for name, values in content.items() if np.asarray(values).dtype.hasobject]:
            raise QKError(f"a checkpoint holds plain arrays only, but {objects[0]} has Python objects.")
        try:
            with replacing(self.path) as scratch, scratch.open("wb") as file:
                np.savez(file, **content)
        except WriteError as error:
            warn(f"checkpoint: {error} The run goes on without this one.")
        self._last = time.monotonic()
        self._hold.deliver()

    def restore(self) -> dict[str, Array] | None:
        if not (self.resume and self.path.exists()):
            return None
        with self._opened() as stored:
            return {name.removeprefix("state/"): stored[name] for name in stored if name.startswith("state/")}

    @contextmanager
    def _opened(self) -> Iterator[Mapping[str, Array]]:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                if problem := self._mismatch(stored):
                    raise InputError("checkpoint", f"{self.path} {problem}")
                yield stored
        except (InputError, MemoryError, PermissionError):
            raise
        except Exception as error:  # zipfile and numpy report damage in many ways
            raise InputError("checkpoint", f"{self.path} is damaged, or is no checkpoint. {_START_OVER}") from error

    def _mismatch(self, stored: Mapping[str, Array]) -> str:
        if (version := int(stored["format_version"])) > FORMAT_VERSION:
            return f"has format_version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade qkframework."
        if (theirs := str(stored["input"])) != self.input and (difference := self.difference(theirs)):
            return f"belongs to another input, which had {difference}. {_START_OVER}"
        if str(stored["code"]) != self.code:
            return f"was written with other plugin code. {_START_OVER}"
        signature = stored["signature"]
        if len(signature) != len(self._signature) or not np.allclose(signature, self._signature, 1e-9, self.slack):
            return "holds its state on another grid or basis. Resume it where it was written, or delete it."
        return ""


@attrs.define(eq=False)
class _SignalHold:
    """Holds back Ctrl-C or SIGTERM until `deliver`, a second signal, or the end of a short grace."""

    pending: int | None = None
    _handlers: dict[int, Any] = attrs.field(factory=dict)
    _timer: threading.Timer | None = None

    @contextmanager
    def active(self) -> Iterator[None]:
        self.pending = None
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._handlers[number] = signal.signal(number, self._catch)
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            self.pending = None  # it has arrived
            raise
        finally:
            self._restore()
            self.deliver()

    def extend(self) -> None:
        """Let a write that has begun take its time."""
        if self._timer:
            self._timer.cancel()

    def deliver(self) -> None:
        """If its handler raises, the signal stays pending, and comes again with the next checkpoint.

        That is because Python drops an exception that arises in a finalizer, or in a callback from compiled code.
        """
        if self.pending is not None:
            self._restore()
            signal.raise_signal(self.pending)
            self.pending = None

    def _catch(self, number: int, frame: object) -> None:
        if self.pending is not None:
            self.deliver()
            return
        self.pending = number
        self._timer = threading.Timer(GRACE_SECONDS, signal.raise_signal, [number])
        self._timer.start()

    def _restore(self) -> None:
        self.extend()
        while self._handlers:
            signal.signal(*self._handlers.popitem())
