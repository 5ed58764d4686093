"""What the commands share: options, and the checking and writing of their output."""

import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qkframework.base.errors import InputError, QKError, match_name, printable
from qkframework.files import atomic

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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


def save_picture(drawing: "Figure | Axes", path: Path) -> None:
    figure: Any = drawing.figure
    with atomic.replacing(path) as scratch:
        figure.savefig(scratch, dpi=200)
    echo(f"Wrote {path}.")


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
