"""Relaxation of the carrier spins by causes other than the impurities, as jump operators L.

hole       L = |±3/2⟩⟨∓3/2|/√(2τ_h), so that J_z decays as exp(-t/τ_h)
electron   L = s_i/√τ_e for i = x, y, z, so that each component of s decays as exp(-t/τ_e)
"""

import numpy as np

import qkframework as qk


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [
        qk.Parameter("hole_time", "ps", None, "in which the heavy hole's spin decays to 1/e", minimum=1e-3),
        qk.Parameter("electron_time", "ps", None, "in which the electron's spin decays to 1/e", minimum=1e-3),
    ]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.JumpOperators]:
    spins, blocks = context.spins, []
    if (hole_time := context.parameters["hole_time"]) is not None:
        flip_up = sum(np.outer(spins.ket(s, 1.5), spins.ket(s, -1.5)) for s in (0.5, -0.5))
        blocks.append(qk.JumpOperators(1 / (2 * hole_time), np.array([flip_up, np.transpose(flip_up)])))
    if (electron_time := context.parameters["electron_time"]) is not None:
        blocks.append(qk.JumpOperators(1 / electron_time, spins.electron))
    if not blocks:
        raise qk.InputError("plugins.spin-relaxation", "expected hole_time, electron_time or both, as in '5 ps'.")
    return blocks
