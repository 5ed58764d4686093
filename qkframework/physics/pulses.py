"""What all laser pulses share. The shapes themselves arrive through the `qk_pulse_shapes` hook."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.polynomial.legendre import leggauss

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, check_alternatives, match_name, within
from qkframework.base.parameters import Parameter, custom_field, from_table, parameter, to_table

LONGEST_TIME = 1e5  # ps


@attrs.frozen
class Elliptical:
    """A polarisation ellipse. An ellipticity of 0 is linear, -45 deg is σ- and +45 deg is σ+."""

    azimuth: Any = parameter("deg", "0 deg", "of the long axis, from x towards y")
    ellipticity: Any = parameter("deg", "0 deg", minimum=-45, maximum=45)

    @property
    def jones_vector(self) -> Array:
        turn, opening = self.azimuth.m_as("rad"), self.ellipticity.m_as("rad")
        rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        return rotation @ np.array([np.cos(opening), 1j * np.sin(opening)])


_JONES_VECTORS = {
    "sigma-": np.array([1, -1j]) / np.sqrt(2),
    "sigma+": -np.array([1, 1j]) / np.sqrt(2),
    "x": np.array([1, 0j]),
    "y": np.array([0j, 1]),
}


def _read_polarization(value: object, key: str) -> str | Elliptical:
    if isinstance(value, Elliptical):
        return value
    if isinstance(value, Mapping):
        with within(key):
            return from_table(Elliptical, value)
    name = value.replace("σ", "sigma").replace("⁻", "-").replace("⁺", "+") if isinstance(value, str) else value
    return match_name(name, _JONES_VECTORS, key, "polarization")


def _write_polarization(value: str | Elliptical) -> Any:
    return value if isinstance(value, str) else to_table(value)


def _unless_replaced(declared: Parameter, default: str, rivals: tuple[str, ...]) -> Any:
    """A field that is None by default where one of its rivals is given."""

    def choose(pulse: "Pulse") -> str | None:
        return default if all(getattr(pulse, name) is None for name in rivals) else None

    factory = attrs.Factory(choose, takes_self=True)
    return custom_field(lambda value, _: declared.read(value), declared.write, factory, declared.doc)


@attrs.frozen(kw_only=True, eq=False)
class Pulse(ABC):
    """A laser pulse. A shape subclasses this, sets `shape`, and adds its own `parameter` fields.

    The methods take and return times in ps, counted from `center`.
    """

    shape: ClassVar[str]

    polarization: Any = custom_field(_read_polarization, _write_polarization, "sigma-")
    photon_energy: Any = parameter("meV", None, "in place of the detuning", minimum=1, maximum=1e7)
    wavelength: Any = parameter("nm", None, "in vacuum, in place of the detuning", minimum=1, maximum=1e6)
    detuning: Any = _unless_replaced(
        Parameter("detuning", "meV", None, "from the mean-field 1s line", minimum=-1e3, maximum=1e3),
        default="0 meV",
        rivals=("photon_energy", "wavelength"),
    )
    center: Any = parameter("ps", "0 ps", minimum=-LONGEST_TIME, maximum=LONGEST_TIME)
    fluence: Any = parameter("uJ/cm^2", None, "the energy per area, in place of the density", positive=True)
    absorbed_share: float | None = parameter("", None, "of the fluence, on resonance", positive=True, maximum=1)
    density: Any = _unless_replaced(
        Parameter("density", "cm^-2", None, "created on resonance in mean field", minimum=1e-6),
        default="1e10 cm^-2",
        rivals=("fluence",),
    )
    phase: Any = parameter("rad", "0 rad", "at the centre, in the frame of the first pulse")

    @phase.validator  # and not __attrs_post_init__, which a shape may define for itself
    def _check_rivals(self, *_: object) -> None:
        check_alternatives({name: getattr(self, name) for name in ("detuning", "photon_energy", "wavelength")})
        check_alternatives({"density": self.density, "fluence": self.fluence})
        if self.fluence is not None and self.absorbed_share is None:
            raise InputError("absorbed_share", "missing. Say how much of the fluence the well absorbs, as in '5 %'.")
        if self.fluence is None and self.absorbed_share is not None:
            raise InputError("absorbed_share", "it is a share of the `fluence`, which is missing.")

    @property
    def absolute_energy(self) -> Any:
        """The photon energy as a quantity, however it was given; None if the pulse is given by its detuning."""
        return self.photon_energy if self.wavelength is None else self.wavelength.to("meV", "spectroscopy")

    @abstractmethod
    def envelope(self, time: Array) -> Array:
        """The complex field amplitude, in any normalisation; the carrier is exp(-iωt)."""

    @abstractmethod
    def window(self) -> tuple[float, float]:
        """The times outside which the envelope counts as zero."""

    @abstractmethod
    def time_scale(self) -> float:
        """The length of the envelope's shortest feature."""

    def breaks(self) -> Array:
        """Times inside the window at which the envelope is not smooth, or starts a short feature."""
        return np.empty(0)

    def area(self) -> float:
        """|∫ envelope dt|, which `density` refers to."""
        points, weights = leggauss(12)
        total, size = 0j, 0.0
        for start, stop in pairwise(np.unique([*self.window(), *self.breaks()])):
            edges = np.linspace(start, stop, 2 + int((stop - start) / self.time_scale()))
            half = (edges[1] - edges[0]) / 2
            values = self.envelope((edges[:-1, None] + half * (points + 1)).ravel()).reshape(-1, len(points))
            total += half * np.sum(values @ weights)
            size += half * np.sum(np.abs(values) @ weights)
        if not abs(total) > 1e-6 * size:
            problem = "the envelope's area is zero, so `density` cannot set its strength."
            raise InputError("", f"{problem} Move any carrier frequency out of the envelope, into `detuning`.")
        return abs(total)

    @property
    def jones_vector(self) -> Array:
        """(E_x, E_y), of length one."""
        named = isinstance(self.polarization, str)
        return _JONES_VECTORS[self.polarization] if named else self.polarization.jones_vector
