"""The commands that draw: plot and reproduce."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qkframework as qk
from qkframework.base.errors import match_name
from qkframework.cli.app import app
from qkframework.cli.common import Force, check_outputs, save_picture
from qkframework.execution.startup import hurry


@app.command()
def plot(
    result: Annotated[Path, typer.Argument(help="A saved result, sweep or spectrum.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .png, .pdf or .svg file. [default: RESULT.png]")
    ] = None,
    variable: Annotated[str | None, typer.Option(help="Draw only this, as in population or hole_spin:z.")] = None,
    force: Force = False,
) -> None:
    """Draw an overview of a result, a sweep or a spectrum."""
    data = qk.load(result)
    output = output or result.with_suffix(".png")
    check_outputs(force, [result], picture=output, option="--output")
    drawing: Any
    if "absorption" in data and (variable or "reflectivity" not in data):
        name = match_name(variable or "absorption", map(str, data.data_vars), "--variable", "variable")
        drawing = qk.plot.spectrum(data[name])
    else:
        drawing = qk.plot.overview(data) if variable is None else qk.plot.curves(data, variable)
    save_picture(drawing, output, force)


@app.command()
def reproduce(
    folder: Annotated[Path, typer.Option("--output", "-o", help="The folder for the figures.")] = Path("paper-figures"),
    sampled: Annotated[bool, typer.Option("--sampled", help="Try the closing claim at the level sampled too.")] = False,
) -> None:
    """Compute the figures of the paper, and print its stated numbers beside ours."""
    hurry(collect_garbage=sampled)  # without samples, it ends before there is much
    from qkframework.contracts.registry import default

    print(default("reproduce")(folder, sampled))
