"""Computes something at the points of a spread, here or on workers, and gives its mean."""

import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKError
from qkframework.contracts.control import Control
from qkframework.execution.memory import machine_memory
from qkframework.execution.threads import limited
from qkframework.execution.workers import WORKER_MEMORY, dismiss_if_outdated, run_tasks
from qkframework.running.inputs import Inputs
from qkframework.running.own_code import sources
from qkframework.running.spread.points import REACH, Spread, simulation_of
from qkframework.running.spread.quadrature import gaussian_mean
from qkframework.running.spread.sums import Scale, Sum
from qkframework.running.travel import recorded_warnings, travelling

_WORTH_WORKERS = 6.0  # seconds of work, below which starting other processes costs more than it gains
Compute = Callable[[Any, Control], xr.Dataset]  # from the simulation at one point; it may be sent to a worker


def mean_over(
    spread: Spread, compute: Compute, control: Control, scale: Scale = lambda name, peak: peak, memory: int = 0
) -> xr.Dataset:
    """Each curve is held to the tolerance times its `scale`. `memory` is what one point needs, in bytes."""
    batches = _Batches(spread, compute, control, memory)
    total = gaussian_mean(batches.add, [width.key for width in spread.widths], spread.inputs.tolerance, scale)
    control.progress(1.0)
    return total.mean().assign_attrs(spread_points=batches.count)


@attrs.define(eq=False)
class _Batches:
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
        """Σ weight × result over one batch, which is about this `share` of the work that is left."""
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
            with self.spread.blaming(offsets):
                raise outcome
        result, messages = outcome
        if np.linalg.norm(offsets) <= REACH:
            self.spread.warn_once(messages, offsets)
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


def _at_a_point(
    compute: Compute, kind: type[Inputs], extensions: Iterable[object], control: Control, document: dict[str, Any]
) -> tuple[xr.Dataset, list[str]]:
    with recorded_warnings() as messages, limited(control.threads):
        result = compute(simulation_of(kind, extensions, document), control)
    return result, messages
