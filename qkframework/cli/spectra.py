"""The command that gives the spectra of a sample, and fits it to measured ones."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qkframework as qk
from qkframework.base.errors import without_warnings
from qkframework.cli.app import app
from qkframework.cli.common import (
    Force,
    RunFile,
    Threads,
    assignments,
    check_outputs,
    check_outputs_of_a_fit,
    echo,
    finish_fit,
    for_each,
    save_or_rescue,
    save_picture,
    without_field_sweep,
)


@app.command()
def spectra(
    file: RunFile,
    field: Annotated[list[str] | None, typer.Option(help="Along z, as in '2 T'. Repeat for more.")] = None,
    between: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FIRST LAST", help="Two energies or two wavelengths. [default: around the lines]"),
    ] = None,
    points: Annotated[int, typer.Option(min=2, max=10**5, help="How many lie between those.")] = 601,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save the spectra as NetCDF.")] = None,
    table: Annotated[Path | None, typer.Option("--csv", help="Save them as a table.")] = None,
    picture: Annotated[Path | None, typer.Option("--plot", help="Draw them to this file.")] = None,
    threads: Threads = None,
    force: Force = False,
) -> None:
    """Give the absorption, the reflectivity and the static Kerr rotation, also for each point of a sweep table."""
    import numpy as np

    from qkframework.cli.summaries import summary

    check_outputs(force, [file], result=output, text=table, picture=picture)
    axis = {}
    if between:
        name, unit = ("wavelength", "nm") if between[0].strip().endswith(("m", "Å")) else ("photon_energy", "meV")
        first, last = (qk.Parameter("--between", unit).read(end).magnitude for end in between)
        axis[name] = qk.Quantity(np.linspace(first, last, points), unit)
    found = qk.spectra(file, fields=field or None, threads=threads, **axis)
    echo(summary(found))
    if output:
        save_or_rescue(found, output, force)
        echo(f"Wrote {output}.")
    if table:
        qk.to_csv(found, table, overwrite=force)
        echo(f"Wrote {table}.")
    if picture:
        save_picture(qk.plot.spectra(found), picture, force)


@app.command()
def fit_spectra(
    file: Annotated[Path, typer.Argument(help="A run file, with the first guesses.")],
    measured: Annotated[list[Path], typer.Argument(help="One or more tables of spectra.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=GUESS]", help="An input to fit. [default: mn_fraction, cap and lifetime]"),
    ] = None,
    variable: Annotated[str, typer.Option(help="reflectivity or absorption.")] = "reflectivity",
    background: Annotated[int, typer.Option(help="The degree of the background's polynomial.")] = 1,
    field: Annotated[
        list[str] | None, typer.Option(help="Along z, where a table names none. Once, or for each table.")
    ] = None,
    polarization: Annotated[
        list[str] | None, typer.Option(help="sigma+, sigma- or unpolarized. Once, or for each table.")
    ] = None,
    signal: Annotated[str | None, typer.Option(help="The column to fit. [default: all]")] = None,
    scan: Annotated[str | None, typer.Option(help="One of several scans in a file. [default: all]")] = None,
    energy: Annotated[str | None, typer.Option(help="The column of energies or wavelengths.")] = None,
    energy_unit: Annotated[str | None, typer.Option(help="Such as eV or nm, where the header gives none.")] = None,
    error: Annotated[str | None, typer.Option(help="The column of the signal's standard deviations.")] = None,
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="FIRST LAST", help="Fit only between these two energies.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the fitted run file.")] = None,
    picture: Annotated[Path | None, typer.Option("--plot", help="Draw the spectra and the fit to this file.")] = None,
    threads: Threads = None,
    force: Force = False,
) -> None:
    """Adjust inputs of a run file to measured spectra, at one or several fields. It exits with 1 if the fit fails."""
    check_outputs_of_a_fit(force, [file], measured, output, picture)
    simulation, found = without_field_sweep(file), []
    ends = sorted(qk.Parameter("--between", "meV").read(end).magnitude for end in between) if between else [None, None]
    stated = for_each(field, "--field", len(measured)), for_each(polarization, "--polarization", len(measured))
    for path, own_field, own_polarization in zip(measured, *stated, strict=True):
        choices: dict[str, Any] = {"energy": energy, "energy_unit": energy_unit, "error": error, "scan": scan}
        for one in qk.read_spectra(path, signal, field=own_field, polarization=own_polarization, **choices):
            echo(f"Read {path}: {one.attrs['columns']}.")
            found.append(one.sel(photon_energy=slice(*ends)))
    options: dict[str, Any] = {"parameters": assignments(vary, "--vary")} if vary else {}
    with without_warnings("fit: "):  # the report lists these
        fitted = qk.fit_spectra(simulation, found, variable=variable, background=background, threads=threads, **options)
    finish_fit(fitted, output, picture, force)
