"""The linear absorption spectrum of one polarisation, with all the terms of a run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from qkframework.base.errors import InputError, check_alternatives
from qkframework.base.parameters import Parameter
from qkframework.base.units import to_array
from qkframework.optics import doubts
from qkframework.optics.line_shape import susceptibility
from qkframework.optics.unpumped import Unpumped
from qkframework.running.probing import instantly_lit
from qkframework.running.simulation import Simulation
from qkframework.studies.spectra import ENERGY_AXES, controlled, each_warning_once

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
    """The absorption Im χ/π of the first pulse's polarisation, for a light that arrives at that pulse's centre.

    `detuning` is an array quantity, counted from the mean-field 1s line. `photon_energy` may take its place.
    Each line is broadened by a Lorentzian of half width `broadening`, and the heavy-hole 1s line has area one.
    With samples, the coordinate `error` holds the standard errors. Further keywords replace the simulation's.
    """
    simulation = simulation.replace(**inputs)
    if not simulation.pulses:
        raise InputError("pulses", "missing. The spectrum is that of the first pulse's polarisation.")
    width = _BROADENING.read(broadening).magnitude
    check_alternatives({"detuning": detuning, "photon_energy": photon_energy}, required=False)
    pulse = simulation.pulses[0]
    well = Unpumped.of(*instantly_lit(simulation, [pulse.polarization], pulse.center.magnitude), width)
    if photon_energy is not None:
        if well.photon_energy is None:
            raise InputError("material.band_gap", "missing. An absolute photon energy needs it.")
        energies = to_array(photon_energy, "meV", "photon_energy").ravel() - well.photon_energy
    elif detuning is not None:
        energies = to_array(detuning, "meV", "detuning").ravel()
    else:
        energies = np.arange(-15, 25, width / 4)
    if not energies.size:
        raise InputError("detuning", "expected at least one energy, got none.")

    with controlled(threads, progress, simulation.level) as control, each_warning_once():
        doubts.check_spectrum(well, absolute=photon_energy is not None)
        chi, samples = susceptibility(well, energies, control)
    strength = np.linalg.norm(well.problem.spins.heavy @ well.lines.dipoles) ** 2
    found = chi.map(lambda values: values[..., 0, 0].imag / (math.pi * strength))

    along = "detuning" if photon_energy is None else "photon_energy"
    coords = {"detuning": (along, energies, {"units": "meV", "long_name": "detuning from the mean-field 1s line"})}
    if well.photon_energy is not None:
        coords["photon_energy"] = (along, energies + well.photon_energy, ENERGY_AXES["photon_energy"])
    if samples:
        coords["error"] = (along, found.error, {"units": "1/meV", "long_name": "standard error: absorption"})
    notes = {"units": "1/meV", "long_name": "absorption", "broadening": f"{width} meV", "level": simulation.level}
    return xr.DataArray(found.mean, coords, along, name="absorption", attrs=notes)
