"""Writes that either finish or leave the earlier file whole."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qkframework.base.errors import InputError, QKError


class WriteError(QKError, OSError):
    """A file could not be written. What was there before is untouched."""


def check_writable(path: Path, overwrite: bool, remedy: str = "overwrite=True") -> None:
    """Refuse now what could not be written later. `remedy` is how the caller's user asks to overwrite."""
    with _explained(path):
        if path.is_dir():
            raise InputError("", f"{path} is a folder. Name a file.")
        if path.exists() and not path.is_file():
            raise InputError("", f"{path} is not an ordinary file. Name one.")
        if path.exists() and not overwrite:
            raise InputError("", f"{path} exists. Choose another name, or replace it with {remedy}.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError("", f"{path} is read-only. Choose another name.")
        if not path.parent.is_dir():
            raise InputError("", f"cannot write {path}: there is no folder {path.parent}. Create it first.")
        probe = _scratch(path.resolve())
        probe.touch()
        probe.unlink()


def check_netcdf_name(path: Path) -> None:
    if path.suffix.casefold() in (".csv", ".tsv", ".txt", ".toml", ".json", ".png", ".pdf", ".svg"):
        remedy = "End its name in .nc; `qk export` or qk.to_csv makes a table of it, and `qk plot` a picture."
        raise InputError("", f"{path} would hold NetCDF. {remedy}")


@contextmanager
def replacing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of `path` once the block has ended well.

    Without `overwrite`, it fails if there is a file by then, however shortly before another process wrote that.
    """
    target = path.resolve()  # a link stays a link
    scratch = _scratch(target)
    with _explained(path):
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if not overwrite:
                _claim(target, scratch)
            elif target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def _claim(target: Path, scratch: Path) -> None:
    """Take the name `target` in one step, which only one of several writers can do."""
    try:
        try:
            target.hardlink_to(scratch)  # so that the file is whole from its first moment
        except OSError:  # a file system without links, or else the name is taken
            target.touch(exist_ok=False)
    except FileExistsError:
        raise OSError("another program has written it meanwhile") from None


def remove(path: Path) -> None:
    """Delete a file, and what killed writers have left of newer versions of it."""
    for file in (path, *path.parent.glob(_scratch(Path(glob.escape(path.name)), "?" * 8).name)):
        file.unlink(missing_ok=True)


def _scratch(path: Path, token: str = "") -> Path:
    # The suffix stays, as writers choose their format by it.
    return path.with_name(f".{path.stem[:100]}.{token or secrets.token_hex(4)}.part{path.suffix}")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}.") from error
