"""Chooses how the quantum kinetic equations are solved. The result records the choice as `solver`."""

from qkframework.contracts.level import Equations
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.custom import warn_if_incomplete
from qkframework.levels.quantum_kinetic.fast import QuantumKinetic


def assemble(problem: Problem) -> Equations:
    name = problem.options["solver"]
    if name == "auto":
        name = "direct"
    equations = _equations(name, problem)
    warn_if_incomplete(problem, "quantum-kinetic", "the correlations")
    equations.expands_correlations = True
    equations.discretisation["solver"] = name
    return equations


def _equations(name: str, problem: Problem) -> Equations:
    if name == "plain":
        from qkframework.levels.quantum_kinetic.plain import PlainEquations  # few runs need it

        return PlainEquations(problem)
    return QuantumKinetic(problem)
