"""A homogeneous width of the exciton's line, from any cause that leaves the excitons and their spins as they are.

The jump operator L = √(fwhm/ħ) is a multiple of the identity. It damps the coherence at fwhm/2ħ, and nothing else.
"""

import qkframework as qk


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [qk.Parameter("fwhm", "meV", doc="the full width of the Lorentzian", minimum=0, plausible=(0, 30))]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.JumpOperators]:
    if not context.spins.has_hole:
        raise qk.InputError("model.interactions", "free electrons have no optical line. Leave 'line-width' out.")
    return [qk.JumpOperators(context.parameters["fwhm"] / qk.ureg.hbar, context.spins.identity)]
