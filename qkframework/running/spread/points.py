"""Computes something at each point of a spread, here or on workers, and gives its mean."""

import hashlib
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKError, warn
from qkframework.contracts.control import Control
from qkframework.execution.memory import machine_memory
from qkframework.execution.threads import limited
from qkframework.execution.workers import WORKER_MEMORY, dismiss_if_outdated, run_tasks
from qkframework.running import runfile
from qkframework.running.inputs import Inputs
from qkframework.running.own_code import sources
from qkframework.running.spread.quadrature import gaussian_mean
from qkframework.running.spread.sums import Scale, Sum
from qkframework.running.spread.widths import numbers_in, widths_in
from qkframework.running.travel import recorded_warnings, travelling

REACH = 3  # standard deviations up to which an input must be valid. Further out, a point that is not is left out
_WORTH_WORKERS = 6.0  # seconds of work, below which starting other processes costs more than it gains
Compute = Callable[[Any, Control], xr.Dataset]  # from the simulation at one point; it may be sent to a worker


class Spread:
    """The points of a simulation's spread. Each is named by its offsets from the means, in standard deviations."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.widths = inputs, widths_in(inputs)
        # Defaults would count as set by the user.
        self._document = runfile.with_changes(runfile.to_document(inputs, defaults=False), {"spread": None})
        self._seed = inputs.values("levels", inputs.level).get("seed")
        self._told: set[str] = set()
        if len(self.widths) > 1:
            self._check_independent()

    def document(self, offsets: Array) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        for width, offset in zip(self.widths, offsets, strict=True):
            changes |= width.changes(offset)
        if self._seed is not None and offsets.any():  # so that the errors of the points are independent
            digest = hashlib.sha256(f"{self._seed} {offsets.round(9) + 0.0}".encode()).digest()
            changes[f"levels.{self.inputs.level}.seed"] = int.from_bytes(digest[:6])
        return runfile.with_changes(self._document, changes)

    def at_the_edges(self, function: Callable[[Any], Any]) -> list[Any]:
        """A function of the simulation: at the means, and then at both ends of each input's reach."""
        found, steps = [], REACH * np.eye(len(self.widths))
        for offsets in [np.zeros(len(steps)), *steps, *-steps]:
            with self.naming(offsets), recorded_warnings() as messages:
                found.append(function(_simulation(type(self.inputs), self.inputs.extensions, self.document(offsets))))
            self.tell(messages, offsets)
        return found

    def mean(
        self, compute: Compute, control: Control, scale: Scale = lambda name, peak: peak, memory: int = 0
    ) -> xr.Dataset:
        """Each curve is held to the tolerance times its `scale`. `memory` is what one point needs, in bytes."""
        work = _Work(self, compute, control, memory)
        total = gaussian_mean(work.add, [width.key for width in self.widths], self.inputs.tolerance, scale)
        control.progress(1.0)
        return total.mean().assign_attrs(spread_points=work.count)

    def tell(self, messages: Iterable[str], offsets: Array) -> None:
        """Warn once of each kind, as the points differ only in the numbers that they quote."""
        for message in messages:
            if (kind := "".join(filter(str.isalpha, message))) not in self._told:
                self._told.add(kind)
                warn(f"{message} (in the spread, at {self._label(offsets)})" if offsets.any() else message)

    @contextmanager
    def naming(self, offsets: Array) -> Iterator[None]:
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
            with self.naming(offsets):
                document = runfile.with_changes(self._document, width.changes(1))
                numbers = numbers_in(_simulation(Inputs, self.inputs.extensions, document))
            for other in self.widths:
                if other is not width and any(numbers[key][0] != mean for key, mean in other.means.items()):
                    raise InputError(f"spread.{other.key}", f"it follows from {width.key}. Spread only one of them.")

    def _label(self, offsets: Array) -> str:
        return ", ".join(width.label(offset) for width, offset in zip(self.widths, offsets, strict=True) if offset)


