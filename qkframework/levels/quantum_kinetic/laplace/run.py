"""A long run as the level offers it: the direct solver for its beginning, and the Laplace domain for the rest."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import SolverError, warn
from qkframework.contracts.control import Control
from qkframework.contracts.level import Equations, RightHandSide
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.execution.memory import machine_memory
from qkframework.execution.progress import LONG_RUN
from qkframework.files.reports import in_bytes, in_time
from qkframework.levels.quantum_kinetic.direct import DirectSolver
from qkframework.levels.quantum_kinetic.laplace.coherence import memory_for_coherence, obstacle
from qkframework.levels.quantum_kinetic.laplace.scales import Scales, earliest_handover, time_at
from qkframework.levels.quantum_kinetic.laplace.solution import NotConverged, Solution, Transforms


def obstacle_to_run(problem: Problem) -> str:
    if np.triu(problem.impurity_hamiltonian, 1).any():
        return "the field has a part in the plane"
    if earliest_handover(problem) > time_at(problem, 0.7):
        return "the run ends too soon after the light"
    return obstacle(problem)


class LaplaceSolver(Equations):
    cores_used = 1.5

    def __init__(self, direct: DirectSolver) -> None:
        self.problem, self.direct = direct.problem, direct
        self.scales = scales = Scales(direct)

        # The grid and the frequencies are found during the run. These numbers are typical.
        nodes = 6 * len(scales.coarse_grid().panels)
        unknowns, shifts = nodes * len(direct.subspace.elements), len(np.unique(scales.shifts.round(10)))
        self.frequencies = 70 + 60 * min(len(scales.possible_beats) - 1, 2)
        seconds = 0.5 + self.frequencies * (4e-3 + 8e-11 * unknowns**3 + 2e-7 * shifts * nodes**2)
        seconds += 1e-5 * self.problem.cutoff * self.problem.duration  # for the coherence

        # The later the handover, the fewer oscillations are left to follow.
        self.early = scales.direct_until(earliest_handover(self.problem))
        while (later := scales.later_than(self.early)) and (later.seconds or 0) < seconds / 4:
            self.early = later
        self.seconds = seconds + (self.early.seconds or 0)
        self.memory = self.early.memory + 10**8 + 300 * unknowns**2 + (1500 + 600 * shifts) * nodes**2
        self.memory += memory_for_coherence(self.problem) if self.problem.lights else 0
        self.layout, self.discretisation = self.early.layout, {"handover": self.early.problem.stop}

    def right_hand_side(self) -> RightHandSide:
        return self.direct.right_hand_side()

    def susceptibility(self, energies: Array, dipole: Array) -> Array | None:
        return self.direct.susceptibility(energies, dipole)

    def signature(self) -> list[float]:
        return [*self.early.signature(), self.problem.stop, *self.scales.lit.origins]

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        saved = control.restore() or {}
        if "time" not in saved:  # which the direct solver stores, once it has taken over
            pool = ThreadPoolExecutor(control.threads)
            try:
                transforms = Transforms(saved, control, pool, self.frequencies)
                series, notes = Solution(self.scales, self.early, times, transforms).checked()
                self.discretisation |= notes
                return series
            except NotConverged as failure:
                self._announce_fallback(*failure.args)
            finally:
                pool.shutdown(cancel_futures=True)
            if control.checkpoint:
                control.checkpoint.resume = False  # it holds nothing that the direct solver could go on from
        series = self.direct.solve(times, control)
        self.discretisation = self.direct.discretisation | {"solver": "direct"}
        return series

    def _announce_fallback(self, error: float) -> None:
        reason = f"the solver 'laplace' is off by about {error:.1g} here, which is too much for the tolerance"
        remedy = f"Loosen numerics.tolerance to {2 * error:.1g}, or reduce output.stop."
        if self.direct.memory > machine_memory():
            raise SolverError(f"{reason}, and the direct solver would need {in_bytes(self.direct.memory)}. {remedy}")
        if (seconds := self.direct.seconds or 0) > LONG_RUN:
            warn(f"numerics.tolerance: {reason}. The direct solver takes over, for about {in_time(seconds)}. {remedy}")
