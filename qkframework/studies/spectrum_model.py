"""What a fit holds against measured spectra. Each has its own polynomial b(E) as a background:

reflectivity    b(E) R(E)           the lamp and the detector keep the line's contrast
absorption      b(E) + a Im χ(E)    a is a free amplitude
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import attrs
import numpy as np
import xarray as xr
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline

from qkframework.analysis import search
from qkframework.analysis.knobs import Knob
from qkframework.analysis.measured_spectra import POLARIZATIONS, conditions_of
from qkframework.analysis.regression import project
from qkframework.base.constants import Array
from qkframework.base.errors import InputError
from qkframework.contracts.control import Control
from qkframework.optics.line_shape import susceptibility
from qkframework.optics.sheet import HBAR_C, reflectivity
from qkframework.running.probing import circular_lines, sheet_of
from qkframework.running.simulation import Simulation
from qkframework.studies.spectra import FIELD

_OF_THE_SHEET = ("optics.cap", "optics.lifetime", "optics.refractive_index")  # χ does not depend on these
_SIZES = {"optics.cap": 30.0}  # what counts as a large change, where that is not the value itself
_FEW_SAMPLES = 32
Shape = Callable[[Array], Array]  # χ against the detuning


@attrs.frozen(eq=False, slots=False)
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

    @cached_property
    def energies(self) -> Array:
        return self.values["photon_energy"].values

    @cached_property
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

    def residuals(self, basis: Array) -> Array:
        return project(basis * self.weights, self.values.values * self.weights)[1]

    @cached_property
    def centre(self) -> float:
        """Of the Lorentzian of any phase that comes closest."""

        def misfit(pole: complex) -> float:
            line = 1 / (pole - self.energies)
            return float(np.linalg.norm(self.residuals(np.vstack([self.background, line.real, line.imag]))))

        centres = np.linspace(self.energies[0], self.energies[-1], min(len(self.energies), 200))
        return min((centre - 1j * width for centre, width in product(centres, (0.3, 1, 3))), key=misfit).real


class SpectrumModel:
    """Its values are those of the knobs, and then the photon energy of the mean-field line at zero field."""

    def __init__(
        self,
        simulation: Simulation,
        knobs: list[Knob],
        measured: list[MeasuredSpectrum],
        variable: str,
        control: Control,
    ) -> None:
        self.simulation, self.knobs, self.measured = simulation, knobs, measured
        self.variable, self.control = variable, control
        self.fields = sorted({one.field for one in measured})
        self.is_rough = circular_lines(simulation).has_samples  # whether a trial has only a few samples
        of_chi = np.array([*(knob.key not in _OF_THE_SHEET for knob in knobs), False])
        self.steps = np.where(of_chi, 0.02 if self.is_rough else 1e-3, 1e-4)
        self.sizes = np.array([*(_SIZES.get(knob.key, 0) for knob in knobs), 3.0])
        self._of_chi, self._shapes, self._corrections = of_chi, dict[tuple[float, ...], Shape](), dict[float, Shape]()
        self._grid_points: dict[float, int] = {}

    def varied(self, values: Array, field: float) -> Simulation:
        changes = {knob.key: knob.text(value) for knob, value in zip(self.knobs, values, strict=False)}
        return self.simulation.replace(changes | {FIELD: f"{field} T"})

    def first_guess(self) -> Array:
        """The search finds only a near minimum, so the lines must first overlap, and have roughly the right phase."""
        centres = np.array([one.centre for one in self.measured])
        start = np.array([*(knob.value for knob in self.knobs), 0])
        start[-1] = np.mean(centres - self._line_shifts(start))
        single = np.array([one.polarization != "unpolarized" or not one.field for one in self.measured])
        scales = search.scales(start, self.sizes)

        def misplaced(trial: Array) -> Array:
            misses = (trial[-1] + self._line_shifts(trial) - centres)[single]
            return np.concatenate([misses, 0.3 * (trial - start) / scales])  # what moves no line stays as it is

        values, along = search.descend(misplaced, start, 1e-3, 1, sizes=self.sizes)[0], np.eye(len(start))
        trials = [values + shift * along[-1] for shift in np.linspace(-1.5, 3, 7)]  # disorder lowers a line
        for place, knob in enumerate(self.knobs):
            if knob.key == "optics.cap" and self.variable == "reflectivity":
                # The phase repeats after half a wavelength, so stay within a quarter of one.
                period = np.pi * HBAR_C / (sheet_of(self.simulation).index * values[-1])
                turns = period * np.arange(8) / 8 - min(period / 2, knob.value)
                trials = [trial + turn * along[place] for trial in trials for turn in turns]
        return min(trials, key=lambda trial: search.cost(self.residuals, trial))

    def refine(self, values: Array) -> None:
        """From now on, add to each χ what all the samples of the tolerance change in it at these values."""
        for field in self.fields:
            full, rough = self._shape_of(self.varied(values, field)), self._shape(values, field)
            self._corrections[field] = lambda energies, full=full, rough=rough: full(energies) - rough(energies)  # type: ignore[misc]

    def bases(self, values: Array) -> list[Array]:
        """For each spectrum the curves that it is a sum of, shape (curve, energy)."""
        sheet, found = sheet_of(self.varied(values, 0.0)), []
        for one in self.measured:
            detunings, shares = one.energies - values[-1], POLARIZATIONS[one.polarization]
            chi = self._shape(values, one.field)(detunings)
            if self._corrections:
                chi += self._corrections[one.field](detunings)
            if self.variable == "absorption":
                found.append(np.vstack([one.background, np.einsum("ess,s->e", chi.imag, shares)]))
            else:
                found.append(one.background * (shares @ reflectivity(sheet.reflection(one.energies, chi))))
        return found

    def residuals(self, values: Array) -> Array:
        return np.concatenate([one.residuals(own) for one, own in zip(self.measured, self.bases(values), strict=True)])

    def _line_shifts(self, values: Array) -> Array:
        """Of each spectrum's line in the mean field, from the middle of the two."""
        shifts = {}
        for field in self.fields:
            well = circular_lines(self.varied(values, field))
            shifts[field] = [light.energy - well.lines.middle for light in well.problem.lights]
        return np.array([np.dot(POLARIZATIONS[one.polarization], shifts[one.field]) for one in self.measured])

    def _shape(self, values: Array, field: float) -> Shape:
        key = (field, *values[self._of_chi])
        if key not in self._shapes:
            simulation = self.varied(values, field)
            self._shapes[key] = self._shape_of(
                self._with_few_samples(simulation, field) if self.is_rough else simulation
            )
        return self._shapes[key]

    def _with_few_samples(self, simulation: Simulation, field: float) -> Simulation:
        """All trials get the same samples on the same mesh, so that a spectrum changes smoothly with the values."""
        well = circular_lines(simulation)
        points = self._grid_points.setdefault(field, well.equations(duration=3).discretisation["grid_points"])
        return simulation.at_level(well.level.name, samples=_FEW_SAMPLES).replace(grid_points=points)

    def _shape_of(self, simulation: Simulation) -> Shape:
        well = circular_lines(simulation)
        if well.is_lorentzian(well.trial):
            return well.lines.susceptibility
        # Evenly spaced around the lines, and ever wider in their smooth tails.
        lines = well.line_energies - well.middle
        near = np.arange(lines.min() - 15, lines.max() + 25, max(well.lines.half_width / 5, 0.02))
        tail = np.geomspace(1, 3000, 80)
        detunings = np.concatenate([near[0] - tail[::-1], near, near[-1] + tail])
        return CubicSpline(detunings, susceptibility(well, detunings, self.control)[0].mean)
