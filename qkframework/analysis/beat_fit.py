"""Takes a trace apart into damped cosines and decays, with no model behind them."""

from typing import Any

import numpy as np
import xarray as xr

from qkframework.analysis.components import MOST_COMPONENTS, ComponentSearch
from qkframework.analysis.curves import unit_of
from qkframework.analysis.fit_result import Fit, FittedTrace, dense_axis, headline, written
from qkframework.analysis.rise import Rise, nominal_zero
from qkframework.analysis.traces import check_delays, check_fittable, checked_trace
from qkframework.analysis.verdict import Estimate
from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError, shown
from qkframework.base.parameters import Parameter
from qkframework.base.units import Quantity, to_array
from qkframework.files.reports import Report

_SPIKE = 0.4  # ps after time zero that are left out where no rise shows how long the pulses overlap
_FEWEST_DELAYS = 12
_ADVICE = "A decay may be no exponential, or the spike may last longer: try a later start."
_MEANINGS = {
    "frequency": ("angular frequency", "rad/ps"),
    "decay_time": ("decay time", "ps"),
    "amplitude": ("amplitude at time zero", None),  # in the signal's unit
    "phase": ("phase at time zero", "rad"),
}


def fit_beats(
    trace: xr.DataArray, field: Any = None, *, components: int | None = None, time_zero: Any = None
) -> xr.Dataset:
    """Least squares of signal = offset + Σ amplitude × exp(-t/decay_time) × cos(frequency × t + phase).

    t counts from `time_zero`. By default that is the delay zero, or the signal's rise if that lies elsewhere.
    The rise and any spike on it are left out, and earlier delays give the offset. As many `components` are taken as
    stand out from the noise, unless you give their number. A decay has the frequency zero.
    With the magnetic `field`, each beat also gets its `g_factor`. Each value NAME has a NAME_uncertainty.
    The attributes `verdict` and `problems` are as those of `qk.fit`, and each problem is also a QKWarning.
    """
    whole = checked_trace(trace)
    strength = None if field is None else float(np.linalg.norm(to_array(field, "T", "field")))
    if strength == 0:
        raise InputError("field", f"a g factor needs a field, got {shown(field)}. Leave it out.")
    if components is not None:
        components = Parameter("components", kind=int, minimum=1, maximum=MOST_COMPONENTS).read(components)
    needed = max(_FEWEST_DELAYS, 6 * (components or 0))
    check_fittable(whole, needed, "delays after the pump")
    zero, used = _without_the_rise(whole, time_zero)
    times = used["time"].values - zero
    check_delays(times[times >= 0], needed, "delays after the pump")

    weights = 1 / used["error"].values if "error" in used.coords else np.ones(len(used))
    search = ComponentSearch(times, used.values, weights)
    exponents = search.find(components)
    exponents = exponents[np.lexsort([exponents.real, -exponents.imag])]  # the fastest first
    factors, left = search.solve(exponents)

    dense = dense_axis(used["time"])
    curve = factors[0].real + (factors[1:] @ search.waves(exponents, dense.values - zero)).real
    in_the_gap = (dense.values > times[times < 0].max(initial=-np.inf) + zero) & (
        dense.values < times[times >= 0][0] + zero
    )
    drawn = xr.DataArray(np.where(in_the_gap, np.nan, curve), {"time": dense}, "time", attrs=used.attrs)
    part = FittedTrace(None, used, drawn, used.copy(data=left / weights))
    estimates = [Estimate("offset", factors[0].real, "", np.ones(len(times)), may_vanish=True)]
    for number, (exponent, factor) in enumerate(zip(exponents, factors[1:], strict=True)):
        estimates += _estimates(number, exponent, factor, search.waves(np.array([exponent]), times)[0], times)
    fitted = Fit.of(estimates, {"": part}, converged=True, advice=_ADVICE if len(exponents) else "It holds only noise.")
    return _dataset(fitted, len(exponents), whole, zero, strength)


