"""What the commands share: options, and the checking and writing of their output."""

import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from qkframework.base.errors import InputError, QKError, match_name, printable, shown
from qkframework.files import atomic

RunFile = Annotated[Path, typer.Argument(help="A run file, as `qk init` writes one.", show_default=False)]
Force = Annotated[bool, typer.Option("--force", help="Replace output files that exist.")]
Threads = Annotated[int | None, typer.Option("--threads", min=1, help="Cores to use; by default all.")]


def echo(text: str) -> None:
    typer.echo(printable(text))


def check_output(path: Path, force: bool, *others: Path) -> None:
    if any(os.path.realpath(path) == os.path.realpath(other) for other in others):
        raise InputError("", f"{path} is named twice in this command. Choose another name for the output.")
    atomic.check_writable(path, force, "--force")


def check_result(path: Path, force: bool, *others: Path) -> None:
    check_output(path, force, *others)
    atomic.check_netcdf_name(path)


def check_picture(path: Path, option: str, force: bool, *others: Path) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    known = set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}  # which needs LaTeX
    match_name(path.suffix, sorted(f".{suffix}" for suffix in known), option, "picture format")
    check_output(path, force, *others)


def save_picture(drawing: Any, path: Path, force: bool) -> None:
    figure: Any = drawing.figure
    with atomic.replacing(path, force) as scratch:
        figure.savefig(scratch, dpi=200)
    echo(f"Wrote {path}.")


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
    import qkframework as qk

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
