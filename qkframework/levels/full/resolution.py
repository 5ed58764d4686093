"""How many angular harmonics and how many points along z a tolerance needs.

Both counts come from the static T-matrix of one impurity, on a coarse grid, with the coupling of each side at
its extreme eigenvalues. The estimates are relative errors of the scattering rates; a spin or a population
that relaxes at those rates is off by less.
"""

import itertools
import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError, warn
from qkframework.contracts.disorder import Impurities
from qkframework.contracts.problem import Problem
from qkframework.levels.full.depths import envelopes, magnetic_layers, z_rule
from qkframework.levels.full.harmonics import Orbits, expand
from qkframework.levels.full.symmetry import SpinSpace
from qkframework.physics.nodes import Nodes

_COARSE_POINTS = 20
_MOST = 60


def resolve(problem: Problem, space: SpinSpace) -> tuple[int, list[int]]:
    """The number of harmonics with type III, and of z points in each magnetic layer; by hand, or for the tolerance."""
    impurity = _Impurity(problem, space)
    harmonics = _choose(problem, "harmonics", impurity.harmonic_errors()) if problem.options["type_iii"] else 0
    return harmonics, [_choose(problem, "z_points", impurity.z_errors(layer)) for layer in magnetic_layers(problem)]


def _choose(problem: Problem, option: str, errors: Array) -> int:
    """`errors` are those of the counts 1, 2, ..."""
    key, chosen = f"levels.full.{option}", problem.options[option]
    needed = int(np.flatnonzero(errors > problem.tolerance).max(initial=-1)) + 2
    if chosen is None:
        if needed > len(errors):
            raise InputError(
                key,
                f"more than {len(errors)} may be needed for a tolerance of {problem.tolerance:g}. Raise "
                "numerics.tolerance, reduce output.stop, or set the number by hand and compare two runs.",
            )
        return needed
    if chosen < needed:
        warn(f"{key}: {chosen} may not hold the tolerance of {problem.tolerance:g}, and {needed} would.")
    return chosen


