"""Incoherent excitons that are there at t = 0, in place of a pulse."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import attrs
import numpy as np

from qkframework.base.constants import BOLTZMANN, Array
from qkframework.base.errors import InputError, match_name, shown
from qkframework.base.parameters import custom_field, parameter
from qkframework.base.units import to_quantity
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

    def spin_state(self, spins: Spins) -> Array:
        """The carrier density matrix, of trace one."""
        hole = np.diag([float(j == self.hole_spin) for _, j in spins.basis])
        if not hole.any():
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


DISTRIBUTIONS = {kind.shape: kind for kind in (HotExcitons, ThermalExcitons)}
