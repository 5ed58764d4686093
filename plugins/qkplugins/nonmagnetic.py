"""Spin-independent scattering of electron and hole at the impurities: J0e and J0h."""

import qkframework as qk


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.ImpurityCoupling]:
    spins = context.spins
    return [
        qk.ImpurityCoupling(side, context.material[f"j0_{side}"], spins.identity, spins.impurity_identity)
        for side in (("electron", "hole") if spins.has_hole else ("electron",))
    ]