def report(found: xr.Dataset) -> Report:
    """What `fit_beats` returned, as a table."""

    def cell(row: xr.Dataset, name: str) -> str:
        is_a_decay = name in ("frequency", "g_factor", "phase") and not row["frequency"]
        return "" if is_a_decay else " ".join(written(row[name].item(), row[f"{name}_uncertainty"].item()))

    names = [name for name in ("frequency", "g_factor", "decay_time", "amplitude", "phase") if name in found]
    heading = [f"{name} ({unit})" if (unit := unit_of(found[name])) else name for name in names]
    rows = [[str(k), *(cell(found.sel(component=k), name) for name in names)] for k in found["component"].values]
    residuals, unit = found["residuals"].dropna("time").values, unit_of(found["trace"])
    sections: dict[str, Any] = {
        "Components": [["", *heading], *rows] if rows else [],
        "Setup": [("offset", f"{cell(found, 'offset')} {unit}"), ("time_zero", f"{found['time_zero']:.5g} ps")],
        "Problems": [(text,) for text in found.attrs["problems"].splitlines()],
    }
    left_out = f"{found.sizes['time'] - len(residuals)} points before and around time zero are left out."
    return Report(headline(found.attrs["verdict"], {unit: residuals}), sections, [left_out])


def _without_the_rise(trace: xr.DataArray, time_zero: Any) -> tuple[float, xr.DataArray]:
    """Time zero, and the points at which pump and probe do not overlap."""
    delays = trace["time"].values
    rise = Rise.of(delays, trace.values)
    if time_zero is not None:
        zero = float(Parameter("time_zero", "ps").read(time_zero).magnitude)
    elif rise:
        zero = 0.0 if rise.window[0] <= 0 <= rise.window[1] else rise.middle
    else:
        zero = nominal_zero(delays)
    if rise is None:
        return zero, trace[delays > zero + min(_SPIKE, np.ptp(delays) / 10)]
    return zero, trace[(delays < min(rise.window[0], zero)) | (delays > max(rise.top + 3 * rise.edge, zero))]


def _estimates(number: int, exponent: complex, factor: complex, wave: Array, times: Array) -> list[Estimate]:
    """Those of one component Re(factor × wave), with its derivative by each."""
    lifetime, own = -1 / exponent.real, factor * wave
    amplitude = abs(factor) if exponent.imag else factor.real
    estimates = [
        Estimate(f"decay_time [{number}]", lifetime, "", own.real * times / lifetime**2),
        Estimate(f"amplitude [{number}]", amplitude, "", own.real / amplitude),
    ]
    if exponent.imag:
        estimates.append(Estimate(f"frequency [{number}]", exponent.imag, "", -own.imag * times))
        estimates.append(Estimate(f"phase [{number}]", float(np.angle(factor)), "", -own.imag, may_vanish=True))
    return estimates


def _dataset(fitted: Fit, count: int, whole: xr.DataArray, zero: float, field: float | None) -> xr.Dataset:
    signal_unit, variables = unit_of(whole) or "1", {}

    def add(name: str, dims: Any, values: Any, errors: Any, meaning: str, unit: str) -> None:
        variables[name] = xr.Variable(dims, values, {"long_name": meaning, "units": unit})
        labels = {"long_name": f"uncertainty of the {meaning}", "units": unit}
        variables[f"{name}_uncertainty"] = xr.Variable(dims, errors, labels)

    for name, (meaning, unit) in _MEANINGS.items():
        keys = [f"{name} [{number}]" for number in range(count)]
        values, errors = ([table.get(key, 0.0) for key in keys] for table in (fitted.values, fitted.uncertainties))
        add(name, "component", values, errors, meaning, unit or signal_unit)
    if field:
        per_frequency = HBAR / (Quantity(field, "T") * Quantity(1, "bohr_magneton")).m_as("meV")
        values, errors = (per_frequency * variables[name].values for name in ("frequency", "frequency_uncertainty"))
        add("g_factor", "component", values, errors, "size of the g factor", "1")
    add("offset", (), fitted.values["offset"], fitted.uncertainties["offset"], "offset", signal_unit)
    variables["time_zero"] = xr.Variable((), zero, {"long_name": "time zero", "units": "ps"})

    residuals = np.full(len(whole), np.nan)  # where a point was left out
    residuals[np.isin(whole["time"].values, fitted.trace["time"].values)] = fitted.residuals.values
    curves = {"trace": whole, "residuals": whole.copy(data=residuals), "curve": fitted.curve.rename(time="curve_time")}
    notes = {"verdict": fitted.verdict, "problems": "\n".join(fitted.problems)}
    return xr.Dataset({**variables, **curves}, {"component": np.arange(count)}, notes)
