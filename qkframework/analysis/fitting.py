"""Adjusts a simulation to measured traces, and says what the traces do not determine."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from qkframework.analysis import search
from qkframework.analysis.curves import select
from qkframework.analysis.fit_result import Fit, FittedTrace
from qkframework.analysis.knobs import as_guesses, turned, with_guesses
from qkframework.analysis.trace_model import TraceModel
from qkframework.analysis.traces import checked_trace
from qkframework.analysis.verdict import Estimate
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown, within
from qkframework.base.parameters import Parameter, read_keys
from qkframework.base.units import Quantity
from qkframework.running.sample import effective_values
from qkframework.running.simulation import Simulation


def fit(
    simulation: Simulation | Sequence[Simulation] | Mapping[Any, Simulation],
    trace: xr.DataArray | Sequence[xr.DataArray] | Mapping[Any, xr.DataArray],
    parameters: Iterable[str] | Mapping[str, Any] = (),
    *,
    fixed: Mapping[str, Any] | None = None,
    variable: str | Sequence[str] = "electron_spin:z",
    probe_fwhm: Any = "0 ps",
    progress: bool = True,
) -> Fit:
    """Least squares of signal = amplitude × variable(delay - time_zero) + offset.

    `parameters` are the dotted keys to adjust, or a dict of them with first guesses; by default the guesses are
    the simulation's values. "amplitude", "time_zero" and "offset" are adjusted too, unless `fixed` gives them.
    Several variables are added up, each with its own "amplitude:VARIABLE".
    Several traces, in a list or a dict, each take their own simulation, and share the `parameters`. Each has its own
    amplitudes, time zero and offset, whose names end in its label, as in "offset [2 T]".
    `probe_fwhm` blurs the curve with the probe's Gaussian intensity. `progress` shows each run's bar.
    Each problem is also a QKWarning.
    """
    variables = [variable] if isinstance(variable, str) else list(variable)
    if not variables or len(set(variables)) < len(variables):
        raise InputError("variable", f"expected one or more different curves, got {shown(variable)}.")
    amplitudes = {"amplitude" if len(variables) == 1 else f"amplitude:{name}": name for name in variables}
    setup_names, guesses = (*amplitudes, "time_zero", "offset"), as_guesses(parameters)
    with within("fixed"):
        held = {name: _setup_value(name, value) for name, value in read_keys(fixed or {}, setup_names).items()}
    if both := sorted(set(guesses) & set(held)):
        raise InputError("parameters", f"{both[0]} is also fixed. Remove one of the two.")
    setup = {name: _setup_value(name, v) for name in setup_names if (v := guesses.pop(name, None)) is not None}

    models: dict[str, TraceModel] = {}
    for label, (own, measured) in _paired(simulation, trace).items():
        own, knobs = with_guesses(own, guesses)
        guesses = {knob.key: knob.text(knob.value) for knob in knobs}  # the first trace's guesses serve for all
        measured = _usable(measured, len(knobs) + len(setup_names) - len(held))
        blur = Parameter("probe_fwhm", "ps", minimum=0, maximum=np.ptp(measured["time"].values)).read(probe_fwhm)
        models[label] = TraceModel(
            simulation=own,
            knobs=knobs,
            trace=measured,
            amplitudes=amplitudes,
            probe_fwhm=blur.magnitude,
            fixed=held,
            guessed_zero=setup.get("time_zero"),
            progress=progress,
        )
    return _summarise(models, *_search(list(models.values())))


def _setup_value(name: str, value: Any) -> float:
    return float(Quantity(Parameter(name, "ps" if name == "time_zero" else "").read(value)).magnitude)


def _paired(simulations: Any, traces: Any) -> dict[str, tuple[Simulation, Any]]:
    """Each trace with its simulation, by the label that its names get. A single trace has none."""
    if isinstance(traces, list | tuple):
        traces = dict(enumerate(traces))
    if isinstance(simulations, list | tuple):
        simulations = dict(enumerate(simulations))
    if not isinstance(traces, Mapping):
        pairs = {"": (simulations, traces)}
    elif isinstance(simulations, Simulation) and traces:  # repeated measurements
        pairs = {f"[{label}]": (simulations, trace) for label, trace in traces.items()}
    elif isinstance(simulations, Mapping) and traces and set(simulations) == set(traces):
        pairs = {f"[{label}]": (simulations[label], trace) for label, trace in traces.items()}
    else:
        raise InputError("simulation", f"expected one for each of the traces {list(traces)}, got {shown(simulations)}.")
    for simulation, _ in pairs.values():
        if not isinstance(simulation, Simulation):
            raise InputError("simulation", f"expected a qk.Simulation, got {shown(simulation)}.")
    return pairs


def _usable(trace: object, unknowns: int) -> xr.DataArray:
    checked = checked_trace(trace)
    if (count := len(np.unique(checked["time"]))) < unknowns + 5:
        raise InputError("trace", f"expected at least {unknowns + 5} different delays, got {count}.")
    if not np.ptp(checked.values):
        raise InputError("trace", "the signal is constant. Choose another column.")
    return checked


def _search(models: list[TraceModel]) -> tuple[Array, bool]:
    """The best values of the knobs, and whether the search converged."""
    first, step = np.array([knob.value for knob in models[0].knobs]), max(model.step for model in models)
    if not len(first):
        return first, True
    size = np.linalg.norm(np.concatenate([(model.signal - model.signal.mean()) * model.weights for model in models]))

    def residuals(values: Array, near_onset: bool = False) -> Array:
        return np.concatenate([model.align(values, near_onset)[1] for model in models]) / size

    cost = partial(search.cost, residuals)

    def starts() -> Iterator[Array]:
        """Beats make a false minimum for each period that a guess is off by, so one start is not enough."""
        # The precession is put on a line of the spectrum. The time zero is held near the onset at first, so that
        # it cannot slip by half a period to make up for values that are still wrong.
        for model in models:
            for tuned in model.tuned_to_the_spectrum(first) if model.beats else ():
                yield search.descend(partial(residuals, near_onset=True), tuned, step, precision=1e-2)[0]
        yield first
        factors = np.geomspace(1 / 3, 3, 30)
        scan = [first * np.where(row, factor, 1) for row in np.diag(first != 0) for factor in factors]
        yield min(scan, key=cost)

    found = []
    for start in starts():
        found.append(search.descend(residuals, start, step))
        if not any(model.misfit(model.align(found[-1][0])[1]) for model in models):
            break
    return min(found, key=lambda pair: cost(pair[0]))


def _summarise(models: dict[str, TraceModel], values: Array, converged: bool) -> Fit:
    knobs = next(iter(models.values())).knobs
    by_knobs, by_setup, setups, remarks, parts = [], [], [], [], {}
    for label, model in models.items():
        result = model.run(values)  # with the warnings of the run that counts
        setup, residuals = model.align(values)
        setups += [(name, label, setup[name]) for name in model.free]
        kept = model.informative(values, setup["time_zero"])
        signal = partial(model.predicted, setup=setup, delays=model.delays)
        by_knobs.append(search.slopes(signal, values, model.step, central=True) * kept)
        by_setup.append(model.setup_slopes(values, setup) * kept)
        if model.at_edge(setup["time_zero"]):
            remarks.append(f"{label} time_zero is at the end of its range. Give it a first guess.".strip())

        dense = np.union1d(model.delays, np.linspace(model.delays[0], model.delays[-1], 2000))
        axis = {"time": ("time", dense, model.trace["time"].attrs)}
        curve = xr.DataArray(model.predicted(values, setup, dense), axis, "time", attrs=model.trace.attrs)
        fitted = turned(model.simulation, knobs, values)
        quoted = effective_values(fitted) | _dephasing_time(result)
        parts[label] = FittedTrace(fitted, model.trace, curve, model.trace.copy(data=residuals / model.weights), quoted)

    estimates = [knob.estimate(v, row) for knob, v, row in zip(knobs, values, np.hstack(by_knobs), strict=True)]
    rows = [*block_diag(*by_setup)]
    for label, model in models.items():
        setups += [(name, label, value) for name, value in model.fixed.items()]
    for (name, label, value), row in zip_longest(setups, rows):
        unit, may_vanish = "ps" if name == "time_zero" else "", name in ("time_zero", "offset")
        estimates.append(Estimate(f"{name} {label}".strip(), value, unit, row, may_vanish))
    advice = "Try other first guesses, further parameters or another model."
    return Fit.of(estimates, parts, converged=converged, advice=advice, remarks=remarks)


def _dephasing_time(result: xr.Dataset) -> dict[str, Any]:
    """T2*: the time in which the electron's spin across the field falls to 1/e of its largest value, if it does."""
    field, times = result["applied_field"].values, result["time"].values
    spin = select(result, "electron_spin").values
    if not field.any():
        return {}
    across = np.linalg.norm(np.cross(spin, field / np.linalg.norm(field)), axis=1)
    peak = int(across.argmax())
    fallen = peak + np.flatnonzero(across[peak:] < across[peak] / np.e)
    if across[peak] < 1e-3 or not len(fallen):
        return {}
    around = [fallen[0], fallen[0] - 1]
    return {"T2*": Quantity(float(np.interp(across[peak] / np.e, across[around], times[around]) - times[peak]), "ps")}
