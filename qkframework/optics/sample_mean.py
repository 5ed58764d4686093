"""A mean over samples, whose error can be carried through any smooth function."""

from collections.abc import Callable

import attrs
import numpy as np

from qkframework.base.constants import Array


@attrs.frozen(eq=False)
class SampleMean:
    """Each of the `shifts` is what the luck of one group of samples has added to the mean. Their axis comes first."""

    mean: Array
    shifts: Array

    @classmethod
    def exact(cls, values: Array) -> "SampleMean":
        return cls(values, np.zeros((0, *values.shape), values.dtype))

    @classmethod
    def of_groups(cls, sums: Array, counts: Array) -> "SampleMean":
        sums, counts = sums[counts > 0], counts[counts > 0]
        mean = sums.sum(axis=0) / counts.sum()
        unbiased = np.sqrt(len(counts) / (len(counts) - 1))
        return cls(mean, unbiased * (sums - np.multiply.outer(counts, mean)) / counts.sum())

    def map(self, function: Callable[[Array], Array]) -> "SampleMean":
        """The function must leave a further axis in front alone."""
        mean = function(self.mean)
        return (
            SampleMean(mean, function(self.mean + self.shifts) - mean) if len(self.shifts) else SampleMean.exact(mean)
        )

    def bunched(self, count: int) -> "SampleMean":
        """With only so many shifts, which tell the error less surely."""
        if len(self.shifts) <= count:
            return self
        sums = np.array([self.shifts[first::count].sum(axis=0) for first in range(count)])
        return SampleMean(self.mean, sums * np.sqrt(count / (count - 1)))

    def __add__(self, independent: "SampleMean") -> "SampleMean":
        return SampleMean(self.mean + independent.mean, np.concatenate([self.shifts, independent.shifts]))

    @property
    def error(self) -> Array:
        """The standard error of the mean."""
        return np.sqrt(np.sum(np.abs(self.shifts) ** 2, axis=0))
