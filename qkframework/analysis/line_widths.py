"""Where an absorption line lies, and how wide it is."""

import numpy as np
import scipy  # it loads interpolate on first use
import xarray as xr

from qkframework.base.constants import Array
from qkframework.base.errors import InputError

_FEWEST_POINTS = 4  # above the half maximum


def line_widths(spectra: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """The `peak` and the `fwhm` in meV of the highest line of each absorption spectrum.

    It takes what `qk.spectra` or `qk.absorption` returns. The peak is the middle of the line's top tenth. A line that
    is cut off, or that the energies do not resolve, gives NaN.
    """
    values = spectra.get("absorption") if isinstance(spectra, xr.Dataset) else spectra
    names = [name for name in ("photon_energy", "detuning") if name in getattr(values, "coords", ())]
    if values is None or not names:
        raise InputError("spectra", "expected what qk.spectra or qk.absorption returns.")
    values = values.sortby(names[0])
    axis = values[names[0]]
    peak, fwhm = xr.apply_ufunc(
        _of_one, axis, values, input_core_dims=[axis.dims] * 2, output_core_dims=[(), ()], vectorize=True
    )
    peak.attrs = {"units": "meV", "long_name": "peak of the absorption"}
    fwhm.attrs = {"units": "meV", "long_name": "full width at half maximum"}
    return xr.Dataset({"peak": peak, "fwhm": fwhm})


def _of_one(energies: Array, values: Array) -> tuple[float, float]:
    if np.sum(values > values.max() / 2) < _FEWEST_POINTS:
        return np.nan, np.nan
    # Straight lines between the points would miss the top, and make the line some per cent too wide.
    energies, first = np.unique(energies, return_index=True)
    fine = np.linspace(energies[:-1], energies[1:], 16, endpoint=False).T.ravel()
    energies, values = fine, scipy.interpolate.CubicSpline(energies, values[first])(fine)
    return float(np.mean(_crossings(energies, values, 0.9))), float(np.ptp(_crossings(energies, values, 0.5)))


def _crossings(energies: Array, values: Array, share: float) -> list[float]:
    """On each side of the maximum, where the values first fall below this share of it."""
    top, level, found = int(values.argmax()), share * values.max(), []
    for side in (slice(top, None, -1), slice(top, None)):
        below = np.flatnonzero(values[side] < level)
        pair = [below[0], below[0] - 1] if len(below) else None
        found.append(np.interp(level, values[side][pair], energies[side][pair]) if pair else np.nan)
    return found
