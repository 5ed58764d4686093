"""A quicker start for processes of our own: the `qk` command and the local workers. A script is left alone."""

import atexit
import gc
import os
import sys


def hurry(collect_garbage: bool = True) -> None:
    """Call before the heavy imports, which are most of a short run."""
    if "xarray" in sys.modules or "dask" in sys.modules:
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs leave it no more, and its idle threads spin
    gc.set_threshold(200_000 if collect_garbage else 0)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # nor is there a need to collect them on the way out
    # Where dask is installed, xarray and pint import it just to learn its types, which takes as long as they do.
    sys.modules["dask"] = sys.modules["dask.array"] = None  # type: ignore[assignment]
    try:
        import pint  # noqa: F401
        import xarray

        xarray.Variable((), 0)
    finally:
        del sys.modules["dask"], sys.modules["dask.array"]
