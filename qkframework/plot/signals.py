"""Panels of what a laboratory measures: the parts of a Kerr trace for a run without a probe, and the emitted light."""

import xarray as xr
from matplotlib.axes import Axes

from qkframework.analysis.curves import select
from qkframework.plot import probe
from qkframework.plot.style import finish

# A probe weights these three curves by amplitudes of its own. The figure scales each to the peak given here.
_KERR_PARTS = {
    "electron_spin:z": ("electron spin", 1.0),
    "hole_spin:z": ("hole spin", -0.5),
    "exchange_splitting": ("Mn beats", 0.2),
}
_FADED = 0.05  # of a curve's peak


def kerr_trace(result: xr.Dataset, ax: Axes) -> Axes:
    """The sum of the three parts, over the whole run."""
    trace = _trace(result)
    ax.plot(trace["time"], trace, color="black", linewidth=0.7)
    ax.set_title("The three amplitudes are examples. [optics] and [probe] give the angle itself.", fontsize="small")
    return finish(ax, trace["time"], trace)


def kerr_parts(result: xr.Dataset, ax: Axes) -> Axes:
    """Each part alone, until a while after the carriers' spins have faded."""
    parts = _parts(result)
    times = parts["electron spin"]["time"]
    carriers = abs(parts["electron spin"]) + abs(parts["hole spin"])
    faded = float(times.where(carriers >= _FADED * carriers.max()).max())
    shown = {"time": slice(None, faded + (faded - float(times[0])))}
    for label, part in parts.items():
        ax.plot(times.sel(shown), part.sel(shown), label=label, linewidth=1)
    return finish(ax, times, _trace(result).assign_attrs(long_name="parts of the Kerr signal"))


def kerr_spectrum(result: xr.Dataset, ax: Axes) -> Axes:
    return probe.spectrum(result, _trace(result), ax)


def emission(result: xr.Dataset, ax: Axes) -> Axes:
    """A burst after the pulse can outshine the rest many times, so the vertical axis is logarithmic."""
    light = select(result, "emission")
    for polarization, label in (("sigma+", "σ+"), ("sigma-", "σ−")):
        ax.plot(light["time"], light.sel(polarization=polarization), label=label)
    if (peak := float(light.max())) > 0:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(1e-4 * peak, 2 * peak)
    return finish(ax, light["time"], light)


def polarization(result: xr.Dataset, ax: Axes) -> Axes:
    """(σ+ - σ-)/(σ+ + σ-), of the light that leaves at each time and of all that has left."""
    degree = select(result, "emission_polarization")
    ax.plot(degree["time"], degree, label="at each time")
    ax.plot(degree["time"], select(result, "integrated_polarization"), "--", label="of all light so far")
    ax.set_ylim(-1.05, 1.05)
    return finish(ax, degree["time"], degree)


def _parts(result: xr.Dataset) -> dict[str, xr.DataArray]:
    parts = {}
    for variable, (label, peak) in _KERR_PARTS.items():
        curve = select(result, variable).dropna("time")
        parts[label] = curve * peak / (float(abs(curve).max()) or 1.0)
    return parts


def _trace(result: xr.Dataset) -> xr.DataArray:
    total = xr.concat(list(_parts(result).values()), "part").sum("part")
    return total.drop_attrs(deep=False).assign_attrs(long_name="Kerr signal", units="arb. units")
