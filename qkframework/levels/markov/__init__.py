"""The level `markov`: golden-rule scattering at the impurities, with no memory."""

from importlib import import_module

from qkframework.base.parameters import Parameter
from qkframework.contracts.blocks import Custom, Disorder, JumpOperators, Loss, TimeDependentHamiltonian, Transitions
from qkframework.contracts.blocks.jumps import NodeJumps
from qkframework.contracts.hooks import hookimpl
from qkframework.contracts.level import Level


@hookimpl
def qk_levels() -> list[Level]:
    return [
        Level(
            "markov",
            lambda problem: import_module(f"{__name__}.equations").Markov(problem),
            "golden-rule scattering at the impurities, with no memory",
            accepts=(Disorder, Transitions, Loss, JumpOperators, NodeJumps, TimeDependentHamiltonian, Custom),
            finite_barriers=True,
            options=(
                Parameter("half_rate", default=False, doc="count the bottom of a parabola half", kind=bool),
                Parameter("frequency_shift", default=False, doc="add the principal-value part", kind=bool),
            ),
        )
    ]
