"""All that the samples of a run have in common. It is plain arrays, since it may travel to a cluster."""

from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields, form_factors_in, random_numbers
from qkframework.levels.localized.baths import flip_baths, jump_baths, transition_baths
from qkframework.levels.localized.equations import Bath
from qkframework.levels.localized.losses import LossRates
from qkframework.levels.localized.sources import Source, sources
from qkframework.levels.localized.waves import PlaneWaves


@attrs.frozen(eq=False, kw_only=True, slots=False)
class RateModel:
    """Its branches are the spin states `fields.states`."""

    box: Box
    waves: PlaneWaves
    fields: Fields
    form_factors: Array
    band_edges: Array  # H_b
    flips: list[Bath]
    other_baths: list[Bath]
    losses: LossRates
    sources: list[Source]
    duration: float
    kept_energies: Array  # above each band edge. The states that the sources need are kept too.
    spare: float  # the share of a source that may lie above the states kept

    @classmethod
    def of(cls, problem: Problem, fields: Fields, box: Box, flip_width: float, kept_energies: Array) -> "RateModel":
        states, waves = fields.states, PlaneWaves.of(box)
        return cls(
            box=box,
            waves=waves,
            fields=fields,
            form_factors=form_factors_in(box, problem.excitons),
            band_edges=problem.hamiltonian.diagonal().real[states],
            flips=flip_baths(problem, box, states, flip_width),
            other_baths=jump_baths(problem, states) + transition_baths(problem, box, states),
            losses=LossRates.of(problem, waves, states),
            sources=sources(problem, waves, states, flip_width),
            duration=problem.duration,
            kept_energies=kept_energies,
            spare=problem.tolerance / 2,
        )

    def potentials(self, seed: int, index: int) -> Array:
        """V_b on the mesh: the diagonal of the static fields, shape (coupling plugin, branch, points, points)."""
        values = self.fields.draw(self.box, self.form_factors, random_numbers(seed, index))
        static = self.fields.frequency == 0
        return np.einsum("pfbb,fxy->pbxy", self.fields.cosine[:, static].real, values[static])

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether a sample is as likely as its mirror image, in which all spins are reversed. So it is at zero field.

        The image needs no eigenstates of its own, and it cancels the chance polarisation of the sample.
        """
        baths = [*self.flips, *self.other_baths]
        strengths = np.zeros((len(self.band_edges),) * 2)  # of all baths, as [to, from]
        for bath in baths:
            strengths[bath.second, bath.first] += bath.there.sum()
            strengths[bath.first, bath.second] += bath.back.sum()
        amplitudes = noise_amplitudes(self.fields)
        covariance = np.einsum("ans,bnt->abst", amplitudes, amplitudes)  # of V_a and V_b, for each two sides
        # Reversing all spins reverses the order of the branches.
        return (
            not any(bath.quantum for bath in baths)
            and np.allclose(self.band_edges, self.band_edges[::-1], rtol=0, atol=1e-9)
            and all(np.allclose(pairs, pairs[::-1, ::-1], 1e-9, 1e-12) for pairs in (strengths, covariance))
        )


def noise_amplitudes(fields: Fields) -> Array:
    """A in V_b = Σ A[b, noise, side] f_side * noise, for the static noises of unit strength."""
    amplitudes = np.zeros((len(fields.states), fields.noise.max(initial=0) + 1, 2))
    diagonals = np.einsum("pfbb->bf", fields.cosine.real)
    amplitudes[:, fields.noise, fields.side] = diagonals * (fields.frequency == 0)
    return amplitudes
