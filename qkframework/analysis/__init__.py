"""Numbers from curves. Each function but `beat_spectrum` and `line_widths` takes a result or a sweep.

It returns a Dataset with `value` over the swept keys, `uncertainty` where there is one, and `described`. That is false
where the number does not describe the curve; a QKWarning then says why. A point of a sweep that failed gives NaN.
"""

from qkframework.analysis.beats import beat_spectrum
from qkframework.analysis.lifetimes import dephasing_time, lifetime
from qkframework.analysis.limits import long_time_polarization, overshoot
from qkframework.analysis.line_widths import line_widths
from qkframework.analysis.luminescence import circular_polarization, decay_time, stokes_shift
from qkframework.analysis.rates import decay_rate, precession_frequency

__all__ = [
    "beat_spectrum",
    "circular_polarization",
    "decay_rate",
    "decay_time",
    "dephasing_time",
    "lifetime",
    "line_widths",
    "long_time_polarization",
    "overshoot",
    "precession_frequency",
    "stokes_shift",
]
