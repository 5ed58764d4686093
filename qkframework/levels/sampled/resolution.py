"""How fine a mesh, how large a box and how short a step the tolerance needs."""

import math

import attrs
import numpy as np
from scipy.integrate import cumulative_trapezoid

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import is_scalar
from qkframework.contracts.blocks import Loss
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields, form_factor_table
from qkframework.levels.sampled.readout import COHERENCE
from qkframework.levels.sampled.schedule import Stretch, stretches
from qkframework.physics.form_factors import wave_number_scale
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import leaving_rate


@attrs.frozen(eq=False)
class PowerSpectrum:
    """Of the random potential, at transfers from zero to the cutoff's wave number."""

    transfer: Array  # in 1/nm
    energy: Array  # the kinetic energy that each gives to an exciton at rest
    strength: Array  # in meV² nm²
    spin_strength: Array  # of the part that turns spins

    @classmethod
    def of(cls, problem: Problem, fields: Fields) -> "PowerSpectrum":
        dispersion = problem.excitons.dispersion
        transfer, factors = form_factor_table(problem.excitons, math.sqrt(problem.cutoff / dispersion))
        return cls(
            transfer, dispersion * transfer**2, fields.strength(factors), fields.strength(factors, spin_only=True)
        )

    def variance(self, strength: Array) -> Array:
        """Of a potential with this `strength` in meV², from the transfers up to each."""
        return cumulative_trapezoid(strength * self.transfer / (2 * math.pi), self.transfer, initial=0)

    @property
    def potential(self) -> float:
        """Its root mean square, in meV."""
        return math.sqrt(self.variance(self.strength)[-1])


def discretise(problem: Problem, fields: Fields) -> tuple[Box, list[Stretch]]:
    spectrum = PowerSpectrum.of(problem, fields)
    box = _box(problem, spectrum)
    given = problem, fields, spectrum, box
    return box, stretches(problem, _longest_step(*given), _longest_interval(*given))


def _box(problem: Problem, spectrum: PowerSpectrum) -> Box:
    needed = _side(problem, spectrum.energy, spectrum.strength), _side_for_features(problem, spectrum.potential > 0)
    reach = _reach(problem, spectrum.transfer, spectrum.variance(spectrum.strength))
    return Box.of(problem, "sampled", max(needed), reach, few_sizes=problem.choices.few_box_sizes)


def _longest_step(problem: Problem, fields: Fields, spectrum: PowerSpectrum, box: Box) -> float:
    """The split step is of second order: spins are off by about (potential × step/ħ)²/30.

    The fastest waves shift the energies. The cap keeps their phases from wrapping, which would open false resonances.
    """
    root = math.sqrt(problem.tolerance)
    fastest = max((box.top + _splitting(problem, fields)) / min(30 * root, 2), spectrum.potential / (3 * root))
    return min(HBAR / fastest, problem.time_step or math.inf)


def _longest_interval(problem: Problem, fields: Fields, spectrum: PowerSpectrum, box: Box) -> float:
    """Between two readings, which a quintic spline joins.

    Spins turn at twice the potential, and faster in its peaks, but only in those of its waves that motion does not
    average out. The fastest decay must be resolved too, and a sample can jump only once between two readings.
    """
    tolerance = problem.tolerance
    # A coherence that is asked for by name must be resolved too, and all of the potential turns its phase.
    strength = spectrum.strength if problem.wanted and problem.wants(*COHERENCE) else spectrum.spin_strength
    turning = math.sqrt(abs(spectrum.variance(strength * (spectrum.energy < spectrum.potential))[-1]))
    fastest = max(_splitting(problem, fields) + spectrum.potential + 3 * turning, box.top / 16)
    smooth = (2.8 if problem.choices.longer_reading_step else 2.5) * HBAR * tolerance ** (1 / 6) / fastest
    operators = fields.restrict(problem.jump_operators)
    dephases = is_scalar(operators) & problem.choices.spins_relax_in_walks  # those need no such care
    jump_rate = np.linalg.norm(leaving_rate(problem.jump_operators[~dephases]), 2)
    dephasing_rate = np.linalg.norm(leaving_rate(operators[dephases]), 2) if dephases.any() else 0
    losses = problem.losses(box.nodes(problem.excitons)) if problem.has(Loss) and box.points < 2000 else []
    loss_rate = sum(rates.max() * np.linalg.norm(operator, 2) for _, rates, operator in losses)
    return min(
        smooth, 1 / max(jump_rate / (4 * tolerance), (loss_rate + dephasing_rate / 4) / math.sqrt(tolerance), 1e-30)
    )


