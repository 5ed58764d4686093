import numpy as np
import pytest
import xarray as xr

import qkframework as qk


@pytest.mark.parametrize("delays", [np.linspace(0, 400, 8001), np.r_[0:20:0.05, 20:400:0.25, 0:20:0.05]])
def test_a_damped_beat_is_a_line_of_half_its_amplitude_times_its_lifetime(delays):
    signal = 7 + 3 * np.exp(-delays / 4) * np.cos(2 * np.pi * 0.9 * delays)
    signal += np.exp(-delays / 40) * np.sin(2 * np.pi * 0.084 * delays)
    spectrum = qk.analysis.beat_spectrum(xr.DataArray(signal, {"time": ("time", 1000 * delays, {"units": "fs"})}))
    for band, frequency, height in [(slice(0, 0.5), 0.084, 20), (slice(0.5, 2), 0.9, 6)]:
        line = spectrum.sel(frequency=band)
        assert line.idxmax() == pytest.approx(frequency, rel=0.01)
        assert line.max() == pytest.approx(height, rel=0.03)
