"""The commands that fit a measured trace."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qkframework as qk
from qkframework.base.errors import InputError, QKError, without_warnings
from qkframework.cli.app import app
from qkframework.cli.common import (
    Force,
    assignments,
    check_outputs,
    check_outputs_of_a_fit,
    echo,
    finish_fit,
    for_each,
    save_picture,
)

Trace = Annotated[Path, typer.Argument(help="The measurement, as text, .xlsx, .mat or HDF5.")]
Delay = Annotated[str | None, typer.Option(help="The column of the delays. [default: found by its name]")]
Error = Annotated[str | None, typer.Option(help="The column of the signal's standard deviations.")]
DelayUnit = Annotated[str | None, typer.Option(help="Such as ps, where the header gives none.")]
Passes = Annotated[int | None, typer.Option(help="For stage positions: 2 for a retroreflector.")]
Start = Annotated[str | None, typer.Option(help="Leave out earlier delays, as in '0.3 ps'.")]
Stop = Annotated[str | None, typer.Option(help="Leave out later delays.")]
Picture = Annotated[Path | None, typer.Option("--plot", help="Draw the trace, the fit and its residuals to this file.")]


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(help="A run file, with the first guesses.")],
    trace: Trace,
    more: Annotated[
        list[Path] | None, typer.Argument(help="Further run files, each with its trace. All share what is varied.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=GUESS]", help="An input to adjust, such as material.mn_fraction. Repeat for more."),
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold a value of the setup, such as amplitude, time_zero or offset."),
    ] = None,
    signal: Annotated[
        list[str] | None, typer.Option(help="The column to fit, by name or by number from 0. Once, or for each trace.")
    ] = None,
    scan: Annotated[
        list[str] | None, typer.Option(help="One of several scans in a file, as in '2 T'. Once, or for each trace.")
    ] = None,
    delay: Delay = None,
    error: Error = None,
    delay_unit: DelayUnit = None,
    passes: Passes = None,
    start: Start = None,
    stop: Stop = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(
            help="A curve that the signal holds. Repeat for more, or for each of the probe's signals. "
            "[default: kerr_rotation with a probe, and else electron_spin:z]"
        ),
    ] = None,
    background: Annotated[list[str] | None, typer.Option(help="Add a 'decay' or a 'drift'. Repeat for both.")] = None,
    artefact: Annotated[bool, typer.Option("--artefact", help="Add a spike at time zero.")] = False,
    probe_fwhm: Annotated[str, typer.Option(help="The probe's duration, which blurs the curve.")] = "0 ps",
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the fitted run file.")] = None,
    picture: Picture = None,
    force: Force = False,
) -> None:
    """Adjust inputs of a run file to measured Kerr or Faraday traces. It exits with 1 if the fit fails."""
    from qkframework.analysis.fitting import are_signals

    files, traces = [file, *(more or [])[::2]], [trace, *(more or [])[1::2]]
    if len(files) != len(traces):
        raise InputError("", f"{files[-1]} has no trace. Give the run files and their traces in pairs.")
    check_outputs_of_a_fit(force, files, traces, output, picture)
    is_one_measurement = variable is not None and len(variable) > 1 and are_signals(variable)
    if variable and is_one_measurement:
        if len(set(files)) > 1 or len(variable) not in (len(traces), len(signal or ())):
            raise InputError(
                "--variable", "each of the probe's signals needs its --signal or trace, with one run file."
            )
        traces *= len(variable) // len(traces)
    choices = (for_each(signal, "--signal", len(traces)), for_each(scan, "--scan", len(traces)))
    simulations: Any = [qk.Simulation.from_file(path) for path in files]
    reading = {"delay": delay, "error": error, "delay_unit": delay_unit, "passes": passes}
    measured: Any = [
        _read(path, start, stop, signal=column, scan=own, **reading)
        for path, column, own in zip(traces, *choices, strict=True)
    ]
    if is_one_measurement:
        simulations = simulations[0]
    elif not more:
        simulations, measured = simulations[0], measured[0]
    elif len(labels := dict.fromkeys(path.stem for path in traces)) == len(traces):
        simulations, measured = (dict(zip(labels, items, strict=True)) for items in (simulations, measured))
    with without_warnings("fit: "):  # the report lists these
        fitted = qk.fit(
            simulations,
            measured,
            assignments(vary, "--vary"),
            fixed=assignments(fix, "--fix"),
            variable=variable or None,
            background=background,
            artefact=artefact,
            probe_fwhm=probe_fwhm,
        )
    finish_fit(fitted, output, picture, force)


@app.command()
def fit_beats(
    trace: Trace,
    field: Annotated[str | None, typer.Option(help="The magnetic field, as in '2 T', for the g factors.")] = None,
    components: Annotated[int | None, typer.Option(help="Their number. [default: as many as stand out]")] = None,
    time_zero: Annotated[str | None, typer.Option(help="Amplitudes and phases count from it. [default: found]")] = None,
    signal: Annotated[str | None, typer.Option(help="The column to fit, by name or by number from 0.")] = None,
    scan: Annotated[str | None, typer.Option(help="One of several scans in the file, as in '2 T'.")] = None,
    delay: Delay = None,
    error: Error = None,
    delay_unit: DelayUnit = None,
    passes: Passes = None,
    start: Start = None,
    stop: Stop = None,
    picture: Picture = None,
    force: Force = False,
) -> None:
    """Take a measured trace apart into damped cosines and decays, with no model. It exits with 1 if that fails."""
    from qkframework.analysis.beat_fit import report

    check_outputs(force, [trace], picture=picture)
    reading = {"delay": delay, "error": error, "delay_unit": delay_unit, "passes": passes}
    measured = _read(trace, start, stop, signal=signal, scan=scan, **reading)
    with without_warnings("fit: "):  # the report lists these
        found = qk.fit_beats(measured, field, components=components, time_zero=time_zero)
    echo(report(found).text())
    if picture:
        save_picture(qk.plot.fit(found), picture, force)
    if found.attrs["verdict"] == "failed":
        raise QKError("the fit failed, so do not use its values. The problems are listed above.")


def _read(path: Path, start: str | None, stop: str | None, **reading: Any) -> Any:
    ends = [end and qk.Parameter(key, "ps").read(end).magnitude for key, end in (("--start", start), ("--stop", stop))]
    whole = qk.read_trace(path, **reading)
    echo(f"Read {path}: {whole.attrs['columns']}.")
    return whole.sel(time=slice(*ends))
