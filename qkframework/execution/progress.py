"""A progress bar for terminals and notebooks, which stays out of logs."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from qkframework.base.errors import printable

Report = Callable[[float], None]
_NOTEBOOK_PAUSE = 0.25  # seconds between updates, and before the first: quick runs in a loop leave no trace


def reporting(progress: bool | Report, label: str) -> AbstractContextManager[Report]:
    """A function to call with the fraction done."""
    if callable(progress):
        return nullcontext(progress)
    if progress and _in_notebook():
        return _notebook_bar(label)
    if progress and sys.stderr is not None and sys.stderr.isatty():
        return _terminal_bar(label)
    return nullcontext(lambda fraction: None)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _terminal_bar(label: str) -> Iterator[Report]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, emoji=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task(printable(label), total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


@contextmanager
def _notebook_bar(label: str) -> Iterator[Report]:
    from IPython.display import display

    handle: Any = None
    last = time.monotonic()

    def report(fraction: float) -> None:
        nonlocal handle, last
        if time.monotonic() - last >= _NOTEBOOK_PAUSE:
            last = time.monotonic()
            bar = f'{html.escape(label)} <progress value="{fraction:.3f}"></progress> {fraction:.0%}'
            content = {"text/html": bar, "text/plain": f"{label} {fraction:.0%}"}
            if handle is None:
                handle = display(content, raw=True, display_id=True)
            else:
                handle.update(content, raw=True)

    try:
        yield report
    finally:
        if handle is not None:
            handle.update({"text/plain": ""}, raw=True)
