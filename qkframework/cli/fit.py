"""The command that fits a measured trace."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from qkframework.base.errors import InputError, QKWarning, shown
from qkframework.cli.app import app
from qkframework.cli.common import Force, check_output, check_picture, echo, save_picture
from qkframework.files.atomic import replacing


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(help="A run file, with the first guesses.")],
    trace: Annotated[Path, typer.Argument(help="The measurement, as delimited text.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=GUESS]", help="An input to adjust, such as material.mn_fraction. Repeat for more."),
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold amplitude, time_zero or offset, which are otherwise adjusted."),
    ] = None,
    signal: Annotated[str | None, typer.Option(help="The column to fit, by name or by number from 0.")] = None,
    delay: Annotated[str | None, typer.Option(help="The column of the delays. [default: the first]")] = None,
    error: Annotated[str | None, typer.Option(help="The column of the signal's standard deviations.")] = None,
    delay_unit: Annotated[str | None, typer.Option(help="Such as ps, where the header gives none.")] = None,
    start: Annotated[str | None, typer.Option(help="Leave out earlier delays, as in '0.3 ps'.")] = None,
    stop: Annotated[str | None, typer.Option(help="Leave out later delays.")] = None,
    variable: Annotated[str, typer.Option(help="What the signal is proportional to.")] = "electron_spin:z",
    probe_fwhm: Annotated[str, typer.Option(help="The probe's duration, which blurs the curve.")] = "0 ps",
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the fitted run file.")] = None,
    picture: Annotated[Path | None, typer.Option("--plot", help="Draw the trace and the fit to this file.")] = None,
    force: Force = False,
) -> None:
    """Adjust inputs of a run file to a measured Kerr or Faraday trace."""
    import qkframework as qk
    from qkframework.base.units import to_quantity

    if output:
        check_output(output, force, trace)
    if picture:
        check_picture(picture, "--plot", force, file, trace)
    simulation = qk.Simulation.from_file(file)
    measured = qk.read_trace(trace, signal, delay=delay or 0, error=error, delay_unit=delay_unit)
    ends = (end and to_quantity(end, "ps", key).magnitude for key, end in (("--start", start), ("--stop", stop)))
    measured = measured.sel(time=slice(*ends))
    guesses, fixed = _assignments(vary, "--vary"), _assignments(fix, "--fix")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "fit: ", QKWarning)  # the report lists these
        fitted = qk.fit(simulation, measured, guesses, fixed=fixed, variable=variable, probe_fwhm=probe_fwhm)
    echo(str(fitted))
    if output:
        with replacing(output) as scratch:
            scratch.write_text(fitted.simulation.to_toml(), encoding="utf-8")
        echo(f"Wrote {output}.")
    if picture:
        save_picture(qk.plot.fit(fitted), picture)


def _assignments(items: list[str] | None, option: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if key in found:
            raise InputError(option, f"{key} is given twice.")
        if option == "--fix" and not value:
            raise InputError(option, f"expected a name and its value, as in offset=0, got {shown(item)}.")
        found[key] = value if equals else None
    return found
