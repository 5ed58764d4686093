"""The Markov limit as functions of the wave number: spin decay rates and the shift of the precession."""

import math
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError, match_name
from qkframework.base.units import Quantity, to_array
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.markov.jumps import Jumps
from qkframework.physics.distributions import ThermalExcitons
from qkframework.running.assembly import assemble
from qkframework.running.simulation import Simulation


def markov_rates(simulation: Simulation, wave_numbers: Any, state: str = "1s", hole_spin: float = -1.5) -> xr.Dataset:
    """How the electron spin of an exciton with a pinned `hole_spin` decays and precesses, against K.

    The axis is that of the mean field on the electron. `upper_flip_rate` and `lower_flip_rate` are the rates at which
    its upper and lower state flip, at the same K; `longitudinal_rate` is their sum. `transverse_rate` is that at
    which the total spin across the axis decays. `frequency_shift` adds to the precession frequency; it is NaN at
    K = 0, and diverges wherever a jump lands on an end of a parabola.
    """
    k = np.atleast_1d(to_array(wave_numbers, "1/nm", "wave_numbers"))
    if k.ndim != 1 or not k.size or (k < 0).any():
        raise InputError("wave_numbers", "expected a list of values that are not negative.")
    problem = _problem(simulation)
    kinetic = problem.excitons.dispersion * k**2
    # The cutoff bounds the shift's integral. It must not close a channel of the rates.
    wide = attrs.evolve(problem, cutoff=kinetic.max() + 2 * np.ptp(np.linalg.eigvalsh(problem.hamiltonian)) + 100)
    first = problem.excitons.names.index(match_name(state, problem.excitons.names, "state", "exciton state"))
    basis = Eigenbasis(problem)
    up, down, splitting = _electron_states(problem, basis, hole_spin)

    jumps, decay = Jumps(wide, basis), np.zeros((len(k), basis.size**2, basis.size**2))
    for jump in jumps.all:
        for second in range(len(problem.excitons.names)):
            after = jumps.landing(jump, first, second, kinetic)
            rates = (after >= 0) * jumps.rates(first, second, kinetic, np.clip(after, 0, wide.cutoff))
            decay -= np.tensordot(rates.T, jump.gain + jump.loss, 1)
    jumps, turn = Jumps(problem, basis), np.zeros_like(decay)
    below = np.minimum(kinetic, problem.cutoff)
    for jump, shift in zip(jumps.all, jumps.shifts(first, np.column_stack([below, below])), strict=True):
        turn += np.tensordot(shift.T, jump.turn, 1)

    def element(matrices: Array, left: Array, right: Array) -> Array:
        coordinates = basis.coordinates(np.outer(left, right.conj()))
        return coordinates.conj() @ matrices @ coordinates

    leaving_up, leaving_down = element(decay, up, up).real, element(decay, down, down).real
    shift = np.where(kinetic < problem.cutoff, element(turn, down, up).imag, np.nan)
    variables = {
        "upper_flip_rate": (leaving_up, "1/ps", "flip rate of the upper spin state"),
        "lower_flip_rate": (leaving_down, "1/ps", "flip rate of the lower spin state"),
        "longitudinal_rate": (leaving_up + leaving_down, "1/ps", "longitudinal spin decay rate"),
        "transverse_rate": (element(decay, down, up).real, "1/ps", "transverse spin decay rate"),
        "frequency_shift": (shift, "rad/ps", "shift of the precession frequency"),
        "precession_frequency": (splitting / HBAR, "rad/ps", "precession frequency in the mean field"),
    }
    return xr.Dataset(
        {
            name: (("wave_number",)[: np.ndim(values)], values, {"units": unit, "long_name": label})
            for name, (values, unit, label) in variables.items()
        },
        {
            "wave_number": ("wave_number", k, {"units": "1/nm", "long_name": "wave number"}),
            "kinetic_energy": ("wave_number", kinetic, {"units": "meV", "long_name": "kinetic energy"}),
        },
    )


def free_electron_rate(simulation: Simulation) -> Any:
    """The spin decay rate of a free electron at zero field: the exciton's at K = 0, with m_e in place of M."""
    keys = {"pulses": [], "initial": None, "exciton_states": ["1s"], "particle": "exciton", "cutoff_shift": False}
    rate = markov_rates(simulation.replace(magnetic_field=["0 T"] * 3, **keys), "0 1/nm")["longitudinal_rate"].item()
    electron, hole = (simulation.well.material[name].magnitude for name in ("electron_mass", "hole_mass"))
    return Quantity(rate * electron / (electron + hole), "1/ps")


@attrs.frozen(eq=False)
class BastardFit:
    alpha: Any
    curve: Array
    deviation: float  # the largest, relative to the rate at K = 0


def bastard_fit(wave_numbers: Any, rates: Any, printed: bool = False) -> BastardFit:
    """Fit rate(0) φ(α²K²), with φ(x) = ½(2 + 4x + 3x²)(1 + 2x)^(-5/2), the form for an exponential wave function.

    `printed` takes φ as the paper prints it, with 2 + x for the first bracket.
    """
    from scipy.optimize import minimize_scalar

    k, values = to_array(wave_numbers, "1/nm", "wave_numbers"), np.asarray(getattr(rates, "magnitude", rates))
    if k.ndim != 1 or k.shape != values.shape or len(k) < 3 or k[0] != 0:
        raise InputError("wave_numbers", "expected three or more, starting at zero, with one rate for each.")

    def curve(log_alpha: float) -> Array:
        x = (math.exp(log_alpha) * k) ** 2
        return values[0] * (2 + x if printed else 2 + 4 * x + 3 * x**2) / 2 * (1 + 2 * x) ** -2.5

    bounds = np.log([0.01 / k.max(), 1000 / k.max()])
    best = minimize_scalar(lambda guess: np.sum((curve(guess) - values) ** 2), bounds=bounds).x
    return BastardFit(Quantity(math.exp(best), "nm"), curve(best), np.abs(curve(best) - values).max() / values[0])


def _problem(simulation: Simulation) -> Problem:
    if simulation.hole_spin != "pinned":
        raise InputError("model.hole_spin", "the electron has rates of its own only with pinned hole spins.")
    # The rates do not depend on how the excitons came to be.
    probe = ThermalExcitons(temperature="0.01 K", state=simulation.exciton_states[0])
    return assemble(simulation.replace(pulses=[], initial=probe, start=None, stop="1 ps"))[0]


def _electron_states(problem: Problem, basis: Eigenbasis, hole_spin: float) -> tuple[Array, Array, float]:
    """The upper and lower electron state for this hole, in the eigenbasis, and their splitting."""
    kets = np.array(
        [problem.spins.ket(electron, hole_spin if problem.spins.has_hole else 0) for electron in (-0.5, 0.5)]
    )
    if not kets.any():
        raise InputError("hole_spin", f"expected -1.5 or 1.5, got {hole_spin!r}.")
    if np.abs((1 - np.abs(kets).sum(axis=0)) * (kets @ problem.hamiltonian)).max() > 1e-12:
        raise InputError(
            "model.interactions", "one of them mixes the hole spins, so the electron has no rates of its own."
        )
    energies, vectors = np.linalg.eigh(kets @ problem.hamiltonian @ kets.T)
    lower, upper = vectors.T @ kets @ basis.vectors.conj()
    return upper, lower, energies[1] - energies[0]
