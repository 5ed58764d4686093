"""Adjusts a simulation to measured traces: reads the arguments, and sets up the models."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.analysis.fit_result import Fit
from qkframework.analysis.knobs import Knob, as_guesses, with_guesses
from qkframework.analysis.time_zero import TimeZero
from qkframework.analysis.trace_model import FWHM, TIMES, ProbeChannel, Setup, TraceModel
from qkframework.analysis.trace_search import Candidate, TraceSearch
from qkframework.analysis.trace_summary import summarise
from qkframework.analysis.traces import check_fittable, checked_trace
from qkframework.analysis.trials import Trials
from qkframework.base.errors import InputError, check_kind, match_name, shown, within
from qkframework.base.parameters import Parameter, read_keys
from qkframework.base.units import Quantity
from qkframework.optics.sheet import DETECTORS
from qkframework.running.simulation import Simulation

_BACKGROUNDS = {"decay": ("background", "background_time"), "drift": ("drift",)}
_ARTEFACT = ("artefact", "artefact_skew", "artefact_fwhm")
_FEW_SAMPLES = 16


@attrs.frozen(eq=False)
class Recording:
    """Traces that were measured together, and the simulation that belongs to them."""

    label: str
    simulation: Simulation
    channels: list[ProbeChannel]
    blur: float  # the standard deviation that follows from probe_fwhm


def fit(
    simulation: Simulation | Sequence[Simulation] | Mapping[Any, Simulation],
    trace: xr.DataArray | Sequence[xr.DataArray] | Mapping[Any, Any],
    parameters: Iterable[str] | Mapping[str, Any] = (),
    *,
    fixed: Mapping[str, Any] | None = None,
    variable: str | Sequence[str] | None = None,
    background: str | Sequence[str] | None = None,
    artefact: bool = False,
    probe_fwhm: Any = "0 ps",
    progress: bool = True,
) -> Fit:
    """Least squares of signal = amplitude × variable(delay - time_zero) + offset.

    `parameters` are the dotted keys to adjust, or a dict of them with first guesses; by default the guesses are
    the simulation's values. "amplitude", "time_zero" and "offset" are adjusted too, unless `fixed` gives them.
    `variable` is "kerr_rotation" for a simulation with a probe, and else "electron_spin:z". Several variables are
    added up, each with its own "amplitude:VARIABLE".
    `background` adds a "decay" that begins with the pump, a "drift", or both. `artefact` adds a spike at time zero.
    `probe_fwhm` blurs the curve with the Gaussian intensity of a probe, for a simulation that has none of its own.

    Several traces, in a list or a dict, each take their own simulation, and share the `parameters`. Each has its own
    amplitudes, time zero and offset, whose names end in its label, as in "offset [2 T]". Traces in a dict whose labels
    are signals of the probe, as in {"kerr_rotation": ..., "kerr_ellipticity": ...}, count as one measurement: they
    share their amplitude and time zero too.
    `progress` shows each run's bar. Each problem is also a QKWarning.
    """
    recordings, guesses = _recordings(simulation, trace, variable, probe_fwhm), as_guesses(parameters)
    amplitudes = list(dict.fromkeys(name for own in recordings for name in own.channels[0].amplitudes))
    setup = _setup(amplitudes, guesses, fixed or {}, background, artefact)
    guesses = {name: guess for name, guess in guesses.items() if name not in (*amplitudes, *setup.names)}
    for number, recording in enumerate(recordings):
        own, knobs = with_guesses(recording.simulation, guesses)
        guesses = {knob.key: knob.text(knob.value) for knob in knobs}  # the first trace's guesses serve for all
        recordings[number] = attrs.evolve(recording, simulation=own)
        for channel in recording.channels:
            check_fittable(channel.trace, len(knobs) + len(amplitudes) + len(setup.names) - len(setup.fixed) + 5)

    start = _quick_start(recordings, knobs, setup)
    if start is not None:
        knobs = [attrs.evolve(knob, value=value) for knob, value in zip(knobs, start.values, strict=True)]
    searched = _search(recordings, knobs, setup, progress)
    return summarise(searched, *searched.best(start))


def _search(recordings: list[Recording], knobs: list[Knob], setup: Setup, progress: bool) -> TraceSearch:
    models, is_alone = [], len(recordings) == len(recordings[0].channels) == 1
    for recording in recordings:
        channels, simulation = recording.channels, recording.simulation
        centre = min((pulse.center.magnitude for pulse in simulation.pulses), default=0.0)
        given = {**setup.guesses, **setup.fixed}
        zero = TimeZero.of(channels[0].trace, centre, given.get("time_zero"), "time_zero" in setup.fixed)
        delays = np.concatenate([channel.trace["time"].values for channel in channels])
        if (last := delays.max()) <= zero.range[0]:
            expected = f"expected a time before the last delay, {last:g} ps"
            raise InputError("time_zero", f"{expected}, got {zero.expected:g} ps.")
        span = delays.min() - zero.range[1], last - zero.range[0]
        variables = list(dict.fromkeys(name for channel in channels for name in channel.amplitudes.values()))
        trials = Trials(simulation, knobs, variables, span, recording.blur, progress)
        models.append(TraceModel(recording.label, channels, trials, zero, setup, is_alone))
    return TraceSearch(models)


def _quick_start(recordings: list[Recording], knobs: list[Knob], setup: Setup) -> Candidate | None:
    """Random samples are dear, so runs with few of them take all but the last steps."""
    quick = []
    for recording in recordings:
        simulation, level = recording.simulation, recording.simulation.level
        options = simulation.values("levels", level)
        if not knobs or "seed" not in options or (options.get("samples") or np.inf) <= 2 * _FEW_SAMPLES:
            return None
        quick.append(attrs.evolve(recording, simulation=simulation.at_level(level, samples=_FEW_SAMPLES)))
    return attrs.evolve(_search(quick, knobs, setup, progress=False), is_rough=True).best()[0]


def _setup(amplitudes: list[str], guesses: Mapping[str, Any], fixed: Any, background: Any, artefact: Any) -> Setup:
    names = ["time_zero", "offset"]
    for kind in [background] if isinstance(background, str | bool) else background or ():
        names += _BACKGROUNDS[match_name(kind, _BACKGROUNDS, "background", "background")]
    if Parameter("artefact", kind=bool).read(artefact):
        names += _ARTEFACT
    with within("fixed"):
        held = {name: _value(name, value) for name, value in read_keys(fixed, [*amplitudes, *names]).items()}
    if both := sorted(set(guesses) & set(held)):
        raise InputError("parameters", f"{both[0]} is also fixed. Remove one of the two.")
    first = {name: _value(name, v) for name in (*amplitudes, *names) if (v := guesses.get(name)) is not None}
    return Setup(tuple(dict.fromkeys(names)), held, first)


def _value(name: str, value: Any) -> float:
    least = 1e-3 if name in ("background_time", "artefact_fwhm") else -np.inf
    return float(Quantity(Parameter(name, "ps" if name in TIMES else "", minimum=least).read(value)).magnitude)


def _recordings(simulations: Any, traces: Any, variable: Any, probe_fwhm: Any) -> list[Recording]:
    are_lists = isinstance(traces, list | tuple) and isinstance(variable, list | tuple)
    if are_lists and are_signals(variable) and len(variable) == len(traces) > 1:  # each trace is one of the signals
        traces, variable = dict(zip(variable, traces, strict=True)), None
    recordings = []
    for label, (simulation, measured) in _paired(simulations, traces).items():
        check_kind(simulation, Simulation, "simulation", "a qk.Simulation")
        if isinstance(measured, Mapping) and are_signals(measured):
            if variable is not None:
                raise InputError("variable", "the labels of the traces name their variables. Leave it out.")
            opening = f"[{label[1:-1]}, " if label else "["
            channels = [
                ProbeChannel(f"{opening}{name}]", checked_trace(own), {"amplitude": name})
                for name, own in measured.items()
            ]
        else:
            named = label[1:-1] if variable is None and label[1:-1] in DETECTORS else variable
            channels = [ProbeChannel(label, checked_trace(measured), _amplitudes(simulation, named))]
        length = np.ptp(channels[0].trace["time"].values)
        fwhm = Parameter("probe_fwhm", "ps", minimum=0, maximum=length).read(probe_fwhm).magnitude
        if fwhm and any(name.startswith(tuple(DETECTORS)) for name in channels[0].amplitudes.values()):
            raise InputError("probe_fwhm", "the simulation's probe has its own duration. Set probe.field_fwhm instead.")
        recordings.append(Recording(label, simulation, channels, fwhm / FWHM))
    return recordings


def are_signals(names: Iterable[Any]) -> bool:
    """Whether there are names, and each is a signal of the probe."""
    return bool(names) and all(name in DETECTORS for name in names)


def _amplitudes(simulation: Simulation, variable: Any) -> dict[str, str]:
    """The variable of each amplitude."""
    if variable is None:
        variable = "electron_spin:z" if simulation.probe is None else "kerr_rotation"
    variables = [variable] if isinstance(variable, str) else list(variable)
    if not variables or len(set(variables)) < len(variables) or not all(isinstance(name, str) for name in variables):
        raise InputError("variable", f"expected one or more different curves, got {shown(variable)}.")
    return {"amplitude" if len(variables) == 1 else f"amplitude:{name}": name for name in variables}


def _paired(simulations: Any, traces: Any) -> dict[str, tuple[Any, Any]]:
    """Each measurement with its simulation, by the label that its names get. A single one has none."""
    if isinstance(traces, list | tuple):
        traces = dict(enumerate(traces))
    if isinstance(simulations, list | tuple):
        simulations = dict(enumerate(simulations))
    if not isinstance(traces, Mapping) or (are_signals(traces) and not isinstance(simulations, Mapping)):
        return {"": (simulations, traces)}
    if isinstance(simulations, Simulation) and traces:  # repeated measurements
        return {f"[{label}]": (simulations, trace) for label, trace in traces.items()}
    if isinstance(simulations, Mapping) and traces and set(simulations) == set(traces):
        return {f"[{label}]": (simulations[label], trace) for label, trace in traces.items()}
    raise InputError("simulation", f"expected one for each of the traces {list(traces)}, got {shown(simulations)}.")
