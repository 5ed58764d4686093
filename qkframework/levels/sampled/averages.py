"""Means and standard errors over samples, which arrive in any order but are summed in that of their indices."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import QKError
from qkframework.contracts.control import Control
from qkframework.execution.workers import run_tasks


@attrs.define(eq=False)
class Averages:
    """Welford's running sums for named arrays. `goal` is the count at which the errors are next judged."""

    goal: int
    count: int = 0
    means: dict[str, Array] = attrs.field(factory=dict)
    squares: dict[str, Array] = attrs.field(factory=dict)

    def add(self, sample: Mapping[str, Array]) -> None:
        self.count += 1
        for name, values in sample.items():
            deviation = values - self.means.get(name, 0)
            self.means[name] = self.means.get(name, 0) + deviation / self.count
            self.squares[name] = self.squares.get(name, 0) + deviation**2 * (1 - 1 / self.count)

    def error(self, name: str) -> Array:
        return np.sqrt(self.squares[name] / (self.count * (self.count - 1)))

    def to_arrays(self) -> dict[str, Array]:
        arrays = {f"{kind}/{name}": getattr(self, kind)[name] for kind in ("means", "squares") for name in self.means}
        return arrays | {"counts": np.array([self.goal, self.count])}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Averages":
        averages = cls(*arrays["counts"].tolist())
        for key in arrays.keys() - {"counts"}:
            kind, name = key.split("/")
            getattr(averages, kind)[name] = arrays[key]
        return averages


def in_order(function: Callable[[int], Any], indices: range, control: Control) -> Generator[Any, None, None]:
    """`function` of each index, from the workers that `control` allows."""
    early, wanted = {}, 0
    with closing(run_tasks(function, indices, workers=control.threads, client=control.client)) as finished:
        for place, outcome in finished:
            if isinstance(outcome, QKError):
                raise QKError(f"sample {indices[place]} failed: {outcome}") from outcome
            if isinstance(outcome, Exception):
                raise outcome
            early[place] = outcome
            while wanted in early:
                yield early.pop(wanted)
                wanted += 1
