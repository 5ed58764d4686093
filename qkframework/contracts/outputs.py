"""The kinds of output: a variable of a result, a probe of the densities, and a probe's integral over time."""

from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.base.constants import Array


@attrs.frozen(eq=False)
class Series:
    """One variable of a result. `dims` names its axes, and `coords` gives each but time as a Series."""

    values: Any
    dims: tuple[str, ...]
    unit: str
    long_name: str
    coords: Mapping[str, "Series"] = attrs.field(factory=dict)


def labels(dimension: str, values: Any, long_name: str, unit: str = "") -> dict[str, Series]:
    """The coordinate of one dimension."""
    return {dimension: Series(np.asarray(values), (dimension,), unit, long_name)}


def to_dataset(variables: Mapping[str, Series], notes: Mapping[str, Any] | None = None) -> xr.Dataset:
    """With the coordinates that the variables bring along, and `notes` as its attributes."""
    coords = {name: coordinate for series in variables.values() for name, coordinate in series.coords.items()}
    described = {
        name: (series.dims, series.values, {"units": series.unit or "1", "long_name": series.long_name})
        for name, series in {**variables, **coords}.items()
    }
    return xr.Dataset(described, attrs=notes).set_coords(coords)


def is_error(name: str, variables: Container[Any]) -> bool:
    """Whether this is the standard error of another of the variables."""
    return name.endswith("_error") and name.removesuffix("_error") in variables


AXES = labels("axis", ["x", "y", "z"], "spin component; z is the growth axis")


def _stack(matrices: Array) -> Array:
    return np.array(matrices, complex, ndmin=3)


@attrs.frozen(eq=False)
class Probe:
    """The outputs Σ_a weights[k, a] Tr(operators[l] P_a), for all k and then all l.

    Among `Integrals`, each is the source of a number that also changes at the probe's `rate`.
    """

    name: str
    weights: Array = attrs.field(converter=np.atleast_2d)
    operators: Array = attrs.field(converter=_stack)
    unit: str
    long_name: str
    coords: Mapping[str, Series] = attrs.field(factory=dict)
    rate: complex = 0  # in 1/ps

    @property
    def size(self) -> int:
        return self.weights.shape[0] * len(self.operators)


def split_by_probe(probes: Sequence[Probe], values: Array) -> Iterator[tuple[Probe, Array]]:
    """Each probe with its own part of `values`, whose last axis holds the outputs of all."""
    return zip(probes, np.split(values, np.cumsum([probe.size for probe in probes]), axis=-1), strict=False)


def named_series(probes: Sequence[Probe], values: Array) -> dict[str, Series]:
    """One variable for each probe, from `values` of shape (times, all outputs). Probes of one name add up."""
    found: dict[str, Series] = {}
    for probe, flat in split_by_probe(probes, values):
        shape = (len(values), *(len(coordinate.values) for coordinate in probe.coords.values()))
        own = flat.reshape(shape)
        if probe.name in found:
            own = own + found[probe.name].values
        found[probe.name] = Series(own, ("time", *probe.coords), probe.unit, probe.long_name, probe.coords)
    return found


class Integrals:
    """The outputs that remember the past, as m complex numbers that start from zero:

        dx_m/dt = rates[m] x_m + Σ_a weights[m, a] Tr(operators[m] P_a)

    Each output is Re x_m, so the operators need not be Hermitian. They do not act back on the excitons. A level
    integrates them along with its own variables, so that they do not depend on the output step.
    """

    def __init__(self, probes: Sequence[Probe], nodes: int, spin_states: int) -> None:
        self._probes = probes
        self.rates = np.array([probe.rate for probe in probes for _ in range(probe.size)], dtype=complex)
        pairs = [(row, operator) for probe in probes for row in probe.weights for operator in probe.operators]
        self.weights = np.array([row for row, _ in pairs], dtype=float).reshape(len(pairs), nodes)
        self.operators = np.array([op for _, op in pairs], dtype=complex).reshape(len(pairs), spin_states, spin_states)

    def __len__(self) -> int:
        return len(self.rates)

    def sources(self, density: Array) -> Array:
        """Σ_a weights[m, a] Tr(operators[m] P_a), for densities of shape (nodes, spin, spin)."""
        return np.einsum("ma,mij,aji->m", self.weights, self.operators, density)

    def series(self, values: Array) -> dict[str, Series]:
        """The variables of a result, from x of shape (times, m)."""
        return named_series(self._probes, values.real)
