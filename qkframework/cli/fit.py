"""The command that fits a measured trace."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from qkframework.base.errors import InputError, QKWarning
from qkframework.cli.app import app
from qkframework.cli.common import Force, assignments, check_output, check_picture, echo, finish_fit


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(help="A run file, with the first guesses.")],
    trace: Annotated[Path, typer.Argument(help="The measurement, as text, .xlsx, .mat or HDF5.")],
    more: Annotated[
        list[Path] | None, typer.Argument(help="Further run files, each with its trace. All share what is varied.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=GUESS]", help="An input to adjust, such as material.mn_fraction. Repeat for more."),
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold amplitude, time_zero or offset, which are otherwise adjusted."),
    ] = None,
    signal: Annotated[
        list[str] | None, typer.Option(help="The column to fit, by name or by number from 0. Once, or for each trace.")
    ] = None,
    scan: Annotated[
        list[str] | None, typer.Option(help="One of several scans in a file, as in '2 T'. Once, or for each trace.")
    ] = None,
    delay: Annotated[str | None, typer.Option(help="The column of the delays. [default: found by its name]")] = None,
    error: Annotated[str | None, typer.Option(help="The column of the signal's standard deviations.")] = None,
    delay_unit: Annotated[str | None, typer.Option(help="Such as ps, where the header gives none.")] = None,
    passes: Annotated[int | None, typer.Option(help="For stage positions: 2 for a retroreflector.")] = None,
    start: Annotated[str | None, typer.Option(help="Leave out earlier delays, as in '0.3 ps'.")] = None,
    stop: Annotated[str | None, typer.Option(help="Leave out later delays.")] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(help="A curve that the signal holds. Repeat for more. [default: electron_spin:z]"),
    ] = None,
    probe_fwhm: Annotated[str, typer.Option(help="The probe's duration, which blurs the curve.")] = "0 ps",
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the fitted run file.")] = None,
    picture: Annotated[Path | None, typer.Option("--plot", help="Draw the trace and the fit to this file.")] = None,
    force: Force = False,
) -> None:
    """Adjust inputs of a run file to measured Kerr or Faraday traces. It exits with 1 if the fit fails."""
    import qkframework as qk
    from qkframework.base.units import to_quantity

    files, traces = [file, *(more or [])[::2]], [trace, *(more or [])[1::2]]
    if len(files) != len(traces):
        raise InputError("", f"{files[-1]} has no trace. Give the run files and their traces in pairs.")
    if output:
        check_output(output, force, *traces)
    if picture:
        check_picture(picture, "--plot", force, *files, *traces)
    labels = [path.stem for path in traces]
    if len(set(labels)) < len(labels):
        labels = [str(number) for number in range(len(labels))]
    simulations = {label: qk.Simulation.from_file(path) for label, path in zip(labels, files, strict=True)}
    measured = {}
    ends = [end and to_quantity(end, "ps", key).magnitude for key, end in (("--start", start), ("--stop", stop))]
    choices = (_for_each(signal, "--signal", len(traces)), _for_each(scan, "--scan", len(traces)))
    for label, path, column, own in zip(labels, traces, *choices, strict=True):
        whole = qk.read_trace(path, column, delay=delay, error=error, delay_unit=delay_unit, passes=passes, scan=own)
        echo(f"Read {path}: {whole.attrs['columns']}.")
        measured[label] = whole.sel(time=slice(*ends))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "fit: ", QKWarning)  # the report lists these
        fitted = qk.fit(
            simulations if more else simulations[labels[0]],
            measured if more else measured[labels[0]],
            assignments(vary, "--vary"),
            fixed=assignments(fix, "--fix"),
            variable=variable or "electron_spin:z",
            probe_fwhm=probe_fwhm,
        )
    finish_fit(fitted, output, picture, force)


def _for_each(values: list[str] | None, option: str, count: int) -> list[str | None]:
    given: list[str | None] = [*values] if values else [None]
    if len(given) not in (1, count):
        raise InputError(option, f"expected one value, or one for each of the {count} traces, got {len(given)}.")
    return given * (count // len(given))
