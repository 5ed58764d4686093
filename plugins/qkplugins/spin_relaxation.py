"""Relaxation of the carrier spins by causes other than the impurities, as jump operators L.

hole       L = |±3/2⟩⟨∓3/2|/√(2τ_h), so that J_z decays as exp(-t/τ_h)
electron   L = s_i/√τ_e for i = x, y, z, so that each component of s decays as exp(-t/τ_e)

They fill all spin states alike, unless they are `thermal`. The spins then relax to the lattice's temperature.
"""

import numpy as np

import qkframework as qk


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [
        qk.Parameter("hole_time", "ps", None, "in which the heavy hole's spin decays to 1/e", minimum=1e-3),
        qk.Parameter("electron_time", "ps", None, "in which the electron's spin decays to 1/e", minimum=1e-3),
        qk.Parameter("thermal", default=False, doc="relax to the thermal spin, and not to zero", kind=bool),
    ]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.JumpOperators]:
    spins, thermal, blocks = context.spins, context.parameters["thermal"], []
    if (hole_time := context.parameters["hole_time"]) is not None:
        if not spins.has_hole:
            raise qk.InputError("plugins.spin-relaxation.hole_time", "free electrons have no hole. Remove it.")
        flip_up = sum(np.outer(spins.ket(s, 1.5), spins.ket(s, -1.5)) for s in (0.5, -0.5))
        blocks.append(qk.JumpOperators(1 / (2 * hole_time), np.array([flip_up, np.transpose(flip_up)]), thermal))
    if (electron_time := context.parameters["electron_time"]) is not None:
        blocks.append(qk.JumpOperators(1 / electron_time, spins.electron, thermal))
    if not blocks:
        raise qk.InputError("plugins.spin-relaxation", "expected hole_time, electron_time or both, as in '5 ps'.")
    return blocks
