"""The level `full` as the framework sees it: its layout, its memory, its run and its outputs."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import PluginError
from qkframework.contracts import blocks
from qkframework.contracts.control import Control
from qkframework.contracts.grid import grid_points, quadrature
from qkframework.contracts.layout import Layout
from qkframework.contracts.level import Equations, RightHandSide
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import AXES, Readout, Series, labels
from qkframework.execution.threads import available_cores
from qkframework.levels.full.harmonics import Orbits, channels
from qkframework.levels.full.motion import Motion, state_layout
from qkframework.levels.full.resolution import resolve, z_rule
from qkframework.levels.full.stepper import STABLE_PHASE, STATE_COPIES, Stepper
from qkframework.levels.full.symmetry import SpinSpace
from qkframework.physics.nodes import Nodes

_OWN_OUTPUTS = ("impurity_spin", "impurity_spin_transfer", "z")


def assemble(problem: Problem) -> "CompleteEquations":
    for plugin, block in problem.blocks_of(blocks.Observable):
        if block.name in _OWN_OUTPUTS:
            raise PluginError(f"plugin {plugin!r}: the level 'full' takes the name {block.name!r}. Choose another.")
    rule = quadrature(grid_points(problem), problem.cutoff, problem.tolerance)
    return CompleteEquations(problem, Nodes.build(problem.excitons, *rule))


class CompleteEquations(Equations):
    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        self.problem, self.orbits, self.space = problem, Orbits.of(nodes), SpinSpace.of(problem)
        self.readout = Readout(problem, nodes)
        self.harmonics, self.z_points = resolve(problem, self.space)
        count = max(self.harmonics, 1) + 2
        self.layout = state_layout(problem, self.space, self.orbits, count, self.z_points)
        self._observed = Layout(self.layout.variables[:3])
        # Beside the states: the form factors as they are made, and each thread's transposed copy of its part.
        matrices = 6 * count + self.space.elements * min(available_cores(), count * self.z_points)
        self.memory = 8 * (STATE_COPIES * self.layout.size + matrices * len(self.orbits) ** 2)
        self.discretisation = {
            "grid_points": (len(nodes) - nodes.bright_count) // len(problem.excitons.names),
            "harmonics": self.harmonics,
            "z_points": self.z_points,
            "spin_elements": self.space.elements,
            "integrator": "DOP853",
        }
        if problem.options["harmonics"] and not problem.options["type_iii"]:
            self.unused = ("levels.full.harmonics",)

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        problem, motion = self.problem, self._motion()
        # All that a resumed run needs: the state, the times stepped to, the next step, and the records so far.
        run = control.restore() or self._fresh_run(motion, len(times))

        def slope(time: float, state: Array, out: Array) -> None:
            control.progress((stepper.time - problem.start) / problem.duration)
            # Just inside the interval, since the drive may jump at its ends.
            margin = 1e-9 * (end - begin)
            motion(min(max(time, begin + margin), end - margin), state, out, spread)

        summarise = partial(self._summarise, motion)
        stepper: Stepper = Stepper(slope, summarise, self._error, run["path"][-1], run["state"], float(run["step"]))
        with ThreadPoolExecutor(control.threads) as pool:
            spread: Any = pool.map if control.threads > 1 else map
            for begin, end in itertools.pairwise(problem.breaks()):
                longest = self._longest_step(begin, end)
                while stepper.time < end:
                    first = np.searchsorted(times, stepper.time)
                    summary = stepper.advance(end, longest)
                    for index in range(first, np.searchsorted(times, stepper.time, "right")):
                        for name, value in self._measure(motion, summary(times[index])).items():
                            run[name][index] = value
                    run |= {"path": np.append(run["path"], stepper.time), "step": np.array(stepper.step)}
                    control.save(run.copy)
        control.progress(1.0)
        self.discretisation |= {"steps": len(run["path"]) - 1, "time_step": float(np.diff(run["path"]).max())}
        return self._series(motion, run)

    def right_hand_side(self) -> RightHandSide:
        motion = self._motion()

        def function(time: float, state: Array) -> Array:
            slope = np.empty(self.layout.size)
            motion(time, np.ascontiguousarray(state, float), slope)
            return slope

        def observe(state: Array) -> dict[str, Array]:
            record = self._measure(motion, self._summarise(motion, np.ascontiguousarray(state, float)))
            found = self._series(motion, {name: value[None] for name, value in record.items()})
            return {name: series.values[0] for name, series in found.items()}

        pulses = min((light.time_scale for light in self.problem.lights), default=math.inf)
        return RightHandSide(function, self._initial(), self.problem.start, pulses, self.layout, observe)

    def _motion(self) -> Motion:
        angular = channels(self.orbits, self.harmonics, self.problem.tolerance / 10)
        return Motion(self.problem, self.space, self.orbits, angular, self.z_points)

    def _fresh_run(self, motion: Motion, outputs: int) -> dict[str, Array]:
        blank = self._measure(motion, np.zeros(self._observed.size + len(self.problem.coupling_plugins)))
        records = {name: np.zeros((outputs, *value.shape), value.dtype) for name, value in blank.items()}
        return records | {"state": self._initial(), "path": np.array([self.problem.start]), "step": np.array(0.01)}

    def _initial(self) -> Array:
        state, kept = np.zeros(self.layout.size), self.space.carriers
        shares, spin = self.problem.initial_density(self.orbits.nodes)
        self.layout.unpack(state)["density"][:] = np.multiply.outer(shares, spin[np.ix_(kept, kept)])
        return state

    def _longest_step(self, start: float, stop: float) -> float:
        """Short enough for the pulses, and to keep stable the correlations that no error estimate sees."""
        problem = self.problem
        levels = np.add.outer(self.orbits.energy, np.linalg.eigvalsh(self.space.hamiltonian))
        fastest = np.ptp(np.append(levels, 0)) + np.ptp(np.linalg.eigvalsh(problem.impurity_hamiltonian))
        pulses = [light.time_scale for light in problem.lights_between(start, stop)]
        return min(STABLE_PHASE * HBAR / fastest, problem.time_step or math.inf, *pulses)

    def _summarise(self, motion: Motion, state: Array) -> Array:
        """Y, P, the change of μ, and the correlation energies."""
        energies = motion.correlation_energies(self.layout.unpack(state)["density_correlations"])
        return np.append(state[: self._observed.size], energies)

    def _error(self, summary: Array, step: float) -> float:
        """A step's error in the summary, over its share of the tolerance."""
        coherence, density, change = (np.abs(part).sum() for part in self._observed.unpack(summary).values())
        allowed = self.problem.tolerance * math.sqrt(step / self.problem.duration) / 4
        return (coherence + density + self.problem.density * change) / allowed

    def _measure(self, motion: Motion, summary: Array) -> dict[str, Array]:
        """What is kept for one output time."""
        problem, kept, size = self.problem, self.space.carriers, self.problem.spins.size
        coherence, density, change = self._observed.unpack(summary).values()
        whole_coherence = np.zeros((len(coherence), size), complex)
        whole_density = np.zeros((len(density), size, size), complex)
        whole_coherence[:, kept], whole_density[:, kept[:, None], kept] = coherence, density
        field = problem.impurity_hamiltonian + motion.density * motion.exchange_field(density)
        return {
            "reading": self.readout.measure(whole_density),
            "coherence": whole_coherence,
            "correlation_energy": summary[self._observed.size :],
            "impurity_energy": np.einsum("z,zmn,znm->", motion.impurities, field, change).real,
            "spin_change": np.einsum("imn,znm->zi", problem.spins.impurity, change).real,
        }

    def _series(self, motion: Motion, records: dict[str, Array]) -> dict[str, Series]:
        problem, change = self.problem, records["spin_change"]
        found = self.readout.series(
            records["reading"], records["coherence"], records["correlation_energy"], records["impurity_energy"]
        )
        # The well is symmetric, and nothing happens at its walls.
        half = problem.width * np.append(z_rule(self.z_points)[0], 0.5)
        profile = np.pad(motion.density * change, ((0, 0), (0, 1), (0, 0)))
        thermal = np.einsum("imn,nm->i", problem.spins.impurity, problem.impurity_state).real
        found["impurity_spin"] = Series(
            thermal + np.concatenate([profile[:, ::-1], profile], axis=1),
            ("time", "z", "axis"),
            "",
            "mean spin of one impurity",
            labels("z", np.append(-half[::-1], half), "distance from the middle of the well", "nm") | AXES,
        )
        found["impurity_spin_transfer"] = Series(
            motion.impurities @ change, ("time", "axis"), "", "spin handed to the impurities", AXES
        )
        return found
