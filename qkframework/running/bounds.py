"""Checks a result against what no exciton can do. A truncated theory need not keep its densities positive."""

from collections.abc import Iterator, Mapping

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.contracts.blocks.observable import Output
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem

_SLACK = 0.02  # of the population; this far past its bound, a value is no longer a small error
# Single nodes go negative in every quantum kinetic run. That is recorded, and warned of only where they are asked for.
_OF_SINGLE_NODES = ("bright_population", "distribution")
_SPINS = {"electron_spin": (0.5, "half"), "hole_spin": (1.5, "3/2 of")}


def broken_bounds(problem: Problem, level: str, times: Array, series: Mapping[str, Series]) -> list[str]:
    """The variables that leave their physical range. A warning names those that make a curve unfit for use."""
    broken, complaints = [], []
    for name, excess, slack, fault in _excesses(problem, series):
        if (error := series.get(f"{name}_error")) is not None:
            slack += 3 * np.nanmax(error.values)
        excess = excess.reshape(len(times), -1).max(axis=1, initial=0)
        if (beyond := excess > slack).any():
            broken.append(name)
            if name not in _OF_SINGLE_NODES or name in (problem.wanted or ()):
                complaints.append(f"from t = {times[beyond.argmax()]:.3g} ps {fault} (by up to {excess.max():.2g})")
    if complaints:
        better = (
            "'localized' for luminescence, or 'sampled' for the first picoseconds" if problem.emits else "'sampled'"
        )
        advice = f"Use the level {better}."
        if level in ("sampled", "localized"):  # neither truncates anything
            advice = "Tighten the tolerance, and check any plugin."
        warn(
            f"model.level: {', and '.join(complaints[:3])}, which no exciton can do. The truncation of the level "
            f"{level!r} fails for this input. {advice}"
        )
    return broken


def _excesses(problem: Problem, series: Mapping[str, Series]) -> Iterator[tuple[str, Array, float, str]]:
    """Each bounded variable, how far it lies beyond its bound, how much of that is harmless, and the fault in words."""
    values = {name: variable.values for name, variable in series.items()}
    slack = max(_SLACK, problem.tolerance) * max(values["population"].max(), 1)
    for prefix, whose in (("", "the"), ("state_", "one state's")):
        for name, (largest, in_words) in _SPINS.items():
            if {prefix + name, f"{prefix}population"} <= values.keys() and (
                not prefix or len(problem.excitons.names) > 1
            ):
                excess = np.linalg.norm(values[prefix + name], axis=-1) - largest * values[f"{prefix}population"]
                fault = f"{whose} {name.replace('_', ' ')} exceeds {in_words} the population"
                yield prefix + name, excess, 2 * largest * slack, fault

    slacks = dict.fromkeys(["population", "state_population", "bright_population", "kinetic_energy"], slack)
    # These have no natural size, and a small negative share of one already spoils a degree of polarisation.
    for name in values.keys() & {"emission", "emitted_light"}:
        slacks[name] = max(2 * problem.tolerance, 2e-3) * np.abs(values[name]).max() + 1e-12
    for name in values.keys() & {"distribution", *_positive_observables(problem)}:
        slacks[name] = slack * np.abs(values[name]).max() + 1e-12
    for name in sorted(slacks.keys() & values.keys()):
        yield name, -values[name], slacks[name], f"the variable {name} is negative"


def _positive_observables(problem: Problem) -> Iterator[str]:
    for term in problem.terms_of(Output):
        if term.block.weight is None and np.linalg.eigvalsh(term.operator)[0] > -1e-12:
            yield term.block.name
