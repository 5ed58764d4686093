"""`output.variables`: a run computes and keeps only what it is asked for."""

from collections.abc import Mapping

import attrs
import numpy as np

from qkframework.base.errors import InputError, shown, suggest
from qkframework.contracts.level import Equations
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import trial_nodes
from qkframework.contracts.readout import Readout
from qkframework.optics.settings import COLOURS

_KEY = "output.variables"
_SWITCHES = {
    "exchange_splitting": "output.impurity_response = true",
    "impurity_tilt": "output.impurity_response = true",
    "correlation_energy": "output.correlation_energies = true",
    "emission": "a radiative loss with a light cone",
    "emitted_light": "a radiative loss with a light cone",
    "kerr_rotation": "[optics] and [probe]",
    "kerr_ellipticity": "[optics] and [probe]",
    "reflectivity_change": "[optics] and [probe]",
}


def check_variables(entries: tuple[str, ...], problem: Problem, equations: Equations) -> None:
    """Refuse, before any work, a variable that the run would not have."""
    standard = Readout(attrs.evolve(problem, wanted=None), trial_nodes(problem)).blank()
    known = [*standard, "drive_real", "drive_imag", *equations.outputs]
    known += [name for term in problem.terms for name in term.outputs]
    for entry in entries:
        name, _, label = entry.partition(":")
        if name not in known and name in _SWITCHES:
            raise InputError(_KEY, f"this run has no {name}. It needs {_SWITCHES[name]}.")
        if name not in known:
            raise InputError(_KEY, f"unknown variable {shown(name)}. {suggest(name, known)}")
        if label and not (label in tuple("xyz") and name in standard and "axis" in standard[name].dims):
            raise InputError(_KEY, f"expected a variable, or a spin's component as in 'hole_spin:z', got {entry!r}.")


def selected(entries: tuple[str, ...], variables: Mapping[str, Series]) -> dict[str, Series]:
    """Those that were asked for with their errors, and all single numbers. Other components are NaN."""
    kept = {}
    for name, series in variables.items():
        stems = {name, name.removesuffix("_error"), name.removesuffix("_real"), name.removesuffix("_imag")}
        labels = [label for stem, _, label in (entry.partition(":") for entry in entries) if stem in stems]
        if labels and all(labels):
            is_asked_for = np.isin(series.coords["axis"].values, labels)  # it is always the last dimension
            kept[name] = attrs.evolve(series, values=np.where(is_asked_for, series.values, np.nan))
        elif labels or not series.dims or name == "applied_field" or name in COLOURS.values():
            kept[name] = series
    return kept
