"""How fine a mesh, how large a box and how short a step the tolerance needs."""

import math
import warnings

import attrs
import numpy as np
from scipy.fft import next_fast_len
from scipy.integrate import cumulative_trapezoid

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import QKWarning
from qkframework.contracts.problem import Problem
from qkframework.levels.sampled.fields import Fields, form_factor_table
from qkframework.levels.sampled.mesh import Mesh, spacing
from qkframework.physics.form_factors import wave_number_scale

_FEWEST_POINTS = 16


@attrs.frozen
class Resolution:
    mesh: Mesh
    step: float  # the longest allowed, in ps
    reading_step: float  # the longest time over which the outputs may be interpolated

    @classmethod
    def of(cls, problem: Problem, fields: Fields) -> "Resolution":
        dispersion, tolerance = problem.excitons.dispersion, problem.tolerance
        transfer, form_factors = form_factor_table(problem.excitons, math.sqrt(problem.cutoff / dispersion))
        strength = fields.strength(form_factors)
        variance = cumulative_trapezoid(strength * transfer / (2 * math.pi), transfer, initial=0)  # of V, up to each
        reach = _reach(problem, transfer, variance)
        needed = _box(problem, dispersion * transfer**2, strength)
        mesh = Mesh(_points(problem, needed, spacing(reach)), float(reach), dispersion)

        levels = np.linalg.eigvalsh(problem.hamiltonian[np.ix_(fields.states, fields.states)])
        photons = [0.0, *(light.energy for light in problem.lights)]
        splitting = np.ptp([*levels, *photons]) + HBAR * fields.frequency.max(initial=0)
        potential = math.sqrt(variance[-1])
        # The split step is of second order: spins are off by about (potential × step/ħ)²/30, and the fastest waves
        # shift the energies. The cap keeps their phases from wrapping, which would open false resonances.
        phase = min(30 * math.sqrt(tolerance), 2)
        step = HBAR / max((mesh.top + splitting) / phase, potential / (3 * math.sqrt(tolerance)))
        # Readings are joined by a quintic spline. Spins turn at twice the potential, and faster in its peaks, but
        # only in those of its waves that motion does not average out.
        slow = fields.strength(form_factors, spin_only=True) * (dispersion * transfer**2 < potential)
        turning = math.sqrt(abs(np.trapezoid(slow * transfer / (2 * math.pi), transfer)))
        fastest = max(splitting + potential + 3 * turning, mesh.top / 16)
        reading_step = 2.5 * HBAR * tolerance ** (1 / 6) / fastest
        return cls(mesh, min(step, problem.time_step or math.inf), reading_step)


def _reach(problem: Problem, transfer: Array, variance: Array) -> float:
    """The largest wave number: the cutoff's, unless the exciton is so heavy that nothing drives it that far."""
    if not variance[-1]:
        return transfer[-1]
    tail = transfer[np.searchsorted(variance, (1 - problem.tolerance / 4) * variance[-1])]
    force = math.sqrt(np.trapezoid(transfer**2, variance))
    driven = tail + 3 * force * problem.duration / HBAR
    at_rest = problem.excitons.dispersion * driven**2 * problem.duration / HBAR < problem.tolerance
    return min(transfer[-1], tail if at_rest else driven)


def _box(problem: Problem, energy: Array, strength: Array) -> float:
    """The period in nm at which the box no longer shows. Either of two conditions is enough.

    Weak scattering: the waves that cross the box within the run must carry little. A wave of energy E adds about
    Γ ħ²/(E² t) when it comes round. Strong scattering: the line must cover so many plane waves that none matters.
    """
    excitons, duration, error = problem.excitons, problem.duration, problem.tolerance / 4
    broadening = strength / (2 * excitons.dispersion)  # ħΓ, from K = 0 to each energy
    felt = energy[broadening * HBAR > error * duration * energy**2]
    slowest = max(felt.max(initial=0), 60 * HBAR / duration)
    box = 2 * math.sqrt(excitons.dispersion * slowest) * duration / HBAR
    if width := np.minimum(energy, broadening).max():
        area = 1 / (2 * error * width * excitons.densities_of_states[0])
        box = min(box, math.sqrt(2 * area / math.sqrt(3)))
    state = excitons.state("1s")
    # The fields themselves must not feel the period: their correlations fall as exp(-scale R).
    return max(box, (8 - math.log(error)) / wave_number_scale(excitons, state, state)) if strength.any() else 0


def _points(problem: Problem, needed: float, distance: float) -> int:
    """Along each side: what the box needs, or what the user set, rounded up to a length that FFTs are fast at."""
    key, box = "levels.sampled.box", problem.options["box"]
    wanted = math.ceil((needed if box is None else box.magnitude) / distance - 1e-9)
    if problem.grid_points:
        key, wanted = "numerics.grid_points", problem.grid_points
    points = next_fast_len(max(wanted, _FEWEST_POINTS), real=True)
    if points * distance < needed * (1 - 1e-9):
        warnings.warn(
            f"{key}: a box of {points * distance:.4g} nm may not hold the tolerance, and the error bars will not show "
            f"it. Reaching {problem.stop:g} ps takes {math.ceil(needed)} nm, or {math.ceil(needed / distance)} points.",
            QKWarning,
            stacklevel=2,
        )
    return points
