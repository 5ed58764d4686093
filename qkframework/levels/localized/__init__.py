"""The level `localized`: rate equations among the eigenstates of each sample of the random potential.

equations    the eigenstates, the golden rule and the rate equations in plain NumPy: start here
waves        the plane waves of the box, and their kinetic energies
baths        S(Q, ε) of phonons, impurity flips and jump operators
losses       Γ of the light cone, and of other losses
sources      the states that pulses, continuous light and distributions fill
model        all that the samples of a run have in common
sample       one sample, from its seed to its populations
readings     from the populations to the outputs
spectra      from the populations to the spectra
resolution   how large a box and how many states the tolerance needs
checks       what the level refuses, and what it warns of
level        the cost of a run, and the average over its samples

The box, the random fields and the averaging are in `levels.ensemble`.
"""

from importlib import import_module

from qkframework.base.parameters import Parameter
from qkframework.contracts.blocks import Disorder, JumpOperators, Loss, Transitions
from qkframework.contracts.hooks import hookimpl
from qkframework.contracts.level import Level
from qkframework.levels.ensemble import OPTIONS

FLIP_WIDTH = Parameter(
    "flip_width", "meV", "0.1 meV", "by which a spin flip may miss its energy", minimum=1e-3, maximum=10
)


@hookimpl
def qk_levels() -> list[Level]:
    return [
        Level(
            "localized",
            lambda problem: import_module(f"{__name__}.level").Localized(problem),
            "rate equations among excitons that are trapped in the random potential, for luminescence",
            accepts=(Disorder, Loss, JumpOperators, Transitions),
            finite_barriers=True,
            reserved_names=".*_error|emission_spectrum|absorption_spectrum|time_resolved_spectrum|emission_energy",
            traps_excitons=True,
            options=(*OPTIONS, FLIP_WIDTH),
        )
    ]
