"""Checks every point of a sweep, and then runs those that are missing."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import tomli_w
import xarray as xr

from qkframework.base.errors import InputError, QKError, warn
from qkframework.execution.memory import machine_memory
from qkframework.execution.progress import Report, reporting, say
from qkframework.execution.threads import available_cores, limited
from qkframework.execution.workers import WORKER_MEMORY, dismiss_if_outdated, run_tasks, warm_up, worker_count
from qkframework.files.reports import in_bytes
from qkframework.files.text import parse_toml
from qkframework.physics.distributions import Distribution
from qkframework.physics.materials import Material
from qkframework.physics.pulses import Pulse
from qkframework.physics.well import QuantumWell
from qkframework.running import runfile
from qkframework.running.fingerprint import behaviour, fingerprint
from qkframework.running.inputs import KEYS
from qkframework.running.own_code import sources
from qkframework.running.plan import Plan
from qkframework.running.simulation import Simulation
from qkframework.running.travel import recorded_warnings, travelling
from qkframework.studies.sweeps.axes import coordinates, read_axes, value_at
from qkframework.studies.sweeps.gather import gather
from qkframework.studies.sweeps.points import Point, Store, compute

MOST_POINTS = 10_000


def has_sweep(document: Mapping[str, Any]) -> bool:
    return any(map(_is_sweep, document))


class Sweep:
    """Points in row-major order. Making one refuses any value that a Simulation would refuse."""

    def __init__(self, vary: Callable[[dict[str, Any]], Simulation], values: Any, inputs: Mapping[str, Any]) -> None:
        axes = read_axes(values)
        if twice := [KEYS.get(name, name) for name in inputs if KEYS.get(name, name) in axes]:
            raise InputError(f"sweep.{twice[0]}", "it is given as a keyword too. Remove one of them.")
        sizes = {key: len(axis) for key, axis in axes.items()}
        if (count := math.prod(sizes.values())) > MOST_POINTS:
            raise InputError("sweep", f"these values make {count:,} points; the limit is {MOST_POINTS:,}.")
        simulations = [vary(dict(zip(axes, row, strict=True))) for row in product(*axes.values())]
        simulations = [simulation.replace(**inputs) if inputs else simulation for simulation in simulations]
        documents = [runfile.to_document(simulation) for simulation in simulations]
        places = [dict(zip(axes, place, strict=True)) for place in np.ndindex(*sizes.values())]

        table = {key: _resolved_axis(key, documents, places) for key in axes}
        coords = {name: c for key in axes for name, c in coordinates(key, table[key], axes[key]).items()}
        points = [
            Point(_label(place, coords), runfile.to_document(simulation, defaults=False), tomli_w.dumps(document))
            for simulation, document, place in zip(simulations, documents, places, strict=True)
        ]
        # The [sweep] table, resolved.
        self.table = {key: coords[key].values.tolist() if None in axis else axis for key, axis in table.items()}
        if len({point.input for point in points}) < len(points):
            raise InputError("sweep", "some of its points come to the same input. Does one key undo another?")
        self.simulations, self.points, self.sizes, self.coords = simulations, points, sizes, coords

    @classmethod
    def from_document(
        cls, document: Mapping[str, Any], folder: Path, values: Any = None, inputs: Mapping[str, Any] | None = None
    ) -> "Sweep":
        tables = [table for key, table in document.items() if _is_sweep(key)]
        if values is not None:
            tables.append(values)
        if len(tables) != 1:
            raise InputError("sweep", f"expected one [sweep] table or the values as an argument, got {len(tables)}.")
        rest = {key: table for key, table in document.items() if not _is_sweep(key)}
        return cls(partial(_from_file, rest, folder), tables[0], inputs or {})

    @classmethod
    def of(cls, simulation: Simulation, values: Any, inputs: Mapping[str, Any]) -> "Sweep":
        return cls(partial(_varied, simulation), values, inputs)

    def check(self) -> None:
        """Assemble each point. One that cannot be assembled has failed, and the user hears of it at once."""
        errors = []
        for simulation, point in zip(self.simulations, self.points, strict=True):
            try:
                with recorded_warnings() as point.warnings, limited(1):
                    plan = Plan.of(simulation)
                point.times, point.memory = plan.times, plan.memory
                point.code = fingerprint(plan) + behaviour(plan)
                point.unused = plan.unused
            except QKError as error:
                point.finish(error)
                errors.append(error)
        if len(errors) == len(self.points):
            raise errors[0]
        if "output.step" not in self.sizes:
            _share_times([point for point in self.points if not point.error])

    def describe(self) -> str:
        """The axes, and the description of the point that needs the most memory."""
        self.check()
        _report(self.points, set())
        largest, simulation = max(zip(self.points, self.simulations, strict=True), key=lambda pair: pair[0].memory)
        lines = [f"Sweep of {len(self.points)} points, of up to {in_bytes(largest.memory)} each"]
        lines += [
            f"  {key}: {', '.join(_text(self.coords[key], i) for i in range(n))}" for key, n in self.sizes.items()
        ]
        with recorded_warnings():
            return "\n".join([*lines, "", f"The largest is at {largest.label}.", simulation.describe()])

    def run(self, workers: int | None, client: Any, store: Store | None, progress: bool | Report) -> xr.Dataset:
        if client is not None and workers is not None:
            raise InputError("workers", "a cluster brings its own. Give either workers or a client.")
        cores = worker_count(workers)
        code = sources()
        dismiss_if_outdated(code)
        if client is None and not (store and any(store.folder.glob("*.nc"))):
            warm_up(min(cores, len(self.points)), compute.__module__)
        self.check()
        told = _report(self.points, set())
        if store:
            store = attrs.evolve(store, sources=code)
            store.prepare()
            for point in self.points:
                if not point.error:
                    store.fetch(point)
        reused = sum(point.result is not None for point in self.points)
        if reused and progress is True:
            say(f"Reused {reused} of {len(self.points)} points from an earlier run.")
        with reporting(progress, f"{len(self.points)} points") as show:
            self._compute(cores, client, store, show)
        if all(point.error for point in self.points):
            raise QKError(f"every point of the sweep failed. At {self.points[0].label}: {self.points[0].error}")
        _report(self.points, told)
        first = parse_toml(self.points[0].input, "the first point")
        if "pulses" in first and any(key.endswith(".shape") for key in self.table):
            first["pulses"] = self.points[0].document["pulses"]  # another shape may lack this one's defaults
        record = tomli_w.dumps(first | {"sweep": self.table})
        return gather(self.points, self.sizes, self.coords).assign_attrs(input=record, reused_points=reused)

    def _compute(self, cores: int, client: Any, store: Store | None, show: Report) -> None:
        missing = [point for point in self.points if point.result is None and not point.error]
        if not missing:
            return
        missing.sort(key=lambda point: -point.memory)  # the slowest first, so that all cores finish together
        fitting = max(1, int(machine_memory() // (missing[0].memory + WORKER_MEMORY)))
        # A point that needs all the memory runs here, and then gets all the cores.
        threads = min(cores, available_cores()) if fitting == 1 and client is None else 1
        local = store if client is None else None  # a cluster may not see this disk
        tasks = [(point.document, point.times, local.checkpoint(point) if local else None) for point in missing]
        with travelling(self.simulations[0].extensions) as extensions:
            function = partial(compute, extensions=extensions, threads=threads)
            with closing(run_tasks(function, tasks, workers=min(cores, fitting), client=client)) as outcomes:
                for done, (index, outcome) in enumerate(outcomes, start=1):
                    missing[index].finish(outcome)
                    if store and not isinstance(outcome, Exception):
                        store.keep(missing[index], outcome)
                    show(done / len(missing))


def _report(points: Sequence[Point], told: set[str]) -> set[str]:
    """Warn of what has not been told yet: once for each message, with the points that it is about."""
    where: dict[str, list[str]] = {}
    never_used = set.intersection(*(set(point.unused) for point in points if point.unused is not None))
    for point in points:
        for message in dict.fromkeys(point.warnings):
            keys, in_vain, _ = message.partition(": set, but nothing")
            if not in_vain or never_used & set(keys.split(", ")):  # an input that some point uses is not in vain
                where.setdefault(message, []).append(point.label)
        if point.error:
            where[f"the point {point.label} failed: {point.error}"] = []
    for message, labels in where.items():
        if message not in told:
            more = f" and {len(labels) - 1} more" if len(labels) > 1 else ""
            warn(f"{message} (at {labels[0]}{more})" if labels else message)
    return told | set(where)


def _is_sweep(key: str) -> bool:
    return key.strip().casefold() == "sweep"


def _from_file(document: Mapping[str, Any], folder: Path, changes: dict[str, Any]) -> Simulation:
    """The changes go into the file as written, so a swept key need not stand in its own table too."""
    later = {
        key: changes.pop(key)
        for key, value in list(changes.items())
        if key.startswith(f"{KEYS['magnetic_field']}.") or _holds_objects(value)  # the default must be there first
    }
    simulation = Simulation.from_document(runfile.with_changes(document, changes), folder)
    return _varied(simulation, later) if later else simulation


def _varied(simulation: Simulation, changes: dict[str, Any]) -> Simulation:
    """Objects take the place of a whole table as keywords do; all else goes through the run file."""
    objects = {key: changes.pop(key) for key in ("well", "pulses", "initial") if _holds_objects(changes.get(key))}
    for layer in runfile.LAYERS:
        if isinstance(changes.get(layer), Material):
            changes[layer] = changes[layer].to_table()
    return simulation.replace(changes, **objects)


def _holds_objects(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(item, Material | QuantumWell | Pulse | Distribution) for item in items)


def _resolved_axis(key: str, documents: Sequence[Mapping[str, Any]], places: Sequence[Mapping[str, int]]) -> list[Any]:
    """One key's values as the points hold them, which no other key may have changed."""
    axis: dict[int, Any] = {}
    for document, place in zip(documents, places, strict=True):
        if axis.setdefault(place[key], value := value_at(document, key)) != value:
            raise InputError(f"sweep.{key}", "another key of the sweep sets this too. Sweep only one of them.")
    return list(axis.values())


def _label(place: Mapping[str, int], coords: Mapping[str, xr.Variable]) -> str:
    return ", ".join(f"{key} = {_text(coords[key], index)}" for key, index in place.items())


def _text(coordinate: xr.Variable, index: int) -> str:
    value, unit = coordinate.values[index], coordinate.attrs["units"]
    number = f"{value:.10g}" if isinstance(value, float) else str(value)
    return number if unit == "1" else f"{number} {unit}"


def _share_times(points: Sequence[Point]) -> None:
    """Give each point all the times of the others that lie within its own, so that no curve has holes."""
    times = np.unique(np.concatenate([point.times for point in points]))
    for point in points:
        point.times = times[(times >= point.times[0]) & (times <= point.times[-1])]
