"""The exchange of the electron with the impurity spins: J_sd s·S."""

import qkframework as qk


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.ImpurityCoupling]:
    material, spins = context.material, context.spins
    j_sd = material["j_sd"] if "n0_alpha" not in material else -material["n0_alpha"] * context.cation_volume
    return [qk.ImpurityCoupling("electron", j_sd, spins.electron, spins.impurity)]
