"""A run's mean over a spread, in the form of a level's equations."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.base.constants import Array
from qkframework.base.errors import InputError
from qkframework.contracts import signals
from qkframework.contracts.control import Control
from qkframework.contracts.level import Equations, RightHandSide
from qkframework.contracts.outputs import Series, to_dataset
from qkframework.running.inputs import Inputs
from qkframework.running.selection import selected
from qkframework.running.spread.batches import mean_over
from qkframework.running.spread.points import REACH, Spread

_OF_ORDER_ONE = ("population", "_spin", "_energy", "emitted_light")  # the ends of their names; energies are in meV
_RATIOS = {"emission_polarization": "emission", "integrated_polarization": "emitted_light"}
_SECONDS_TO_PLAN = 0.03
_SUMS_KEPT = 10  # about; one for each rule that is tried


class Averaged(Equations):
    """`plan` makes the Plan of a single run."""

    def __init__(self, inputs: Inputs, plan: Callable[[Inputs], Any]) -> None:
        self.spread, self.plan = Spread(inputs), plan
        self.plans = plans = self.spread.at_the_edges(plan)
        self.centre, equations = plans[0], plans[0].equations
        earliest = min(each.problem.start for each in plans)
        self.times = inputs.output_times(earliest, max(each.splittings.beat_frequency for each in plans))
        for name in ("layout", "outputs", "scatters", "expands_correlations"):
            setattr(self, name, getattr(equations, name))
        size_of_a_result = self.centre.memory - equations.memory
        self.memory = max(each.equations.memory for each in plans) + _SUMS_KEPT * size_of_a_result
        self.cores_used = math.inf
        points = self._likely_points()
        self.discretisation = equations.discretisation | {"spread_points": f"about {points}, or more"}
        if equations.seconds is not None:
            self.seconds = points * (equations.seconds + _SECONDS_TO_PLAN)

    def _likely_points(self) -> int:
        """Where nothing scatters, a precession lasts to the end. Each radian of its spread needs another point."""
        centre, *edges = self.plans
        at_edges = np.reshape([plan.splittings.beat_frequency for plan in edges], (2, -1))  # (side, input)
        per_deviation = np.abs(at_edges - centre.splittings.beat_frequency).mean(axis=0) / REACH
        radians = per_deviation * (0 if self.scatters else centre.problem.duration)
        sizes = 2 + 1.5 * radians  # of the rule that each input ends with
        # The search tries 2.5 times as many points along a line. Several inputs take two lines each, then a full grid.
        if len(sizes) < 2:
            return round(2.5 * sizes.sum()) or 1
        return round(2 * 2.5 * sizes.sum() + sizes.prod())

    def signature(self) -> list[float]:
        return self.centre.equations.signature()

    def right_hand_side(self) -> RightHandSide:
        raise InputError("spread", "a mean over many runs has no right-hand side. Remove the spread.")

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        mean = mean_over(self.spread, partial(_run, self.plan, times), control, self._scale, self.centre.memory)
        self.discretisation |= {name: note for name, note in mean.attrs.items() if name != "seed"}
        found = {str(name): _series(mean, name) for name in mean.data_vars}
        return found | _ratios(found) if set(_RATIOS) & set(found) else found

    def _scale(self, name: str, peak: float) -> float:
        """What the tolerance is a share of; infinite for a variable that need not hold it."""
        if name in _RATIOS:  # the light is judged in their place
            return math.inf
        if (variables := self.spread.inputs.variables) is None:
            is_judged = name != "distribution"
        else:
            asked_for = {entry.partition(":")[0] for entry in variables}
            asked_for |= {_RATIOS[ratio] for ratio in asked_for & set(_RATIOS)}
            is_judged = bool(asked_for & {name, name.removesuffix("_real"), name.removesuffix("_imag")})
        if not is_judged:
            return math.inf
        return max(peak, 1) if name.endswith(_OF_ORDER_ONE) else peak


def _run(plan: Callable[[Inputs], Any], times: Array, inputs: Inputs, control: Control) -> xr.Dataset:
    equations = plan(inputs).equations
    found = equations.solve(times, control)
    # The coherence turns at the pace of the line, and would need far more points than all else.
    if not any(entry.startswith("coherence") for entry in inputs.variables or ()):
        found = {name: series for name, series in found.items() if not name.startswith("coherence_")}
    if inputs.variables is not None:  # a level need not compute the other components of a spin
        found |= selected(inputs.variables, found)
    return to_dataset(found, equations.discretisation)


def _series(result: xr.Dataset, name: Any) -> Series:
    variable = result.variables[name]
    coords = {str(dim): _series(result, dim) for dim in variable.dims if dim != name and dim in result.coords}
    return Series(
        variable.values, tuple(map(str, variable.dims)), variable.attrs["units"], variable.attrs["long_name"], coords
    )


def _ratios(means: Mapping[str, Series]) -> dict[str, Series]:
    """The polarisation of the mean light. Its error takes those of σ+ and σ- as independent."""
    found = signals.degrees_of_polarization(means)
    for name, source in _RATIOS.items():
        if f"{name}_error" in means:
            (plus, minus), (plus_error, minus_error) = means[source].values.T, means[f"{source}_error"].values.T
            total = np.where(np.isnan(found[name].values), np.nan, plus + minus)
            error = 2 * np.hypot(minus * plus_error, plus * minus_error) / total**2
            found[f"{name}_error"] = attrs.evolve(means[f"{name}_error"], values=error)
    return found
