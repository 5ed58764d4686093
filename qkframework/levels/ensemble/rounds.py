"""Draws samples in rounds until their average is good enough: on threads or on a cluster, and with checkpoints."""

import math
import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import partial
from typing import Any

import attrs

from qkframework.base.constants import Array
from qkframework.base.errors import QKError
from qkframework.contracts.control import Control
from qkframework.execution.memory import machine_memory
from qkframework.execution.workers import run_tasks
from qkframework.levels.ensemble.averages import Averages

FEWEST_SAMPLES = 32  # with fewer, the standard error is itself uncertain by more than an eighth
Arrays = dict[str, Array]
Report = Callable[[float], None]


@attrs.frozen(eq=False, kw_only=True)
class Ensemble:
    """`sampler(indices, report)` gives named arrays, each with one entry for each index along its first axis.

    A sample must depend on its index alone (see `fields.random_numbers`). Then threads, clusters and restarts change
    nothing. The sampler may be sent to a cluster, so it should hold plain arrays. A slow one calls `report` now and
    then with the fraction that it has done, which also lets Ctrl-C stop it.
    """

    sampler: Callable[[range, Report], Arrays]
    excess: Callable[[Averages], float]  # the largest error over what the tolerance allows; one is good enough
    samples: int | None = None  # a fixed number, whatever the errors are
    fewest: int = FEWEST_SAMPLES
    expected: int = 0  # a guess at the number needed, for the progress bar
    batch: int = 1  # how many indices the sampler takes at once
    memory: int = 1  # bytes that one batch needs
    outputs: Callable[[Arrays], Arrays] = dict  # turns one sample's arrays into those to average, in this process

    def average(self, control: Control) -> Averages:
        stored, shown = control.restore(), 0.0
        averages = Averages(self.samples or self.fewest) if stored is None else Averages.from_arrays(stored)
        expected = self.samples or self.expected

        def show(batches_under_way: float = 0.0) -> None:
            nonlocal shown
            shown = max(shown, (averages.count + self.batch * batches_under_way) / max(expected, averages.goal))
            control.progress(min(shown, 1.0))

        while averages.count < averages.goal:
            with closing(self._samples(range(averages.count, averages.goal), control, show)) as samples:
                for sample in samples:
                    averages.add(self.outputs(sample))
                    if averages.count == averages.goal and not self.samples:
                        expected = math.ceil(self.excess(averages) ** 2 * averages.count)
                        averages.goal += self._next_round(averages.count, expected)
                    control.save(averages.to_arrays)
                    show()
        return averages

    def each(self, indices: range, control: Control) -> Generator[Arrays, None, None]:
        """The samples themselves, for a caller that does its own averaging."""
        return self._samples(indices, control, lambda batches: None)

    def _next_round(self, count: int, expected: int) -> int:
        """Only part of what seems to be missing: the largest of many uncertain errors is an overestimate."""
        if expected <= count:
            return 0
        two_batches = 2 * self.batch
        return two_batches * math.ceil(min(max((expected - count) // 2, 1), 4 * count) / two_batches)

    def _samples(self, indices: range, control: Control, waiting: Report) -> Generator[Arrays, None, None]:
        """In order. Batches are always whole, and start at the same indices wherever a run was resumed."""
        starts = range(indices.start - indices.start % self.batch, indices.stop, self.batch)
        batches = [range(start, start + self.batch) for start in starts]
        if control.client is not None:
            finished = _on_cluster(self.sampler, batches, control.client)
        else:
            threads = min(control.threads, max(1, machine_memory() // self.memory))
            finished = _on_threads(self.sampler, batches, threads, waiting)
        with closing(finished):
            for batch, arrays in zip(batches, finished, strict=True):
                for place, index in enumerate(batch):
                    if index in indices:
                        yield {name: values[place] for name, values in arrays.items()}


def _on_threads(sampler: Any, batches: list[range], threads: int, waiting: Report) -> Generator[Arrays, None, None]:
    """The arrays of each batch, in order. Meanwhile `waiting` is told now and then how many batches are done."""
    stopped, done = threading.Event(), [0.0] * len(batches)

    def report(place: int, fraction: float) -> None:
        done[place] = fraction
        if stopped.is_set():
            raise CancelledError

    with ThreadPoolExecutor(threads) as pool:
        try:
            futures: dict[int, Future[Arrays]] = {}
            for place in range(len(batches)):
                # Each batch holds all its outputs, so only one more is under way than there are threads.
                for ahead in range(place + len(futures), min(place + threads + 1, len(batches))):
                    futures[ahead] = pool.submit(sampler, batches[ahead], partial(report, ahead))
                while not wait([futures[place]], timeout=1).done:
                    waiting(sum(done[ahead] for ahead in futures))
                yield futures.pop(place).result()
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)


def _on_cluster(sampler: Any, batches: list[range], client: Any) -> Generator[Arrays, None, None]:
    """The arrays of each batch, in order."""
    early, wanted = {}, 0
    unwatched = partial(sampler, report=lambda fraction: None)
    with closing(run_tasks(unwatched, batches, workers=None, client=client)) as finished:
        for place, outcome in finished:
            if isinstance(outcome, QKError):
                raise QKError(f"the batch of samples from {batches[place].start} on failed: {outcome}") from outcome
            if isinstance(outcome, Exception):
                raise outcome
            early[place] = outcome
            while wanted in early:
                yield early.pop(wanted)
                wanted += 1
