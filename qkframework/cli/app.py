"""The application that commands attach to, and how it reports errors and warnings."""

import codecs
import io
import sys
import unicodedata
import warnings
from typing import Any

import typer

from qkframework.base.errors import QKError, QKWarning

_SIGNS = str.maketrans({"−": "-", "±": "+-", "ħ": "hbar", "μ": "u", "≈": "~", "≤": "<=", "≥": ">=", "→": "->"})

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
    said: set[str] = set()  # Python forgets what it has shown whenever a library touches the filters

    def show(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        if not issubclass(category, QKWarning):
            show_others(message, category, *details, **more)
        elif str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show
    codecs.register_error("spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell")
    try:
        application()
    except (QKError, OSError) as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit("error: the memory ran out. Allow this job more, or ask for less.")


def _spell(error: Any) -> tuple[str, int]:
    """Plain letters for a character that the output cannot encode, as a pipe on Windows cannot encode σ or ₂."""
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and "LETTER" in name:
        letter = name.split()[-1].replace("LAMDA", "LAMBDA")
        plain = letter.capitalize() if character.isupper() else letter.lower()
    else:
        plain = unicodedata.normalize("NFKD", character).translate(_SIGNS).encode("ascii", "ignore").decode()
    return plain or ascii(character)[1:-1], error.start + 1
