"""The level `full` as the framework sees it: its cost, its run and its outputs."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.control import Control
from qkframework.contracts.grid import grid_nodes, grid_points
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations, RightHandSide
from qkframework.contracts.outputs import AXES, Series, labels
from qkframework.contracts.problem import Problem
from qkframework.execution.threads import available_cores
from qkframework.levels.full.depths import Depths
from qkframework.levels.full.motion import Model, Motion
from qkframework.levels.full.resolution import resolve
from qkframework.levels.full.symmetry import SpinSpace
from qkframework.physics.nodes import Nodes
from qkframework.solvers.dop853 import FIRST_STEP, SLOPES_PER_STEP, STABLE_PHASE, STATE_COPIES, Dop853
from qkframework.solvers.general import pulse_step

# What one slope costs: a fixed part, and a part for each real number of the state.
_SECONDS_PER_SLOPE, _SECONDS_PER_REAL = 5e-4, 2e-8


class CompleteEquations(Equations):
    expands_correlations = True
    outputs = ("impurity_spin", "impurity_spin_transfer")

    def __init__(self, problem: Problem, nodes: Nodes | None = None) -> None:
        """Unless `nodes` are given, the grid is made when it is first needed. One node of it tells the run's size."""
        self.problem, self._nodes, states = problem, nodes, len(problem.excitons.names)
        self.points = grid_points(problem) if nodes is None else (len(nodes) - nodes.bright_count) // states
        space = SpinSpace.of(problem)
        harmonics, z_points = resolve(problem, space)
        self._model_on = partial(Model, problem, space=space, depths=Depths.of(problem, z_points), harmonics=harmonics)
        small = self._model_on(Nodes.build(problem.excitons, [problem.cutoff], [problem.cutoff]))
        observed, self.layout = small.layouts(self.points * states)
        energies = Variable("correlation_energy", (len(problem.coupling_plugins),), "meV")
        self._summary = Layout([*observed.variables, energies])

        # Each channel at each z is a task for a thread.
        self.cores_used = tasks = small.families[0].channel_count * sum(z_points)
        # Beside the states: the form factors as they are made, and each thread's transposed copy of its part.
        forms = 6 * sum(family.channel_count for family in small.families)
        matrices = forms + space.elements * min(available_cores(), tasks)
        self.memory = 8 * (STATE_COPIES * self.layout.size + matrices * small.orbit_count(self.points * states) ** 2)
        intervals = itertools.pairwise(problem.breaks())
        steps = sum(math.ceil((end - begin) / _longest_step(small, begin, end)) for begin, end in intervals)
        self.seconds = steps * SLOPES_PER_STEP * (_SECONDS_PER_SLOPE + _SECONDS_PER_REAL * self.layout.size)
        self.discretisation = {
            "grid_points": self.points,
            "harmonics": harmonics,
            "z_points": max(z_points),
            "spin_elements": space.elements,
            "integrator": "DOP853",
        }
        if problem.options["harmonics"] and not problem.options["type_iii"]:
            self.unused = ("levels.full.harmonics",)

    @cached_property
    def model(self) -> Model:
        return self._model_on(self._nodes or grid_nodes(self.problem, self.points))

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        problem, motion = self.problem, Motion(self.model)
        # All that a resumed run needs: the state, the times stepped to, the next step, and the records so far.
        run = control.restore() or self._fresh_run(motion, len(times))

        def slope(time: float, state: Array, out: Array) -> None:
            control.progress((method.time - problem.start) / problem.duration)
            motion(time, state, out, pool.map if control.threads > 1 else map)

        def record(index: int, summary: Array) -> None:
            for name, value in self._measure(motion, summary).items():
                run[name][index] = value

        method = Dop853(
            slope=slope,
            summarise=partial(self._summarise, motion),
            error=self._error,
            times=times,
            record=record,
            time=run["path"][-1],
            state=run["state"],
            step=float(run["step"]),
        )
        with ThreadPoolExecutor(control.threads) as pool:
            for begin, end in itertools.pairwise(problem.breaks()):
                for _ in method.steps(begin, end, _longest_step(self.model, begin, end)):
                    run |= {"path": np.append(run["path"], method.time), "step": np.array(method.step)}
                    control.save(run.copy)
        control.progress(1.0)
        self.discretisation |= {"steps": len(run["path"]) - 1, "time_step": float(np.diff(run["path"]).max())}
        return self._series(run)

    def right_hand_side(self) -> RightHandSide:
        motion = Motion(self.model)

        def function(time: float, state: Array) -> Array:
            slope = np.empty(self.layout.size)
            motion(time, state, slope)
            return slope

        def observe(state: Array) -> dict[str, Array]:
            record = self._measure(motion, self._summarise(motion, state))
            found = self._series({name: value[None] for name, value in record.items()})
            return {name: series.values[0] for name, series in found.items()}

        return RightHandSide(
            function, self._initial(), self.problem.start, pulse_step(self.problem), self.layout, observe
        )

    def _fresh_run(self, motion: Motion, outputs: int) -> dict[str, Array]:
        blank = self._measure(motion, np.zeros(self._summary.size))
        records = {name: np.zeros((outputs, *value.shape), value.dtype) for name, value in blank.items()}
        path = np.array([self.problem.start])
        return records | {"state": self._initial(), "path": path, "step": np.array(FIRST_STEP)}

    def _initial(self) -> Array:
        state = np.zeros(self.layout.size)
        shares, spin = self.problem.initial_density(self.model.nodes)
        self.layout.unpack(state)["density"][:] = np.multiply.outer(shares, self.model.space.restrict(spin))
        return state

    def _summarise(self, motion: Motion, state: Array) -> Array:
        values = self.layout.unpack(state)
        return self._summary.pack(values | {"correlation_energy": motion.correlation_energies(values)})

    def _error(self, summary: Array, step: float) -> float:
        """A step's error in the summary, over its share of the tolerance."""
        errors = {name: np.abs(part).sum() for name, part in self._summary.unpack(summary).items()}
        del errors["correlation_energy"]  # the tolerance speaks of populations and spins
        errors["impurity_change"] *= self.problem.density
        allowed = self.problem.tolerance * math.sqrt(step / self.problem.duration) / 4
        return sum(errors.values()) / allowed

    def _measure(self, motion: Motion, summary: Array) -> dict[str, Array]:
        """What is kept for one output time."""
        problem, model = self.problem, self.model
        values, kept, size = self._summary.unpack(summary), model.space.carriers, problem.spins.size
        coherence = np.zeros((model.nodes.bright_count, size), complex)
        density = np.zeros((len(model.nodes), size, size), complex)
        coherence[:, kept], density[:, kept[:, None], kept] = values["coherence"], values["density"]
        field = problem.impurity_hamiltonian + model.density * motion.exchange_field(values["density"])
        change = values["impurity_change"]
        return {
            "reading": model.readout.measure(density),
            "coherence": coherence,
            "correlation_energy": values["correlation_energy"],
            "impurity_energy": np.einsum("z,zmn,znm->", model.depths.impurities, field, change).real,
            "spin_change": np.einsum("imn,znm->zi", problem.spins.impurity, change).real,
        } | ({"integrals": values["integrals"]} if "integrals" in values else {})

    def _series(self, records: dict[str, Array]) -> dict[str, Series]:
        named = ("coherence", "correlation_energy", "impurity_energy", "integrals")
        transfer = self.model.depths.impurities @ records["spin_change"]
        return self.model.readout.series(
            records["reading"], **{name: records[name] for name in named if name in records}
        ) | {
            "impurity_spin": self._spin_profile(records["spin_change"]),
            "impurity_spin_transfer": Series(transfer, ("time", "axis"), "", "spin handed to the impurities", AXES),
        }

    def _spin_profile(self, change: Array) -> Series:
        """⟨S⟩ across the sample, from its change over the exciton density, shape (time, z > 0, axis)."""
        problem, z = self.problem, self.model.depths.z
        thermal = np.einsum("imn,znm->zi", problem.spins.impurity, self.model.depths.state).real
        spin = thermal + self.model.density * change
        if len(problem.layers) == 1:  # nothing happens at an infinite barrier
            z = np.append(z, problem.width / 2)
            spin = np.concatenate([spin, np.tile(thermal[-1], (len(spin), 1, 1))], axis=1)
        coords = labels("z", np.append(-z[::-1], z), "distance from the middle of the well", "nm") | AXES
        both_halves = np.concatenate([spin[:, ::-1], spin], axis=1)
        return Series(both_halves, ("time", *coords), "", "mean spin of one impurity", coords)


def _longest_step(model: Model, start: float, stop: float) -> float:
    """Short enough for the pulses, and to keep stable the correlations that no error estimate sees."""
    problem = model.problem
    levels = np.add.outer(model.orbits.energy, np.linalg.eigvalsh(model.space.hamiltonian))
    spread = np.ptp(np.append(levels, 0)) + np.ptp(np.linalg.eigvalsh(problem.impurity_hamiltonian))
    for term in problem.modulations_between(start, stop):
        spread += term.area_and_peak((start, stop))[1] * np.ptp(np.append(np.linalg.eigvalsh(term.matrix), 0))
    fastest = spread / HBAR + 2 * np.linalg.eigvalsh(model.damping).max(initial=0)
    return min(STABLE_PHASE / fastest, problem.time_step or math.inf, pulse_step(problem, start, stop))
