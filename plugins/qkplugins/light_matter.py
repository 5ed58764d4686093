"""The dipole coupling of each pulse to the excitons at K = 0, in the rotating-wave approximation.

σ- = |↑,-3/2⟩ - |↓,-1/2⟩/√3      σ+ = -|↓,+3/2⟩ + |↑,+1/2⟩/√3      x = (σ- - σ+)/√2      y = i(σ- + σ+)/√2
"""

import numpy as np
from numpy.typing import NDArray

import qkframework as qk


def dipoles(context: qk.Context) -> NDArray[np.complex128]:
    """The spin states that x and y polarised light create, shape (2, spin)."""
    ket = context.spins.ket
    minus = ket(0.5, -1.5) - ket(-0.5, -0.5) / np.sqrt(3)
    plus = -ket(-0.5, 1.5) + ket(0.5, 0.5) / np.sqrt(3)
    return np.array([minus - plus, 1j * (minus + plus)]) / np.sqrt(2)


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.Drive]:
    return [_drive(pulse, context) for pulse in context.pulses]


def _drive(pulse: qk.Pulse, context: qk.Context) -> qk.Drive:
    scale = np.exp(1j * pulse.phase.m_as("rad")) / pulse.area()
    return qk.Drive(
        dipole=pulse.jones_vector @ dipoles(context),
        envelope=lambda time: scale * pulse.envelope(time),
        density=pulse.density,
        absorbed_fluence=None if pulse.fluence is None else pulse.absorbed_share * pulse.fluence,
        detuning=pulse.detuning,
        photon_energy=pulse.absolute_energy,
        center=pulse.center,
        window=qk.Quantity(np.array(pulse.window()), "ps"),
        time_scale=qk.Quantity(pulse.time_scale(), "ps"),
        breaks=qk.Quantity(pulse.breaks(), "ps"),
    )
