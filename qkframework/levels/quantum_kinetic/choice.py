"""Chooses how the quantum kinetic equations are solved. The result records the choice as `solver`."""

import math

from qkframework.base.errors import InputError
from qkframework.contracts.level import Equations
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.custom import warn_if_incomplete
from qkframework.levels.quantum_kinetic.direct import DirectSolver

_QUICK = 1.5  # seconds; for a shorter run the other solvers are not even imported


def assemble(problem: Problem) -> Equations:
    name, equations = _choose(problem)
    warn_if_incomplete(problem, "quantum-kinetic", "the correlations")
    equations.expands_correlations = True
    equations.discretisation["solver"] = name
    return equations


def _choose(problem: Problem) -> tuple[str, Equations]:
    """By the estimates of time, which depend on the input alone, so that every machine makes the same choice."""
    wanted = problem.options["solver"]
    if wanted == "plain":
        from qkframework.levels.quantum_kinetic.plain import PlainEquations

        return "plain", PlainEquations(problem)

    direct = DirectSolver(problem)
    direct_seconds = direct.seconds or 0
    if wanted == "direct" or not problem.choices.long_run_solver or (wanted == "auto" and direct_seconds < _QUICK):
        return "direct", direct

    from qkframework.levels.quantum_kinetic.laplace.run import LaplaceSolver, obstacle_to_run

    if reason := obstacle_to_run(problem):
        if wanted == "laplace":
            raise InputError("levels.quantum-kinetic.solver", f"'laplace' cannot do this run: {reason}. Use 'auto'.")
        return "direct", direct
    laplace = LaplaceSolver(direct)
    if wanted == "laplace" or (laplace.seconds or math.inf) < direct_seconds:
        return "laplace", laplace
    return "direct", direct
