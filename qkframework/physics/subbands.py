"""The lowest subband of one carrier along the growth axis, in meV and nm. The well lies between -d/2 and d/2."""

import math
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import FREE_ELECTRON_KINETIC, Array


@attrs.frozen
class Subband:
    """u(z) = A cos(kz) in the well, and u(d/2) exp(-κ(|z| - d/2)) in the barriers."""

    width: float  # d
    wave_number: float  # k
    decay: float  # κ; infinite between infinite barriers
    mass: float  # along z in the well, in free-electron masses

    @classmethod
    def between_barriers(cls, width: float, mass: float, barrier_mass: float, offset: float) -> "Subband":
        """u and u'/m are continuous, so that tan(kd/2) = (κ/barrier mass)/(k/mass)."""
        if math.isinf(offset):
            return cls(width, math.pi / width, math.inf, mass)
        from scipy.optimize import brentq  # slow to import, and needed with barriers only

        def decay(k: float) -> float:
            depth = max(offset - FREE_ELECTRON_KINETIC * k**2 / mass, 0)
            return math.sqrt(barrier_mass * depth / FREE_ELECTRON_KINETIC)

        def mismatch(k: float) -> float:
            return k * width / 2 - math.atan2(decay(k) / barrier_mass, k / mass)

        k = brentq(mismatch, 0, math.pi / width, xtol=1e-15)
        return cls(width, k, decay(k), mass)

    @property
    def energy(self) -> float:
        """From the well's band edge."""
        return FREE_ELECTRON_KINETIC * self.wave_number**2 / self.mass

    @property
    def energy_slope(self) -> float:
        """dE/dd = -E A², in meV/nm: the pressure that the carrier puts on an interface."""
        return -self.energy * self.peak

    @property
    def peak(self) -> float:
        """A² = |u(0)|², which makes ∫|u|² dz = 1."""
        in_well = self._cosine_integral(0) / 2 + self._cosine_integral(2 * self.wave_number) / 2
        return 1 / (in_well + self._at_interface / self.decay)

    @property
    def barrier_share(self) -> float:
        """∫|u|² dz over both barriers."""
        return self.peak * self._at_interface / self.decay

    @property
    def extent(self) -> float:
        """The well's width, and the depth to which u reaches into the barriers."""
        return self.width + 2 / self.decay

    def density(self, z: Array) -> Array:
        """|u(z)|², in 1/nm."""
        depth = np.abs(z) - self.width / 2
        outside = self._at_interface * np.exp(-2 * self.decay * np.maximum(depth, 1e-300))
        return self.peak * np.where(depth > 0, outside, np.cos(self.wave_number * z) ** 2)

    def form_factor(self, wave_number: Array) -> Array:
        """G(q) = ∫|u|² cos(qz) dz, for wave numbers q along z in 1/nm."""
        q, k, integral = wave_number, self.wave_number, self._cosine_integral
        in_well = integral(q) / 2 + (integral(q + 2 * k) + integral(q - 2 * k)) / 4
        if math.isinf(self.decay):
            return self.peak * in_well
        # Each barrier adds ∫ exp(-2κs) cos(q(d/2 + s)) ds over the depth s.
        one_barrier = (np.exp(0.5j * q * self.width) / (2 * self.decay - 1j * q)).real
        return self.peak * (in_well + 2 * self._at_interface * one_barrier)

    def overlap_in_well(self, other: "Subband") -> float:
        """∫|u|²|u'|² dz, with cos²a cos²b = (1 + cos 2a + cos 2b)/4 + (cos 2(a + b) + cos 2(a - b))/8."""
        a, b, integral = 2 * self.wave_number, 2 * other.wave_number, self._cosine_integral
        total = (integral(0) + integral(a) + integral(b)) / 4 + (integral(a + b) + integral(a - b)) / 8
        return self.peak * other.peak * total

    def overlap_in_barriers(self, other: "Subband") -> float:
        """∫|u|²|u'|² dz over both barriers."""
        return self.peak * other.peak * self._at_interface * other._at_interface / (self.decay + other.decay)

    @property
    def _at_interface(self) -> float:
        return math.cos(self.wave_number * self.width / 2) ** 2

    def _cosine_integral(self, wave_number: Any) -> Any:
        """∫cos(wave_number z) dz over the well."""
        return self.width * np.sinc(wave_number * self.width / (2 * math.pi))
