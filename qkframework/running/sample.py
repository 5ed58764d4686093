"""What the sample is, before any dynamics: its subbands, its exciton, and the lines in a field along z."""

from typing import Any

import numpy as np
import xarray as xr

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, check_kind, without_warnings
from qkframework.base.units import Quantity, to_array
from qkframework.contracts.disorder import nonmagnetic_shift
from qkframework.contracts.outputs import Series, labels, to_dataset
from qkframework.contracts.problem import Problem
from qkframework.contracts.signals import POLARIZATIONS
from qkframework.physics.distributions import HotExcitons
from qkframework.physics.form_factors import SIDES
from qkframework.physics.well import QuantumWell
from qkframework.running.assembly import assemble
from qkframework.running.simulation import Simulation

_BRIGHT = {"sigma+": (-0.5, 1.5), "sigma-": (0.5, -1.5)}  # s_z and J_z of the heavy-hole exciton that each creates
_BOHR_MAGNETON = Quantity(1, "bohr_magneton").m_as("meV/T")


def sample(simulation: Simulation | QuantumWell, fields: Any = None, temperatures: Any = None) -> xr.Dataset:
    """The subbands, the binding energy, and the σ+ and σ- lines against a field along z and the temperature.

    `fields` and `temperatures` are quantities or lists of them. By default they are 0 to 5 T, and the
    temperature of the simulation's impurities. The lines are NaN if the material has no band gap; their `splitting`
    needs none.
    """
    if isinstance(simulation, QuantumWell):
        simulation = Simulation(simulation)
    check_kind(simulation, Simulation, "simulation", "a qk.Simulation or a qk.QuantumWell")
    field = np.linspace(0, 5, 21) if fields is None else to_array(fields, "T", "fields").ravel()
    temperature = to_array(
        _of_the_impurities(simulation) if temperatures is None else temperatures, "K", "temperatures"
    ).ravel()
    if not (len(field) and len(temperature)):
        raise InputError("fields", "expected at least one field and one temperature.")

    problem = static_problem(simulation, np.abs(field).max(), temperature.min())  # which warns of the worst case
    with without_warnings():
        shifts = np.array([[line_shifts(static_problem(simulation, b, t)) for t in temperature] for b in field])
    well, excitons = simulation.well, problem.excitons
    line = excitons.line_energy().m_as("meV") if "band_gap" in well.material else np.nan
    width = well.width.magnitude
    z = np.linspace(-1, 1, 801) * (width / 2 + max(width / 4, *(4 / subband.decay for subband in well.subbands)))
    outside = np.abs(z) > width / 2

    carrier, lines = ("carrier",), ("field", "temperature", "polarization")
    return to_dataset(
        {
            "subband_energy": Series([band.energy for band in well.subbands], carrier, "meV", "subband energy"),
            "band_offset": Series(list(well.offsets), carrier, "meV", "height of the barriers"),
            "barrier_share": Series(
                [band.barrier_share for band in well.subbands], carrier, "1", "share in the barriers"
            ),
            "binding_energy": Series(-excitons.state("1s").energy, (), "meV", "binding energy of the 1s exciton"),
            "zero_field_line": Series(line, (), "meV", "1s line at zero field"),
            "line": Series(line + shifts, lines, "meV", "photon energy of the 1s line"),
            "splitting": Series(shifts[..., 0] - shifts[..., 1], lines[:2], "meV", "E(σ+) - E(σ-)"),
            "band_edge": Series(
                [np.where(outside, top, 0) for top in well.offsets], ("carrier", "z"), "meV", "band edge"
            ),
            "envelope": Series([band.density(z) for band in well.subbands], ("carrier", "z"), "1/nm", "|u(z)|²"),
            **labels("carrier", SIDES, "carrier"),
            **POLARIZATIONS,
            **labels("field", field, "magnetic field along z", "T"),
            **labels("temperature", temperature, "temperature", "K"),
            **labels("z", z, "position along the growth axis", "nm"),
        }
    )


def static_problem(simulation: Simulation, field: float | None = None, temperature: float | None = None) -> Problem:
    """The sample's mean field, at another field along z in T or temperature in K if those are given."""
    changes: dict[str, Any] = {}
    if field is not None:
        changes["magnetic_field"] = ["0 T", "0 T", f"{float(field)!r} T"]
    if temperature is not None:
        changes |= {"temperature": f"{float(temperature)!r} K", "impurity_temperature": None}
    # Excitons at rest stand in for the light, which a problem needs and which does not matter here.
    at_rest = HotExcitons(energy="0 meV", standard_deviation="1e-3 meV", state=simulation.exciton_states[0])
    changes |= {"particle": "exciton", "cutoff_shift": False}
    return assemble(simulation.replace(pulses=[], initial=at_rest, start=None, stop="1 ps", **changes))[0]


def _of_the_impurities(simulation: Simulation) -> Any:
    return simulation.temperature if simulation.impurity_temperature is None else simulation.impurity_temperature


def line_shifts(problem: Problem) -> Array:
    """How far the σ+ and the σ- line lie from the line at zero field, in meV."""
    kets = np.array([problem.spins.ket(*state) for state in _BRIGHT.values()])
    energies = np.einsum("pm,mn,pn->p", kets.conj(), problem.hamiltonian, kets).real + problem.frame_energy
    return energies - nonmagnetic_shift(problem.products, problem.layers)


def effective_values(simulation: Simulation) -> dict[str, Any]:
    """x_eff and T_eff of the Mn that the exciton feels most, and the electron's g factor in the run's field."""
    with without_warnings():
        problem = static_problem(simulation)
    felt = int(np.argmax([layer.density * layer.shares.sum() for layer in problem.layers]))
    material, found = simulation.well.layers[felt].material, {}
    if material.mn_fraction:
        free_share = material["effective_spin"] / problem.spins.impurity_spin if material.pairing else 1
        extra = material["pairing_temperature"] if material.pairing else Quantity(0, "K")
        found = {"x_eff": free_share * material.mn_fraction, "T_eff": _of_the_impurities(simulation) + extra}
    if strength := np.linalg.norm(field := simulation.magnetic_field.m_as("T")):
        spin = np.tensordot(field / strength, problem.spins.electron, 1)
        splitting = np.trace(spin @ problem.hamiltonian).real / np.trace(spin @ spin).real
        found["g_eff"] = float(splitting / (_BOHR_MAGNETON * strength))
    return found
