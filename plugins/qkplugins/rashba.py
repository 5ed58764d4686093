"""Rashba coupling of the electron, which carries the share m_e/M of K: α (m_e/M)(K_y σ_x - K_x σ_y)."""

from typing import Any

import qkframework as qk


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [
        qk.Parameter(
            "alpha",
            "meV nm",
            doc="the Rashba constant of the electron",
            minimum=-1e4,
            maximum=1e4,
            plausible=(-100, 100),
        )
    ]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.WaveVectorHamiltonian]:
    electron_mass, hole_mass = context.excitons.masses
    strength = context.parameters["alpha"] * electron_mass / (electron_mass + hole_mass)
    sigma_x, sigma_y, _ = 2 * context.spins.electron

    def matrix(k_x: Any, k_y: Any) -> Any:
        return strength * (k_y * sigma_x - k_x * sigma_y)

    return [qk.WaveVectorHamiltonian(matrix)]
