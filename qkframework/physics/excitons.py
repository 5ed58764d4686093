"""Bound states of the relative motion of electron and hole in a well."""

import math
import re
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import COULOMB, FREE_ELECTRON_KINETIC, Array
from qkframework.base.errors import InputError, shown
from qkframework.base.parameters import custom_field
from qkframework.base.units import Quantity, to_array
from qkframework.physics.subbands import Subband
from qkframework.physics.well import QuantumWell

_ORBITALS = "spdfg"
_HIGHEST_SHELL = 5
_GAUSSIAN_RATIO = 1.6


def read_states(names: object, key: str) -> tuple[str, ...]:
    """Check a list of state names such as "1s" and "2p"."""
    if isinstance(names, str) or not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(key, f"expected a list of states such as ['1s', '2p'], got {shown(names)}.")
    states = tuple(str(name).strip().lower() for name in names)
    for name in states:
        parts = re.fullmatch(rf"([1-{_HIGHEST_SHELL}])([{_ORBITALS}])", name)
        if not parts or _ORBITALS.index(parts[2]) >= int(parts[1]):
            known = f"1s, 2s, 2p, 3s, 3p, 3d and so on, up to n = {_HIGHEST_SHELL}"
            raise InputError(key, f"unknown state {shown(name)}. The states are {known}.")
        if states.count(name) > 1:
            raise InputError(key, f"{name} is listed twice.")
    return states


@attrs.frozen(eq=False)
class BoundState:
    """φ(r) = R(r) exp(±i l angle), with R(r) = r^l Σ c exp(-α r²) and 2π ∫ R² r dr = 1; in meV and nm.

    For l > 0 it stands for both signs of l.
    """

    name: str
    angular_momentum: int
    energy: float
    exponents: Array = attrs.field(repr=False)
    coefficients: Array = attrs.field(repr=False)

    @property
    def degeneracy(self) -> int:
        return 2 if self.angular_momentum else 1

    def radial(self, radius: Array) -> Array:
        gaussians = np.exp(-np.multiply.outer(np.square(radius), self.exponents))
        return radius**self.angular_momentum * (gaussians @ self.coefficients)


@attrs.frozen(eq=False, slots=False)
class Excitons:
    """The exciton states of a well.

    -ħ²∇²φ/2μ + V(r) φ = E φ, where V is the Coulomb potential averaged over both envelopes. It is solved in a
    basis of Gaussians, which gives every matrix element and form factor in closed form.
    """

    well: QuantumWell
    names: tuple[str, ...] = custom_field(read_states, list, ("1s",))

    def energy(self, state: str = "1s") -> Any:
        """The energy from the edges of the subbands, as a quantity: minus the binding energy."""
        return Quantity(self.state(state).energy, "meV")

    def line_energy(self, state: str = "1s") -> Any:
        """The photon energy of a state's line at zero field, gap + E_e + E_h + E_x, as a quantity."""
        confinement = sum(subband.energy for subband in self.well.subbands)
        return self.well.material["band_gap"].to("meV") + Quantity(confinement, "meV") + self.energy(state)

    def wave_function(self, radius: Any, state: str = "1s") -> Any:
        """The radial function R at an array of radii, as a quantity."""
        return Quantity(self.state(state).radial(to_array(radius, "nm", "radius")), "1/nm")

    def state(self, name: str) -> BoundState:
        [name] = read_states([name], "state")
        order = _ORBITALS.index(name[1])
        permittivity = self.well.material["permittivity"]
        exponents, energies, vectors = _solve(self.well.subbands, self._relative_dispersion, permittivity, order)
        index = int(name[0]) - 1 - order
        return BoundState(name, order, float(energies[index]), exponents, vectors[:, index])

    @cached_property
    def states(self) -> tuple[BoundState, ...]:
        return tuple(self.state(name) for name in self.names)

    @cached_property
    def masses(self) -> tuple[float, float]:
        """Of electron and hole, in free-electron masses."""
        material = self.well.material
        return material["electron_mass"].magnitude, material["hole_mass"].magnitude

    @property
    def dispersion(self) -> float:
        """ħ²/2M in meV nm²."""
        return FREE_ELECTRON_KINETIC / sum(self.masses)

    @property
    def offsets(self) -> Array:
        """The bottom of each state's parabola, in meV above that of 1s."""
        return np.array([state.energy for state in self.states]) - self.state("1s").energy

    @property
    def densities_of_states(self) -> Array:
        """M/2πħ² for each state, times its degeneracy, in 1/(meV nm²)."""
        return np.array([state.degeneracy for state in self.states]) / (4 * math.pi * self.dispersion)

    def lever(self, side: str) -> float:
        """η: the carrier on this side sits at R - η r."""
        electron, hole = self.masses
        return {"electron": -hole, "hole": electron}[side] / (electron + hole)

    def decay_constant(self, state: BoundState) -> float:
        """κ in 1/nm: far out, the wave function falls as exp(-κ r)."""
        return math.sqrt(-state.energy / self._relative_dispersion)

    @property
    def _relative_dispersion(self) -> float:
        return FREE_ELECTRON_KINETIC * sum(1 / mass for mass in self.masses)


