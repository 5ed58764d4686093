"""Checkpoints: a level's arrays in an .npz file, tied to the input that they belong to."""

import time
from collections.abc import Mapping
from pathlib import Path

import attrs
import numpy as np

from qkframework.atomic import replacing
from qkframework.constants import Array
from qkframework.errors import InputError

FORMAT_VERSION = 1


@attrs.define(eq=False)
class Checkpoint:
    path: Path
    input: str  # the resolved run file
    resume: bool = False
    interval: float = 60.0  # seconds between writes
    _last: float = attrs.field(init=False, factory=time.monotonic)

    def due(self) -> bool:
        return time.monotonic() - self._last >= self.interval

    def save(self, state: Mapping[str, Array]) -> None:
        arrays = {f"state/{name}": values for name, values in state.items()}
        with replacing(self.path) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, input=self.input, **arrays)
        self._last = time.monotonic()

    def restore(self) -> dict[str, Array] | None:
        if not (self.resume and self.path.exists()):
            return None
        with np.load(self.path, allow_pickle=False) as stored:
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError("checkpoint", f"{self.path} has a newer format. Upgrade qkframework.")
            if stored["input"] != self.input:
                raise InputError("checkpoint", f"{self.path} belongs to another input.")
            return {name.removeprefix("state/"): stored[name] for name in stored if name.startswith("state/")}
