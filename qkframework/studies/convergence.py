"""How much a result moves when the grid, the step and the cutoff are refined in turn."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from qkframework.base.errors import QKError, warn
from qkframework.contracts.outputs import Series, is_error, labels, to_dataset
from qkframework.execution.progress import reporting
from qkframework.running.simulation import Simulation
from qkframework.studies.comparison import COMPARED, for_a_study

REFINEMENTS = {"grid": "grid_points", "step": "time_step", "cutoff": "cutoff"}
OF_THE_MODEL = ("cutoff", "flip_width")  # they are varied too, but lie outside the tolerance
_FINER_GRID, _SHORTER_STEP, _HIGHER_CUTOFF, _WIDER_FLIPS = 1.5, 0.5, 2, 3
_STANDARD_ERRORS = 3  # that a change may owe to sampling
# The bins of the first two move with the cutoff; the others are the input and the amplitudes behind the observables.
_NOT_OBSERVABLES = ("distribution", "time_resolved_spectrum", "drive_", "coherence_")


def converge(
    simulation: Simulation,
    stop: Any = None,
    *,
    threads: int | None = None,
    progress: bool | Callable[[float], None] = True,
    **inputs: Any,
) -> xr.Dataset:
    """Run as given, and then with 1.5 times the grid points, half the step, and twice the cutoff.

    A level that has a `flip_width` is also run with three times that.
    Each observable of the result holds its largest change at any time and in any component, over the dimension
    `refinement`. It is NaN where the level has no such setting, or the refined run failed; `change` says which.
    `converged` tells whether grid and step moved the population and the spins by less than the tolerance.
    """
    simulation = for_a_study(simulation, inputs | ({} if stop is None else {"stop": stop}))
    has_flip_width = "flip_width" in simulation.values("levels", simulation.level)
    refinements = [*REFINEMENTS, "flip_width"] if has_flip_width else list(REFINEMENTS)
    with reporting(progress, "convergence") as show:

        def run(varied: Simulation, number: int) -> xr.Dataset:
            return varied.run(threads=threads, progress=lambda part: show((number + part) / (len(refinements) + 1)))

        base = run(simulation, 0)
        names = [str(name) for name in base if "time" in base[name].dims and not str(name).startswith(_NOT_OBSERVABLES)]
        moves = {name: np.full(len(refinements), np.nan) for name in names}
        changes, converged = [], True
        for number, refinement in enumerate(refinements):
            change, settings = _refined(refinement, simulation, base)
            holds = not settings
            try:
                if settings:
                    refined = run(simulation.replace(**settings), number + 1)
                    for name in names:
                        moves[name][number] = _largest(name, base, refined)
                    holds = all(_holds(name, base, refined, simulation.tolerance) for name in COMPARED)
            except QKError as error:
                warn(f"the {refinement} could not be refined: {error}")
                change = f"failed: {error}"
            changes.append(change)
            converged &= holds or refinement in OF_THE_MODEL

    along = labels("refinement", refinements, "refinement")
    report = {"change": Series(np.array(changes, dtype=object), ("refinement",), "", "what was refined", along)}
    for name in names:
        report[name] = Series(moves[name], ("refinement",), base[name].units, f"{base[name].long_name}: largest change")
    report["converged"] = Series(converged, (), "", "grid and step hold the tolerance")
    return to_dataset(report, base.attrs | {"tolerance": simulation.tolerance})


def _largest(name: str, base: xr.Dataset, refined: xr.Dataset) -> float:
    """The change of an observable; or, for a sampled observable's standard error, that of the change."""
    if refined[name].shape != base[name].shape:  # it lives on the grid itself
        return np.nan
    new, old = refined[name].values, base[name].values
    change = np.hypot(new, old) if is_error(name, base) else new - old
    return np.nanmax(np.abs(change), initial=0)  # a polarisation is NaN while there is no light


def _holds(name: str, base: xr.Dataset, refined: xr.Dataset, tolerance: float) -> bool:
    noise = _largest(f"{name}_error", base, refined) if f"{name}_error" in base else 0
    return bool(_largest(name, base, refined) <= tolerance + _STANDARD_ERRORS * noise)


def _refined(refinement: str, simulation: Simulation, base: xr.Dataset) -> tuple[str, dict[str, Any]]:
    """A refinement in words, and its keywords; none if it means nothing for this run."""
    if refinement == "flip_width":
        width = simulation.values("levels", simulation.level)["flip_width"]
        wider = simulation.at_level(simulation.level, flip_width=_WIDER_FLIPS * width)
        return f"{width.magnitude:g} -> {_WIDER_FLIPS * width.magnitude:g} meV", {"levels": wider.levels}
    setting = REFINEMENTS[refinement]
    used = simulation.cutoff.magnitude if refinement == "cutoff" else base.attrs.get(setting)
    if not used and "estimated_error" in base.attrs:
        return f"the solver has checked itself, and found {base.attrs['estimated_error']:.1e}", {}
    if not used or f"numerics.{setting}" in base.attrs["unused_parameters"].split(", "):
        return "not used by this run", {}
    if refinement == "grid":
        return f"{used} -> {(points := math.ceil(_FINER_GRID * used))} points", {setting: points}
    if refinement == "step":
        return f"{used:.3g} -> {_SHORTER_STEP * used:.3g} ps", {setting: f"{float(_SHORTER_STEP * used)!r} ps"}
    # A grid set by hand keeps its spacing; any other follows the cutoff by itself.
    grid = {"grid_points": _HIGHER_CUTOFF * simulation.grid_points} if simulation.grid_points else {}
    return f"{used:g} -> {_HIGHER_CUTOFF * used:g} meV", {setting: _HIGHER_CUTOFF * simulation.cutoff, **grid}
