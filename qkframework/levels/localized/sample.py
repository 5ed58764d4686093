"""One sample, from its seed to its populations."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy.interpolate import CubicSpline

from qkframework.base.constants import Array
from qkframework.levels.localized.equations import Eigenstates, eigenstates, rate_matrix, transfer_rates
from qkframework.levels.localized.model import RateModel
from qkframework.solvers.implicit import ImplicitSteps


@attrs.frozen(eq=False, kw_only=True)
class Branch:
    """One branch of one sample. It keeps only its lower states, since the others stay empty."""

    states: Eigenstates
    plane_wave_shares: Array  # |⟨K|α⟩|², shape (α, K)
    potential_energies: Array  # ⟨α|V|α⟩, shape (α, coupling plugin)
    fills: Array  # n_α or G_α if the whole source went to this branch, shape (source, α)
    absorption: tuple[Array, Array]  # E_α and |⟨K=0|α⟩|² of all states, kept or not

    @classmethod
    def of(cls, model: RateModel, number: int, potentials: Array) -> "Branch":
        """`potentials` has the shape (coupling plugin, points, points)."""
        potential = model.band_edges[number] + potentials.sum(axis=0)
        states = eigenstates(model.waves.kinetic_energy.reshape(potential.shape), potential)
        shares = states.plane_wave_shares()
        # At zero field these states also serve as the opposite branch of the mirror image, and must suit both.
        serves_as = [number, -1 - number] if model.is_symmetric else [number]
        fills = np.zeros((len(model.sources), len(states)))
        for fill, source in zip(fills, model.sources, strict=True):
            if source.branches[serves_as].any():
                fill[:] = source.fill(states.energies, shares)

        # A state is kept if a source needs it, or if the excitons can get there later.
        from_above = np.cumsum(fills[:, ::-1], axis=1)[:, ::-1]  # what a source puts into a state and all above it
        is_filled = (from_above > model.spare * from_above[:, :1]).any(axis=0)
        is_reached = states.energies <= model.band_edges[number] + model.kept_energies[serves_as].max()
        count = max(int(np.sum(is_filled | is_reached)), 1)
        fills[:, count - 1] = from_above[:, count - 1]  # the last state takes the little that is left, so none is lost
        kept = states.lowest(count)
        return cls(
            states=kept,
            plane_wave_shares=shares[:count],
            potential_energies=np.tensordot(kept.waves**2, potentials, ((1, 2), (1, 2))),
            fills=fills[:, :count],
            absorption=(states.energies, shares[:, 0]),
        )


@attrs.frozen(eq=False)
class Sample:
    """Arrays over all states α have the branches one after the other."""

    model: RateModel
    branches: list[Branch]
    flips: Array  # W of the impurities, as [to, from]
    transfers: Array  # W of all baths

    @classmethod
    def draw(
        cls, model: RateModel, seed: int, index: int, report: Callable[[float], object] = lambda fraction: None
    ) -> "Sample":
        potentials, branches = model.potentials(seed, index), []
        for number in range(len(model.band_edges)):
            branches.append(Branch.of(model, number, potentials[:, number]))
            report(0.1 * (number + 1))
        states = [branch.states for branch in branches]
        flips = transfer_rates(model.flips, states)
        return cls(model, branches, flips, flips + transfer_rates(model.other_baths, states))

    def mirrored(self) -> "Sample":
        """With all spins reversed. See `RateModel.is_symmetric`."""
        order = np.argsort(-self.branch_numbers, kind="stable")
        both = np.ix_(order, order)
        return Sample(self.model, self.branches[::-1], self.flips[both], self.transfers[both])

    @property
    def energies(self) -> Array:
        return np.concatenate([branch.states.energies for branch in self.branches])

    @property
    def branch_numbers(self) -> Array:
        return np.repeat(np.arange(len(self.branches)), [len(branch.states) for branch in self.branches])

    @property
    def fills(self) -> Array:
        """n_α or G_α, shape (source, α)."""
        shares = np.reshape([source.branches for source in self.model.sources], (-1, len(self.branches)))
        return shares[:, self.branch_numbers] * np.hstack([branch.fills for branch in self.branches])

    def mean_over_waves(self, values: Array) -> Array:
        """Σ_K |⟨K|α⟩|² values[branch, K, ...] for each state."""
        return np.concatenate([own.plane_wave_shares @ row for own, row in zip(self.branches, values, strict=True)])

    def populations(self, times: Array) -> tuple[Array, Array]:
        """n_α(t) and ∫n_α dt, each of shape (time, α).

        The equations are linear, so n(t) = Σ_source Σ_i amounts[i] answer(t - times[i]). A source's answer is the
        solution for that source alone, acting once at time zero.
        """
        losses = self.mean_over_waves(self.model.losses.total)
        steps = ImplicitSteps(rate_matrix(self.transfers, losses), self.model.duration)
        interpolation = CubicSpline(steps.times, np.eye(len(steps.times)))  # gives the weight of each step at a time
        found = np.zeros((2, len(times), len(losses)))
        for source, fill in zip(self.model.sources, self.fills, strict=True):
            answer = steps.solve(0 * fill, fill) if source.continuous else steps.solve(fill, 0 * fill)
            weights = np.zeros((len(times), len(steps.times)))
            for time, amount in zip(source.times, source.amounts, strict=True):
                weights[times >= time] += amount * interpolation(times[times >= time] - time)
            found += weights @ np.array(answer)
        return found[0], found[1]
