"""`qk init`, `qk describe`, `qk run` and `qk export`."""

import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import qkframework as qk
from qkframework.base.errors import InputError, QKError, match_name, printable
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
from qkframework.execution.startup import hurry
from qkframework.files import atomic
from qkframework.files.text import read_toml


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("run.toml"),
    force: Force = False,
    experiment: Annotated[
        str | None, typer.Option(help="kerr, reflectivity or luminescence; by default the paper's run.")
    ] = None,
) -> None:
    """Write a commented run file to start from."""
    from qkframework.contracts.registry import default

    text = default("run-file")
    if experiment is not None:
        text = default("experiments")[match_name(experiment, default("experiments"), "--experiment", "experiment")]
    check_outputs(force, text=file)
    with atomic.replacing(file, force) as scratch:
        scratch.write_text(text, encoding="utf-8")
    echo(f"Wrote {file}. Edit it, and then: qk run {file}")


@app.command()
def describe(file: RunFile) -> None:
    """Check a run file, and show its blocks, state layout, grid, memory and time without running it."""
    document = read_toml(file)
    hurry()
    from qkframework.studies.sweeps.study import Sweep, has_sweep

    if _is_for_spectra(document):
        echo("There is no pulse, so `qk run` gives spectra. They rest on a few short runs like this one.\n")
        document = {**document, "pulses": [{"field_fwhm": "1 fs"}], "output": {"stop": "3 ps"}}
    echo((Sweep if has_sweep(document) else qk.Simulation).from_document(document, file.parent).describe())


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
    check_outputs(force, [file], result=output, picture=plot)
    if resume and start_over:
        raise InputError("--resume", "it contradicts --start-over. Give one of them.")
    hurry()
    from qkframework.cli.summaries import summary
    from qkframework.studies.sweeps.points import Store
    from qkframework.studies.sweeps.study import Sweep, has_sweep

    checkpoint, store = Path(f"{output}.checkpoint"), Path(f"{output}.points")
    if _is_for_spectra(document):
        result = qk.spectra(file, threads=threads, client=scheduler)
        save_or_rescue(result, output, force)
    elif has_sweep(document):
        study = Sweep.from_document(document, file.parent)
        with _interruptible(f"The finished points are in {store}; the same command computes the rest."):
            result = study.run(threads, scheduler, Store(store, checkpoint_interval, not start_over), True)
        save_or_rescue(result, output, force)
    else:
        simulation = qk.Simulation.from_document(document, file.parent)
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
    echo(f"{summary(result)}\n\nWrote {output} after {time.monotonic() - started:.1f} s.")
    if plot:
        save_picture(qk.plot.overview(result), plot, force)
    if "error" in result and (failed := int((result["error"] != "").sum())):
        remedy = "The others are saved; a rerun with --force computes only what is missing."
        raise QKError(f"{failed} of {result['error'].size} points failed. {remedy}")


def _is_for_spectra(document: Mapping[str, Any]) -> bool:
    """With [optics] and nothing that excites the well, there are no dynamics to run."""
    keys = {key.casefold().partition(".")[0] for key in (*document, *document.get("sweep", ()))}
    return "optics" in keys and not keys & {"pulses", "initial", "probe"}


@app.command()
def export(
    result: Annotated[Path, typer.Argument(help="A result or a sweep, as `qk run` saves it.", show_default=False)],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The table; by default RESULT with the suffix .csv.")
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option("--variable", "-v", help="Such as electron_spin:z; may be repeated. By default all curves."),
    ] = None,
    force: Force = False,
) -> None:
    """Write a result as a CSV table, with units in the header."""
    hurry()
    loaded = qk.load(result)
    output = output or result.with_suffix(".csv")
    check_outputs(force, [result], text=output)
    qk.to_csv(loaded, output, variable or None, overwrite=force)
    echo(f"Wrote {output}.")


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
