"""The levels whose equations are linear in the densities. Solvers are imported when a run needs them."""

from importlib import import_module

from qkframework.base.hooks import hookimpl
from qkframework.base.parameters import Parameter
from qkframework.contracts.blocks import Custom, Loss, Transitions
from qkframework.contracts.level import Level


def _level(name: str, doc: str, *options: Parameter) -> Level:
    module = f"{__name__}.{name.replace('-', '_')}"
    return Level(
        name, lambda problem: import_module(module).assemble(problem), doc, (Transitions, Loss, Custom), options
    )


@hookimpl
def qk_levels() -> list[Level]:
    return [
        _level("mean-field", "precession in the mean field, with no scattering at the impurities"),
        _level(
            "markov",
            "golden-rule scattering at the impurities, with no memory",
            Parameter("half_rate", default=False, doc="count the bottom of a parabola half", kind=bool),
            Parameter("frequency_shift", default=False, doc="add the principal-value part", kind=bool),
        ),
        _level("quantum-kinetic", "exciton-impurity correlations to second order, with frozen impurities"),
    ]
