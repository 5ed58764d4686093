"""The commands about what is installed: plugins, materials and new-plugin."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from qkframework.base.errors import InputError
from qkframework.cli.app import app


@app.command()
def plugins(name: Annotated[str | None, typer.Argument(help="Show this plugin's parameters.")] = None) -> None:
    """List the installed plugins, with what each offers or why it failed to load."""
    from qkframework.cli import catalogue

    print(catalogue.list_plugins() if name is None else catalogue.show_plugin(name))


@app.command()
def materials(
    name: Annotated[str | None, typer.Argument(help="A material's name, or a material file.")] = None,
    mn_fraction: Annotated[str | None, typer.Option(metavar="X", help="Evaluate formulas at this Mn fraction.")] = None,
) -> None:
    """List the materials, or print each value of one with its unit and source."""
    from qkframework.cli import catalogue

    if name is None and mn_fraction is not None:
        raise InputError("--mn-fraction", "it needs a material. Write `qk materials NAME --mn-fraction X`.")
    print(catalogue.list_materials() if name is None else catalogue.show_material(name, mn_fraction))


@app.command()
def new_plugin(
    name: Annotated[str, typer.Argument(help="What runs will call it, such as my-term.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The folder. [default: NAME]")] = None,
) -> None:
    """Write an installable plugin package with its tests."""
    from qkframework.cli.scaffold import write_plugin

    folder = write_plugin(name, output)
    print(f"Wrote {folder}. To install and test it:\n")
    print(f'  cd {shlex.quote(str(folder))}\n  pip install -e ".[test]"\n  pytest')
