"""A level's equations, with the signals of a probe added to their outputs."""

import math
from collections.abc import Mapping

import attrs
import numpy as np
import scipy  # it loads ndimage on first use, so a run without a probe starts sooner
from scipy import fft

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.control import Control
from qkframework.contracts.level import Equations, Level, RightHandSide
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.optics import doubts
from qkframework.optics.exchange import blocking_and_shift
from qkframework.optics.free_decay import FreeDecay, check_width, own_lines
from qkframework.optics.kernel import Kernel
from qkframework.optics.pumped import Pumped
from qkframework.optics.settings import COLOURS, ProbePulse
from qkframework.optics.sheet import DETECTORS, HBAR_C, Sheet
from qkframework.optics.unpumped import Unpumped

_MARGIN = 14  # steps beyond the first and the last delay, within which a spline forgets its ends
_OF_THE_LEVEL = ("layout", "discretisation", "unused", "seconds", "cores_used", "scatters", "expands_correlations")


class Probed(Equations):
    """The level runs a little beyond the last delay, since the probe's coherence outlives the probe."""

    def __init__(self, problem: Problem, level: Level, well: Unpumped, sheet: Sheet, probe: ProbePulse) -> None:
        check_width(well)
        doubts.check_colours(well, probe)
        doubts.check_line_shape(well, probe)
        self.well, self.probe, self.detunings = well, probe, probe.detunings(well.middle)

        pumped = Pumped.of(problem)
        beat_frequency = pumped.beat_frequency(well.lines.dipoles)
        step = _step(problem, probe, beat_frequency)
        # How long the probe's coherence takes to fall far below the tolerance.
        afterglow = HBAR / (2 * well.lines.half_width) * math.log(30 / min(problem.tolerance, 1e-3))
        signals = tuple(filter(problem.wants, DETECTORS))
        self.kernel = Kernel(well.lines, sheet, probe.duration(), step, afterglow, signals)
        doubts.check_modulations(problem, self.kernel)
        blocking, exchange = blocking_and_shift(problem.excitons)
        self.matrices = blocking * pumped.fillings, pumped.shifts(exchange)  # the Aρ and the δH of each curve
        self.seen = self._seen_curves()

        overrun = self.kernel.times[-1] + (_MARGIN + 2) * step
        longer = attrs.evolve(
            problem,
            stop=problem.stop + overrun,
            overrun=overrun,
            blocks=(*problem.blocks, *(("probe", block) for block in pumped.observables)),
            impurity_response=problem.wants("exchange_splitting", "impurity_tilt"),
            wanted=problem.wanted and problem.wanted.difference(DETECTORS).union(pumped.sources(self.seen)),
        )
        self.pumped, self.dynamics = attrs.evolve(pumped, problem=longer), level.assemble(longer)
        self.reading_times = self.pumped.reading_times(beat_frequency)
        for name in _OF_THE_LEVEL:
            setattr(self, name, getattr(self.dynamics, name))
        self.outputs = (*self.dynamics.outputs, *DETECTORS)
        on_the_grid = round(100 * len(self.seen) * longer.duration / step)
        self.memory = self.dynamics.memory + self.dynamics.memory_per_time * len(self.reading_times) + on_the_grid
        self.memory_per_time = self.dynamics.memory_per_time + 48 * len(self.kernel.signals) * len(self.detunings)

    def signature(self) -> list[float]:
        return self.dynamics.signature()

    def right_hand_side(self) -> RightHandSide:
        return self.dynamics.right_hand_side()

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        all_times, places = np.unique(np.concatenate([times, self.reading_times]), return_inverse=True)
        series = self.dynamics.solve(all_times, control)
        found = {name: _at(places[: len(times)], series[name]) for name in series if not name.startswith("seen_by")}
        read = {name: _at(places[len(times) :], series[name]) for name in series}
        quiet = attrs.evolve(control, checkpoint=None, progress=lambda fraction: None)
        return found | self._signals(times, read, quiet)

    def _seen_curves(self) -> Array:
        """Which curves the signals depend on. Where σ+ and σ- are mirror images, each signal is blind to about half."""
        if not self.well.is_symmetric:
            return np.ones(len(self.matrices[0]), dtype=bool)
        detunings = (-1.3, 0.7)  # in meV; any two will do, as a weight does not vanish at both by chance
        weights = [
            self.kernel.of_curves(detuning, self.well.middle + detuning, *self.matrices) for detuning in detunings
        ]
        sizes = np.abs(weights).sum(axis=(0, 3))  # (signal, curve)
        # The reflectivity change is about 1e6 times smaller than an angle in µrad, so each signal has its own scale.
        return np.any(sizes >= 1e-9 * sizes.max(axis=1, keepdims=True), axis=0)

    def _signals(self, delays: Array, read: Mapping[str, Series], control: Control) -> dict[str, Series]:
        """signal(τ) = Σ weights(s) curves(τ + s), first on an even grid of τ and then at the delays."""
        kernel, *shifted_kernels = self._kernels(control)
        step, lags = kernel.step, kernel.times
        first = min(delays[0], self.pumped.problem.start) // step - _MARGIN  # the grid's beginning, in steps
        grid = step * np.arange(first, delays[-1] // step + _MARGIN + 2)  # τ
        times = grid[0] + lags[0] + step * np.arange(len(grid) + len(lags) - 1)  # every τ + s
        curves = self.pumped.curves(read, self.reading_times, times)
        doubts.check_first_order(kernel, curves, *self.matrices)
        length = fft.next_fast_len(len(times), real=True)
        transforms = fft.rfft(curves[self.seen], length)

        if has_errors := any(name.endswith("_error") for name in read):
            noise = np.abs(self.pumped.curves(read, self.reading_times, times, "_error"))
            sizes = [np.interp(delays, times, row) for row in curves[self.seen]]  # (curve, delay)
            errors = [np.interp(delays, times, row) for row in noise[self.seen]]
        blocking, shift = (matrices[self.seen] for matrices in self.matrices)
        values, variances = [], []
        for detuning in self.detunings:
            colour = detuning, self.well.middle + detuning, blocking, shift
            weights = kernel.of_curves(*colour)  # (signal, curve, lag)
            # The sum over s is a correlation, and so a product of the Fourier transforms.
            product = np.sum(fft.rfft(weights, length).conj() * transforms, axis=1)
            on_grid = fft.irfft(product, length)[:, : len(grid)]
            values.append([scipy.ndimage.map_coordinates(row, [delays / step - first], order=5) for row in on_grid])
            if has_errors:
                # Each curve's error counts as if it lasted through the kernel. So does that of the line's shape.
                variances.append(np.abs(weights).sum(axis=2) ** 2 @ np.square(errors))
                for other in shifted_kernels:
                    variances[-1] += np.abs(other.of_curves(*colour) - weights).sum(axis=2) ** 2 @ np.square(sizes)
        found = self._named(np.array(values))
        if has_errors:
            for name, error in self._named(np.sqrt(variances)).items():
                found[f"{name}_error"] = attrs.evolve(error, long_name=f"standard error: {error.long_name}")
        # The form of the colour that is a map's dimension has become a coordinate already.
        return found | {name: colour for name, colour in self._colours().items() if (name,) != colour.dims}

    def _kernels(self, control: Control) -> list[Kernel]:
        """With the level's line shape, and then with each of a few shifts of it that make up its error."""
        well = self.well
        if well.is_lorentzian(self.dynamics):
            return [self.kernel]
        lights = [0] if well.is_symmetric else [0, 1]
        coherences = [FreeDecay.of(well, light, control, blur=HBAR / self.kernel.duration) for light in lights]
        return [attrs.evolve(self.kernel, own_line=line) for line in own_lines(coherences)]

    def _colours(self) -> dict[str, Series]:
        """The probe's colour in each of its forms. The one that was given is a map's dimension."""
        key, given = self.probe.colour
        energies = self.well.middle + self.detunings
        forms = {
            "detuning": (self.detunings, "meV", "detuning of the probe"),
            "photon_energy": (energies, "meV", "photon energy of the probe"),
            "wavelength": (math.tau * HBAR_C / energies, "nm", "wavelength of the probe"),
        }
        dims = (COLOURS[key],) if np.ndim(given) else ()
        forms[key] = (given.magnitude, *forms[key][1:])
        return {
            COLOURS[form]: Series(np.reshape(values, np.shape(given)), dims, unit, long_name)
            for form, (values, unit, long_name) in forms.items()
        }

    def _named(self, values: Array) -> dict[str, Series]:
        """From the shape (colour, signal, delay)."""
        key, given = self.probe.colour
        coords = {COLOURS[key]: self._colours()[COLOURS[key]]} if np.ndim(given) else {}
        return {
            name: Series(signal if coords else signal[:, 0], ("time", *coords), *DETECTORS[name][1:], coords)
            for name, signal in zip(self.kernel.signals, values.transpose(1, 2, 0), strict=True)
        }


def _step(problem: Problem, probe: ProbePulse, beat_frequency: float) -> float:
    """It resolves the pulses and the beats. An initial distribution appears in an instant, and needs finer steps."""
    scales = [probe.duration() / (8 if problem.initial else 2), 0.5 / max(beat_frequency, 1e-30)]
    scales += [light.time_scale for light in problem.lights]
    return min(scales + [term.time_scale for term in problem.modulations])


def _at(places: Array, variable: Series) -> Series:
    if "time" not in variable.dims:
        return variable
    return attrs.evolve(variable, values=np.take(variable.values, places, variable.dims.index("time")))
