"""The level `mean-field`: the impurities shift and split the exciton's energies, and scatter nothing."""

import numpy as np

from qkframework.contracts.blocks import Transitions
from qkframework.contracts.grid import grid_points
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.equations import LinearEquations
from qkframework.levels.linear.subspace import find_subspace
from qkframework.physics.nodes import Nodes


class MeanField(LinearEquations):
    scatters = scatters_coherence = False

    def __init__(self, problem: Problem) -> None:
        basis = Eigenbasis(problem)
        subspace = find_subspace(problem, basis, np.eye(basis.size, dtype=bool), np.eye(basis.size**2, dtype=bool))
        # Light alone fills only the bright nodes.
        self.points = grid_points(problem, phases=False) if problem.initial or problem.has(Transitions) else 0
        super().__init__(problem, basis, subspace, len(Nodes.build(problem.excitons, *np.ones((2, self.points)))))
