"""What a run with free electrons refuses, and where a Fermi gas stops being a distribution."""

import numpy as np

from qkframework.base.constants import BOLTZMANN
from qkframework.base.errors import InputError, warn
from qkframework.base.parameters import is_default
from qkframework.contracts.blocks import Transitions
from qkframework.contracts.problem import Problem
from qkframework.physics.distributions import FermiGas
from qkframework.running.inputs import KEYS, OPTICAL_TABLES, Inputs

_SMALL_SPLITTING = 0.3  # of the Fermi energy
_OF_EXCITONS = {
    "exciton_states": "have no bound states",
    "hole_spin": "have no hole",
    "cutoff_shift": "have a shift that diverges",
    "impurity_response": "have no line whose splitting the impurities could change",
}


def check_particle(inputs: Inputs) -> None:
    if inputs.particle == "exciton":
        if isinstance(inputs.initial, FermiGas):
            raise InputError("initial.shape", "excitons form no Fermi gas. Set model.particle = 'electron'.")
        return
    if inputs.pulses or inputs.initial is None:
        remedy = "Start them from a distribution under [initial], with no pulse."
        raise InputError("pulses" if inputs.pulses else "initial", f"light creates no free electrons here. {remedy}")
    faults = {KEYS[name]: reason for name, reason in _OF_EXCITONS.items() if not is_default(inputs, name)}
    faults |= {name: "have no line for light to see" for name in OPTICAL_TABLES if getattr(inputs, name) is not None}
    for name in ("hole_spin", "hole_polarization"):
        if not is_default(inputs.initial, name):
            faults[f"initial.{name}"] = "have no hole"
    for key, reason in faults.items():
        raise InputError(key, f"free electrons {reason}. Remove this key, or set model.particle = 'exciton'.")


def check_fermi_gas(problem: Problem) -> None:
    """Pauli blocking drops out only while the electrons keep their energy, and both spins share one Fermi edge."""
    if not isinstance(gas := problem.initial, FermiGas):
        return
    for term in problem.terms:
        if term.feels_temperature or isinstance(term.block, Transitions):
            raise InputError(
                "initial.shape",
                f"a Fermi gas has no Pauli blocking here, which the bath of the plugin {term.plugin!r} would need. "
                "Leave that out, or use the shape 'thermal' for a dilute gas.",
            )
    splitting, energy = np.ptp(np.linalg.eigvalsh(problem.hamiltonian)), gas.fermi_energy.magnitude
    if splitting > _SMALL_SPLITTING * max(energy, BOLTZMANN * gas.temperature.magnitude):
        warn(
            f"initial.shape: the spins are split by {splitting:.2g} meV, which is not small against the Fermi energy "
            f"of {energy:.2g} meV. The gas is then polarised, and this run leaves that out."
        )
