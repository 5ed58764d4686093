"""What is read off the emitted light: its decay time, its Stokes shift and its polarisation."""

from typing import Any

import numpy as np
import scipy  # it loads ndimage on first use
import xarray as xr
from scipy.optimize import minimize_scalar

from qkframework.analysis.curves import required
from qkframework.analysis.findings import Finding, Unusable, tabulate
from qkframework.analysis.run_curves import RunCurve
from qkframework.base.constants import Array
from qkframework.base.errors import match_name

_BURST = 20.0  # ps after the light; excitons that were made in bright states have shone by then
_MISFIT = 0.1


def decay_time(
    result: xr.Dataset, polarization: str | None = None, *, start: Any = None, stop: Any = None
) -> xr.Dataset:
    """τ in ps, from a fit of a exp(-t/τ) to the emission in one `polarization`, or in both together.

    By default the fit leaves out the first 20 ps after the light, and starts at the highest emission after those.
    """
    required(result, "emission", "a radiative loss with a light cone")
    chosen = _polarizations(result, polarization)

    def find(run: xr.Dataset) -> Finding:
        light = run.assign(light=run["emission"].sel(polarization=chosen).sum("polarization"))
        curve = RunCurve.of(light, "light", None)
        first = start
        if start is None and np.isfinite(curve.dark):
            times, values = curve.between(f"{curve.dark + _BURST} ps", stop)
            first = f"{times[values.argmax()]} ps"
        times, values = curve.between(first, stop)
        if not values.max() > 0:
            raise Unusable("no light is emitted")
        lifetime, misfit = _exponential(times - times[0], values / values.max())
        # The samples' errors tilt the curve at most by those at its start and one decay time later.
        errors = _errors(run, "emission").sel(polarization=chosen, time=times).sum("polarization").values
        span = min(lifetime, times[-1] - times[0])
        ends = np.interp([times[0], times[0] + span], times, errors / np.maximum(values, 1e-300))
        doubt = ""
        if span < lifetime / 2:
            doubt = "the emission hardly falls within the run. Run for longer"
        elif misfit > _MISFIT:
            doubt = f"an exponential does not describe the emission; it is off by up to {misfit:.0%}. Choose a start"
        return {"value": lifetime, "uncertainty": lifetime**2 / span * np.hypot(*ends), "misfit": misfit}, doubt

    return tabulate(result, find, "decay time", "ps", ("uncertainty", "misfit"))


def stokes_shift(result: xr.Dataset, polarization: str | None = None) -> xr.Dataset:
    """By how many meV the emission line lies below the absorption line of the same samples.

    A line lies at the centre of its part above half its height. By default the brighter `polarization` counts.
    """
    for name in ("emission_spectrum", "absorption_spectrum"):
        required(result, name, "the level 'localized'")
    chosen = _polarizations(result, polarization)

    def find(run: xr.Dataset) -> Finding:
        run = run.dropna("emission_energy", subset=["emission_spectrum"])  # a sweep's other points have other bins
        light = run["emission_spectrum"].sel(polarization=chosen).sum("emission_energy")
        if not light.max() > 0:
            raise Unusable("no light is emitted" if run.sizes["emission_energy"] else "this run has no spectrum")
        run = run.sel(polarization=chosen[int(light.values.argmax())])
        (absorbed, one), (emitted, other) = (_line(run, f"{name}_spectrum") for name in ("absorption", "emission"))
        return {"value": absorbed - emitted, "uncertainty": np.hypot(one, other)}, ""

    return tabulate(result, find, "Stokes shift", "meV", ("uncertainty",))


def circular_polarization(result: xr.Dataset) -> xr.Dataset:
    """(σ+ - σ-)/(σ+ + σ-) of all the light that was emitted in the run."""
    required(result, "emitted_light", "a radiative loss with a light cone")

    def find(run: xr.Dataset) -> Finding:
        (plus, minus), errors = run["emitted_light"].values[-1], _errors(run, "emitted_light").values[-1]
        if not plus + minus > 0:
            raise Unusable("no light is emitted")
        # What one polarisation gains by chance, the other loses. So their errors add up in full.
        uncertainty = 2 * (errors @ [minus, plus]) / (plus + minus) ** 2
        return {"value": (plus - minus) / (plus + minus), "uncertainty": uncertainty}, ""

    return tabulate(result, find, "circular polarisation", "1", ("uncertainty",))


def _exponential(times: Array, values: Array) -> tuple[float, float]:
    """τ of the best a exp(-t/τ), and the largest residual."""

    def residuals(log_time: float) -> Array:
        shape = np.exp(-times / np.exp(log_time))
        return values - shape * (shape @ values) / (shape @ shape)

    bounds = np.log([times[1] / 4, 100 * times[-1]])
    best = minimize_scalar(lambda log_time: np.sum(residuals(log_time) ** 2), bounds=bounds).x
    return float(np.exp(best)), float(np.abs(residuals(best)).max())


def _line(run: xr.Dataset, name: str) -> tuple[float, float]:
    """The centre of the part above half height, and its standard error."""
    energies, values = run["emission_energy"].values, run[name].values
    # A single bright state must not set the height, so the line is first smoothed over a small part of its width.
    quartiles = np.interp([0.25, 0.75], np.cumsum(values) / values.sum(), np.arange(len(values)))
    smooth = scipy.ndimage.gaussian_filter1d(values, np.ptp(quartiles) / 6 + 1e-3)
    upper = np.maximum(smooth - smooth.max() / 2, 0)
    centre = upper @ energies / upper.sum()
    # Neighbouring bins share their states, which makes the variance of a sum half as large again.
    variance = 1.5 * np.sum(((energies - centre) * _errors(run, name).values)[upper > 0] ** 2)
    return centre, np.sqrt(variance) / upper.sum()


def _errors(run: xr.Dataset, name: str) -> xr.DataArray:
    return run.get(f"{name}_error", 0 * run[name]).fillna(0)


def _polarizations(result: xr.Dataset, polarization: str | None) -> list[str]:
    both = [str(name) for name in result["polarization"].values]
    return both if polarization is None else [match_name(polarization, both, "polarization", "polarization")]
