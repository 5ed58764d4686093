"""The level `mean-field`: the impurities shift and split the exciton's energies, and scatter nothing."""

import numpy as np

from qkframework.blocks import Transitions
from qkframework.grid import grid_points, quadrature
from qkframework.levels.eigenbasis import Eigenbasis
from qkframework.levels.linear import Draft, LinearEquations
from qkframework.levels.reach import find_reach
from qkframework.nodes import Nodes
from qkframework.problem import Problem
from qkframework.solvers.sparse import Matrix, Slots


class MeanField(LinearEquations):
    def __init__(self, problem: Problem) -> None:
        basis = Eigenbasis(problem)
        reach = find_reach(problem, basis, np.eye(basis.size, dtype=bool), np.eye(basis.size**2, dtype=bool))
        # Light alone fills only the bright nodes.
        self.points = grid_points(problem, phases=False) if problem.initial or problem.has(Transitions) else 0
        super().__init__(problem, basis, reach, len(Nodes.build(problem.excitons, *np.ones((2, self.points)))))
        if self.points:
            self.discretisation["grid_points"] = self.points
        else:
            self.unused = ("numerics.grid_points",)

    def make_nodes(self) -> Nodes:
        rule = quadrature(self.points, self.problem.cutoff, self.problem.tolerance) if self.points else ((), ())
        return Nodes.build(self.problem.excitons, *rule)

    def add_scattering(self, coherence: Draft, density: Draft, injection: list[Matrix], energies: Slots) -> None:
        """There is none."""


assemble = MeanField
