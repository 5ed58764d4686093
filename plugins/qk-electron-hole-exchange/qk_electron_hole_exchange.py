"""The short-range exchange between electron and hole: H = -(2/3) δ0 s·J + (δ1/2) (|x⟩⟨x| - |y⟩⟨y|).

δ0 lifts the bright heavy-hole excitons above the dark ones. δ1 splits the bright ones into the states that
x and y polarised light create, as it does in a well without fourfold symmetry.
"""

import numpy as np

import qkframework as qk


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [
        qk.Parameter("bright_dark_splitting", "meV", doc="δ0, bright above dark"),
        qk.Parameter("linear_splitting", "meV", default="0 meV", doc="δ1, x above y"),
    ]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.CarrierHamiltonian]:
    spins, parameters = context.spins, context.parameters
    s_dot_j = (spins.electron @ spins.hole).sum(axis=0)
    flip = np.outer(spins.ket(0.5, -1.5), spins.ket(-0.5, 1.5))  # |x⟩ and |y⟩ are their sum and difference
    return [
        qk.CarrierHamiltonian(-2 / 3 * parameters["bright_dark_splitting"] * s_dot_j),
        qk.CarrierHamiltonian(parameters["linear_splitting"] / 2 * (flip + flip.T)),
    ]
