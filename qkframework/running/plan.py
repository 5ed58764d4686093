"""A run that is assembled and checked, but not yet solved."""

import math
import warnings
from pathlib import Path

import attrs
import psutil

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKWarning
from qkframework.contracts.level import Equations
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import ENERGY_BINS
from qkframework.running.assembly import assemble
from qkframework.running.inputs import Inputs
from qkframework.running.splittings import Splittings


@attrs.frozen(eq=False)
class Plan:
    inputs: Inputs
    problem: Problem
    equations: Equations
    times: Array
    unused: list[str]
    splittings: Splittings

    @classmethod
    def of(cls, inputs: Inputs) -> "Plan":
        problem, unused = assemble(inputs)
        splittings = Splittings.of(problem)
        times = inputs.output_times(problem.start, splittings.beat_frequency)
        level = inputs.find_level(inputs.level, "model.level")
        level.check(problem, [offers[0][1] for offers in inputs.registry.offers("qk_levels").values()])
        equations = level.assemble(problem)
        unused += equations.unused
        if set_in_vain := [key for key in unused if _was_set(inputs, key)]:
            message = f"{', '.join(set_in_vain)}: set, but nothing in this run uses it."
            warnings.warn(message, QKWarning, stacklevel=2)
        splittings.check_tuning()
        if equations.scatters:
            splittings.check_cutoff()
        return cls(inputs, problem, equations, times, unused, splittings)

    @property
    def memory(self) -> int:
        """Bytes for the solver and its output."""
        per_time = 8 * (ENERGY_BINS + 40) * len(self.problem.excitons.names)
        return self.equations.memory + 2 * per_time * len(self.times)

    def check_memory(self) -> None:
        if self.memory > (limit := machine_memory()):
            raise InputError(
                "output.stop",
                f"this run needs {in_bytes(self.memory)} of memory, and the machine has {in_bytes(limit)}. "
                "Reduce output.stop or numerics.cutoff (memory grows as the square of each), or use fewer "
                "exciton states, pinned hole spins, a field along z, or a lower level.",
            )


def in_bytes(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1)) // 3), 1), 4)
    return f"{count / 1000**power:.3g} {' kMGT'[power]}B"


def machine_memory() -> int:
    """What is free, or a container's or batch job's limit if that is less."""
    limits = [psutil.virtual_memory().available]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        path = Path("/sys/fs/cgroup", name)
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def _was_set(inputs: Inputs, key: str) -> bool:
    """Whether the user gave this input, as opposed to a default or a material file."""
    match key.split(".", 2):
        case ["material", name]:
            return name in inputs.well.material.overrides
        case ["conditions", "magnetic_field"]:
            return bool(inputs.magnetic_field.magnitude.any())
        case [("plugins" | "levels") as section, name, option]:
            return option in getattr(inputs, section).get(name, {})
        case ["conditions" | "numerics", name]:
            field = attrs.fields_dict(Inputs)[name]
            return getattr(inputs, name) != field.converter.converter(field.default, field)  # type: ignore[union-attr]
    return key != "pulses"  # which has its own warning
