"""Says when the light of a run would come from trapped excitons, which most levels cannot follow."""

from qkframework.base.errors import warn
from qkframework.contracts.problem import Problem

_COLD = 40.0  # K; above this, phonons soon refill the light cone
_BURST = 15.0  # ps; until then the light comes from the excitons that were made inside the light cone


def warn_of_slow_emission(problem: Problem, level: str) -> None:
    """This holds for a run without any disorder too, since every real well has some."""
    if problem.emits and problem.lattice_temperature < _COLD and problem.duration > _BURST:
        warn(
            f"model.level: at {problem.lattice_temperature:g} K, real excitons sink into the traps of the random "
            f"potential and radiate from there. The level {level!r} does not follow them, and the emission of free "
            "excitons is far too slow. Use the level 'localized' for luminescence."
        )
