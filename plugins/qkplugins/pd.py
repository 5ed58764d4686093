"""The exchange of the hole with the impurity spins: J_pd J·S/3."""

import qkframework as qk


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.ImpurityCoupling]:
    material, spins = context.material, context.spins
    j_pd = material["j_pd"] if "n0_beta" not in material else -material["n0_beta"] * context.cation_volume
    return [qk.ImpurityCoupling("hole", j_pd, spins.hole / 3, spins.impurity)]
