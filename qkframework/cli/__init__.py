"""The `qk` command. Its modules import the physics inside their commands, so that `qk --help` needs none."""

import os
from importlib import import_module
from typing import Annotated

import typer

from qkframework.cli.app import app, run_app

# Modules, in the order of `qk --help`.
_COMMANDS = ("run", "sample", "spectra", "plot", "fit", "converge", "compare", "plugins")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"qkframework {version('qkframework')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the release.")] = False,
) -> None:
    pass


def main() -> None:
    os.environ["MPLBACKEND"] = "Agg"  # the commands draw to files, so they need no screen
    for module in _COMMANDS:
        import_module(f"{__name__}.{module}")
    run_app(app)
