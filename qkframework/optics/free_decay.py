"""The mean coherence Y(t) that an instant pulse in σ' leaves at t = 0, from any level. It gives the line's shape:

    χ_σσ'(E) = (1/ħ) ∫dt Σ_x φ_x(0)/φ_1s(0) ⟨σ|Y_x(t)⟩ exp(i(E + i broadening) t/ħ)

A level that averages over samples hands over each of them, and they are drawn here until χ holds the tolerance.
"""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError
from qkframework.contracts.control import Control
from qkframework.execution.memory import machine_memory
from qkframework.files.reports import in_bytes
from qkframework.optics.sample_mean import SampleMean
from qkframework.optics.unpumped import Unpumped

NARROWEST = 0.005  # meV; the coherence of a narrower line would have to be followed for nanoseconds
_ROUND = 32  # samples are drawn in multiples of this
_GROUPS = 128  # they are summed in this many groups, whose scatter gives the errors
_FADED = 0.1  # a few samples can tell when the coherence has fallen so far
_TAPER = 0.25  # this last share of the times is faded out, as a sharp end would make the line's tails ring


@attrs.frozen(eq=False)
class FreeDecay:
    """Y/i times exp(-broadening t/ħ), in the frame of zero detuning, after the pulse with the number `light`."""

    well: Unpumped
    light: int
    times: Array  # even, from zero
    values: SampleMean  # shape (time, s state, spin)
    samples: int = 0

    @classmethod
    def of(cls, well: Unpumped, light: int, control: Control, blur: float = 0.0) -> "FreeDecay":
        """`blur` is a half width in meV, below which no detail of the line needs to hold the tolerance."""
        check_width(well)
        tolerance = well.problem.tolerance
        duration = HBAR / well.lines.half_width * math.log(10 / tolerance) / (1 - _TAPER)
        if well.has_samples:
            faded = _fading_time(well, light, duration, control)
            return _averaged(well, light, min(duration, faded * math.log(tolerance / 4, _FADED)), blur, control)
        times = _times(well, duration)
        equations = well.equations(light, times[-1])
        if equations.memory > machine_memory():
            needed = f"the line's shape takes a run of {duration:.3g} ps, which needs {in_bytes(equations.memory)}."
            raise InputError("model.level", f"{needed} Raise the broadening, or lower numerics.cutoff.")
        series = equations.solve(well.problem.lights[light].center + times, control)
        values = series["coherence_real"].values + 1j * series["coherence_imag"].values
        return cls(well, light, times, SampleMean.exact(_in_common_frame(well, light, times, values)))

    def susceptibility(self, energies: Array) -> SampleMean:
        """χ_σσ' in 1/meV at these detunings, shape (energy, σ)."""
        lines = self.well.lines
        poles, residues = lines.poles()
        seen = self.values.map(lambda values: lines.amplitudes @ values @ lines.dipoles.conj())
        return seen.map(lambda curves: self._transform(curves, energies, poles, residues[..., self.light]))

    def own_line(self, energies: Array) -> SampleMean:
        """(i/ħ) ∫dt g(t) exp(iEt/ħ), for the line's own decay g ∝ ⟨σ|exp(iHt/ħ)|Y_1s⟩, with g(0) = 1."""
        lines = self.well.lines
        levels, states = lines.modes(lines.lowest, damped=False)
        dipole = lines.dipoles[:, self.light] / np.linalg.norm(lines.dipoles[:, self.light])
        # The row ⟨σ| exp(iHt/ħ), shape (time, spin), divided by ⟨σ|σ⟩.
        turned = (np.exp(1j * np.outer(self.times, levels) / HBAR) * (dipole.conj() @ states)) @ states.conj().T
        turned /= np.linalg.norm(lines.dipoles[:, self.light])
        decay = self.values.map(lambda values: np.sum(turned * values[..., lines.lowest, :], axis=-1, keepdims=True))
        pole = -1j * np.vdot(dipole, lines.damping[lines.lowest] @ dipole)
        return decay.map(lambda curves: self._transform(curves, energies, np.array([pole]), np.ones((1, 1)))[..., 0])

    def _transform(self, curves: Array, energies: Array, poles: Array, residues: Array) -> Array:
        """(i/ħ) ∫dt curves(t) exp(iEt/ħ), from the shape (..., time, n) to (..., energy, n).

        The curves must begin as Σ residues exp(-i poles t/ħ) does. The trapezoidal rule errs only at that beginning,
        where its error is known in closed form. Beyond the energies that the times resolve, the poles alone count.
        """
        half = self.times[1] / (2 * HBAR)  # half a step, over ħ
        resolved = np.abs(energies.real) * half < math.pi / 2
        to_the_end = np.linspace(1 / _TAPER, 0, len(self.times))  # in lengths of the taper
        weights = np.sin(math.pi / 2 * np.minimum(to_the_end, 1)) ** 2
        weights[0] /= 2
        found = np.zeros((*curves.shape[:-2], len(energies), curves.shape[-1]), dtype=complex)
        for part in np.array_split(np.flatnonzero(resolved), 1 + len(energies) * len(weights) // 10**6):
            # exp(iEt/ħ) at even times is a row of powers, of the shape (energy, time).
            waves = np.vander(np.exp(2j * half * energies[part]), len(weights), increasing=True)
            found[..., part, :] = 2j * half * np.tensordot(curves, waves * weights, (-2, 1)).swapaxes(-1, -2)
        # For one pole at the distance d, the integral is 1/d, and the trapezoidal rule gives half/tan(half d).
        distances = poles - energies[:, None]
        return found + (1 / distances - resolved[:, None] * half / np.tan(half * distances)) @ residues


def own_lines(coherences: list[FreeDecay]) -> list[Callable[[Array], Array]]:
    """`own_line` of σ+ and σ- as quick functions: first of the mean, and then with each of a few shifts added.

    One coherence stands for both.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    tables = []
    for coherence in coherences:
        # Out to the last energy that the times resolve, and then on in ever larger steps.
        last = math.pi * HBAR / coherence.times[1]
        beyond = np.geomspace(last, 1e8, 400)[1:]
        energies = np.concatenate([-beyond[::-1], np.linspace(-last, last, 4 * len(coherence.times)), beyond])
        line = attrs.evolve(coherence, values=coherence.values.bunched(3)).own_line(energies)
        tables.append([CubicSpline(energies, values) for values in (line.mean, *(line.mean + line.shifts))])
    return [partial(_both, plus, minus) for plus, minus in zip(tables[0], tables[-1], strict=True)]


def _both(plus: Callable[[Array], Array], minus: Callable[[Array], Array], energies: Array) -> Array:
    first = plus(energies)
    return np.stack([first, first if minus is plus else minus(energies)])


def check_width(well: Unpumped) -> None:
    if well.lines.half_width < NARROWEST:
        got = f"{well.broadening:g} meV"
        raise InputError("optics.broadening", f"this calculation needs at least {NARROWEST} meV, got {got}.")


def _times(well: Unpumped, duration: float) -> Array:
    """They resolve every energy that the coherence can hold."""
    levels = np.linalg.eigvalsh(well.lines.hamiltonian)
    highest = np.abs(levels).max() + well.problem.excitons.offsets.max() + max(well.problem.cutoff, 20)
    step = min([math.pi * HBAR / highest, *(term.time_scale / 2 for term in well.problem.modulations)])
    return step * np.arange(max(math.ceil(duration / step), 16) + 1)


def _in_common_frame(well: Unpumped, light: int, times: Array, values: Array) -> Array:
    """From a level's Y, shape (time, s state, spin)."""
    lines = well.lines
    detuning = well.problem.lights[light].energy - lines.middle
    values = -1j * values * np.exp(-(1j * detuning + well.broadening) * times / HBAR)[:, None, None]
    values[0] = np.outer(lines.amplitudes, lines.dipoles[:, light])  # a level is still within the pulse then
    return values


def _fading_time(well: Unpumped, light: int, longest: float, control: Control) -> float:
    """Disorder ends the coherence long before the broadening does. Following it further would add only noise."""
    duration, quiet = 1.5, attrs.evolve(control, progress=lambda fraction: None)
    while duration < longest:
        times = _times(well, duration)
        samples = well.equations(light, times[-1]).coherence_samples
        found = np.mean(list(samples(well.problem.lights[light].center + times, quiet, range(_ROUND))), axis=0)
        size = np.linalg.norm(_in_common_frame(well, light, times, found[:, None]), axis=(1, 2))
        if size[-1] < _FADED * size[0]:
            return times[np.flatnonzero(size >= _FADED * size[0])[-1] + 1]
        duration *= 2
    return longest


def _averaged(well: Unpumped, light: int, duration: float, blur: float, control: Control) -> FreeDecay:
    """Until two standard errors of χ lie within the tolerance, as a share of the line's height."""
    problem, times = well.problem, _times(well, duration)
    samples = well.equations(light, times[-1]).coherence_samples
    quiet = attrs.evolve(control, progress=lambda fraction: None)
    judged = np.linspace(-1, 1, 4 * len(times)) * math.pi * HBAR / times[1] + 1j * blur
    sums, counts = np.zeros((_GROUPS, len(times), 1, problem.spins.size), dtype=complex), np.zeros(_GROUPS)
    done, shown = 0, 0.0  # samples so far, and the fraction that the progress bar shows
    goal = expected = problem.options.get("samples") or _ROUND
    while True:
        drawn = samples(problem.lights[light].center + times, quiet, range(done, goal))
        for index, values in enumerate(drawn, done):
            sums[index % _GROUPS] += _in_common_frame(well, light, times, values[:, None])
            counts[index % _GROUPS] += 1
            control.progress(shown := max(shown, index / max(expected, goal, 4 * _ROUND)))
        done, coherence = goal, FreeDecay(well, light, times, SampleMean.of_groups(sums, counts), goal)
        absorption = coherence.susceptibility(judged).map(lambda chi: chi[..., light].imag)
        # The error falls as 1/√samples.
        expected = done * (2 * absorption.error.max() / (problem.tolerance * absorption.mean.max())) ** 2
        if expected <= done or problem.options.get("samples"):
            return coherence
        # Only part of what seems to be missing: the largest of many uncertain errors is an overestimate.
        goal += _ROUND * math.ceil(min(0.6 * (expected - done), 4 * done) / _ROUND)
