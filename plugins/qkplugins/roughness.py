"""Scattering at two rough interfaces, of height Δ and correlation length Λ.

Where the well is wider, both subbands lie lower. If Λ is well below the exciton's radius, that is a white potential:

    ⟨V_c(R) V_c'(R')⟩ = 2π Δ² Λ² (dE_c/dd)(dE_c'/dd) δ(R - R')
"""

import numpy as np

import qkframework as qk


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [
        qk.Parameter(
            "height", "nm", doc="Δ, the root mean square of an interface's height", minimum=0, plausible=(0, 1)
        ),
        qk.Parameter(
            "correlation_length",
            "nm",
            doc="Λ, the size of an island; well below the exciton's radius",
            minimum=0,
            plausible=(0, 6),
        ),
    ]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.Disorder]:
    height, length = context.parameters["height"], context.parameters["correlation_length"]
    slopes = [subband.energy_slope for subband in context.subbands]
    return [qk.Disorder(2 * np.pi * (height * length) ** 2 * qk.Quantity(np.outer(slopes, slopes), "meV^2/nm^2"))]
