"""`qk compare`."""

from pathlib import Path
from typing import Annotated

import typer

import qkframework as qk
from qkframework.cli.app import app
from qkframework.cli.common import (
    Force,
    RunFile,
    Threads,
    check_outputs,
    echo,
    save_or_rescue,
    save_picture,
)


@app.command()
def compare(
    file: RunFile,
    levels: Annotated[
        list[str] | None,
        typer.Option(
            "--levels",
            "--level",
            "-l",
            help="Separated by commas, or repeated. By default markov, quantum-kinetic, sampled and the file's own.",
        ),
    ] = None,
    picture: Annotated[
        Path | None,
        typer.Option("--output", "--plot", "-o", help="A .png, .pdf or .svg file; by default FILE-levels.png."),
    ] = None,
    save: Annotated[bool, typer.Option("--save", help="Also save each result, as FILE-LEVEL.nc.")] = False,
    threshold: Annotated[float, typer.Option(help="The difference in population or spin that parts levels.")] = 0.02,
    tolerance: Annotated[
        float | None, typer.Option(help="In place of the file's. The cost of sampled goes as its inverse square.")
    ] = None,
    threads: Threads = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a dask scheduler to run samples on.")] = None,
    force: Force = False,
) -> None:
    """Run one input at several levels, plot them together, and print the time up to which they agree."""
    from qkframework.studies import comparison

    simulation = qk.Simulation.from_file(file)
    if tolerance is not None:
        simulation = simulation.replace(tolerance=tolerance)
    asked = [name for entry in levels for name in entry.split(",") if name.strip()] if levels else None
    picture = picture or file.with_name(f"{file.stem}-levels.png")
    check_outputs(force, [file], picture=picture, option="--output")
    names = comparison.level_names(simulation, asked) if save else []
    outputs = {name: file.with_name(f"{file.stem}-{name}.nc") for name in names}
    for path in outputs.values():
        check_outputs(force, [file], result=path)

    results = comparison.compare(simulation, asked, threshold=threshold, threads=threads, client=scheduler)
    echo(f"{results}\n")
    for name in results if save else ():
        save_or_rescue(results[name], outputs[name], force)
        echo(f"Wrote {outputs[name]}.")
    save_picture(results.plot(), picture, force)
