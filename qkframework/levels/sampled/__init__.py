"""The level `sampled`: the exciton's spinor in random impurity fields, with no correlation expansion.

equations   the equation and its split step in plain NumPy: start here
fast        the same for several samples at once in vector registers, with its loops in `kernels`
evolution   the order of free motion, potential, light and jumps within a step
readout     from the spinors to the readings
curves      from the readings to the outputs at any time
sampler     a batch of samples, from their seeds to their outputs
level       the average over the samples

relaxation  jump operators as random spin matrices
companions  spinors without disorder, which cancel most of the noise of those
sectors     when a sample needs only one of the hole's states at a time
closed_form the outputs that disorder cannot change
fading      when a run may stop stepping

resolution  how large a box and how short a step the tolerance needs
schedule    the steps, and the light that enters in each
cost        the samples, the time and the memory that a run takes
checks      what the level refuses, and what it warns of

The box, the random fields and the averaging are in `levels.ensemble`.
"""

from importlib import import_module

from qkframework.base.parameters import Parameter
from qkframework.contracts.blocks import Disorder, JumpOperators, Loss, TimeDependentHamiltonian, WaveVectorHamiltonian
from qkframework.contracts.hooks import hookimpl
from qkframework.contracts.level import Level
from qkframework.levels.ensemble import OPTIONS

_SOLVER = Parameter("solver", default="fast", doc="how the equation is solved", choices=("fast", "plain"))


@hookimpl
def qk_levels() -> list[Level]:
    return [
        Level(
            "sampled",
            lambda problem: import_module(f"{__name__}.level").Sampled(problem),
            "an average over frozen, classical impurity fields, with no correlation expansion",
            accepts=(Disorder, Loss, JumpOperators, TimeDependentHamiltonian, WaveVectorHamiltonian),
            finite_barriers=True,
            reserved_names=".*_error",
            options=(*OPTIONS, _SOLVER),
        )
    ]
