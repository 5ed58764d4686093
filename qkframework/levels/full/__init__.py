"""The level `full`: repeated scattering at one impurity, and impurities that feel the excitons.

motion        the equations of the excitons and of the impurities
correlations  those of their correlations, with `kernel` for the costly part
scatterers    the impurities and any independent disorder, in one form
symmetry      the spin operators, cut down to what the excitation can reach
harmonics     the form factors by angular channel
depths        the points along z
resolution    how many harmonics and points the tolerance needs
equations     the run, its cost and its outputs
"""

from importlib import import_module

from qkframework.base.parameters import Parameter
from qkframework.contracts.blocks import Disorder, JumpOperators, Loss, TimeDependentHamiltonian
from qkframework.contracts.hooks import hookimpl
from qkframework.contracts.level import Level

OPTIONS = (
    Parameter("type_iii", default=True, doc="keep repeated scattering at one impurity", kind=bool),
    Parameter("impurity_dynamics", default=True, doc="let the impurity spins evolve", kind=bool),
    Parameter("harmonics", default=None, doc="that scatter repeatedly", kind=int, minimum=1, maximum=200),
    Parameter("z_points", default=None, doc="in half of each layer with impurities", kind=int, minimum=1, maximum=200),
)


@hookimpl
def qk_levels() -> list[Level]:
    return [
        Level(
            "full",
            lambda problem: import_module(f"{__name__}.equations").CompleteEquations(problem),
            "the complete equations: repeated scattering at one impurity, and evolving impurity spins",
            accepts=(Disorder, JumpOperators, TimeDependentHamiltonian, Loss),
            options=OPTIONS,
            finite_barriers=True,
            reserved_names="impurity_spin|impurity_spin_transfer|z",
        )
    ]
