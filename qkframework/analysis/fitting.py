"""Adjusts a simulation to a measured trace, and says what the trace does not determine."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations
from typing import Any

import attrs
import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from qkframework.analysis.curves import unit_of
from qkframework.analysis.regression import covariance, variance
from qkframework.analysis.trace_model import SETUP, Knob, TraceModel
from qkframework.analysis.traces import checked_trace
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKWarning, SolverError, shown, within
from qkframework.base.parameters import Parameter, read_keys
from qkframework.base.units import Quantity, parse_unit
from qkframework.files.reports import Report
from qkframework.running.simulation import Simulation

_STEP = 1e-3  # of finite differences, relative; well above the solvers' noise
_PRECISION = 1e-4  # of a simulated curve, relative: no trace pins it down more finely
_MOST_STEPS = 30
_SETUP = {name: Parameter(name, "ps" if name == "time_zero" else "") for name in SETUP}


@attrs.frozen(eq=False, repr=False)
class Fit:
    """What `fit` found. Values and their standard uncertainties go by dotted key, as quantities or numbers.

    An uncertainty is infinite where the trace leaves the value open. `problems` lists every reason for doubt.
    """

    values: dict[str, Any]
    uncertainties: dict[str, Any]
    correlation: xr.DataArray
    described: bool  # whether the residuals are only noise
    problems: tuple[str, ...]
    simulation: Simulation  # with the fitted values
    trace: xr.DataArray
    curve: xr.DataArray  # the fitted signal, on dense delays
    residuals: xr.DataArray

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def _report(self) -> Report:
        rows, signal = [], unit_of(self.trace)
        for name, value in self.values.items():
            number, error = (Quantity(item).magnitude for item in (value, self.uncertainties.get(name, np.nan)))
            unit = f"{value.units:~C}".replace("**", "^") if isinstance(value, Quantity) else signal * (name in SETUP)
            spread = "fixed" if np.isnan(error) else "undetermined" if np.isinf(error) else f"± {error:.2g}"
            digits = 2 + int(np.log10(abs(number) / error)) if 0 < error < abs(number) else 0
            rows.append((name, f"{number:.{max(digits, 5)}g}", spread, unit))
        rms = f"{np.sqrt(np.mean(self.residuals.values**2)):.2g} {signal}".strip()
        verdict = "The fit describes the trace" if self.described else "The fit does NOT describe the trace"
        title = f"{verdict}: {len(self.trace)} points, rms residual {rms}"
        return Report(title, {"Parameters": rows, "Problems": [(problem,) for problem in self.problems]})


def fit(
    simulation: Simulation,
    trace: xr.DataArray,
    parameters: Iterable[str] | Mapping[str, Any] = (),
    *,
    fixed: Mapping[str, Any] | None = None,
    variable: str = "electron_spin:z",
    probe_fwhm: Any = "0 ps",
    progress: bool = True,
) -> Fit:
    """Least squares of signal = amplitude × variable(delay - time_zero) + offset.

    `parameters` are the dotted keys to adjust, or a dict of them with first guesses; by default the guesses are
    the simulation's values. "amplitude", "time_zero" and "offset" are adjusted too, unless `fixed` gives them.
    `probe_fwhm` blurs the curve with the probe's Gaussian intensity. `progress` shows each run's bar.
    Each problem is also a QKWarning.
    """
    if not isinstance(simulation, Simulation):
        raise InputError("simulation", f"expected a qk.Simulation, got {shown(simulation)}.")
    trace = checked_trace(trace)
    with within("fixed"):
        held = {name: _setup_value(name, value) for name, value in read_keys(fixed or {}, SETUP).items()}
    simulation, knobs, zero = _read_parameters(simulation, parameters, held)
    names = [*(knob.key for knob in knobs), *(name for name in SETUP if name not in held)]
    if (count := len(np.unique(trace["time"]))) < len(names) + 5:
        raise InputError("trace", f"expected at least {len(names) + 5} different delays, got {count}.")
    if not np.ptp(trace.values):
        raise InputError("trace", "the signal is constant. Choose another column.")
    blur = Parameter("probe_fwhm", "ps", minimum=0, maximum=np.ptp(trace["time"].values)).read(probe_fwhm).magnitude
    model = TraceModel(simulation, knobs, trace, variable, blur, held, zero, progress)

    values, converged = _search(model)
    model.run(values)  # for the warnings of the run that counts
    curve = model.curve(values)
    setup, residuals = model.align(curve)
    found = {knob.key: value for knob, value in zip(knobs, values, strict=True)} | {n: setup[n] for n in SETUP}
    errors, correlation = _uncertainties(model, values, setup, residuals, "error" in trace.coords)

    misfit = _misfit(model, residuals, "error" in trace.coords)
    problems = [misfit] * bool(misfit) + list(_open_values(names, found, errors, correlation))
    problems += ["the search did not converge. Start from other values."] * (not converged)
    problems += ["time_zero is at the end of its range. Give it a first guess."] * model.at_edge(setup["time_zero"])
    for problem in problems:
        warnings.warn(f"fit: {problem}", QKWarning, stacklevel=2)

    units = {knob.key: knob.unit for knob in knobs} | {"time_zero": "ps"}

    def with_units(numbers: Iterable[tuple[str, float]]) -> dict[str, Any]:
        return {n: Quantity(float(v), parse_unit(units[n])) if units.get(n) else float(v) for n, v in numbers}

    dense = np.union1d(model.delays, np.linspace(model.delays[0], model.delays[-1], 2000))
    signal = setup["amplitude"] * curve(dense - setup["time_zero"]) + setup["offset"]
    return Fit(
        values=with_units(found.items()),
        uncertainties=with_units(zip(names, errors, strict=True)),
        correlation=xr.DataArray(correlation, {"first": names, "second": names}),
        described=not misfit,
        problems=tuple(problems),
        simulation=model.varied(values),
        trace=trace,
        curve=xr.DataArray(signal, {"time": ("time", dense, trace["time"].attrs)}, "time", attrs=trace.attrs),
        residuals=trace.copy(data=residuals / model.weights),
    )


def _setup_value(name: str, value: Any) -> float:
    return float(Quantity(_SETUP[name].read(value)).magnitude)


def _read_parameters(
    simulation: Simulation, parameters: Any, held: Mapping[str, float]
) -> tuple[Simulation, list[Knob], float | None]:
    """The simulation at the first guesses, its knobs, and any guess of the time zero."""
    guesses = dict(parameters) if isinstance(parameters, Mapping) else None
    guesses = guesses or dict.fromkeys([parameters] if isinstance(parameters, str) else parameters)
    for name in set(guesses) & set(held):
        raise InputError("parameters", f"{name} is also fixed. Remove one of the two.")
    setup = {name: _setup_value(name, v) for name in SETUP if (v := guesses.pop(name, None)) is not None}
    keys = [Knob.of(simulation, name).key for name in guesses]
    if len(set(keys)) < len(keys):
        raise InputError("parameters", f"{max(keys, key=keys.count)} is listed twice.")
    simulation = simulation.replace({k: v for k, v in zip(keys, guesses.values(), strict=True) if v is not None})
    return simulation, [Knob.of(simulation, key) for key in keys], setup.get("time_zero")


def _search(model: TraceModel) -> tuple[Array, bool]:
    """The best values of the knobs, and whether the search converged."""
    first = np.array([knob.value for knob in model.knobs])
    size = np.linalg.norm((model.signal - model.signal.mean()) * model.weights)
    model.curve(first)  # an error here is the user's to see; later it only rules out a trial
    if not model.knobs:
        return first, True

    def residuals(values: Array) -> Array:
        try:
            return model.align(model.curve(values))[1] / size
        except (InputError, SolverError):
            return np.full(len(model.delays), np.inf)

    def descend(origin: Array) -> tuple[Array, bool]:
        scale = 0.3 * _scales(origin)  # the reach of the first step

        def slopes(shift: Array) -> Array:
            here, columns = residuals(values := origin + scale * shift), []
            for number, step in enumerate(_STEP * np.diag(_scales(origin))):
                ahead = residuals(values + step)
                change = ahead - here if np.isfinite(ahead).all() else here - residuals(values - step)
                columns.append(np.nan_to_num(change, posinf=0, neginf=0) * scale[number] / step[number])
            return np.transpose(columns)

        limits = {"ftol": 1e-5, "xtol": 1e-5, "max_nfev": _MOST_STEPS}
        found = least_squares(lambda shift: residuals(origin + scale * shift), 0 * origin, slopes, **limits)
        return origin + scale * found.x, found.success

    def cost(values: Array) -> float:
        return float(np.linalg.norm(residuals(values)))

    best, converged = descend(first)
    if _misfit(model, size * residuals(best), False):
        # A precession has a false minimum for each period that it is off by, so look further along each knob.
        factors = np.geomspace(1 / 3, 3, 30)
        trials = [first * np.where(row, factor, 1) for row in np.diag(first != 0) for factor in factors]
        best, converged = min((best, converged), descend(min(trials, key=cost)), key=lambda pair: cost(pair[0]))
    return best, converged


def _scales(values: Array) -> Array:
    return np.where(values == 0, 1, np.abs(values))


def _uncertainties(
    model: TraceModel, values: Array, setup: Mapping[str, float], residuals: Array, errors_known: bool
) -> tuple[Array, Array]:
    """The standard uncertainties of all that is adjusted, and their correlation matrix."""
    curve, times, columns = model.curve(values), model.delays - setup["time_zero"], []
    for step in _STEP * np.diag(_scales(values)):
        sides = {}
        for sign in (-1, 1):
            try:
                sides[sign] = model.curve(values + sign * step)(times)
            except (InputError, SolverError):  # the value is at a limit
                continue
        change = sides.get(1, curve(times)) - sides.get(-1, curve(times))
        change *= np.abs(change).max() > 1e-6 * _STEP  # or else it is the solver's noise
        columns.append(setup["amplitude"] * change / (step.sum() * max(len(sides), 1)))
    shifted = setup["amplitude"] * (curve(times - 1e-4) - curve(times + 1e-4)) / 2e-4
    own = {"amplitude": curve(times), "time_zero": shifted, "offset": np.ones(len(times))}
    columns += [column for name, column in own.items() if name not in model.fixed]
    if not columns:
        return np.empty(0), np.empty((0, 0))
    jacobian = np.transpose(columns * model.weights)
    spread, undetermined = covariance(jacobian[model.informative(curve, setup["time_zero"])])
    least = max(float(errors_known), _PRECISION * np.ptp(model.signal) * model.weights.mean())
    widths = np.where(undetermined, np.nan, np.sqrt(np.diag(spread)))
    errors = widths * max(np.sqrt(variance(residuals, len(columns))), least)
    return np.where(undetermined, np.inf, errors), spread / np.outer(widths, widths)


def _misfit(model: TraceModel, residuals: Array, errors_known: bool) -> str:
    """Why the residuals are more than noise, if they are."""
    count, power = len(residuals), np.mean(residuals**2)
    # Neighbours share what is systematic, and nothing of the noise.
    shared = np.mean(residuals[1:] * residuals[:-1])
    share = np.sqrt(max(shared, 0)) / (np.ptp(model.signal) * model.weights.mean())
    if shared > 3.5 * power / np.sqrt(count) and share > 1e-3:
        return (
            f"the curve does not describe the trace: the residuals have a pattern, of {share:.1%} of the signal's "
            "range (rms). Try other first guesses, further parameters or another model."
        )
    if errors_known and power > 1 + 5 * np.sqrt(2 / count):
        return f"the curve does not describe the trace within its errors: χ² per point is {power:.3g}."
    return ""


def _open_values(names: list[str], found: Mapping[str, float], errors: Array, correlation: Array) -> Iterator[str]:
    if free := [name for name, error in zip(names, errors, strict=True) if np.isinf(error)]:
        if len(free) == 1:
            yield f"the trace does not depend on {free[0]}, so its value means nothing. Do not fit it."
        else:
            yield f"the trace does not determine {', '.join(free)}: other values fit as well. Hold some of them fixed."
    for name, error in zip(names, errors, strict=True):
        if name not in ("time_zero", "offset") and abs(found[name]) / 3 < error < np.inf:
            yield f"{name} is barely constrained: its uncertainty is over a third of its value."
    for first, second in combinations(range(len(names)), 2):
        if abs(linked := correlation[first, second]) > 0.995:
            yield f"{names[first]} and {names[second]} are nearly degenerate (correlation {linked:.4f}). Fix one."
