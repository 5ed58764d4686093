"""A short pulse that turns the electron's spin by the angle θ: ħθ g(t) s_axis, with a Gaussian g of unit area."""

import numpy as np

import qkframework as qk


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [
        qk.Parameter("angle", "deg", doc="by which the spin turns", minimum=-3600, maximum=3600),
        qk.Parameter("axis", default="x", doc="about which the spin turns", choices=("x", "y", "z")),
        qk.Parameter("center", "ps", doc="the time of the pulse's peak"),
        qk.Parameter("fwhm", "ps", doc="the full width of g at half its height", minimum=1e-3),
    ]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.TimeDependentHamiltonian]:
    given = context.parameters
    spin = context.spins.electron["xyz".index(given["axis"])]
    center, sigma = given["center"].m_as("ps"), given["fwhm"].m_as("ps") / np.sqrt(8 * np.log(2))
    peak = qk.Quantity(given["angle"].m_as("rad") / (np.sqrt(2 * np.pi) * sigma), "hbar/ps")
    return [
        qk.TimeDependentHamiltonian(
            matrix=peak * spin,
            envelope=lambda time: np.exp(-(((time - center) / sigma) ** 2) / 2),
            window=qk.Quantity([center - 6 * sigma, center + 6 * sigma], "ps"),  # leaves out 2e-9 of the angle
            time_scale=qk.Quantity(sigma, "ps"),
        )
    ]
