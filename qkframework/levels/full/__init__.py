"""The level `full`: repeated scattering at one impurity, and impurities that feel the excitons.

symmetry    the spin operators, cut down to what the excitation can reach
harmonics   the form factors by angular channel
resolution  the z points, and how many of them and of the harmonics the tolerance needs
motion      the equations of motion, with `kernel` for their costly part
stepper     the integrator
equations   the layout, the memory and the outputs
"""

from importlib import import_module

from qkframework.base.parameters import Parameter
from qkframework.contracts.hooks import hookimpl
from qkframework.contracts.level import Level

OPTIONS = (
    Parameter("type_iii", default=True, doc="keep repeated scattering at one impurity", kind=bool),
    Parameter("impurity_dynamics", default=True, doc="let the impurity spins evolve", kind=bool),
    Parameter("harmonics", default=None, doc="that scatter repeatedly", kind=int, minimum=1, maximum=200),
    Parameter("z_points", default=None, doc="in half of the well", kind=int, minimum=1, maximum=200),
)


@hookimpl
def qk_levels() -> list[Level]:
    return [
        Level(
            "full",
            lambda problem: import_module(f"{__name__}.equations").assemble(problem),
            "the complete equations: repeated scattering at one impurity, and evolving impurity spins",
            options=OPTIONS,
        )
    ]
