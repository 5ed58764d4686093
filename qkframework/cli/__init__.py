"""The `qk` command. Its modules import the physics inside their commands, so that `qk --help` needs none."""

import pkgutil
from importlib import import_module

from qkframework.cli.app import app, run_app


def main() -> None:
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    run_app(app)
