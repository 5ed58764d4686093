"""How far a run has come: a bar in a terminal or a notebook, and a line now and then in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

from qkframework.base.errors import printable
from qkframework.files.reports import in_time

Report = Callable[[float], None]
LONG_RUN = 45.0  # seconds; as an estimate may be low, a run of this length may well take minutes
# The seconds between two lines of a log. They grow with the run, so that a day of it fills only a few pages.
SHORTEST_PAUSE, LONGEST_PAUSE = 20.0, 600.0
BAR_DELAY = 0.25  # seconds; quick runs in a loop leave no trace


def reporting(progress: bool | Report, label: str, seconds: float | None = None) -> AbstractContextManager[Report]:
    """A function to call with the fraction done. `seconds` is how long the work is expected to take."""
    if callable(progress):
        return nullcontext(progress)
    if not progress or sys.stderr is None:
        return nullcontext(lambda fraction: None)
    if seconds is not None and seconds >= LONG_RUN:
        say(f"{label}: this will take about {in_time(seconds)}.")
    if sys.stderr.isatty() or _in_notebook():
        return _bar(label)
    return nullcontext(_Log(label))


def say(text: str) -> None:
    """Write a line to standard error. A log that is full or closed must not end a run."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _bar(label: str) -> Iterator[Report]:
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with tqdm(desc=printable(label), total=1, bar_format=layout, leave=False, delay=BAR_DELAY, miniters=0) as bar:
        yield lambda fraction: bar.update(min(fraction, 1) - bar.n)


class _Log:
    def __init__(self, label: str) -> None:
        self.label = label
        self.started = time.monotonic()
        self.next_line = SHORTEST_PAUSE
        # The pace counts from the first progress, as a resumed run starts halfway and a new one may compile first.
        self.first_elapsed, self.first_fraction = 0.0, math.inf

    def __call__(self, fraction: float) -> None:
        elapsed = time.monotonic() - self.started
        if 0 < fraction < self.first_fraction:
            self.first_elapsed, self.first_fraction = elapsed, fraction
        if elapsed < self.next_line:
            return
        self.next_line = elapsed + min(max(elapsed / 4, SHORTEST_PAUSE), LONGEST_PAUSE)
        line = f"{self.label}: {fraction:.0%} done after {in_time(elapsed)}"
        if self.first_fraction < fraction < 1:
            pace = (elapsed - self.first_elapsed) / (fraction - self.first_fraction)
            line += f", about {in_time(pace * (1 - fraction))} left"
        say(f"{line}.")
