"""Means and standard errors over samples, which arrive in any order but are summed in that of their indices."""

from collections.abc import Mapping

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.outputs import Series

_KINDS = ("means", "squares", "products")


@attrs.define(eq=False)
class Averages:
    """Welford's running sums for named arrays. `goal` is the count at which the errors are next judged.

    An array NAME may come with an array "NAME control", whose true mean is zero. The part of the array that goes with
    its control is then taken out of the mean, and out of the error. For n samples x with the controls c, and with δ
    for the deviation from the plain mean ⟨..⟩:

        mean = ⟨x⟩ - β ⟨c⟩        error² = Σ (δx - β δc)² / (n (n - 3))        β = Σ δx δc / Σ δc², the slope
    """

    goal: int
    count: int = 0
    means: dict[str, Array] = attrs.field(factory=dict)
    squares: dict[str, Array] = attrs.field(factory=dict)  # Σ δx²
    products: dict[str, Array] = attrs.field(factory=dict)  # of an array's deviation with its control's

    def add(self, sample: Mapping[str, Array]) -> None:
        self.count += 1
        deviations = {}
        for name, values in sample.items():
            if name not in self.means:
                self.means[name], self.squares[name] = np.zeros(np.shape(values)), np.zeros(np.shape(values))
            deviations[name] = values - self.means[name]
            self.means[name] += deviations[name] / self.count  # in place, since new arrays cost more than the sums
            self.squares[name] += deviations[name] ** 2 * (1 - 1 / self.count)
        for name in (name for name in sample if f"{name} control" in sample):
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

    def series(self, blanks: Mapping[str, Series], part: slice = slice(None)) -> dict[str, Series]:
        """Each of `blanks` with its mean for values, and then each NAME_error. `part` cuts the first axis."""
        means, errors = {}, {}
        for name, blank in blanks.items():
            means[name] = attrs.evolve(blank, values=self.mean(name)[part])
            long_name = f"standard error: {blank.long_name}"
            errors[f"{name}_error"] = attrs.evolve(blank, values=self.error(name, part), long_name=long_name)
        return means | errors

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
