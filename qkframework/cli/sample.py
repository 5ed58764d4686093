"""The command that shows what a sample is, and fits it to measured lines."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qkframework as qk
from qkframework.base.errors import InputError, without_warnings
from qkframework.cli.app import app
from qkframework.cli.common import (
    Force,
    RunFile,
    assignments,
    check_outputs_of_a_fit,
    echo,
    finish_fit,
    save_picture,
    without_field_sweep,
)
from qkframework.files.reports import columns


@app.command()
def sample(
    file: RunFile,
    field: Annotated[
        list[str] | None, typer.Option(help="Along z, as in '2 T'. Repeat for more. [default: 0 to 5 T]")
    ] = None,
    temperature: Annotated[list[str] | None, typer.Option(help="Repeat for more. [default: the run file's]")] = None,
    table: Annotated[Path | None, typer.Option("--fit", help="Measured lines to fit the sample to.")] = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY[=GUESS]", help="An input to fit. [default: material.mn_fraction]")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=COLUMN", help="As in sigma+=1, where the header does not say.")
    ] = None,
    scan: Annotated[str | None, typer.Option(help="One of several tables in that file, such as a sheet.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the fitted run file.")] = None,
    picture: Annotated[Path | None, typer.Option("--plot", help="Draw the sample, or the fit, to this file.")] = None,
    force: Force = False,
) -> None:
    """Show the subbands, the binding energy and the giant Zeeman splitting, or fit them to measured lines."""
    if table is None and (vary or column or scan or output):
        raise InputError("--fit", "missing. The options --vary, --column, --scan and --output belong to a fit.")
    if table is not None and (field or temperature):
        raise InputError(
            "--field", "a fit takes its fields from the table, and its temperature from there or the run file."
        )
    check_outputs_of_a_fit(force, [file], [table] if table else [], output, picture)
    simulation = without_field_sweep(file)
    if table is None:
        found = qk.sample(simulation, field or None, temperature or None)
        echo(_summary(found, every=1 if field else 4))
        if picture:
            save_picture(qk.plot.sample(found), picture, force)
        return
    with without_warnings("fit: "):  # the report lists these
        guesses = assignments(vary or ["material.mn_fraction"], "--vary")
        fitted = qk.fit_lines(simulation, table, guesses, columns=assignments(column, "--column"), scan=scan)
    echo(f"Read {table}: {fitted.trace.attrs['columns']}.")
    finish_fit(fitted, output, picture, force)


def _summary(found: Any, every: int) -> str:
    carriers = [["", "subband (meV)", "barrier height (meV)", "share in the barriers"]]
    for carrier in found["carrier"].values:
        own = found.sel(carrier=carrier)
        carriers.append(
            [str(carrier), f"{own['subband_energy']:.3f}", f"{own['band_offset']:.1f}", f"{own['barrier_share']:.1%}"]
        )
    lines = [["field (T)", "temperature (K)", "sigma+ (meV)", "sigma- (meV)", "splitting (meV)"]]
    for temperature in found["temperature"].values:
        for field in found["field"].values[::every]:
            own = found.sel(field=field, temperature=temperature)
            energies = [*own["line"].values, own["splitting"].item()]
            lines.append([f"{field:g}", f"{temperature:g}", *(f"{energy:z.3f}" for energy in energies)])
    exciton = f"The 1s exciton is bound by {found['binding_energy']:.3f} meV."
    return "\n\n".join([columns(carriers), exciton, columns(lines)])