class _Impurity:
    """One impurity with scalar couplings, as excitons of each energy see it."""

    def __init__(self, problem: Problem, space: SpinSpace) -> None:
        self.problem, self.space = problem, space
        points, weights = leggauss(_COARSE_POINTS)
        root = (points + 1) / 2  # K over its cutoff: this crowds the band edge
        widths = problem.cutoff * root * weights
        self.orbits = orbits = Orbits.of(Nodes.build(problem.excitons, problem.cutoff * root**2, widths))
        self.forms = expand(orbits, _MOST + 4)[0]
        # Each level is as broad as the run is short, and broad enough to hide the coarse grid.
        cells = np.diff(orbits.nodes.cell)[orbits.node, 0]
        broadening = np.maximum(HBAR / problem.duration, cells) / 2
        self.propagator = orbits.weight / (orbits.energy[:, None] - orbits.energy + 1j * broadening)
        levels = np.linalg.eigvalsh(space.coupling) / problem.width
        self.extremes = np.column_stack([levels.min(axis=1, initial=0), levels.max(axis=1, initial=0)])

    def harmonic_errors(self) -> Array:
        """Σ of |third order| over the harmonics left out, relative to the rate, averaged over the excitons."""
        problem, strength = self.problem, np.abs(self.extremes).max(axis=1)
        # The envelopes peak in the middle of the well, and a barrier feels them most at its interface.
        nearest = 0.0 if magnetic_layers(problem)[0] is problem.layers[0] else problem.width / 2
        [peaks] = problem.width / 2 * envelopes(problem, np.array([nearest]))  # one between infinite barriers
        multiplicity = np.minimum(np.arange(len(self.forms)) + 1, 2)[:, None, None]
        outgoing = self.forms * self.propagator
        second = np.abs((multiplicity * (outgoing * self.forms).sum(axis=-1)).sum(axis=0).imag)
        third = np.array(
            [
                np.abs(((waves @ np.tensordot(peaks * strength, form, 1)) * waves).sum(axis=-1))
                for waves, form in zip(outgoing, self.forms, strict=True)
            ]
        )
        left_out = np.cumsum((multiplicity * third)[::-1], axis=0)[::-1]
        overlaps = sum(layer.density * layer.overlaps.diagonal() for layer in problem.layers)
        rate = (overlaps * (problem.width * strength) ** 2) @ second
        errors = (left_out / second).max(axis=1) @ self._occupation(rate.max())
        return errors[1 : _MOST + 1]

    def z_errors(self, layer: Impurities) -> Array:
        """The errors of a layer's rule, relative to the whole sample, for the ways in which g = d|u|² enters."""
        problem, poles, turn, flips = self.problem, np.zeros(1), 0.0, 0.0
        if problem.options["type_iii"]:
            corners = np.tensordot(list(itertools.product(*self.extremes)), self.forms[0], 1)
            poles = _loop_eigenvalues(corners, self.propagator)
        if problem.options["impurity_dynamics"]:
            # How far the carriers can turn an impurity in this run, and how often they can flip it.
            exchange = np.ptp(np.linalg.eigvalsh(self.space.coupling), axis=1).sum() / 2 / problem.width
            turn = problem.density * exchange * problem.duration / HBAR
            flips = 2 * math.pi * problem.excitons.densities_of_states.sum() * exchange * turn

        def integrals(points: int) -> Array:
            """For the electron's g, the hole's, and their geometric mean."""
            z, dz = z_rule(problem, layer, points)
            electron, hole = problem.width * envelopes(problem, z).T
            g = np.array([electron, hole, np.sqrt(electron * hole)])
            repeated = g**2 / (1 - g * poles[:, None, None])
            # An impurity's phase enters twice, through μ and through the correlations.
            moved = [g * np.exp(2j * turn * g), g**2 * np.exp(-flips * g**2)]
            return np.concatenate([repeated, moved]) @ dz

        # ∫g² dz over all layers, each with its density relative to this layer's
        densities = np.array([other.density for other in problem.layers]) / layer.density if layer.density else [1.0]
        overlaps = np.sum([n * other.overlaps for n, other in zip(densities, problem.layers, strict=False)], axis=0)
        whole = problem.width**2 * np.array([overlaps[0, 0], overlaps[1, 1], overlaps[0, 1]])
        exact = integrals(2 * _MOST)
        return np.array([np.abs((integrals(points) - exact) / whole).max() for points in range(1, _MOST + 1)])

    def _occupation(self, linewidth: float) -> Array:
        """Flat up to the highest energy that the excitation supplies, with a Lorentzian tail above it."""
        problem, nodes = self.problem, self.orbits.nodes
        spin = np.linalg.eigvalsh(self.space.hamiltonian)
        supplied = [light.energy for light in problem.lights]
        sources = nodes.bright
        if initial := problem.initial:
            beyond = np.array([initial.share_above(energy) for energy in nodes.cell[:, 0]])
            sources = (nodes.state == problem.excitons.names.index(initial.state)) & (beyond > 0.01)
        supplied.append(nodes.energy[sources].max(initial=0) + spin.max(initial=0))
        above = np.maximum(self.orbits.energy + spin.min(initial=0) - max(supplied), 0)
        linewidth += HBAR / problem.duration + np.ptp(np.linalg.eigvalsh(problem.impurity_hamiltonian))
        occupation = self.orbits.weight / (linewidth**2 + above**2)
        return occupation / occupation.sum()


def _loop_eigenvalues(potentials: Array, propagator: Array) -> Array:
    """The largest eigenvalues λ of W G(E) for each W and E; the T-matrix has the poles 1/(1 - g λ)."""
    found = []
    for potential in potentials:
        values, vectors = np.linalg.eigh(potential)
        kept = np.argsort(-np.abs(values))[:6]
        loops = np.einsum("r,br,ab,bs->ars", values[kept], vectors[:, kept], propagator, vectors[:, kept])
        found.append(np.linalg.eigvals(loops).ravel())
    return np.concatenate(found)
