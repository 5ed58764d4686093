"""Scattering in a nonmagnetic alloy, such as the Mg in (Cd,Mg)Te, which takes the share y of the cations.

    ⟨V_c(R) V_c'(R')⟩ = N0 y(1 - y) J_c J_c' ∫|u_c|²|u_c'|² dz δ(R - R')

N0 J_c is the slope of the carrier's band edge in y. The integral runs over the layer that holds the alloy.
"""

import numpy as np

import qkframework as qk


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.Disorder]:
    blocks = []
    for layer, material in context.layers:
        if "alloy_fraction" in material:
            y = material["alloy_fraction"]
            # The barrier's share describes the step to the well, so it serves for an alloy in either layer.
            valence_share = (context.barrier or material)["valence_share"]
            shares = np.array([1 - valence_share, valence_share])
            couplings = np.outer(shares, shares) * (material["alloy_gap_slope"] * context.cation_volume) ** 2
            overlaps = qk.Quantity(layer.overlaps, "1/nm")
            blocks.append(qk.Disorder(y * (1 - y) / context.cation_volume * couplings * overlaps))
    return blocks
