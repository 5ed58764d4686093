"""The level `mean-field`: precession in the mean field, with no scattering at the impurities."""

from importlib import import_module

from qkframework.contracts.blocks import Custom, Disorder, JumpOperators, Loss, TimeDependentHamiltonian, Transitions
from qkframework.contracts.blocks.jumps import NodeJumps
from qkframework.contracts.hooks import hookimpl
from qkframework.contracts.level import Level


@hookimpl
def qk_levels() -> list[Level]:
    return [
        Level(
            "mean-field",
            lambda problem: import_module(f"{__name__}.equations").MeanField(problem),
            "precession in the mean field, with no scattering at the impurities",
            accepts=(Disorder, Transitions, Loss, JumpOperators, NodeJumps, TimeDependentHamiltonian, Custom),
            finite_barriers=True,
        )
    ]