@lru_cache(maxsize=64)
def _solve(
    subbands: tuple[Subband, Subband], dispersion: float, permittivity: float, order: int
) -> tuple[Array, Array, Array]:
    """Exponents, energies and coefficients (as columns) for angular momentum `order`, with ħ²/2μ = `dispersion`."""
    coulomb = COULOMB / permittivity
    bohr_radius = 2 * dispersion / coulomb
    width = subbands[0].width
    extent = max(subband.extent for subband in subbands)
    # The basis reaches from the rounded cusp at the origin to the tail of the highest shell.
    smallest = max(min(width, bohr_radius) / 300, 1e-4 * bohr_radius)
    largest = 60 * bohr_radius + 10 * math.sqrt(bohr_radius * extent)
    count = math.ceil(2 * math.log(largest / smallest) / math.log(_GAUSSIAN_RATIO))
    exponents = largest**-2 * _GAUSSIAN_RATIO ** np.arange(count + 1)

    sums = np.add.outer(exponents, exponents)
    norms = np.sqrt((2 * exponents) ** (order + 1) / (math.pi * math.factorial(order)))
    overlap = (2 * np.sqrt(np.outer(exponents, exponents)) / sums) ** (order + 1)
    kinetic = 4 * (order + 1) * dispersion * np.outer(exponents, exponents) / sums
    potential = -coulomb * _mean_inverse_distance(sums, order, subbands)

    # Diagonalising the inverse keeps the tightest Gaussians' large energies from spoiling the lowest.
    floor = 4 * coulomb / bohr_radius
    whiten = np.linalg.inv(np.linalg.cholesky(overlap * (kinetic + potential + floor)))
    inverse, vectors = np.linalg.eigh(whiten @ overlap @ whiten.T)
    inverse, vectors = inverse[::-1][:_HIGHEST_SHELL], vectors[:, ::-1][:, :_HIGHEST_SHELL]
    coefficients = norms[:, None] * (whiten.T @ vectors) / np.sqrt(inverse)
    near_origin = np.exp(-exponents * (0.05 * bohr_radius) ** 2) @ coefficients
    return exponents, 1 / inverse - floor, coefficients * np.sign(near_origin)


def _mean_inverse_distance(sums: Array, order: int, subbands: tuple[Subband, Subband]) -> Array:
    """⟨1/√(r² + ζ²)⟩ over the weight r^2l exp(-sums r²) and over the distance ζ between the carriers along z.

    With 1/√x = (2/√π) ∫ exp(-x u²) du the average over r is elementary, and that over ζ is taken once.
    """
    step = 0.25
    u = np.exp(np.arange(0.5 * math.log(sums.min()) - 14, 0.5 * math.log(sums.max()) + 14, step))
    in_plane = (sums[..., None] / (sums[..., None] + u**2)) ** (order + 1)
    return 2 / math.sqrt(math.pi) * step * (in_plane @ (u * _mean_gaussian(u, subbands)))


def _mean_gaussian(u: Array, subbands: tuple[Subband, Subband]) -> Array:
    """⟨exp(-u²ζ²)⟩ = 1/(u√π) ∫ G_e(q) G_h(q) exp(-q²/4u²) dq over q > 0, with the envelopes' form factors G.

    The integrand is even, so the trapezoidal rule in t, with q = u_min sinh t, converges fast for all u at once.
    """
    electron, hole = subbands
    step, smallest = 0.02, u.min()
    largest = min(12 * u.max(), 1e4 / electron.width)  # beyond it, either the Gaussian or G_e G_h has vanished
    t = np.arange(step / 2, math.asinh(largest / smallest), step)
    q, dq = smallest * np.sinh(t), smallest * np.cosh(t) * step
    gaussians = np.exp(-np.minimum(np.outer(0.5 / u, q) ** 2, 100))
    return gaussians @ (electron.form_factor(q) * hole.form_factor(q) * dq) / (u * math.sqrt(math.pi))
