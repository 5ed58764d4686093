"""A run that is assembled and checked, but not yet solved."""

import warnings
from contextlib import suppress
from functools import partial

import attrs

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKError, warn
from qkframework.base.parameters import is_default
from qkframework.contracts.history import Choices
from qkframework.contracts.level import Equations
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import ENERGY_BINS
from qkframework.execution.memory import machine_memory
from qkframework.execution.threads import available_cores
from qkframework.files.reports import in_bytes, in_time
from qkframework.running.assembly import assemble
from qkframework.running.idle import warn_of_idle_plugins
from qkframework.running.inputs import DefaultInteractions, Inputs
from qkframework.running.probing import with_probe
from qkframework.running.selection import check_variables
from qkframework.running.splittings import Splittings
from qkframework.running.spread.averaged import Averaged
from qkframework.running.trapping import warn_of_slow_emission


@attrs.frozen(eq=False, repr=False)
class Plan:
    """`Plan.of` checks all but the size, so that a run can be described on a machine that is too small for it."""

    inputs: Inputs
    problem: Problem
    equations: Equations
    times: Array
    unused: list[str]
    splittings: Splittings
    set_in_vain: list[str]  # those of the unused inputs that the user gave

    @classmethod
    def of(cls, inputs: Inputs, choices: Choices | None = None) -> "Plan":
        plan = cls._of_a_spread(inputs, choices) if inputs.spread else cls._of_one_run(inputs, choices)
        if plan.set_in_vain:
            warn(f"{', '.join(plan.set_in_vain)}: set, but nothing in this run uses it.")
        return plan

    @classmethod
    def _of_a_spread(cls, inputs: Inputs, choices: Choices | None) -> "Plan":
        """The problem is that at the means. An input counts as used if it is at any point."""
        mean = Averaged(inputs, partial(cls._of_one_run, choices=choices))
        centre = mean.plans[0]
        unused = [key for key in centre.unused if all(key in plan.unused for plan in mean.plans)]
        in_vain = [key for key in unused if any(key in plan.set_in_vain for plan in mean.plans)]
        return cls(inputs, centre.problem, mean, mean.times, unused, centre.splittings, in_vain)

    @classmethod
    def _of_one_run(cls, inputs: Inputs, choices: Choices | None) -> "Plan":
        problem, unused = assemble(inputs, choices)
        splittings = Splittings(problem)
        times = inputs.output_times(problem.start, splittings.beat_frequency)
        level = inputs.find_level(inputs.level, "model.level")
        level.check(problem, [offers[0][1] for offers in inputs.registry.offers("qk_levels").values()])
        equations = level.assemble(problem) if inputs.probe is None else with_probe(inputs, problem, level)
        if inputs.variables is not None:
            check_variables(inputs.variables, problem, equations)
        if level.traps_excitons:
            unused = [key for key in unused if key != "conditions.temperature"]
        else:
            warn_of_slow_emission(problem, level.name)
        unused += equations.unused
        set_in_vain = [key for key in unused if _was_set(inputs, key)]
        unused += ["optics"] if inputs.optics and not inputs.probe else []  # it is there for the spectra
        # The default plugins are on without being asked for, so they may be idle: a field is often zero.
        asked_for = [
            name for name in inputs.interactions if name not in DefaultInteractions.of(inputs.well, inputs.particle)
        ]
        unused += warn_of_idle_plugins(problem, asked_for, equations.scatters)
        splittings.check_tuning()
        splittings.check_photon_energies()
        if equations.scatters:
            splittings.check_cutoff()
        if equations.expands_correlations:
            splittings.check_precession_at_the_band_edge(inputs.level)
        return cls(inputs, problem, equations, times, unused, splittings, set_in_vain)

    @property
    def memory(self) -> int:
        """Bytes for the solver and its output."""
        per_time = 8 * (ENERGY_BINS + 40) * len(self.problem.excitons.names)
        return self.equations.memory + (2 * per_time + self.equations.memory_per_time) * len(self.times)

    def seconds(self, cores: int) -> float | None:
        """About how long solving takes on so many cores; None if the level cannot tell."""
        if self.equations.seconds is None:
            return None
        return self.equations.seconds / min(cores, self.equations.cores_used)

    def check_memory(self) -> None:
        if self.memory > (limit := machine_memory()):
            needed = f"this run needs {in_bytes(self.memory)} of memory, and the machine has {in_bytes(limit)}."
            raise InputError("output.stop", f"{needed} {self.ways_to_fit(limit)}")

    def ways_to_fit(self, limit: int) -> str:
        """Advice for a run that needs more than `limit` bytes."""
        smaller = "output.stop or numerics.cutoff, or use fewer exciton states, pinned hole spins or a field along z."
        offers = [f"{plan.inputs.level!r} ({plan._cost()})" for plan in self._other_levels() if plan.memory <= limit]
        if not offers:
            return f"No other level would do. Reduce {smaller}"
        return f"Set model.level to {' or '.join(offers)}. To keep this level, reduce {smaller}"

    def _other_levels(self) -> list["Plan"]:
        """The same input at each level that takes it and keeps its scattering. The largest comes first."""
        plans = []
        for name, [(_, level), *_] in self.inputs.registry.offers("qk_levels").items():
            if name == self.inputs.level or (level.traps_excitons and not self.problem.emits):
                continue  # the latter is for luminescence, and no stand-in for the first picoseconds
            with warnings.catch_warnings(action="ignore"), suppress(QKError):
                plans.append(Plan.of(attrs.evolve(self.inputs, level=name)))
        able = [plan for plan in plans if plan.equations.scatters or not self.equations.scatters]
        return sorted(able, key=lambda plan: -plan.memory)

    def _cost(self) -> str:
        seconds = self.seconds(available_cores())
        return in_bytes(self.memory) if seconds is None else f"{in_bytes(self.memory)}, about {in_time(seconds)}"

    def __repr__(self) -> str:
        span = f"from {self.problem.start:.4g} to {self.problem.stop:g} ps"
        return f"<Plan: {self.inputs.level} {span}; {self._cost()}>"


def _was_set(inputs: Inputs, key: str) -> bool:
    """Whether the user gave this input, as opposed to a default or a material file."""
    match key.split(".", 2):
        case [("material" | "barrier") as table, name]:
            return name in getattr(inputs.well, table).overrides
        case [("plugins" | "levels") as section, name, option]:
            return option in getattr(inputs, section).get(name, {})
        case ["conditions" | "numerics", name]:
            return not is_default(inputs, name)
    return key != "pulses"  # which has its own warning
