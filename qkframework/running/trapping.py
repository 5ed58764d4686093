"""Says when the light of a run would come from trapped excitons, which most levels cannot follow."""

import numpy as np

from qkframework.base.errors import warn
from qkframework.contracts.problem import Problem

_COLD = 40.0  # K; above this, phonons refill the light cone within picoseconds
_BURST = 15.0  # ps; until then the light comes from the excitons that were made inside the light cone
_LIGHT_CONE = 0.05  # meV; about the largest kinetic energy at which a free exciton radiates


def warn_of_slow_emission(problem: Problem, level: str) -> None:
    """Disorder that broadens the states beyond the light cone lets them radiate without waiting for a phonon."""
    if not (problem.emits and problem.lattice_temperature < _COLD and problem.duration > _BURST):
        return
    # By the golden rule, an exciton at rest has the width ħΓ = Σ_jk M_jk C_j C_k M/ħ².
    scattering = problem.scattering
    strength = np.einsum("jk,jmn,knm->m", scattering.covariance, scattering.carrier, scattering.carrier).real
    if strength.max() / (2 * problem.excitons.dispersion) > _LIGHT_CONE:
        warn(
            f"model.level: at {problem.lattice_temperature:g} K, excitons sink into the traps of the random potential "
            f"and radiate from there. The level {level!r} does not follow them, and the emission of free excitons is "
            "far too slow. Use the level 'localized' for luminescence."
        )
