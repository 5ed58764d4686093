"""The level `sampled`: the exciton's spinor in random impurity fields, with no correlation expansion.

iħ dψ/dt = (ħ²K²/2M + H + Σ_j C_j b_j(R, t)) ψ - D(t)

resolution   how large a box and how short a step the tolerance needs
schedule     the steps, and the light that enters in each
propagation  the split step, with `kernels` for its pointwise work
relaxation   jump operators as random spin matrices
evolution    the order of all these within a step
readings     from the spinors to the outputs
sampler      a batch of samples, from their seeds to their outputs
equations    the checks, the memory and the outputs
"""

from importlib import import_module

from qkframework.contracts.blocks import Disorder, JumpOperators, Loss, TimeDependentHamiltonian, WaveVectorHamiltonian
from qkframework.contracts.hooks import hookimpl
from qkframework.contracts.level import Level
from qkframework.levels.ensemble import OPTIONS


@hookimpl
def qk_levels() -> list[Level]:
    return [
        Level(
            "sampled",
            lambda problem: import_module(f"{__name__}.equations").Sampled(problem),
            "an average over frozen, classical impurity fields, with no correlation expansion",
            accepts=(Disorder, Loss, JumpOperators, TimeDependentHamiltonian, WaveVectorHamiltonian),
            finite_barriers=True,
            options=OPTIONS,
        )
    ]
