"""The spins in the applied field: μ_B B·(g_e s - 2κ J) for the carriers, g_Mn μ_B B·S for each impurity."""

import numpy as np

import qkframework as qk


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.CarrierHamiltonian | qk.ImpurityHamiltonian]:
    material, spins = context.material, context.spins
    field = context.magnetic_field.m_as("T")
    if not field.any():
        return []
    electron, hole, impurity = (np.tensordot(field, spin, 1) for spin in (spins.electron, spins.hole, spins.impurity))
    carriers = material["electron_g"] * electron
    if hole.any():  # pinned holes do not feel a field in the plane
        carriers -= 2 * material["kappa"] * hole
    unit = qk.ureg.bohr_magneton * qk.ureg.tesla
    return [
        qk.CarrierHamiltonian(qk.Quantity(carriers, unit)),
        qk.ImpurityHamiltonian(qk.Quantity(material["mn_g"] * impurity, unit)),
    ]
