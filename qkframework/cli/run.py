"""`qk init`, `qk describe`, `qk run` and `qk export`."""

import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qkframework.base import atomic
from qkframework.base.errors import InputError, QKError
from qkframework.base.progress import printable
from qkframework.base.startup import hurry
from qkframework.base.textfiles import read_toml
from qkframework.cli.app import app

if TYPE_CHECKING:
    import xarray as xr

RunFile = Annotated[Path, typer.Argument(help="A run file, as `qk init` writes one.", show_default=False)]
Force = Annotated[bool, typer.Option("--force", help="Replace output files that exist.")]
Threads = Annotated[int | None, typer.Option("--threads", min=1, help="Cores to use; by default all.")]
_SUMMARY_POINTS = 40


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("run.toml"), force: Force = False
) -> None:
    """Write a commented run file to start from."""
    from qkframework.base.registry import default

    check_output(file, force)
    with atomic.replacing(file) as scratch:
        scratch.write_text(default("run-file"), encoding="utf-8")
    echo(f"Wrote {file}. Edit it, and then: qk run {file}")


@app.command()
def describe(file: RunFile) -> None:
    """Check a run file, and show its blocks, state layout, grid and memory without running it."""
    document = read_toml(file)
    hurry()
    from qkframework.running.simulation import Simulation
    from qkframework.studies.sweeps.study import Sweep, has_sweep

    echo((Sweep if has_sweep(document) else Simulation).from_document(document, file.parent).describe())


@app.command()
def run(
    file: RunFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The result; by default FILE with the suffix .nc.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw an overview, as .png, .pdf or .svg.")] = None,
    threads: Threads = None,
    force: Force = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint of an interrupted run.")] = False,
    start_over: Annotated[
        bool, typer.Option("--start-over", help="Discard that checkpoint, or a sweep's points.")
    ] = False,
    checkpoint_interval: Annotated[float, typer.Option(min=0, help="Seconds between checkpoints.")] = 60.0,
    scheduler: Annotated[str | None, typer.Option(help="The address of a dask scheduler to run on.")] = None,
) -> None:
    """Run a simulation or a sweep, and save the result as NetCDF."""
    started = time.monotonic()
    document = read_toml(file)
    output = output or file.with_suffix(".nc")
    check_output(output, force, file)
    if plot:
        _check_picture(plot, force, file, output)
    if resume and start_over:
        raise InputError("--resume", "it contradicts --start-over. Give one of them.")
    hurry()
    from qkframework.running.simulation import Simulation
    from qkframework.studies.sweeps.points import Store
    from qkframework.studies.sweeps.study import Sweep, has_sweep

    checkpoint, store = Path(f"{output}.checkpoint"), Path(f"{output}.points")
    if has_sweep(document):
        study = Sweep.from_document(document, file.parent)
        with _interruptible(f"The finished points are in {store}; the same command computes the rest."):
            result = study.run(threads, scheduler, Store(store, checkpoint_interval, not start_over), True)
        save_or_rescue(result, output, force)
    else:
        simulation = Simulation.from_document(document, file.parent)
        _settle_checkpoint(checkpoint, resume, start_over)
        with _interruptible("Go on from the last checkpoint with the same command and --resume."):
            result = simulation.run(
                threads=threads,
                client=scheduler,
                checkpoint=checkpoint,
                checkpoint_interval=checkpoint_interval,
                resume=resume,
            )
        save_or_rescue(result, output, force)
        atomic.remove(checkpoint)
    summary = _sweep_summary(result) if "error" in result else _summary(result)
    echo(f"{summary}\n\nWrote {output} after {time.monotonic() - started:.1f} s.")
    if plot:
        _draw(result, plot)
    if "error" in result and (failed := int((result["error"] != "").sum())):
        remedy = "The others are saved; a rerun with --force computes only what is missing."
        raise QKError(f"{failed} of {result['error'].size} points failed. {remedy}")


@app.command()
def export(
    result: Annotated[Path, typer.Argument(help="A result or a sweep, as `qk run` saves it.", show_default=False)],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The table; by default RESULT with the suffix .csv.")
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option("--variable", "-v", help="One to export; may be repeated. By default all curves."),
    ] = None,
    force: Force = False,
) -> None:
    """Write a result as a CSV table, with units in the header."""
    hurry()
    from qkframework.running import storage

    loaded = storage.load(result)
    output = output or result.with_suffix(".csv")
    check_output(output, force, result)
    storage.to_csv(loaded, output, variable or None, overwrite=force)
    echo(f"Wrote {output}.")


