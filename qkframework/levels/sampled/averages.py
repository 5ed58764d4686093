"""Means and standard errors over samples, which arrive in any order but are summed in that of their indices."""

import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import QKError
from qkframework.execution.workers import run_tasks

_KINDS = ("means", "squares", "products")


@attrs.define(eq=False)
class Averages:
    """Welford's running sums for named arrays. `goal` is the count at which the errors are next judged.

    An array may come with a *control*: another array of each sample, whose true mean is zero. The part of the array
    that goes with the control is then taken out of the mean, and out of the error.
    """

    goal: int
    count: int = 0
    means: dict[str, Array] = attrs.field(factory=dict)
    squares: dict[str, Array] = attrs.field(factory=dict)
    products: dict[str, Array] = attrs.field(factory=dict)  # of an array's deviation with its control's

    def add(self, sample: Mapping[str, Array], controls: Mapping[str, Array]) -> None:
        self.count += 1
        deviations = {}
        for name, values in {**sample, **{f"{name} control": values for name, values in controls.items()}}.items():
            deviations[name] = values - self.means.get(name, 0)
            self.means[name] = self.means.get(name, 0) + deviations[name] / self.count
            self.squares[name] = self.squares.get(name, 0) + deviations[name] ** 2 * (1 - 1 / self.count)
        for name in controls:
            product = deviations[name] * deviations[f"{name} control"]
            self.products[name] = self.products.get(name, 0) + product * (1 - 1 / self.count)

    def mean(self, name: str) -> Array:
        if name not in self.products:
            return self.means[name]
        return self.means[name] - self._slope(name) * self.means[f"{name} control"]

    def error(self, name: str, part: slice = slice(None)) -> Array:
        count, squares = self.count, self.squares[name][part]
        if name not in self.products:
            return np.sqrt(squares / (count * (count - 1)))
        slope, control = self._slope(name, part), f"{name} control"
        squares = squares - 2 * slope * self.products[name][part] + slope**2 * self.squares[control][part]
        return np.sqrt(squares.clip(0) / (count * max(count - 3, 1)))  # the slope is uncertain too

    def _slope(self, name: str, part: slice = slice(None)) -> Array:
        """Of the array against its control. It is one as long as the controls have not spread enough to tell."""
        control = f"{name} control"
        prior = 0.3 * self.count * self.means[control][part] ** 2 + 1e-12 * self.squares[control].max() + 1e-30
        return (self.products[name][part] + prior) / (self.squares[control][part] + prior)

    def to_arrays(self) -> dict[str, Array]:
        arrays = {f"{kind}/{name}": values for kind in _KINDS for name, values in getattr(self, kind).items()}
        return arrays | {"counts": np.array([self.goal, self.count])}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Averages":
        averages = cls(*arrays["counts"].tolist())
        for key in arrays.keys() - {"counts"}:
            kind, name = key.split("/")
            getattr(averages, kind)[name] = arrays[key]
        return averages


def on_threads(
    function: Callable[..., Any], batches: range, threads: int, waiting: Callable[[float], None]
) -> Generator[Any, None, None]:
    """`function` of each batch, in order. Meanwhile `waiting` is told now and then how far the next one has come."""
    stopped, done = threading.Event(), dict.fromkeys(batches, 0.0)

    def work(batch: int) -> Any:
        def report(fraction: float) -> None:
            done[batch] = fraction
            if stopped.is_set():
                raise CancelledError

        return function(batch, report)

    with ThreadPoolExecutor(threads) as pool:
        try:
            # Only as many are under way as there are threads, since each holds all its outputs.
            futures = {batch: pool.submit(work, batch) for batch in batches[:threads]}
            for batch in batches:
                while not wait([futures[batch]], timeout=1).done:
                    waiting(sum(done[other] for other in futures))
                if batch + threads in batches:
                    futures[batch + threads] = pool.submit(work, batch + threads)
                yield futures.pop(batch).result()
        finally:
            stopped.set()


def on_cluster(function: Callable[[int], Any], batches: range, client: Any) -> Generator[Any, None, None]:
    """`function` of each batch, in order."""
    early, wanted = {}, 0
    with closing(run_tasks(function, batches, workers=None, client=client)) as finished:
        for place, outcome in finished:
            if isinstance(outcome, QKError):
                raise QKError(f"the batch of samples {batches[place]} failed: {outcome}") from outcome
            if isinstance(outcome, Exception):
                raise outcome
            early[place] = outcome
            while wanted in early:
                yield early.pop(wanted)
                wanted += 1