def _splitting(problem: Problem, fields: Fields) -> float:
    """The widest gap in meV among the spin levels and the photons, with what the impurities and K add to it."""
    levels = np.linalg.eigvalsh(fields.restrict(problem.hamiltonian))
    gap = np.ptp([*levels, 0.0, *(light.energy for light in problem.lights)]) + HBAR * fields.frequency.max(initial=0)
    wave_number = math.sqrt(_hottest(problem, problem.cutoff / 4) / problem.excitons.dispersion)
    return gap + _spin_orbit_splitting(problem, wave_number)


def _reach(problem: Problem, transfer: Array, variance: Array) -> float:
    """The largest wave number: the cutoff's, unless the exciton is so heavy that nothing drives it that far."""
    if not variance[-1] or problem.initial is not None:
        return transfer[-1]
    tail = transfer[np.searchsorted(variance, (1 - problem.tolerance / 4) * variance[-1])]
    force = math.sqrt(np.trapezoid(transfer**2, variance))
    driven = tail + 3 * force * problem.duration / HBAR
    at_rest = problem.excitons.dispersion * driven**2 * problem.duration / HBAR < problem.tolerance
    return min(transfer[-1], tail if at_rest else driven)


def _side(problem: Problem, energy: Array, strength: Array) -> float:
    """The period in nm at which the box no longer shows. Either of two conditions is enough.

    Weak scattering: the waves that cross the box within the run must carry little. A wave of energy E adds about
    Γ ħ²/(E² t) when it comes round. Strong scattering: the line must cover so many plane waves that none matters.
    A box of the period L has the `area` √3 L²/2.
    """
    excitons, duration, error = problem.excitons, problem.duration, problem.tolerance / 4
    broadening = strength / (2 * excitons.dispersion)  # ħΓ, from K = 0 to each energy
    felt = energy[broadening * HBAR > error * duration * energy**2]
    slowest = max(felt.max(initial=0), 60 * HBAR / duration, _hottest(problem, 0.0))
    box = 2 * math.sqrt(excitons.dispersion * slowest) * duration / HBAR
    if width := np.minimum(energy, broadening).max():
        area = 1 / (2 * error * width * excitons.densities_of_states[0])
        box = min(box, math.sqrt(2 * area / math.sqrt(3)))
    if strength.any() and (rate := _loss_at_rest_alone(problem)):
        # In a box such a loss also takes the scattered excitons that happen to be at K = 0.
        area = rate * duration / (8 * error * max(width, HBAR / duration) * excitons.densities_of_states[0])
        box = max(box, math.sqrt(2 * area / math.sqrt(3)))
    state = excitons.state("1s")
    # The fields themselves must not feel the period: their correlations fall as exp(-scale R).
    return max(box, (8 - math.log(error)) / wave_number_scale(excitons, state, state)) if strength.any() else 0


def _side_for_features(problem: Problem, scatters: bool) -> float:
    """The period at which the plane waves lie close enough for the initial distribution and for the losses' edges."""
    dispersion, box = problem.excitons.dispersion, 0.0
    if len(problem.edges):  # K = 0 and its six neighbours must lie below the first
        box = math.sqrt(2 / math.sqrt(3) * 7 / (problem.edges[0] * problem.excitons.densities_of_states[0]))
    if problem.initial is not None:
        wave_number = math.sqrt(_hottest(problem, 0.0) / dispersion)
        spread = problem.initial.energy_scale() / (2 * dispersion * wave_number)
        # Without scattering, a term in K writes ever finer stripes into the spins.
        stripes = 0 if scatters else _spin_orbit_splitting(problem, wave_number) / wave_number * problem.duration / HBAR
        box = max(box, math.sqrt(2 * math.log(4 / problem.tolerance)) / spread + 2 * stripes)
    return box


def _hottest(problem: Problem, otherwise: float) -> float:
    """The kinetic energy below which nearly all of the initial distribution lies."""
    if problem.initial is None:
        return otherwise
    energies = np.geomspace(1e-4, 1, 200) * problem.cutoff
    return next((e for e in energies if problem.initial.share_above(e) < problem.tolerance), problem.cutoff)


def _spin_orbit_splitting(problem: Problem, wave_number: float) -> float:
    """The widest splitting that the terms in K make at this wave number, in meV."""
    angles = np.linspace(0, math.pi, 7)
    matrices = problem.wave_vector_hamiltonian(wave_number * np.cos(angles), wave_number * np.sin(angles))
    return np.ptp(np.linalg.eigvalsh(matrices), axis=1).max()


def _loss_at_rest_alone(problem: Problem) -> float:
    """By how much the loss at K = 0 exceeds that just beside it, in 1/ps."""
    nodes = Nodes.build(problem.excitons, [5e-7], [1e-6])
    return sum(max(rates[0] - rates[1], 0) for _, rates, _ in problem.losses(nodes))
