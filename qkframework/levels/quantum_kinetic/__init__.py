"""The level `quantum-kinetic`: exciton-impurity correlations to second order, with frozen impurities."""

from importlib import import_module

from qkframework.base.parameters import Parameter
from qkframework.contracts.blocks import Custom, Disorder, JumpOperators, Loss, TimeDependentHamiltonian, Transitions
from qkframework.contracts.hooks import hookimpl
from qkframework.contracts.level import Level

SOLVERS = ("auto", "direct", "laplace", "plain")


@hookimpl
def qk_levels() -> list[Level]:
    return [
        Level(
            "quantum-kinetic",
            lambda problem: import_module(f"{__name__}.choice").assemble(problem),
            "exciton-impurity correlations to second order, with frozen impurities",
            accepts=(Disorder, Transitions, Loss, JumpOperators, TimeDependentHamiltonian, Custom),
            finite_barriers=True,
            options=(Parameter("solver", default="auto", doc="how the equations are solved", choices=SOLVERS),),
        )
    ]
