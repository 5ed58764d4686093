"""What the level refuses, and what it warns of."""

import math

from qkframework.base.constants import BOLTZMANN, HBAR
from qkframework.base.errors import InputError, warn
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.fields import Fields

_CLASSICAL = 0.1  # the impurity splitting over kT at which a spin-flip rate is 5 % off


def check_supported(problem: Problem) -> None:
    if problem.excitons.names != ("1s",):
        got = ", ".join(problem.excitons.names)
        raise InputError(
            "model.exciton_states", f"the level 'sampled' has 1s alone, got {got}. Set ['1s'], or choose another level."
        )


def check_backscattering(problem: Problem, fields: Fields) -> None:
    """Turning K round transfers 2K. On a mesh, a transfer beyond the cutoff's wave number acts as a smaller one."""
    if len(fields) and problem.initial is not None and (share := problem.initial.share_above(problem.cutoff / 4)) > 0.1:
        warn(
            f"numerics.cutoff: {share:.0%} of the excitons start above a quarter of the cutoff. The level 'sampled' "
            "scatters those backwards too strongly. Raise the cutoff to four times their kinetic energy, or more."
        )


def check_classical(problem: Problem, fields: Fields) -> None:
    """True impurities give flip rates in the ratio 1 : exp(-splitting/kT). A classical field gives both their mean."""
    temperature = min((layer.temperature for layer in problem.layers if layer.density), default=math.inf)
    splitting, thermal = HBAR * fields.frequency.max(initial=0), BOLTZMANN * temperature
    if splitting > _CLASSICAL * thermal:
        off = (1 - math.exp(-splitting / max(thermal, 1e-9))) / 2
        warn(
            f"conditions.temperature: the impurity spins are split by {splitting:.2g} meV, which is not small against "
            f"kT = {thermal:.2g} meV. The level 'sampled' flips spins up and down alike, so the faster flip is "
            f"{off:.0%} too slow. That matters for the electron spin along the field, above all at late times. The "
            "spin across the field depends, to lowest order, only on the sum of the two rates, which is right."
        )
