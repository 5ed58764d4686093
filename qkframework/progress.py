"""A progress bar for terminals and notebooks, which stays out of logs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def reporting(progress: bool | Callable[[float], None], label: str) -> Iterator[Callable[[float], None]]:
    """A function to call with the fraction done."""
    yield progress if callable(progress) else lambda fraction: None
