"""Finds where a trace leaves its level before the pump, without any model."""

import attrs
import numpy as np
from scipy.ndimage import median_filter

from qkframework.analysis.regression import noise
from qkframework.base.constants import Array


@attrs.frozen
class Rise:
    """From the last delay at which the signal is near its first level, to the first at which it is mostly there."""

    foot: float
    top: float
    edge: float  # the duration of its last, unbroken part; the probe's own coherence may stir a signal well before

    @classmethod
    def of(cls, delays: Array, signal: Array) -> "Rise | None":
        """None unless the trace opens with a level that lasts longer than the rise from it."""
        steady = median_filter(signal, 3, mode="mirror")  # one stray point is no rise
        departure = np.abs(steady - np.median(steady[:5]))
        risen = departure > max(6 * noise(signal), 0.1 * departure.max())
        if (first := int(risen.argmax())) < 3:
            return None
        top = int(np.argmax(risen & (departure >= 0.8 * departure.max())))
        last_low = np.flatnonzero(~risen[:top])[-1]
        rise = cls(float(delays[first - 1]), float(delays[top]), float(delays[top] - delays[last_low]))
        return rise if rise.foot - delays[0] > rise.duration > 0 else None

    @property
    def duration(self) -> float:
        return self.top - self.foot

    @property
    def middle(self) -> float:
        return (self.foot + self.top) / 2

    @property
    def window(self) -> tuple[float, float]:
        """Where time zero may lie. A spike pulls the rise ahead of it, and a signal that builds up lags behind."""
        return self.foot - 1.5 * self.duration, self.top + self.duration / 2


def nominal_zero(delays: Array) -> float:
    """A trace may begin after its pump, but delays far from zero are the readings of a stage."""
    return 0.0 if -0.8 * np.ptp(delays) < delays[0] < np.ptp(delays) else float(delays[0])