@attrs.define(eq=False)
class _Work:
    """The search asks for batches of points, always in one order. So a checkpoint holds what is done of each."""

    spread: Spread
    compute: Compute
    control: Control
    memory: int
    count: int = 0  # of the points asked for so far
    _batches: int = 0
    _stored: dict[str, Array] = attrs.field(factory=dict)  # as the checkpoint holds it
    _unsaved: dict[int, tuple[Sum, Array]] = attrs.field(factory=dict)  # a batch's sum, and which points are in it
    _seconds: list[float] = attrs.field(factory=list)  # of the points that were computed here
    _fraction: float = 0.0

    def __attrs_post_init__(self) -> None:
        self._stored = self.control.restore() or {}

    def add(self, offsets: Array, weights: Array, share: float) -> Sum:
        batch, self._batches, self.count = self._batches, self._batches + 1, self.count + len(weights)
        done = self._stored.get(f"done {batch}", np.zeros(len(weights), bool)).copy()
        total = Sum.from_array(self._stored[f"sum {batch}"]) if done.any() else None
        tasks = {int(index): self.spread.document(offsets[index]) for index in np.flatnonzero(~done)}
        before = self._fraction
        with closing(self._outcomes(tasks)) as outcomes:
            for index, outcome in outcomes:
                done[index] = True
                if (result := self._checked(outcome, offsets[index])) is not None:
                    point = Sum.of(result, float(weights[index]))
                    total = point if total is None else total + point
                    self._unsaved[batch] = total, done.copy()
                self._fraction = before + (1 - before) * share * done.mean()
                self._report()
        assert total is not None  # every batch has points within the reach
        return total

    def _checked(self, outcome: Any, offsets: Array) -> xr.Dataset | None:
        """A point's result; None for one in the far tails whose input is not valid."""
        if isinstance(outcome, InputError) and np.abs(offsets).max() > REACH:
            return None
        if isinstance(outcome, Exception):
            with self.spread.naming(offsets):
                raise outcome
        result, messages = outcome
        if np.linalg.norm(offsets) <= REACH:
            self.spread.tell(messages, offsets)
        return result

    def _report(self, _: float = 0.0) -> None:
        self.control.progress(self._fraction)
        self.control.save(self._state)

    def _state(self) -> dict[str, Array]:
        while self._unsaved:
            batch, (total, done) = self._unsaved.popitem()
            self._stored |= {f"sum {batch}": total.to_array(), f"done {batch}": done}
        return self._stored

    def _outcomes(self, tasks: dict[int, dict[str, Any]]) -> Generator[tuple[int, Any], None, None]:
        """Points are computed here, until it is plain that workers will be quicker."""
        inputs, control, waiting = self.spread.inputs, self.control, list(tasks)
        workers = max(1, min(control.threads, int(machine_memory() // (self.memory + WORKER_MEMORY))))
        here = Control(threads=control.threads, progress=self._report)
        # The quickest point counts, as the first may have compiled.
        while waiting and control.client is None:
            is_long = len(self._seconds) > 1 and min(self._seconds) * self.count > _WORTH_WORKERS
            if is_long and min(workers, len(waiting)) > 1:
                dismiss_if_outdated(sources())
                break
            started, index = time.monotonic(), waiting.pop(0)
            try:
                outcome: Any = _at_a_point(self.compute, type(inputs), inputs.extensions, here, tasks[index])
            except QKError as error:
                outcome = error
            self._seconds.append(time.monotonic() - started)
            yield index, outcome
        if waiting:
            with travelling(inputs.extensions) as extensions:
                function = partial(_at_a_point, self.compute, type(inputs), extensions, Control())
                documents = [tasks[index] for index in waiting]
                with closing(run_tasks(function, documents, workers=workers, client=control.client)) as outcomes:
                    yield from ((waiting[place], outcome) for place, outcome in outcomes)


def _simulation(kind: type[Inputs], extensions: Iterable[object], document: dict[str, Any]) -> Inputs:
    return kind(**runfile.to_keywords(document, Path(), extensions))


def _at_a_point(
    compute: Compute, kind: type[Inputs], extensions: Iterable[object], control: Control, document: dict[str, Any]
) -> tuple[xr.Dataset, list[str]]:
    with recorded_warnings() as messages, limited(control.threads):
        result = compute(_simulation(kind, extensions, document), control)
    return result, messages
