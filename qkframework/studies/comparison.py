"""One input at several levels, and the time up to which they agree."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import combinations
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.base.errors import InputError, check_kind, match_name, shown, warn
from qkframework.base.parameters import Parameter, Values
from qkframework.base.units import Quantity
from qkframework.files.reports import columns
from qkframework.running.plan import Plan
from qkframework.running.simulation import Simulation, solve

USUAL_LEVELS = ("markov", "quantum-kinetic", "sampled")
COMPARED = ("population", "electron_spin", "hole_spin")
_THRESHOLD = Parameter("threshold", positive=True)
_STANDARD_ERRORS = 2


@attrs.frozen(eq=False, repr=False)
class Comparison(Values):
    """Each level's result by its name. Printed, it is a table of how long each pair of levels agrees."""

    _values: Mapping[str, xr.Dataset] = attrs.field(alias="results")
    threshold: float

    def __getitem__(self, level: str) -> xr.Dataset:
        return self._values[level]

    def agree_until(self, first: str, second: str, variable: str | None = None) -> Any:
        """The last output time, as a quantity, up to which two levels agree; NaN if they differ at the first.

        They agree while no component differs by more than `threshold` plus two standard errors, in `variable`
        or by default in all of the population and both spins.
        """
        one, other = (self[match_name(level, self, "level", "level")] for level in (first, second))
        apart = np.zeros(one.sizes["time"], dtype=bool)
        for name in COMPARED if variable is None else [match_name(variable, COMPARED, "variable", "variable")]:
            noise = np.hypot(one.get(f"{name}_error", 0), other.get(f"{name}_error", 0))
            excess = abs(one[name] - other[name]) - _STANDARD_ERRORS * noise
            apart |= (excess.values > self.threshold).reshape(len(apart), -1).any(axis=1)
        together = one["time"].values[~np.logical_or.accumulate(apart)]
        return Quantity(float(together[-1]) if len(together) else math.nan, "ps")

    def plot(self) -> Any:
        """Both spins, the population and the kinetic energy; a band is two standard errors wide on each side."""
        from qkframework.plot.comparison import side_by_side

        return side_by_side(self)

    def __repr__(self) -> str:
        times = next(iter(self.values()))["time"].values
        rows = [["", *COMPARED]]
        for pair in combinations(self, 2):
            ends = (self.agree_until(*pair, name).magnitude for name in COMPARED)
            cells = ("never" if math.isnan(end) else "the end" if end == times[-1] else f"{end:g} ps" for end in ends)
            rows.append([" and ".join(pair), *cells])
        noise = " and two standard errors" * any("population_error" in result for result in self.values())
        title = f"From {times[0]:g} to {times[-1]:g} ps, the levels agree within {self.threshold:g}{noise} up to:"
        return f"{title}\n{columns(rows)}"


def compare(
    simulation: Simulation,
    levels: Iterable[str] | None = None,
    *,
    threshold: float = 0.02,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Callable[[float], None] = True,
    **inputs: Any,
) -> Comparison:
    """Run one simulation at each of `levels`. Further keywords, such as `stop` and `tolerance`, replace its own.

    By default the levels are markov, quantum-kinetic, sampled and the simulation's own; of these, one that refuses
    the input is left out with a warning. All are checked before the first is solved.
    """
    threshold, simulation = _THRESHOLD.read(threshold), for_a_study(simulation, inputs, "kinetic_energy")
    plans = _plans(simulation, levels)
    if simulation.tolerance > threshold:
        warn("threshold: it is below numerics.tolerance, so numerical errors alone may part the levels.")
    results: dict[str, xr.Dataset] = {}
    # A bar is drawn anew for each level, and a function sees the whole comparison.
    report = (lambda part: progress((len(results) + part) / len(plans))) if callable(progress) else progress
    for name, plan in plans.items():
        results[name] = solve(plan, threads, report, client=client)
    return Comparison(results, threshold)


def for_a_study(simulation: Simulation, inputs: Mapping[str, Any], *needed: str) -> Simulation:
    """With these keywords replaced. If it names its variables, those that are compared or `needed` are added."""
    check_kind(simulation, Simulation, "simulation", "a Simulation")
    varied = simulation.replace(**inputs)
    return varied.replace(variables=[*varied.variables, *COMPARED, *needed]) if varied.variables else varied


def level_names(simulation: Simulation, levels: Iterable[str] | None) -> list[str]:
    if isinstance(levels, str) or not (levels is None or isinstance(levels, Iterable)):
        raise InputError("levels", f"expected a list such as ['markov', 'sampled'], got {shown(levels)}.")
    asked = [*USUAL_LEVELS, simulation.level] if levels is None else levels
    names = list(dict.fromkeys(simulation.find_level(name, "levels").name for name in asked))
    if len(names) < 2:
        raise InputError("levels", f"expected at least two different levels, got {shown(names)}.")
    return names


def _plans(simulation: Simulation, levels: Iterable[str] | None) -> dict[str, Plan]:
    plans, refusals = {}, {}
    for name in level_names(simulation, levels):
        try:
            plans[name] = simulation.at_level(name).plan()
        except InputError as error:
            refusals[name] = error
    if refusals and (levels is not None or len(plans) < 2):
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        warn(f"the level {name!r} is left out. {refusal}")
    return plans
