"""The pulse shapes that a formula gives."""

import math
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError
from qkframework.base.parameters import Parameter, custom_field, parameter
from qkframework.base.units import to_text
from qkframework.physics.pulses import LONGEST_TIME, Pulse

_SHORTEST = 1e-3  # ps; the rotating-wave approximation means nothing below an optical cycle


def _read_bandwidth(value: Any, key: str) -> Any:
    """An energy, or a length if it is a width in wavelength."""
    try:
        return Parameter(key, "nm", None, positive=True).read(value)
    except InputError as error:
        if error.problem.startswith("expected a positive"):
            raise
    return Parameter(key, "meV", minimum=1e-5, maximum=2e3).read(value)


def _write_bandwidth(value: Any) -> str:
    return to_text(value, "nm" if value.check("[length]") else "meV")


@attrs.frozen(kw_only=True, eq=False)
class _BellPulse(Pulse):
    """A pulse whose duration is given as the width of its intensity, of its field, or of its spectrum."""

    fwhm: Any = parameter("ps", None, "of the intensity", minimum=_SHORTEST, maximum=LONGEST_TIME)
    field_fwhm: Any = parameter("ps", None, "of the field", minimum=_SHORTEST, maximum=LONGEST_TIME)
    bandwidth: Any = custom_field(_read_bandwidth, _write_bandwidth, None, "FWHM of the intensity spectrum")

    def __attrs_post_init__(self) -> None:
        given = [name for name in ("fwhm", "field_fwhm", "bandwidth") if getattr(self, name) is not None]
        if len(given) != 1:
            expected = "one of fwhm (of the intensity), field_fwhm (of the field) and bandwidth (of the spectrum)"
            got = f"both {given[0]} and {given[1]}" if given else "neither"
            raise InputError("fwhm", f"expected {expected}, got {got}.")
        if self.bandwidth is not None and self.bandwidth.check("[length]"):
            if self.absolute_energy is None:
                remedy = "Give the pulse's wavelength or photon_energy, or the bandwidth in meV."
                raise InputError("bandwidth", f"a width in wavelength needs the colour of the light. {remedy}")
            _read_bandwidth(f"{self._bandwidth_energy:.4g} meV", "bandwidth")  # for its bounds

    def _width(self, intensity_fwhm: float, field_fwhm: float, spectrum_fwhm: float) -> float:
        """The scale of a shape that has the given widths at scale one; that of the spectrum is in radians."""
        if self.fwhm is not None:
            return self.fwhm.magnitude / intensity_fwhm
        if self.field_fwhm is not None:
            return self.field_fwhm.magnitude / field_fwhm
        return HBAR * spectrum_fwhm / self._bandwidth_energy

    @cached_property
    def _bandwidth_energy(self) -> float:
        """In meV. A width in wavelength has ΔE/E = Δλ/λ."""
        if not self.bandwidth.check("[length]"):
            return self.bandwidth.magnitude
        return (self.absolute_energy * self.bandwidth / self.absolute_energy.to("nm", "spectroscopy")).m_as("meV")


@attrs.frozen(kw_only=True, eq=False)
class GaussianPulse(_BellPulse):
    """exp(-t²/2(σ² - i chirp)). The width is that without chirp; a positive chirp puts blue last."""

    shape: ClassVar[str] = "gaussian"

    chirp: Any = parameter("ps^2", "0 ps^2", "group delay dispersion", minimum=-1e3, maximum=1e3)

    def envelope(self, time: Array) -> Array:
        return np.exp(-(time**2) / (2 * self._complex_variance))

    def window(self) -> tuple[float, float]:
        reach = 6 * abs(self._complex_variance) / self.time_scale()  # leaves out 2e-9 of the area
        return -reach, reach

    def time_scale(self) -> float:
        fwhm = 2 * math.sqrt(math.log(2))  # of exp(-t²), and of its spectrum exp(-ω²)
        return self._width(fwhm, 2 * math.sqrt(2 * math.log(2)), fwhm)

    def area(self) -> float:
        return math.sqrt(2 * math.pi * abs(self._complex_variance))

    @property
    def _complex_variance(self) -> complex:
        return self.time_scale() ** 2 - 1j * self.chirp.magnitude


@attrs.frozen(kw_only=True, eq=False)
class SechPulse(_BellPulse):
    """sech(t/τ) in the field, so sech² in the intensity."""

    shape: ClassVar[str] = "sech2"

    def envelope(self, time: Array) -> Array:
        return 1 / np.cosh(time / self.time_scale())

    def window(self) -> tuple[float, float]:
        return -19 * self.time_scale(), 19 * self.time_scale()  # leaves out 7e-9 of the area

    def time_scale(self) -> float:
        fwhm = 2 * math.acosh(math.sqrt(2))  # of sech²(t), whose spectrum is sech²(πω/2)
        return self._width(fwhm, 2 * math.acosh(2), 2 * fwhm / math.pi)


@attrs.frozen(kw_only=True, eq=False)
class ContinuousWave(Pulse):
    """Constant driving, switched on around `center` by a sine-shaped ramp, and off after `duration` if given.

    `density` is what one picosecond at the full amplitude would create.
    """

    shape: ClassVar[str] = "continuous"

    rise: Any = parameter("ps", "100 fs", "length of the ramp", minimum=_SHORTEST, maximum=LONGEST_TIME)
    duration: Any = parameter("ps", None, "between the ramps' centres", positive=True, maximum=LONGEST_TIME)

    def __attrs_post_init__(self) -> None:
        if self._length < self.rise.magnitude:
            raise InputError("duration", f"expected at least rise = {self.rise:~g}, got {self.duration:~g}.")

    def envelope(self, time: Array) -> Array:
        inside = np.minimum(time, self._length - time) / self.rise.magnitude
        return (1 + np.sin(math.pi * np.clip(inside, -0.5, 0.5))) / 2

    def window(self) -> tuple[float, float]:
        return -self.rise.magnitude / 2, self._length + self.rise.magnitude / 2

    def time_scale(self) -> float:
        return self.rise.magnitude

    def breaks(self) -> Array:
        return np.array([self.rise.magnitude / 2, self._length - self.rise.magnitude / 2])

    def area(self) -> float:
        return 1.0

    @property
    def _length(self) -> float:
        return 4 * LONGEST_TIME if self.duration is None else self.duration.magnitude
