"""Turns the best point of a search into a Fit, with what a laboratory quotes and what is in doubt."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from qkframework.analysis import search
from qkframework.analysis.decays import fit_decay
from qkframework.analysis.findings import Unusable
from qkframework.analysis.fit_result import Fit, FittedTrace, dense_axis
from qkframework.analysis.half_periods import other_zeros
from qkframework.analysis.knobs import turned
from qkframework.analysis.lifetimes import dephasing
from qkframework.analysis.run_curves import RunCurve
from qkframework.analysis.time_zero import indistinct
from qkframework.analysis.trace_model import TIMES, Settings, TraceModel
from qkframework.analysis.trace_search import Candidate, TraceSearch
from qkframework.analysis.verdict import SIGNIFICANT, Estimate
from qkframework.base.constants import HBAR, Array
from qkframework.base.units import Quantity
from qkframework.running.sample import effective_values
from qkframework.running.simulation import Simulation

_ADVICE = "Try a background, an artefact, further parameters, other first guesses or another level."
_MAY_VANISH = ("time_zero", "offset", "drift", "artefact_skew")


def summarise(searched: TraceSearch, point: Candidate, converged: bool) -> Fit:
    models, values = searched.models, point.values
    factors = [model.solve(values, own)[0] for model, own in zip(models, point.settings, strict=True)]

    def predicted(flat: Array) -> Array:
        varied = point.at(flat)
        parts = zip(models, varied.settings, factors, strict=True)
        return np.concatenate([model.predicted(varied.values, own, linear) for model, own, linear in parts])

    # One-sided slopes are there already, from the search. Central ones show which values enter only together.
    step, sizes = searched.steps(point)
    slopes = iter(search.slopes(predicted, point.flat(), step, central=not models[0].trials.is_random, sizes=sizes))
    estimates = [knob.estimate(value, next(slopes)) for knob, value in zip(models[0].trials.knobs, values, strict=True)]
    parts: dict[str, FittedTrace] = {}
    failures, remarks = [], []
    edges = np.cumsum([0, *(len(model.signal) for model in models)])
    for number, (model, settings, linear) in enumerate(zip(models, point.settings, factors, strict=True)):
        own = {model.name(name): (value, next(slopes)) for name, value in settings.items()}
        own |= {model.name(name): (value, None) for name, value in model.setup.fixed.items() if name in TIMES}
        for name, row in model.terms(values, settings).items():
            is_fixed = name.partition(" [")[0] in model.setup.fixed
            own[name] = linear[name], None if is_fixed else np.pad(row, (edges[number], edges[-1] - edges[number + 1]))
        for name in sorted(own, key=lambda name: _rank(model, name)):
            unit = "ps" if name.startswith(TIMES) else ""
            estimates.append(Estimate(name, own[name][0], unit, own[name][1], name.startswith(_MAY_VANISH)))
        parts |= _parts(model, values, settings, linear)
        remarks += [f"{model.label} {remark}".strip() for remark in _doubts(model, values, settings)]
    if all(_curves_add_nothing(model, values, own) for model, own in zip(models, point.settings, strict=True)):
        failures.append("the simulated curves add nothing to the background and the artefact.")
    advice = _ADVICE + " The samples leave a pattern too, which a lower tolerance reduces." * models[0].trials.is_random
    return Fit.of(estimates, parts, converged=converged, advice=advice, failures=failures, remarks=remarks)


def _rank(model: TraceModel, name: str) -> int:
    """The amplitudes come first."""
    name = name.partition(" [")[0]
    return model.setup.names.index(name) if name in model.setup.names else -1


def _parts(model: TraceModel, values: Array, settings: Settings, factors: dict[str, float]) -> dict[str, FittedTrace]:
    fitted = turned(model.trials.simulation, model.trials.knobs, values)
    trial = model.trials.at(values)
    for warning in trial.caught:  # this is the run that counts
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    quoted = _quoted(fitted, trial.result)
    residuals = model.split(model.signal - model.predicted(values, settings, factors))
    axes = [dense_axis(channel.trace["time"]) for channel in model.channels]
    drawn = model.predicted(values, settings, factors, [axis.values for axis in axes])
    curves = np.split(drawn, np.cumsum([len(axis) for axis in axes])[:-1])
    parts: dict[str, FittedTrace] = {}
    for channel, axis, curve, left in zip(model.channels, axes, curves, residuals, strict=True):
        dense = xr.DataArray(curve, {"time": axis}, "time", attrs=channel.trace.attrs)
        trace = channel.trace
        parts[channel.label] = FittedTrace(fitted, trace, dense, trace.copy(data=left), {} if parts else quoted)
    return parts


def _quoted(simulation: Simulation, result: xr.Dataset) -> dict[str, Any]:
    """Scattering shifts the beats, so g_eff comes from the spin itself where that precesses. It keeps its sign."""
    quoted = effective_values(simulation.replace(spread=None))
    if not result["applied_field"].any():
        return quoted
    curve, end = RunCurve.of(result, "electron_spin", "transverse"), None
    if np.abs(curve.values).max() < 1e-3:
        return quoted
    with suppress(Unusable):
        time = dephasing(result)[0]["value"]
        quoted["T2*"], end = Quantity(float(time), "ps"), f"{curve.dark + 5 * time} ps"
    with suppress(Unusable):
        decay = fit_decay(*curve.between(None, end), offset=False)
        if "g_eff" in quoted and decay.frequency > decay.rate:
            zeeman = (np.linalg.norm(simulation.magnetic_field) * Quantity(1, "bohr_magneton")).m_as("meV")
            quoted["g_eff"] = math.copysign(HBAR * decay.frequency / zeeman, quoted["g_eff"])
    return quoted


def _curves_add_nothing(model: TraceModel, values: Array, settings: Settings) -> bool:
    if not {"background", "drift", "artefact"} & set(model.setup.names):
        return False  # the verdict itself compares the fit with a constant
    left, without = model.solve(values, settings)[1], model.solve(values, settings, without="amplitude")[1]
    return bool(without @ without - left @ left < SIGNIFICANT * np.mean(left**2))


def _doubts(model: TraceModel, values: Array, settings: Settings) -> Iterator[str]:
    for name, value in settings.items():
        if np.isclose(value, model.ranges[name], rtol=1e-6, atol=1e-6).any():
            remedy = "Give it a first guess" if name == "time_zero" else "Hold it fixed, or do without it"
            yield f"{name} is at the end of its range. {remedy}."
    left = model.solve(values, settings)[1]
    for zero, cost in other_zeros(model.without_limits(), values, settings, (-1, 1)):
        if cost < left @ left + indistinct(left):
            remedy = "Check the rise, or fit an artefact" if model.time_zero.rise else "Include the rise, or fix it"
            yield f"time_zero = {zero:.4g} ps, a half period off, fits as well with the beats' sign reversed. {remedy}."
            return
