"""Adjusts a sample to measured spectra. The background is a polynomial b(E), with its own factors for each spectrum:

reflectivity    b(E) R(E)           the lamp and the detector keep the line's contrast
absorption      b(E) + a Im χ(E)    a is a free amplitude
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any

import attrs
import numpy as np
import xarray as xr
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from qkframework.analysis import search
from qkframework.analysis.fit_result import Fit, FittedTrace
from qkframework.analysis.knobs import Knob, as_guesses, turned, with_guesses
from qkframework.analysis.measured_spectra import POLARIZATIONS, checked_spectra, conditions_of
from qkframework.analysis.regression import project
from qkframework.analysis.verdict import Estimate
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKWarning, match_name
from qkframework.base.parameters import Parameter
from qkframework.contracts.control import Control
from qkframework.optics import doubts
from qkframework.optics.line_shape import susceptibility
from qkframework.optics.sheet import HBAR_C, reflectivity
from qkframework.running.probing import circular_lines, sheet_of
from qkframework.running.simulation import Simulation
from qkframework.studies.spectra import FIELD, controlled, each_warning_once

_DEGREE = Parameter("background", kind=int, minimum=0, maximum=8)
_OF_THE_SHEET = ("optics.cap", "optics.lifetime", "optics.refractive_index")  # χ does not depend on these
_SAMPLES = 64  # the same in each trial, so that the spectra change smoothly
_ROOM = 3.0  # meV; the search takes relative steps, so the line's position counts from this far below its first guess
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
    simulation, knobs = with_guesses(simulation, as_guesses(parameters))
    variable = match_name(variable, ("reflectivity", "absorption"), "variable", "variable")
    measured = [MeasuredSpectrum.of(one, simulation, _DEGREE.read(background)) for one in checked_spectra(spectra)]
    if any(knob.key == FIELD for knob in knobs):
        raise InputError("parameters", "the spectra give the field along z, so it cannot be fitted.")
    with controlled(threads, False, "") as control, each_warning_once():
        with warnings.catch_warnings(action="ignore", category=QKWarning):
            model = SpectrumModel.of(simulation, knobs, measured, variable, control)
            values = model.first_guess()
            step = 0.02 if circular_lines(simulation).has_samples else 1e-4
            values, converged = search.descend(model.residuals, values, step, precision=max(step / 10, 1e-5))
        for field in {one.field for one in measured}:  # for the warnings of the values that count
            doubts.check_spectrum(circular_lines(model.varied(values, field)), absolute=False)
        bases = model.bases(values)
        factors = [one.best_factors(basis) for one, basis in zip(measured, bases, strict=True)]

        def curves(trial: Array) -> Array:
            return np.concatenate([own @ basis for own, basis in zip(factors, model.bases(trial), strict=True)])

        *slopes, by_line = search.slopes(curves, values, step)

    # The backgrounds are free too, so each value keeps only the part of its slope that they cannot take over.
    weights = np.concatenate([one.weights for one in measured])
    free = block_diag(*bases) * weights
    estimates = [
        knob.estimate(value, project(free, row * weights)[1] / weights)
        for knob, value, row in zip(knobs, values, slopes, strict=False)
    ]
    line_slopes = project(free, by_line * weights)[1] / weights
    estimates.append(Estimate("zero_field_line", model.origin + values[-1], "meV", line_slopes, may_vanish=True))
    fitted, parts = turned(simulation, knobs, values[:-1]), {}
    for one, own, basis in zip(measured, factors, bases, strict=True):
        trace = one.values.assign_attrs(long_name=variable)
        curve = trace.copy(data=own @ basis)
        label = one.label if one.label not in parts else f"{one.label} {len(parts)}"
        parts[label] = FittedTrace(fitted, trace, curve, trace - curve)
    return Fit.of(estimates, parts, converged=converged, advice=_ADVICE)


@attrs.frozen(eq=False)
class MeasuredSpectrum:
    values: xr.DataArray
    field: float  # along z, in T
    polarization: str
    background: Array  # the polynomials, shape (degree + 1, energy)

    @classmethod
    def of(cls, values: xr.DataArray, simulation: Simulation, degree: int) -> "MeasuredSpectrum":
        field, polarization = conditions_of(values)
        field = float(simulation.magnetic_field.m_as("T")[2]) if field is None else field
        if field and polarization is None:
            raise InputError("polarization", f"missing at {field:g} T. Choose from: {', '.join(POLARIZATIONS)}.")
        energies = values["photon_energy"].values
        if len(np.unique(energies)) < degree + 10:
            raise InputError("spectra", f"expected at least {degree + 10} energies in each, got {len(set(energies))}.")
        scaled = np.interp(energies, energies[[0, -1]], [-1, 1])
        return cls(values, field, polarization or "unpolarized", legvander(scaled, degree).T)

    @property
    def energies(self) -> Array:
        return self.values["photon_energy"].values

    @property
    def weights(self) -> Array:
        """Without errors, each spectrum counts by its line and not by its unit."""
        if "error" in self.values.coords:
            return 1 / self.values["error"].values
        return np.full(len(self.values), 1 / (np.std(project(self.background, self.values.values)[1]) or 1))

    @property
    def label(self) -> str:
        return f"[{self.field:g} T, {self.polarization}]".replace(", unpolarized", "")

    def best_factors(self, basis: Array) -> Array:
        return project(basis * self.weights, self.values.values * self.weights)[0]

    def centre(self) -> float:
        """Of the Lorentzian of any phase that comes closest."""

        def misfit(pole: complex) -> float:
            line = 1 / (pole - self.energies)
            return np.linalg.norm(project(np.vstack([self.background, line.real, line.imag]), self.values.values)[1])

        centres = np.linspace(*self.energies[[0, -1]], min(len(self.energies), 200))
        return min((centre - 1j * width for centre, width in product(centres, (0.3, 1, 3))), key=misfit).real


@attrs.frozen(eq=False)
class SpectrumModel:
    """Its values are those of the knobs, and then the line's position at zero field above `origin`."""

    simulation: Simulation
    knobs: list[Knob]
    measured: list[MeasuredSpectrum]
    variable: str
    control: Control
    origin: float = 0.0
    known: dict[Any, Callable[[Array], Array]] = attrs.field(factory=dict)  # χ against the detuning

    @classmethod
    def of(
        cls,
        simulation: Simulation,
        knobs: list[Knob],
        measured: list[MeasuredSpectrum],
        variable: str,
        control: Control,
    ) -> "SpectrumModel":
        sheet_of(simulation)
        well = circular_lines(simulation)
        if well.has_samples and not well.problem.options["samples"]:
            simulation = simulation.at_level(simulation.level, samples=_SAMPLES)
        model = cls(simulation, knobs, measured, variable, control)
        start = np.array([knob.value for knob in knobs])
        offsets = [one.centre() for one in measured] - model.line_shifts(start)
        return attrs.evolve(model, origin=float(np.mean(offsets)) - _ROOM)

    def varied(self, values: Array, field: float) -> Simulation:
        changes = {knob.key: knob.text(value) for knob, value in zip(self.knobs, values, strict=False)}
        return self.simulation.replace(changes | {FIELD: f"{field} T"})

    def line_shifts(self, values: Array) -> Array:
        """Of each spectrum's line in the mean field, from the middle of the two."""
        wells = {field: circular_lines(self.varied(values, field)) for field in {one.field for one in self.measured}}
        shifts = {
            field: [light.energy - well.lines.middle for light in well.problem.lights] for field, well in wells.items()
        }
        return np.array([np.dot(POLARIZATIONS[one.polarization], shifts[one.field]) for one in self.measured])

    def first_guess(self) -> Array:
        """The search finds only a near minimum, so the lines must first overlap, and have roughly the right phase."""
        values = np.array([*(knob.value for knob in self.knobs), _ROOM])
        centres, scales = np.array([one.centre() for one in self.measured]), search.scales(values)
        single = np.array([one.polarization != "unpolarized" or not one.field for one in self.measured])

        def misplaced(trial: Array) -> Array:
            misses = (self.origin + trial[-1] + self.line_shifts(trial) - centres)[single]
            return np.concatenate([misses, 0.3 * (trial - values) / scales])  # what moves no line stays as it is

        values = search.descend(misplaced, values, 1e-4, precision=1e-3)[0]
        trials = [values + shift * np.eye(len(values))[-1] for shift in np.linspace(-1.5, 1.5, 7)]
        for place, knob in enumerate(self.knobs):
            if knob.key == "optics.cap":  # the phase repeats after half a wavelength, so stay within a quarter
                period = np.pi * HBAR_C / (sheet_of(self.simulation).index * self.origin)
                turns = period * np.linspace(-0.5, 0.5, 8, endpoint=False)
                trials = [trial + turn * np.eye(len(values))[place] for trial in trials for turn in turns]
        return min(trials, key=lambda trial: search.cost(self.residuals, trial))

    def bases(self, values: Array) -> list[Array]:
        """For each spectrum the curves that it is a sum of, shape (curve, energy)."""
        sheet, found = sheet_of(self.varied(values, 0.0)), []
        for one in self.measured:
            chi = self._susceptibility(values, one.field)(one.energies - self.origin - values[-1])
            shares = POLARIZATIONS[one.polarization]
            if self.variable == "absorption":
                found.append(np.vstack([one.background, np.einsum("ess,s->e", chi.imag, shares)]))
            else:
                found.append(one.background * (shares @ reflectivity(sheet.reflection(one.energies, chi))))
        return found

    def residuals(self, values: Array) -> Array:
        pairs = zip(self.measured, self.bases(values), strict=True)
        return np.concatenate(
            [(one.values.values - one.best_factors(basis) @ basis) * one.weights for one, basis in pairs]
        )

    def _susceptibility(self, values: Array, field: float) -> Callable[[Array], Array]:
        key = (
            field,
            *(value for knob, value in zip(self.knobs, values, strict=False) if knob.key not in _OF_THE_SHEET),
        )
        if key not in self.known:
            well = circular_lines(self.varied(values, field))
            energies = np.concatenate([one.energies for one in self.measured]) - self.origin
            if well.is_lorentzian(well.equations()):
                self.known[key] = well.lines.susceptibility
            else:
                detunings = np.arange(energies.min() - 20, energies.max() + 20, max(well.lines.half_width / 6, 0.02))
                self.known[key] = CubicSpline(detunings, susceptibility(well, detunings, self.control)[0].mean)
        return self.known[key]
