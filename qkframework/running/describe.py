"""What a simulation is, and what its run will do."""

from typing import Any

import numpy as np

from qkframework.base.units import from_text
from qkframework.execution.memory import machine_memory
from qkframework.execution.threads import available_cores
from qkframework.files.reports import Report, in_bytes, in_time
from qkframework.running import runfile
from qkframework.running.inputs import Inputs
from qkframework.running.plan import Plan

_PHYSICAL_TABLES = (*runfile.LAYERS, "well", "conditions", "pulses", "initial", "spread", "plugins", "levels")


class Description(str):
    """Text that shows as itself at a prompt, and as tables in a notebook."""

    report: Report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.report.html()


def describe(plan: Plan) -> Description:
    problem, equations = plan.problem, plan.equations
    sections: dict[str, Any] = {
        "Inputs": _inputs(plan.inputs, _PHYSICAL_TABLES),
        "Excitons": [(name, f"{problem.excitons.state(name).energy:.5g} meV") for name in problem.excitons.names],
        "Blocks": [(term.plugin, type(term.block).__name__, term.describe()) for term in problem.terms],
        "Mean field": [("spin levels", f"{_levels(plan.splittings.energies)} meV")],
        "State layout": [
            (variable.name, str(variable.shape), variable.dtype.__name__, variable.unit or "1", variable.doc)
            for variable in equations.layout.variables
        ],
        "Grid": [
            (name, _brief(value))
            for name, value in {
                "cutoff": f"{problem.cutoff} meV",
                "tolerance": problem.tolerance,
                **equations.discretisation,
                "output times": len(plan.times),
            }.items()
        ],
        "Unused parameters": _by_table(plan.unused),
    }
    title = f"Level {plan.inputs.level}, from {problem.start:.4g} ps to {problem.stop:g} ps"
    report = Report(title, sections, _costs(plan))
    description = Description(report.text())
    description.report = report
    return description


def headline(inputs: Inputs) -> str:
    material, field = inputs.well.material, inputs.magnetic_field.magnitude
    parts = [f"{inputs.well.width.magnitude:g} nm of {material.name} at x = {material.mn_fraction:g}"]
    if (barrier := inputs.well.barrier) is not None:
        parts.append(f"between {barrier.name} at x = {barrier.mn_fraction:g}")
    if field.any():
        parts.append("B = ({:g}, {:g}, {:g}) T".format(*field))
    return f"{', '.join(parts)}; {inputs.level} with {', '.join(inputs.interactions) or 'no interaction'}"


def summary(inputs: Inputs) -> Report:
    """The inputs alone, which takes no assembly and so cannot fail."""
    return Report(f"Simulation: {headline(inputs)}", {"Inputs": _inputs(inputs, None)})


def _costs(plan: Plan) -> list[str]:
    cores, limit = available_cores(), machine_memory()
    lines = [f"Memory: {in_bytes(plan.memory)}", f"Time: {time_on(cores, plan.seconds(cores))}"]
    if plan.memory > limit:
        lines.append(f"This machine has only {in_bytes(limit)}, so it will refuse the run. {plan.ways_to_fit(limit)}")
    return lines


def time_on(cores: int, seconds: float | None) -> str:
    if seconds is None:
        return "unknown, as the level gives no estimate"
    return f"about {in_time(seconds)} with {'one core' if cores == 1 else f'{cores} cores'}"


def _inputs(inputs: Inputs, tables: tuple[str, ...] | None) -> list[tuple[str, str]]:
    document = runfile.to_document(inputs, defaults=False)
    del document["format_version"], document["material"]["definition"]
    document.get("barrier", {}).pop("definition", None)
    rows = []
    for name, table in document.items():
        if tables is None or name in tables:
            named = {f"{name}.{number}": t for number, t in enumerate(table)} if name == "pulses" else {name: table}
            rows += [(key, _brief(entries).removeprefix("(").removesuffix(")")) for key, entries in named.items()]
    return rows


def _brief(value: Any) -> str:
    """A value of a run file in few characters."""
    if isinstance(value, dict):
        if set(value) == {"value"}:
            return _brief(value["value"])
        return f"({', '.join(f'{key} = {_brief(entry)}' for key, entry in value.items())})"
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value)) if len(value) <= 12 else f'{len(value)} values'}]"
    if isinstance(value, bool):
        return str(value).lower()
    parts = from_text(value) if isinstance(value, float) or " " in str(value) else None
    return f"{parts[0]:.6g} {parts[1]}".strip() if parts else str(value)


def _levels(energies: Any) -> str:
    return ", ".join(f"{energy + 0:g}" for energy in np.unique(energies.round(3)))


def _by_table(keys: list[str]) -> list[tuple[str, str]]:
    tables: dict[str, list[str]] = {}
    for key in keys:
        table, _, name = key.rpartition(".")
        tables.setdefault(table, []).append(name)
    return [(table, ", ".join(names)) for table, names in tables.items()]
