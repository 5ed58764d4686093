"""The spectrum of a trace, in which each precession is a line."""

import numpy as np
import xarray as xr

from qkframework.analysis.curves import unit_of
from qkframework.analysis.traces import check_delays, checked_trace

_MOST_POINTS = 2**17
_PADDING = 4  # zeros appended to the trace give this many frequencies for each 1/duration


def beat_spectrum(trace: xr.DataArray) -> xr.DataArray:
    """The size of a trace's Fourier transform, over `frequency` in THz.

        spectrum(f) = |∫ dt w(t) (signal(t) - mean) exp(2πi f t)|

    `trace` is measured, or one curve of a result; its delays may be uneven. The window w is 1 for the first half of
    the trace and then falls smoothly to 0, so that beats which outlast the trace give one line without side lobes.
    """
    trace = checked_trace(trace)
    delays, scan_point = np.unique(trace["time"].values, return_inverse=True)
    check_delays(delays, 4)
    signal = np.bincount(scan_point, trace.values) / np.bincount(scan_point)  # the mean of repeated scans

    fine_step = np.quantile(np.diff(delays), 0.1)
    count = min(round(np.ptp(delays) / fine_step) + 1, _MOST_POINTS)
    even, step = np.linspace(delays[0], delays[-1], count, retstep=True)
    signal = np.interp(even, delays, signal)
    window = np.sin(np.pi * np.maximum(np.linspace(0, 1, count), 0.5)) ** 2
    signal -= np.average(signal, weights=window)

    size = step * np.abs(np.fft.rfft(window * signal, _PADDING * count))
    frequency = ("frequency", np.fft.rfftfreq(_PADDING * count, step), {"long_name": "frequency", "units": "THz"})
    labels = {"long_name": "Fourier amplitude", "units": f"{unit_of(trace)} ps".strip()}
    return xr.DataArray(size, {"frequency": frequency}, "frequency", "spectrum", labels)
