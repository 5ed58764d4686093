"""Adjusts a sample to measured line positions, which is how a laboratory finds its Mn content and temperature."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from qkframework.analysis import search
from qkframework.analysis.fit_result import Fit, FittedTrace
from qkframework.analysis.knobs import as_guesses, turned, with_guesses
from qkframework.analysis.line_tables import read_lines
from qkframework.analysis.verdict import Estimate
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, without_warnings
from qkframework.running.sample import effective_values, line_shifts, static_problem
from qkframework.running.simulation import Simulation

# What each kind of column holds of the shifts of (σ+, σ-) and of the line at zero field.
_KINDS = {"sigma+": (1, 0, 1), "sigma-": (0, 1, 1), "splitting": (1, -1, 0)}
_LARGEST_MISFIT = 0.05  # of the range that the lines cover
_ADVICE = "Check the temperature, pairing, and which line is σ+; or fit the temperature too."


def fit_lines(
    simulation: Simulation,
    table: Any,
    parameters: Iterable[str] | Mapping[str, Any] = ("material.mn_fraction",),
    *,
    columns: Mapping[str, int | str] | None = None,
    scan: int | str | None = None,
) -> Fit:
    """Least squares of the σ+ and σ- lines, or of their splitting E(σ+) - E(σ-), against a field along z.

    `table` is a file or a DataFrame whose header gives the units. Its columns "field", "sigma+", "sigma-", "splitting"
    and "temperature", and errors such as "sigma+ error", are found by their names and units, unless `columns` names
    them. Lines may be energies or wavelengths. Their position at zero field is adjusted too, since strain and the exact
    width shift it. `scan` picks one of several tables, such as a sheet.
    """
    given, account = read_lines(table, columns or {}, scan)
    simulation, knobs = with_guesses(simulation, as_guesses(parameters))
    if "temperature" in given and any(knob.key == "conditions.temperature" for knob in knobs):
        raise InputError("parameters", "the table gives the temperatures. Fit material.pairing_temperature instead.")
    temperatures = given.get("temperature", np.zeros(len(given["field"])))
    is_known = {kind: np.isfinite(given[kind]) for kind in _KINDS if kind in given}
    rows = np.concatenate([np.flatnonzero(known) for known in is_known.values()])
    kinds = np.concatenate([np.repeat(kind, known.sum()) for kind, known in is_known.items()])
    measured = np.concatenate([given[kind][known] for kind, known in is_known.items()])
    errors = [given[f"{kind} error"][known] for kind, known in is_known.items() if f"{kind} error" in given]
    weights = 1 / np.concatenate(errors) if errors else np.ones(len(measured))
    factors = np.reshape([_KINDS[kind] for kind in kinds], (-1, 3))
    if len(measured) < len(knobs) + 3:
        raise InputError("table", f"expected at least {len(knobs) + 3} measured values, got {len(measured)}.")

    def shifts(values: Array) -> Array:
        varied, found = turned(simulation, knobs, values), {}
        with without_warnings():
            for row in np.unique(rows):
                temperature = temperatures[row] if "temperature" in given else None
                found[row] = line_shifts(static_problem(varied, given["field"][row], temperature))
        return (factors[:, :2] * [found[row] for row in rows]).sum(axis=1)

    def zero_field_line(rest: Array) -> float:
        return float(np.average(rest, weights=factors[:, 2] * weights**2)) if factors[:, 2].any() else 0.0

    def residuals(values: Array) -> Array:
        rest = measured - shifts(values)
        return rest - factors[:, 2] * zero_field_line(rest)

    values, converged = np.array([knob.value for knob in knobs]), True
    if knobs:
        values, converged = search.descend(lambda trial: weights * residuals(trial), values, step=1e-4)
    left, fitted = residuals(values), turned(simulation, knobs, values)
    static_problem(fitted, np.abs(given["field"][rows]).max())  # for the warnings of the values that count
    slopes = search.slopes(shifts, values, 1e-4, central=True)
    estimates = [knob.estimate(value, row) for knob, value, row in zip(knobs, values, slopes, strict=True)]
    if factors[:, 2].any():
        line = zero_field_line(measured - shifts(values))
        estimates.append(Estimate("zero_field_line", line, "meV", factors[:, 2], may_vanish=True))

    failures = []  # a few rows can be far off, and yet show no pattern
    covered = max(np.ptp(measured[kinds == kind]) for kind in set(kinds))
    if (rms := np.sqrt(np.mean(left**2))) > _LARGEST_MISFIT * covered:
        failures.append(f"the lines miss the table by {rms:.2g} meV (rms). Are σ+ and σ- swapped, or is pairing off?")
    parts: dict[str, FittedTrace] = {}
    quoted = effective_values(fitted.replace(magnetic_field=["0 T"] * 3))
    for kind in is_known:
        own = kinds == kind
        axis = {"field": ("field", given["field"][rows[own]], {"units": "T", "long_name": "magnetic field along z"})}
        if errors:
            axis["error"] = ("field", 1 / weights[own], {"units": "meV"})
        labels = {"units": "meV", "long_name": "photon energy", "columns": account}
        trace, curve, rest = (
            xr.DataArray(y[own], axis, "field", attrs=labels) for y in (measured, measured - left, left)
        )
        parts[f"[{kind}]"] = FittedTrace(fitted, trace, curve.sortby("field"), rest, {} if parts else quoted)
    return Fit.of(estimates, parts, converged=converged, advice=_ADVICE, failures=failures)
