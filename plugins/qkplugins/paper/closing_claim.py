"""The paper's closing claim: an exciton loses its spin about 4 times as fast as the golden rule says of free electrons.

Measured rates are about 5 times that rule's. Our ratio depends on the level, on the Mn content, and on how a rate is
read off a curve that is no exponential.
"""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import xarray as xr

import qkframework as qk
from qkplugins.paper.cases import simulation

PREDICTED, MEASURED = 4, 5
MN_FRACTIONS = (0.01, 0.02, 0.05)
QUICK_LEVELS = ("markov", "quantum-kinetic")
READINGS = ("1/e time", "early fit", "whole fit")
# In units of the free electron's decay time, in which all curves look much alike.
_EARLY, _STOP = 0.08, 0.4
_NEEDED = ("population", "electron_spin", "drive_real", "drive_imag")
_TOLERANCES = {"markov": 3e-3, "quantum-kinetic": 3e-3, "sampled": 0.01}


def ratios(levels: Sequence[str] = QUICK_LEVELS, threads: int | None = 1) -> xr.DataArray:
    """The exciton's rate over the free electron's, in the paper's CdMnTe well."""
    paper = simulation("CdMnTe")
    found = xr.DataArray(
        0.0, [("level", list(levels)), ("mn_fraction", list(MN_FRACTIONS)), ("reading", list(READINGS))]
    )
    per_mn = qk.free_electron_rate(paper) / paper.well.material.mn_fraction
    for fraction in MN_FRACTIONS:
        case = paper.replace({"material.mn_fraction": fraction})
        for level in levels:
            found.loc[level, fraction] = _readings(case, level, (1 / (fraction * per_mn)).to("ps"), threads)
    return found


def rows(found: xr.DataArray) -> list[tuple[str, ...]]:
    """A table's cells, with its heading."""
    table = [("level", "rate read from", *(f"{100 * fraction:g} % Mn" for fraction in MN_FRACTIONS))]
    for level, reading in product(found["level"].values, READINGS):
        cells = (f"{ratio:.1f}" for ratio in found.sel(level=level, reading=reading).values)
        table.append((str(level) if reading == READINGS[0] else "", reading, *cells))
    return table


def _readings(case: qk.Simulation, level: str, electron_time: Any, threads: int | None) -> list[float]:
    case = case.replace(level=level, tolerance=_TOLERANCES[level], variables=_NEEDED)
    result = case.run(_STOP * electron_time, threads=threads, progress=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "decay rate: an exponential does not describe", qk.QKWarning)  # as is known
        early = qk.analysis.decay_rate(result, stop=_EARLY * electron_time, offset=False)
        whole = qk.analysis.decay_rate(result, offset=False)
    rates = 1 / qk.analysis.lifetime(result)["value"], early["value"], whole["value"]
    return [float(rate) * electron_time.magnitude for rate in rates]
