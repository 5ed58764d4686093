"""`qk converge`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qkframework as qk
from qkframework.cli.app import app
from qkframework.cli.common import Force, RunFile, Threads, check_outputs, echo, save_or_rescue
from qkframework.execution.startup import hurry
from qkframework.files.reports import columns


@app.command()
def converge(
    file: RunFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also save the report as NetCDF.")] = None,
    threads: Threads = None,
    force: Force = False,
) -> None:
    """Refine the grid, the step and the cutoff in turn, and show how much each observable moves."""
    check_outputs(force, [file], result=output)
    hurry()
    report = qk.converge(qk.Simulation.from_file(file), threads=threads)
    echo(_as_text(report))
    if output:
        save_or_rescue(report, output, force)


def _as_text(report: Any) -> str:
    refinements = [str(name) for name in report["refinement"].values]
    rows = [["Largest change at any time", *refinements]]
    for name, moves in report.drop_vars(["change", "converged"]).items():
        cells = [f"{move:.1e}" if move == move else "-" for move in moves.values]
        if (errors := report.get(f"{name}_error")) is not None:
            pairs = zip(cells, errors.values, strict=True)
            cells = [cell if cell == "-" else f"{cell} +- {error:.0e}" for cell, error in pairs]
        if not (str(name).endswith("_error") and str(name).removesuffix("_error") in report):
            rows.append([str(name) if moves.units == "1" else f"{name} ({moves.units})", *cells])
    tolerance = f"the tolerance of {report.attrs['tolerance']:g} in population and spins"
    if "population_error" in report:
        tolerance += ", as far as the sampling noise lets one see"
    if report["converged"]:
        verdict = f"Grid and step are converged: they hold {tolerance}."
    else:
        remedy = "Remove numerics.grid_points and numerics.time_step, or refine them, or lower numerics.tolerance."
        verdict = f"NOT converged: grid and step are not shown to hold {tolerance}.\n{remedy}"
    cutoff = "The cutoff is part of the model and outside the tolerance: quote it with your results."
    if "flip_width" in refinements:
        cutoff = (
            "The cutoff and flip_width are parts of the model and outside the tolerance: quote them with your results."
        )
    changes = columns(zip(refinements, report["change"].values, strict=True))
    return f"{changes}\n\n{columns(rows)}\n\n{verdict}\n{cutoff}"
