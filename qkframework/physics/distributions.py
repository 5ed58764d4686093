"""Incoherent excitons or electrons that are there at t = 0, in place of a pulse."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy.special import expit

from qkframework.base.constants import BOLTZMANN, Array
from qkframework.base.errors import InputError, match_name, shown
from qkframework.base.parameters import custom_field, is_default, parameter
from qkframework.base.units import Quantity, to_quantity
from qkframework.physics.excitons import read_states
from qkframework.physics.spins import Spins

_AXES = {f"{sign}{axis}": np.eye(3)[i] * int(f"{sign}1") for i, axis in enumerate("xyz") for sign in ("", "+", "-")}


def _read_direction(value: Any, key: str) -> tuple[float, ...]:
    if isinstance(value, str):
        value = _AXES[match_name(value, _AXES, key, "direction")]
    is_list = isinstance(value, list | tuple | np.ndarray)
    vector = [float(to_quantity(part, "", key).magnitude) for part in value] if is_list else []
    if len(vector) != 3 or not any(vector):
        raise InputError(key, f"expected an axis such as 'z', or three numbers, not all zero, got {shown(value)}.")
    return tuple(vector)


@attrs.frozen(kw_only=True, eq=False)
class Distribution(ABC):
    """Excitons on one parabola, all in the same spin state, with no correlations yet."""

    shape: ClassVar[str]

    state: str = custom_field(lambda name, key: read_states([name], key)[0], str, "1s")
    electron_spin: Any = custom_field(_read_direction, list, "z", "its direction")
    spin_polarization: float = parameter(default=1.0, doc="of the electron", minimum=0, maximum=1)
    hole_spin: float = parameter(default=-1.5, doc="J_z", minimum=-1.5, maximum=1.5)
    hole_polarization: float = parameter(default=1.0, doc="0 mixes J_z evenly with -J_z", minimum=0, maximum=1)
    density: Any = parameter("cm^-2", "1e10 cm^-2", minimum=1e-6)

    @abstractmethod
    def occupation(self, kinetic_energy: Array) -> Array:
        """At kinetic energies in meV, in any normalisation."""

    @abstractmethod
    def energy_scale(self) -> float:
        """The energy in meV that a grid must resolve."""

    @abstractmethod
    def share_above(self, kinetic_energy: float) -> float:
        """The part of the distribution beyond an energy in meV."""

    def settled(self, dispersion: float, lattice_temperature: Callable[[], Any]) -> "Distribution":
        """With all that depends on the particle's ħ²/2M, or on the lattice's temperature, filled in."""
        return self

    def spin_state(self, spins: Spins) -> Array:
        """The carrier density matrix, of trace one."""
        shares = {self.hole_spin: (1 + self.hole_polarization) / 2, -self.hole_spin: (1 - self.hole_polarization) / 2}
        hole = np.diag([shares.get(j, 0) for _, j in spins.basis]) if spins.has_hole else spins.identity
        if not np.isclose(np.trace(hole), 2):
            expected = "-1.5 or 1.5 (or -0.5 or 0.5 with dynamic hole spins)"
            raise InputError("hole_spin", f"expected {expected}, got {self.hole_spin:g}.")
        direction = np.array(self.electron_spin) / math.hypot(*self.electron_spin)
        return hole @ (spins.identity / 2 + self.spin_polarization * np.tensordot(direction, spins.electron, 1))


@attrs.frozen(kw_only=True, eq=False)
class HotExcitons(Distribution):
    """A Gaussian in kinetic energy."""

    shape: ClassVar[str] = "hot"

    energy: Any = parameter("meV", doc="kinetic, at the centre", minimum=0)
    standard_deviation: Any = parameter("meV", minimum=1e-3)

    def occupation(self, kinetic_energy: Array) -> Array:
        return np.exp(-(((kinetic_energy - self.energy.magnitude) / self.energy_scale()) ** 2) / 2)

    def energy_scale(self) -> float:
        return self.standard_deviation.magnitude

    def share_above(self, kinetic_energy: float) -> float:
        centre, scale = self.energy.magnitude, math.sqrt(2) * self.energy_scale()
        return math.erfc((kinetic_energy - centre) / scale) / math.erfc(-centre / scale)


@attrs.frozen(kw_only=True, eq=False)
class ThermalExcitons(Distribution):
    """A Boltzmann distribution in kinetic energy, at a temperature of its own."""

    shape: ClassVar[str] = "thermal"

    temperature: Any = parameter("K", minimum=0.01)

    def occupation(self, kinetic_energy: Array) -> Array:
        return np.exp(-kinetic_energy / self.energy_scale())

    def energy_scale(self) -> float:
        return BOLTZMANN * self.temperature.magnitude

    def share_above(self, kinetic_energy: float) -> float:
        return math.exp(-kinetic_energy / self.energy_scale())


@attrs.frozen(kw_only=True, eq=False)
class FermiGas(Distribution):
    """A small spin polarisation that is added to a gas of free electrons. It sits at the Fermi edge, as -df/dE.

    The gas is given by its `density` or by its `fermi_energy`, which is πħ² density/m.
    """

    shape: ClassVar[str] = "fermi"

    fermi_energy: Any = parameter("meV", None, "in place of the density", positive=True)
    temperature: Any = parameter("K", None, "by default, the lattice's", minimum=0.01)

    def settled(self, dispersion: float, lattice_temperature: Callable[[], Any]) -> "FermiGas":
        if self.fermi_energy is None:
            changes = {"fermi_energy": Quantity(2 * math.pi * dispersion * self.density.m_as("nm^-2"), "meV")}
        elif is_default(self, "density"):
            changes = {"density": Quantity(self.fermi_energy.magnitude / (2 * math.pi * dispersion), "nm^-2")}
        else:
            raise InputError("initial.fermi_energy", "this is another form of the density. Give one of the two.")
        temperature = self.temperature or max(lattice_temperature(), Quantity(0.01, "K"))
        return attrs.evolve(self, temperature=temperature, **changes)

    def occupation(self, kinetic_energy: Array) -> Array:
        """-df/dE ∝ f (1 - f)"""
        above = (kinetic_energy - self._chemical_potential()) / self.energy_scale()
        return expit(above) * expit(-above)

    def energy_scale(self) -> float:
        return BOLTZMANN * self.temperature.magnitude

    def share_above(self, kinetic_energy: float) -> float:
        potential, thermal = self._chemical_potential(), self.energy_scale()
        return expit((potential - kinetic_energy) / thermal) / expit(potential / thermal)

    def _chemical_potential(self) -> float:
        """In two dimensions μ = E_F + kT ln(1 - exp(-E_F/kT))."""
        energy, thermal = self.fermi_energy.magnitude, self.energy_scale()
        return energy + thermal * math.log(-math.expm1(-energy / thermal))


DISTRIBUTIONS = {kind.shape: kind for kind in (HotExcitons, ThermalExcitons, FermiGas)}
