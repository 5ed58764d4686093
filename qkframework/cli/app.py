"""The application that commands attach to, and how it reports errors and warnings."""

import sys
import warnings
from typing import Any

import typer

from qkframework.base.errors import QKError, QKWarning

app = typer.Typer(
    help="Spin dynamics of excitons in diluted magnetic semiconductor quantum wells.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def run_app(application: typer.Typer) -> None:
    """Run a command; what a user can mend is shown as one line, with no traceback."""
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        if issubclass(category, QKWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_others(message, category, *details, **more)

    warnings.showwarning = show
    try:
        application()
    except (QKError, OSError) as error:
        sys.exit(f"error: {error}")
