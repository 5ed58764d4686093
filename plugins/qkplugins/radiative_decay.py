"""Spontaneous emission from the optically active spin states.

H gains -(iħ/2τ) |φ(0)/φ_1s(0)|² Σ_σ |σ⟩⟨σ|, with the dipole vectors |σ±⟩ of the drive. So the coherence, the density
and the correlations decay alike, and dark spin states do not.

Without a refractive index n_r this acts at K = 0 alone. With one it acts in the whole light cone, K < n_r E/ħc, where E
is the energy of the 1s line, and the result holds the emitted light.
"""

from typing import Any

import numpy as np

import qkframework as qk
from qkplugins.light_matter import dipoles


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [
        qk.Parameter(
            "lifetime", "ps", doc="of the bright 1s heavy-hole exciton at K = 0", minimum=0.01, plausible=(0.1, 2000)
        ),
        qk.Parameter(
            "refractive_index", default=None, doc="opens the light cone", minimum=1, maximum=10, plausible=(2, 4.5)
        ),
    ]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.Loss]:
    if not context.spins.has_hole:
        raise qk.InputError("model.interactions", "free electrons cannot radiate. Leave 'radiative-decay' out.")
    lifetime, index = context.parameters["lifetime"], context.parameters["refractive_index"]
    edge = 0.0 if index is None else _cone_edge(context, index)

    def rate(nodes: qk.Nodes) -> Any:
        strength = np.zeros(len(context.excitons.states))  # of each state; only s states have a bright node
        strength[nodes.state[nodes.bright]] = nodes.oscillator_amplitude**2
        radiating = nodes.bright if index is None else _share_below(edge, nodes)
        return radiating * strength[nodes.state] / lifetime

    active = dipoles(context)
    return [qk.Loss(rate, active.T @ active.conj(), edges=qk.Quantity(edge, "meV"), radiative=index is not None)]


def _cone_edge(context: qk.Context, index: float) -> float:
    """The kinetic energy in meV at K = n_r E/ħc."""
    wave_number = (index * context.line_energy / qk.Quantity(1, "hbar * speed_of_light")).m_as("1/nm")
    return context.excitons.dispersion * wave_number**2


def _share_below(edge: float, nodes: qk.Nodes) -> Any:
    """How much of each node's cell lies below a kinetic energy. A cell without a width lies on one side."""
    lower, upper = nodes.cell.T
    share = np.divide(edge - lower, upper - lower, out=np.where(lower < edge, 1.0, 0.0), where=upper > lower)
    return share.clip(0, 1).round(9)  # a cell that ends at the edge does so only up to rounding
