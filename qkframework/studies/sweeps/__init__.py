"""Sweeps: one simulation at every combination of some inputs' values, as one Dataset."""

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from qkframework.base.errors import check_kind
from qkframework.files.text import read_toml
from qkframework.running.simulation import Simulation
from qkframework.studies.sweeps.points import Store
from qkframework.studies.sweeps.study import Sweep


def sweep(
    simulation: Simulation | str | PathLike[str],
    values: Mapping[str, Iterable[Any]] | None = None,
    stop: Any = None,
    *,
    workers: int | None = None,
    client: Any = None,
    store: str | PathLike[str] | None = None,
    progress: bool | Callable[[float], None] = True,
    **inputs: Any,
) -> xr.Dataset:
    """Run a simulation, or a run file, at every combination of `values`: {"well.width": ["5 nm", "10 nm"]}.

    Each dotted key becomes a leading dimension of the result. A run file may hold them in its [sweep] table.
    `stop` and further keywords replace the simulation's, as in `Simulation.run`.

    Points run on `workers` cores of this machine (by default all), or on `client`, a dask client or scheduler
    address. One that fails gives a warning, NaN, and its message in the variable `error`. With `store`, a
    folder, points are kept as they finish, and a rerun computes only the missing ones.
    """
    inputs |= {} if stop is None else {"stop": stop}
    check_kind(simulation, Simulation | str | PathLike, "simulation", "a Simulation or the path of a run file")
    if isinstance(simulation, Simulation):
        study = Sweep.of(simulation, values, inputs)
    else:
        study = Sweep.from_document(read_toml(Path(simulation)), Path(simulation).parent, values, inputs)
    return study.run(workers, client, None if store is None else Store(store), progress)
