"""What the framework raises and warns about."""

import inspect
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class QKError(Exception):
    """A failure that its message fully explains; the command line shows it without a traceback."""


class InputError(QKError, ValueError):
    """An input that cannot be used. `key` is its dotted name in a run file."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class PluginError(QKError):
    """A plugin that cannot be loaded, or that returns something invalid."""


class SolverError(QKError):
    """A calculation that cannot hold its tolerance."""


class QKWarning(UserWarning):
    """The run goes on, but its result needs care."""


def warn(message: str) -> None:
    """Give a QKWarning, at the line of the user's script that called the framework."""
    package = __name__.partition(".")[0]
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(inspect.currentframe())]
    outermost = max(depth for depth, module in enumerate(modules, 1) if module.partition(".")[0] == package)
    while modules[outermost : outermost + 1] == ["contextlib"]:  # a decorator of ours
        outermost += 1
    warnings.warn(message, QKWarning, stacklevel=outermost + 1)


@contextmanager
def without_warnings(*beginnings: str) -> Iterator[None]:
    """Hide the QKWarnings that begin with one of these regular expressions, or all of them if none is given."""
    with warnings.catch_warnings():
        for beginning in beginnings or [""]:
            warnings.filterwarnings("ignore", beginning, QKWarning)
        yield


def place_in_plugin(error: BaseException) -> str:
    """The line of a plugin at which an error arose, as the end of a message; empty if it arose in the framework."""
    ours = (__name__.partition(".")[0], "contextlib", "pluggy")
    frames = traceback.walk_tb(error.__traceback__)
    packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in frames]
    lines = list(zip(packages, traceback.extract_tb(error.__traceback__), strict=True))
    # The first frame that is not ours is the plugin's. Libraries that it calls come further down.
    theirs = [line for package, line in lines if package not in ours]
    if not theirs:
        return ""
    *_, last = (line for line in theirs if line.filename == theirs[0].filename)
    return f" (at {last.filename}, line {last.lineno}{f': {last.line}' if last.line else ''})"


@contextmanager
def within(section: str) -> Iterator[None]:
    """Put `section` before the key of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(".".join(filter(None, (section, error.key))), error.problem) from None


def check_kind(value: object, kind: Any, key: str, expected: str) -> Any:
    """The value, if it is an instance of `kind`. `expected` says in words what that is."""
    if not isinstance(value, kind):
        raise InputError(key, f"expected {expected}, got {shown(value)}.")
    return value


def check_alternatives(values: Mapping[str, object], required: bool = True) -> None:
    """These keys take each other's place, so only one of them may differ from None."""
    given = [key for key, value in values.items() if value is not None]
    if len(given) > 1:
        raise InputError(given[1], f"it takes the place of {given[0]}, which is given too. Remove one of them.")
    if required and not given:
        raise InputError(next(iter(values)), f"missing. Give one of {', '.join(values)}.")


def suggest(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: its near matches, or else all the choices."""
    choices = {choice.casefold(): choice for choice in known}
    near = get_close_matches(str(name).casefold()[:100], choices, n=3)
    if near:
        return f"Did you mean {' or '.join(repr(choices[match]) for match in near)}?"
    return f"Choose from: {', '.join(choices.values())}." if choices else "There is nothing to choose from."


def match_name(name: object, known: Iterable[str], key: str, noun: str) -> str:
    """The one of `known` that `name` spells, in any letter case."""
    known = list(known)
    if isinstance(name, str):
        wanted = name.strip().replace("−", "-").casefold()
        for candidate in known:
            if candidate.casefold() == wanted:
                return candidate
    raise InputError(key, f"unknown {noun} {shown(name)}. {suggest(name, known)}")


def shown(value: object) -> str:
    """A value as a message quotes it, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def printable(text: object) -> str:
    """Text with the control characters that a terminal would obey written out."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))
