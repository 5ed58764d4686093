"""Spontaneous emission from the optically active spin states at K = 0.

H gains -(iħ/2τ) |φ(0)/φ_1s(0)|² Σ_σ |σ⟩⟨σ| at each bright node, with the dipole vectors |σ±⟩ of the drive.
So the coherence, the density and the correlations decay alike, and dark spin states do not.
"""

from typing import Any

import numpy as np

import qkframework as qk
from qkplugins.light_matter import dipoles


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [qk.Parameter("lifetime", "ps", doc="of the bright 1s heavy-hole exciton at K = 0", minimum=0.01)]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.Loss]:
    lifetime, active = context.parameters["lifetime"], dipoles(context)

    def rate(nodes: qk.Nodes) -> Any:
        strength = np.zeros(len(nodes))
        strength[nodes.bright] = nodes.oscillator_amplitude**2
        return strength / lifetime

    return [qk.Loss(rate, active.T @ active.conj())]
