"""The linear absorption spectrum, from the coherence that a short pulse leaves."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError, QKWarning
from qkframework.base.parameters import Parameter
from qkframework.base.units import to_array
from qkframework.contracts.blocks import Custom
from qkframework.physics.excitons import Excitons
from qkframework.physics.nodes import Nodes
from qkframework.physics.pulse_shapes import GaussianPulse
from qkframework.running.assembly import assemble
from qkframework.running.simulation import Simulation

_BROADENING = Parameter("broadening", "meV", positive=True)


def absorption(
    simulation: Simulation,
    detuning: Any = None,
    broadening: Any = "0.2 meV",
    *,
    photon_energy: Any = None,
    threads: int | None = None,
    progress: bool | Callable[[float], None] = True,
    **inputs: Any,
) -> xr.DataArray:
    """The absorption Im χ/π of the first pulse's polarisation, where χ(ω) = Σ_x D_x†(ω) Y_x(ω)/|D(ω)|².

    `detuning` is an array quantity, counted from the mean-field 1s line. `photon_energy` may take its place.
    Each line is broadened by a Lorentzian of half width `broadening`, and the heavy-hole 1s line has area one.
    Further keywords replace the simulation's.
    """
    simulation = simulation.replace(**inputs)
    if not simulation.pulses:
        raise InputError("pulses", "missing. The spectrum is that of the first pulse's polarisation.")
    width = _BROADENING.read(broadening).magnitude
    if detuning is not None and photon_energy is not None:
        raise InputError("photon_energy", "it takes the place of detuning, which is given too. Remove one of them.")

    # One short pulse on the line gives the problem whose frame is the zero of the detuning.
    probe = GaussianPulse(fwhm="10 fs", polarization=simulation.pulses[0].polarization, density="1e6 cm^-2")
    resonant = simulation.replace(pulses=[probe], start=None, stop="0.1 ps", step=None)
    with warnings.catch_warnings(action="ignore", category=QKWarning):  # they would be about this probe's run
        problem = assemble(resonant)[0]
    if not problem.lights:
        raise InputError("model.interactions", "none of them couples to light, so nothing is absorbed.")
    if photon_energy is not None:
        if problem.photon_energy is None:
            raise InputError("material.band_gap", "missing. An absolute photon energy needs it.")
        energies = to_array(photon_energy, "meV", "photon_energy").ravel() - problem.photon_energy
    elif detuning is not None:
        energies = to_array(detuning, "meV", "detuning").ravel()
    else:
        energies = np.arange(-15, 25, width / 4)
    if not energies.size:
        raise InputError("detuning", "expected at least one energy, got none.")

    susceptibility = None
    if not (problem.modulations or problem.has(Custom)):
        [light] = problem.lights
        equations = resonant.plan().equations
        susceptibility = equations.susceptibility(energies + 1j * width, light.dipole)
    if susceptibility is None:
        susceptibility = _from_a_run(simulation, energies, width, threads, progress)

    axes = {"detuning": (energies, "detuning from the mean-field 1s line")}
    if problem.photon_energy is not None:
        axes["photon_energy"] = (energies + problem.photon_energy, "photon energy")
    along = "detuning" if photon_energy is None else "photon_energy"
    return xr.DataArray(
        susceptibility.imag / math.pi,
        {name: (along, values, {"units": "meV", "long_name": meaning}) for name, (values, meaning) in axes.items()},
        along,
        name="absorption",
        attrs={"units": "1/meV", "long_name": "absorption", "broadening": f"{width} meV", "level": simulation.level},
    )


def _from_a_run(
    simulation: Simulation, energies: Array, width: float, threads: int | None, progress: bool | Callable[[float], None]
) -> Array:
    # The probe's spectrum covers the energies asked for, and the output step every energy that it excites.
    centre, reach = (energies.max() + energies.min()) / 2, max(np.ptp(energies) / 2, 5)
    sigma = HBAR / reach
    probe = GaussianPulse(
        field_fwhm=f"{sigma * math.sqrt(8 * math.log(2))} ps",
        detuning=f"{centre} meV",
        polarization=simulation.pulses[0].polarization,
        density="1e6 cm^-2",
    )
    # The end of the run makes the line ring, which shows most in its weak, far tails.
    stop = HBAR / width * math.log((1 + reach / width) / simulation.tolerance) + 6 * sigma
    probing = simulation.replace(pulses=[probe], start=None, stop=f"{stop} ps", step=f"{0.8 * sigma} ps")
    result = probing.run(threads=threads, progress=progress)
    nodes = Nodes.build(Excitons(simulation.well, simulation.exciton_states))
    times = result["time"].values
    drive = (result["drive_real"] + 1j * result["drive_imag"]).values
    coherence = np.einsum(
        "x,txs->ts", nodes.oscillator_amplitude, result["coherence_real"] + 1j * result["coherence_imag"]
    )

    # At the complex energy E + i·broadening the Fourier transform converges, and adds exactly a Lorentzian.
    susceptibility = np.empty(len(energies), dtype=complex)
    heavy = [label.endswith("3/2") for label in result["spin_state"].values]
    for index, energy in enumerate(energies):
        wave = np.exp((1j * (energy - centre) - width) * times / HBAR)
        field = wave @ drive
        susceptibility[index] = np.vdot(field, wave @ coherence) / np.vdot(field[heavy], field[heavy])
    return susceptibility
