"""How large a box the tolerance needs, and up to which energy each branch must keep its states."""

import math

import attrs
import numpy as np

from qkframework.base.constants import BOLTZMANN, HBAR, Array
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box, spacing
from qkframework.levels.ensemble.fields import Fields, form_factor_table
from qkframework.levels.localized.baths import gaussian
from qkframework.levels.localized.model import RateModel, noise_amplitudes
from qkframework.levels.localized.sample import Sample
from qkframework.levels.localized.sources import Source

_COARSEST = 0.35  # meV; times √tolerance, the mean distance between the levels of a branch
_PILOT_POINTS, _PILOT_SAMPLES = 12, 2
_ENERGY_POINTS = 200
_LEAST_KEPT = 1.0  # meV


def scattering_widths(problem: Problem, fields: Fields, energies: Array) -> Array:
    """ħ times the rate at which a branch's potential scatters from K = 0 to these kinetic energies: (branch, energy).

    By the golden rule that is w(K)/(2 ħ²/2M), where w is the power spectrum of the potential at the transfer K.
    """
    dispersion = problem.excitons.dispersion
    transfer, sides = form_factor_table(problem.excitons, math.sqrt(max(energies.max(), 1) / dispersion))
    form_factors = np.array([np.interp(np.sqrt(energies / dispersion), transfer, side) for side in sides])
    amplitudes = np.tensordot(noise_amplitudes(fields), form_factors, 1)  # (branch, noise, energy)
    return np.sum(amplitudes**2, axis=1) / (2 * dispersion)


def trap_depths(problem: Problem, fields: Fields) -> Array:
    """Roughly, in meV for each branch: the width that the potential gives to an exciton at rest."""
    return scattering_widths(problem, fields, np.zeros(1))[:, 0]


def choose_box(problem: Problem, fields: Fields, flip_width: float) -> Box:
    """The levels of a branch must lie close against the depth of the traps, the flips' width and the distribution.

    The factors are empirical. `qk converge` tries a larger box, and so checks them for a run.
    """
    depth = trap_depths(problem, fields).min()
    scales = [np.clip(depth, _COARSEST / 2, _COARSEST), 7 * flip_width]
    if problem.initial is not None:
        scales.append(3 * problem.initial.energy_scale())
    level_distance = min(math.sqrt(problem.tolerance) * min(scales), flip_width)
    # A mesh of N × N points has N² levels up to the cutoff.
    points = math.sqrt(problem.cutoff / level_distance)
    reach = math.sqrt(problem.cutoff / problem.excitons.dispersion)  # the largest wave number
    return Box.of(problem, "localized", points * spacing(reach), reach)


@attrs.frozen(eq=False)
class Pilot:
    """Where the excitons get to, found from a few samples of a very small box that keep all their states.

    Both shares are those of the states above each of the `energies`, and have the shape (branch, energy).
    """

    energies: Array  # above the band edge of the branch
    population: Array  # the most that they hold at any time, as a share of the largest population
    arrivals: Array  # all that the sources and the other branches bring, as a share of what the sources bring

    @classmethod
    def of(cls, problem: Problem, fields: Fields, box: Box, flip_width: float) -> "Pilot":
        small = attrs.evolve(box, points=_PILOT_POINTS)
        width = max(flip_width, small.top / small.points**2)  # or its few levels would miss each other
        model = RateModel.of(problem, fields, small, width, kept_energies=np.full(len(fields.states), np.inf))
        model = attrs.evolve(model, sources=[_no_narrower(source, width) for source in model.sources])
        energies = np.linspace(0, problem.cutoff, _ENERGY_POINTS)
        shares = [_shares_above(Sample.draw(model, 0, index), problem, energies) for index in range(_PILOT_SAMPLES)]
        return cls(energies, *np.mean(shares, axis=0))

    def kept_energies(self, problem: Problem, fields: Fields) -> Array:
        """For each branch, above its band edge; infinite where all states are needed."""
        is_visited = np.maximum(self.population, self.arrivals) > problem.tolerance / 4
        visited = self.energies[1] * (1 + is_visited.sum(axis=1))  # the first of the `energies` that is not
        # Trapped excitons escape by way of states that are nearly empty, so all that heat can reach are kept too.
        thermal = BOLTZMANN * problem.lattice_temperature * math.log(4 / problem.tolerance)
        kept = np.maximum(visited, _LEAST_KEPT + trap_depths(problem, fields) + thermal)
        return np.where(kept < problem.cutoff, kept, np.inf)


def _shares_above(sample: Sample, problem: Problem, energies: Array) -> tuple[Array, Array]:
    """The `population` and the `arrivals` of a Pilot, in one sample."""
    model, branch = sample.model, sample.branch_numbers
    times = np.union1d(judged_times(problem), [time for source in model.sources for time in source.times])
    populations, integrals = sample.populations(times[times <= problem.stop])
    created = np.array([source.strength_until(problem.stop) for source in model.sources]) @ sample.fills
    between_branches = sample.transfers * (branch[:, None] != branch)
    arrivals = created + between_branches @ integrals[-1]

    heights = sample.energies - model.band_edges[branch]
    in_branch = branch == np.arange(len(model.band_edges))[:, None]
    is_above = in_branch[:, None] & (heights > energies[:, None])  # (branch, energy, α)
    most = (is_above @ populations.T).max(axis=2)
    return most / (populations.sum(axis=1).max() or 1), is_above @ arrivals / (created.sum() or 1)


def judged_times(problem: Problem) -> Array:
    """Times of our own, so that the output times change neither the states kept nor the number of samples."""
    return problem.start + problem.duration * np.linspace(0, 1, 41) ** 2


def _no_narrower(source: Source, width: float) -> Source:
    """A long pulse gets a spectrum of this width, or it would miss the few levels of the pilot's box."""
    if source.duration < HBAR / width:
        return source
    offsets = np.linspace(-5, 5, 101) * width
    area = np.trapezoid(source.spectrum, source.energies)
    energies = source.energies[source.spectrum.argmax()] + offsets
    return attrs.evolve(source, energies=energies, spectrum=area * gaussian(offsets, width))
