"""The calculations behind the paper's figures."""

from typing import Any

import attrs
import numpy as np
import xarray as xr

import qkframework as qk

STOP = "20 ps"
Runs = dict[str, dict[str, xr.Dataset]]  # by material, and by the name of the curve


def simulation(material: str) -> qk.Simulation:
    """A 10 nm well with 5 % of manganese, at zero field, after a resonant circular pulse of 100 fs."""
    return qk.Simulation(
        well=qk.QuantumWell(qk.material(material, mn_fraction=0.05), width="10 nm"),
        pulses=[qk.GaussianPulse(field_fwhm="100 fs", polarization="sigma-")],
        tolerance=1e-5,  # the smallest overshoot is 1e-3
        start="-0.5 ps",
        step="25 fs",
    )


def all_runs() -> tuple[Runs, xr.Dataset]:
    """All that needs a solver. `qk reproduce` computes it in a second process, while the first one draws."""
    return {material: spin_runs(material) for material in ("CdMnTe", "ZnMnSe")}, energies()


def spin_runs(material: str) -> dict[str, xr.Dataset]:
    """The curves of one panel of figure 2."""
    full = simulation(material)
    variants = {
        "quantum kinetic": full,
        "no nonmagnetic": full.without("nonmagnetic"),
        "no pd": full.without("pd"),
        "sd only": full.without("pd", "nonmagnetic"),
        "Markov": full.at_level("markov"),
        "half rate": full.at_level("markov", half_rate=True),
        "mean field": full.at_level("mean-field"),
    }
    wanted = {"quantum kinetic": ["electron_spin", "total_energy"]}  # its drift is printed
    return {
        name: variant.run(STOP, threads=1, variables=wanted.get(name, ["electron_spin"]))
        for name, variant in variants.items()
    }


def energies() -> xr.Dataset:
    """The inset of figure 2(a), in meV for each exciton that is there after the pulse."""
    result = simulation("CdMnTe").run("3 ps", threads=1, step="10 fs", correlation_energies=True)
    return result[["kinetic_energy", "correlation_energy", "total_energy"]] / result["population"].values[-1]


@attrs.frozen(eq=False)
class Rates:
    """Figure 1, over wave numbers in 1/nm. The rates are in 1/ps."""

    wave_numbers: Any
    form_factor: Any
    exciton: Any
    electron: float
    bastard: Any
    printed_bastard: Any

    @classmethod
    def of(cls, material: str) -> "Rates":
        case = simulation(material)
        wave_numbers = qk.Quantity(np.linspace(0, 1, 101), "1/nm")
        exciton = qk.markov_rates(case, wave_numbers)["longitudinal_rate"].values
        return cls(
            wave_numbers.magnitude,
            qk.form_factor(qk.Excitons(case.well), wave_numbers[:, None], wave_numbers),
            exciton,
            qk.free_electron_rate(case).m_as("1/ps"),
            qk.bastard_fit(wave_numbers, exciton),
            qk.bastard_fit(wave_numbers, exciton, printed=True),
        )
