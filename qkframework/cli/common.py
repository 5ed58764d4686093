"""What the commands share: options, and the checking and writing of their output."""

import os
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import qkframework as qk
from qkframework.base.errors import InputError, QKError, match_name, printable, shown
from qkframework.files import atomic
from qkframework.files.text import read_toml

RunFile = Annotated[Path, typer.Argument(help="A run file, as `qk init` writes one.", show_default=False)]
Force = Annotated[bool, typer.Option("--force", help="Replace output files that exist.")]
Threads = Annotated[int | None, typer.Option("--threads", min=1, help="Cores to use; by default all.")]


def echo(text: str) -> None:
    typer.echo(printable(text))


def check_outputs(
    force: bool,
    inputs: Iterable[Path] = (),
    *,
    result: Path | None = None,
    text: Path | None = None,
    picture: Path | None = None,
    option: str = "--plot",
) -> None:
    """Refuse, before any work, the files that a command could not write. `option` is the one that names the picture."""
    if picture:
        from matplotlib.backend_bases import FigureCanvasBase

        known = set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}  # which needs LaTeX
        match_name(picture.suffix, sorted(f".{suffix}" for suffix in known), option, "picture format")
    outputs = [path for path in (result, text, picture) if path]
    named = [os.path.realpath(path) for path in (*inputs, *outputs)]
    for path in outputs:
        if named.count(os.path.realpath(path)) > 1:
            raise InputError("", f"{path} is named twice in this command. Choose another name for the output.")
        atomic.check_writable(path, force, "--force")
    if result:
        atomic.check_netcdf_name(result)


def check_outputs_of_a_fit(
    force: bool, run_files: list[Path], measured: list[Path], output: Path | None, picture: Path | None
) -> None:
    """The fitted run file may replace the one with the first guesses."""
    check_outputs(force, measured, text=output)
    check_outputs(force, [*run_files, *measured], picture=picture)


def save_picture(drawing: Any, path: Path, force: bool) -> None:
    with atomic.replacing(path, force) as scratch:
        drawing.figure.savefig(scratch, dpi=200)
    echo(f"Wrote {path}.")


def without_field_sweep(file: Path) -> Any:
    """A run file's simulation, for a command that brings its own fields along z. A sweep of only those is dropped."""
    document = read_toml(file)
    if list(document.get("sweep", ())) == ["conditions.magnetic_field.z"]:
        del document["sweep"]
    return qk.Simulation.from_document(document, file.parent)


def assignments(items: list[str] | None, option: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if key in found:
            raise InputError(option, f"{key} is given twice.")
        if option != "--vary" and not value:
            raise InputError(option, f"expected a name and its value, as NAME=VALUE, got {shown(item)}.")
        found[key] = value if equals else None
    return found


def for_each(values: list[str] | None, option: str, count: int) -> list[str | None]:
    given: list[str | None] = [*values] if values else [None]
    if len(given) not in (1, count):
        raise InputError(option, f"expected one value, or one for each of the {count} traces, got {len(given)}.")
    return given * (count // len(given))


def finish_fit(fitted: Any, output: Path | None, picture: Path | None, force: bool) -> None:
    """Show a fit and write its files. A failed one gets them too, since they help to see what went wrong."""
    echo(str(fitted))
    if output:
        with atomic.replacing(output, force) as scratch:
            scratch.write_text(fitted.simulation.to_toml(), encoding="utf-8")
        echo(f"Wrote {output}.")
    if picture:
        save_picture(qk.plot.fit(fitted), picture, force)
    if fitted.verdict == "failed":
        raise QKError("the fit failed, so do not use its values. The problems are listed above.")


def save_or_rescue(result: Any, path: Path, force: bool) -> None:
    """What took hours is not lost to a full disk, or to a file that has appeared meanwhile."""
    try:
        qk.save(result, path, overwrite=force)
    except QKError as error:
        name = f"{path.stem[:100]}-rescued-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.nc"
        for folder in (lambda: path.parent, Path.cwd, tempfile.gettempdir, Path.home):
            with suppress(QKError, OSError):
                qk.save(result, rescued := Path(folder(), name))
                break
        else:
            raise QKError(f"{error} No other folder takes it. Make room, and run again with --resume.") from None
        raise QKError(f"{error} The result is saved as {rescued} instead.") from None
