"""The pulse shapes that a formula gives."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError
from qkframework.base.parameters import parameter
from qkframework.physics.pulses import LONGEST_TIME, Pulse

_SHORTEST = 1e-3  # ps; the rotating-wave approximation means nothing below an optical cycle


@attrs.frozen(kw_only=True, eq=False)
class _BellPulse(Pulse):
    """A pulse whose duration is given as the width of either the intensity or the field."""

    fwhm: Any = parameter("ps", None, "of the intensity", minimum=_SHORTEST, maximum=LONGEST_TIME)
    field_fwhm: Any = parameter("ps", None, "of the field", minimum=_SHORTEST, maximum=LONGEST_TIME)

    def __attrs_post_init__(self) -> None:
        if (self.fwhm is None) == (self.field_fwhm is None):
            got = "neither" if self.fwhm is None else "both"
            expected = "one of fwhm (of the intensity) and field_fwhm (of the field)"
            raise InputError("fwhm", f"expected {expected}, got {got}.")

    def _width(self, intensity_fwhm: float, field_fwhm: float) -> float:
        """The scale of a shape that has the given widths at scale one."""
        if self.fwhm is None:
            return self.field_fwhm.magnitude / field_fwhm
        return self.fwhm.magnitude / intensity_fwhm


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
        return self._width(2 * math.sqrt(math.log(2)), 2 * math.sqrt(2 * math.log(2)))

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
        return self._width(2 * math.acosh(math.sqrt(2)), 2 * math.acosh(2))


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
