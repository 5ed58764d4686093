"""The simulation at each point of a spread, and errors and warnings that say at which point they arose."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKError, warn
from qkframework.running import runfile
from qkframework.running.inputs import Inputs
from qkframework.running.spread.widths import numbers_in, widths_in
from qkframework.running.travel import recorded_warnings

REACH = 3  # standard deviations up to which an input must be valid. Further out, a point that is not is left out


class Spread:
    """The points of a simulation's spread. Each is named by its offsets from the means, in standard deviations."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.widths = inputs, widths_in(inputs)
        # Defaults would count as set by the user.
        self._document = runfile.with_changes(runfile.to_document(inputs, defaults=False), {"spread": None})
        self._seed = inputs.values("levels", inputs.level).get("seed")
        self._warned: set[str] = set()
        if len(self.widths) > 1:
            self._check_independent()

    def document(self, offsets: Array) -> dict[str, Any]:
        """The run file of one point."""
        changes: dict[str, Any] = {}
        for width, offset in zip(self.widths, offsets, strict=True):
            changes |= width.changes(offset)
        if self._seed is not None and offsets.any():  # so that the errors of the points are independent
            # Adding zero turns -0.0 into 0.0, which must give the same seed.
            digest = hashlib.sha256(f"{self._seed} {offsets.round(9) + 0.0}".encode()).digest()
            changes[f"levels.{self.inputs.level}.seed"] = int.from_bytes(digest[:6])
        return runfile.with_changes(self._document, changes)

    def at_the_edges(self, function: Callable[[Any], Any]) -> list[Any]:
        """A function of the simulation: at the means, and then at both ends of each input's reach."""
        found, steps = [], REACH * np.eye(len(self.widths))
        for offsets in [np.zeros(len(steps)), *steps, *-steps]:
            with self.blaming(offsets), recorded_warnings() as messages:
                found.append(function(simulation_of(type(self.inputs), self.inputs.extensions, self.document(offsets))))
            self.warn_once(messages, offsets)
        return found

    def warn_once(self, messages: Iterable[str], offsets: Array) -> None:
        """Warn once of each kind, as the points differ only in the numbers that they quote."""
        for message in messages:
            if (kind := "".join(filter(str.isalpha, message))) not in self._warned:
                self._warned.add(kind)
                warn(f"{message} (in the spread, at {self._label(offsets)})" if offsets.any() else message)

    @contextmanager
    def blaming(self, offsets: Array) -> Iterator[None]:
        """Say in an error at which point it arose."""
        try:
            yield
        except QKError as error:
            if not offsets.any():
                raise
            if not isinstance(error, InputError):
                raise type(error)(f"the spread failed at {self._label(offsets)}: {error}") from error
            reached = f"it reaches {self._label(offsets)}, which is out of range ({error})"
            rule = f"An input must be valid up to {REACH} standard deviations from its mean."
            key = self.widths[np.abs(offsets).argmax()].key
            raise InputError(f"spread.{key}", f"{reached} {rule} Narrow the spread, or sweep the input.") from None

    def _check_independent(self) -> None:
        """A value that follows from another, as a gap from the Mn fraction, would stop doing so once it is set."""
        for width, offsets in zip(self.widths, np.eye(len(self.widths)), strict=True):
            with self.blaming(offsets):
                document = runfile.with_changes(self._document, width.changes(1))
                numbers = numbers_in(simulation_of(Inputs, self.inputs.extensions, document))
            for other in self.widths:
                if other is not width and any(numbers[key][0] != mean for key, mean in other.means.items()):
                    raise InputError(f"spread.{other.key}", f"it follows from {width.key}. Spread only one of them.")

    def _label(self, offsets: Array) -> str:
        return ", ".join(width.label(offset) for width, offset in zip(self.widths, offsets, strict=True) if offset)


def simulation_of(kind: type[Inputs], extensions: Iterable[object], document: dict[str, Any]) -> Inputs:
    return kind(**runfile.to_keywords(document, Path(), extensions))