def echo(text: str) -> None:
    typer.echo(printable(text))


def table(rows: Iterable[Sequence[str]]) -> str:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def check_output(path: Path, force: bool, *others: Path) -> None:
    if any(os.path.realpath(path) == os.path.realpath(other) for other in others):
        raise InputError("", f"{path} is named twice in this command. Choose another name for the output.")
    atomic.check_writable(path, force, "--force")


def save_or_rescue(result: "xr.Dataset", path: Path, force: bool) -> None:
    """What took hours is not lost to a full disk, or to a file that has appeared meanwhile."""
    from qkframework.running.storage import save

    try:
        save(result, path, overwrite=force)
    except QKError as error:
        name = f"{path.stem[:100]}-rescued-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.nc"
        for folder in (lambda: path.parent, Path.cwd, tempfile.gettempdir, Path.home):
            with suppress(QKError, OSError):
                save(result, rescued := Path(folder(), name))
                break
        else:
            raise QKError(f"{error} No other folder takes it. Make room, and run again with --resume.") from None
        raise QKError(f"{error} The result is saved as {rescued} instead.") from None


def _settle_checkpoint(path: Path, resume: bool, start_over: bool) -> None:
    if start_over:
        atomic.remove(path)
    elif path.exists() and not resume:
        raise InputError("", f"{path} holds an unfinished run. Go on with --resume, or discard it with --start-over.")
    elif resume:
        echo(
            f"Resuming from {path}." if path.exists() else f"There is no {path}, so the run starts from the beginning."
        )


@contextmanager
def _interruptible(advice: str) -> Iterator[None]:
    """Ctrl-C and SIGTERM unwind the run, which ends its workers and leaves no half-written file."""

    def interrupt(number: int, frame: object) -> None:
        raise KeyboardInterrupt(number)

    previous = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except KeyboardInterrupt as interruption:
        print(printable(f"Interrupted. {advice}"), file=sys.stderr)
        raise typer.Exit(128 + (interruption.args or [signal.SIGINT])[0]) from None
    finally:
        signal.signal(signal.SIGTERM, previous)


def _check_picture(path: Path, force: bool, *others: Path) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError("--plot", f"expected a name that ends in .png, .pdf or .svg, got {path.name!r}.")
    check_output(path, force, *others)


def _draw(result: "xr.Dataset", path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from qkframework.plot import overview

    with atomic.replacing(path) as scratch:
        overview(result).savefig(scratch)
    echo(f"Wrote {path}.")


def _summary(result: "xr.Dataset") -> str:
    last, notes = result.isel(time=-1), result.attrs
    grid = f", {notes['grid_points']} grid points" if notes.get("grid_points") else ""
    rows = [
        [last[name].long_name + " (x, y, z)" * last[name].ndim, _values(last, name, form)]
        for name, form in [
            *((name, "z.4f") for name in ("population", "electron_spin", "hole_spin", "kinetic_energy")),
            *((name, ".1e") for name in ("population_drift", "energy_drift")),
        ]
        if last[name].notnull().all()
    ]
    return f"Level {notes['level']}{grid}. At {last['time'].item():g} ps:\n{table(['', *row] for row in rows)}"


def _sweep_summary(result: "xr.Dataset") -> str:
    import numpy as np

    keys = [str(key) for key in result["error"].dims]
    titles = [key if result[key].units == "1" else f"{key} ({result[key].units})" for key in keys]
    rows = [[*titles, "stop (ps)", "population", "electron_spin:z", "kinetic_energy (meV)"]]
    for place in list(np.ndindex(result["error"].shape))[:_SUMMARY_POINTS]:
        point = result[["population", "electron_spin", "kinetic_energy"]].isel(dict(zip(keys, place, strict=True)))
        cells = ["failed", "", "", ""]
        if (known := point.sel(axis="z").dropna("time")).sizes["time"]:
            last = known.isel(time=-1)
            cells = [f"{last['time'].item():g}", *(f"{value.item():z.4f}" for value in last.values())]
        rows.append([*(str(point[key].item()) for key in keys), *cells])
    more = result["error"].size - _SUMMARY_POINTS
    return table(rows) + f"\n... and {more} more points" * (more > 0)


def _values(last: "xr.Dataset", name: str, form: str) -> str:
    cells = [format(value, form) for value in last[name].values.ravel()]
    if (errors := last.get(f"{name}_error")) is not None:
        cells = [f"{cell} +- {error:{form}}" for cell, error in zip(cells, errors.values.ravel(), strict=True)]
    return "  ".join(cells) + ("" if last[name].units == "1" else f" {last[name].units}")
