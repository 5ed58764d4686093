"""Adjusts a sample to measured spectra."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from qkframework.analysis import search
from qkframework.analysis.fit_result import Fit, FittedTrace
from qkframework.analysis.knobs import as_guesses, turned, with_guesses
from qkframework.analysis.measured_spectra import checked_spectra
from qkframework.analysis.regression import project
from qkframework.analysis.verdict import Estimate
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, match_name, without_warnings
from qkframework.base.parameters import Parameter
from qkframework.optics import doubts
from qkframework.running.probing import circular_lines, sheet_of
from qkframework.running.simulation import Simulation
from qkframework.studies.spectra import FIELD, controlled, each_warning_once
from qkframework.studies.spectrum_model import MeasuredSpectrum, SpectrumModel

_DEGREE = Parameter("background", kind=int, minimum=0, maximum=8)
_ADVICE = "Check which spectrum is σ+, the temperature and the level; or fit the cap and a width too."


def fit_spectra(
    simulation: Simulation,
    spectra: Any,
    parameters: Iterable[str] | Mapping[str, Any] = ("material.mn_fraction", "optics.cap", "optics.lifetime"),
    *,
    variable: str = "reflectivity",
    background: int = 1,
    threads: int | None = None,
) -> Fit:
    """Least squares of what `read_spectra` gives, as a "reflectivity" or an "absorption" in any unit.

    All spectra share the `parameters`, which are dotted keys, or a dict of those with first guesses. Each has its own
    smooth background, a polynomial of the degree `background`. The line's position at zero field is adjusted too,
    since strain and the exact width shift it. So the Mn content comes from the splitting in a field.
    """
    sheet_of(simulation)  # which says if [optics] is missing
    simulation, knobs = with_guesses(simulation, as_guesses(parameters))
    if any(knob.key == FIELD for knob in knobs):
        raise InputError("parameters", "the spectra give the field along z, so it cannot be fitted.")
    variable = match_name(variable, ("reflectivity", "absorption"), "variable", "variable")
    measured = [MeasuredSpectrum.of(one, simulation, _DEGREE.read(background)) for one in checked_spectra(spectra)]
    with controlled(threads, False, "") as control, each_warning_once():
        with without_warnings():  # a trial may be far from what counts
            model = SpectrumModel(simulation, knobs, measured, variable, control)
            values, converged = _search(model)
            bases = model.bases(values)
            factors = [one.best_factors(basis) for one, basis in zip(measured, bases, strict=True)]
            rows = search.slopes(partial(_curves, model, factors), values, model.steps, sizes=model.sizes)
        for field in model.fields:
            doubts.check_spectrum(circular_lines(model.varied(values, field)), absolute=False)

    # The backgrounds are free too, so each value keeps only the part of its slope that they cannot take over.
    weights = np.concatenate([one.weights for one in measured])
    *slopes, by_line = (project(block_diag(*bases) * weights, row * weights)[1] / weights for row in rows)
    estimates = [knob.estimate(value, row) for knob, value, row in zip(knobs, values[:-1], slopes, strict=True)]
    estimates.append(Estimate("zero_field_line", values[-1], "meV", by_line))

    fitted = turned(simulation, knobs, values[:-1])
    parts: dict[str, FittedTrace] = {}
    for one, own, basis in zip(measured, factors, bases, strict=True):
        trace = one.values.assign_attrs(long_name=variable)
        curve = trace.copy(data=own @ basis)
        label = one.label if one.label not in parts else f"{one.label} {len(parts)}"
        parts[label] = FittedTrace(fitted, trace, curve, trace.copy(data=trace.values - curve.values))
    return Fit.of(estimates, parts, converged=converged, advice=_ADVICE)


def _search(model: SpectrumModel) -> tuple[Array, bool]:
    positive = np.array([*(knob.moves_by_factors for knob in model.knobs), False])
    descend = partial(search.descend, model.residuals, step=model.steps, sizes=model.sizes, positive=positive)
    if not model.is_rough:
        return descend(model.first_guess())
    # A few samples lead close to the minimum, and only there is it worth drawing all of them.
    values = descend(model.first_guess(), precision=3)[0]
    model.refine(values)
    return descend(values, precision=0.5)


def _curves(model: SpectrumModel, factors: list[Array], values: Array) -> Array:
    return np.concatenate([own @ basis for own, basis in zip(factors, model.bases(values), strict=True)])
