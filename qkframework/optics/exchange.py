"""The Hartree-Fock constants of a 1s exciton at rest. Carriers of density ρ block it by A ρ, and shift it by X ρ.

    A = ∫φ_k³ / ∫φ_k        X = ∫φ_k⁴ (ħ²k²/2μ - E_1s) - ∫d²r V(r) g(r)²        g(r) = ∫φ_k² exp(ik·r)

∫ stands for ∫d²k/4π², and V > 0 is the attraction of electron and hole.
"""

import math

import numpy as np

from qkframework.physics.excitons import Excitons

_STEP = 0.05  # in the logarithm of k and of r


def blocking_and_shift(excitons: Excitons) -> tuple[float, float]:
    """A in nm² and X in meV nm². With φ(r) = Σ c exp(-α r²), each transform is a sum of Gaussians too."""
    state = excitons.state("1s")
    alpha, c, kappa = state.exponents, state.coefficients, excitons.decay_constant(state)
    dispersion = -state.energy / kappa**2  # ħ²/2μ

    k = kappa * np.exp(np.arange(-8, 6, _STEP))
    dk = _STEP * k**2 / (2 * math.pi)
    phi_k = np.exp(-np.outer(k**2, 0.25 / alpha)) @ (math.pi * c / alpha)
    blocking = dk @ phi_k**3 / c.sum()  # ∫φ_k = φ(r = 0)
    kinetic_part = dk @ (phi_k**4 * (dispersion * k**2 - state.energy))

    r = np.exp(np.arange(-12, math.log(9), _STEP)) / kappa
    dr = _STEP * 2 * math.pi * r**2
    sums = np.add.outer(alpha, alpha)
    g = np.exp(-np.outer(r**2, np.outer(alpha, alpha) / sums)) @ (math.pi * np.outer(c, c) / sums).ravel()
    # V follows from the equation that φ solves: V φ = -(ħ²/2μ) ∇²φ - E_1s φ.
    exponent = np.outer(r**2, alpha)
    laplacian = (4 * (exponent - 1) * np.exp(-exponent)) @ (alpha * c)
    attraction = -dispersion * laplacian / state.radial(r) - state.energy
    return float(blocking), float(kinetic_part - dr @ (attraction * g**2))
