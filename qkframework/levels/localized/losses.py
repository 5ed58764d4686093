"""The Loss blocks, as a rate for each branch and plane wave: Γ_α = Σ_K |⟨K|α⟩|² Γ_b(K).

The light cone is smaller than a box can resolve. So all of it counts at K = 0, with the rate area × ∫d²K/4π² rate(K).
For a constant rate 1/τ inside K0, that is Γ_α = (K0²/4π) |∫ψ_α d²R|²/τ.
"""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError
from qkframework.contracts.blocks.loss import LossTerm
from qkframework.contracts.problem import Problem
from qkframework.levels.localized.waves import PlaneWaves
from qkframework.physics.nodes import Nodes

_WIDEST_CONE = 1.0  # meV; a radiative loss that goes on beyond this kinetic energy is no light cone
_FINE_CELLS = 200


@attrs.frozen(eq=False)
class LossRates:
    total: Array  # in 1/ps, shape (branch, K)
    radiative: Array  # the part of it that is light
    fastest: Array  # the largest radiative rate of a free exciton, shape (branch,)

    @classmethod
    def of(cls, problem: Problem, waves: PlaneWaves, states: Array) -> "LossRates":
        edges = np.union1d(np.linspace(0, _WIDEST_CONE, _FINE_CELLS + 1), [*problem.edges, problem.cutoff])
        fine = Nodes.build(problem.excitons, (edges[:-1] + edges[1:]) / 2, np.diff(edges))
        coarse = waves.nodes(problem.excitons)
        total, radiative = np.zeros((2, len(states), len(waves.rank)))
        fastest = np.zeros(len(states))
        for term in problem.terms_of(LossTerm):
            fine_rates, rates = term.rates(fine), waves.from_nodes(term.rates(coarse))
            if fine_rates.any() and not fine_rates[~fine.bright].any():
                raise InputError(
                    f"plugins.{term.plugin}",
                    "this loss acts at K = 0 alone, and the level 'localized' has no exciton of exactly that wave "
                    "vector. Radiative decay needs a refractive_index here, which opens the light cone.",
                )
            if term.radiative and not fine_rates[fine.kinetic_energy > _WIDEST_CONE].any():
                rates = np.zeros(len(rates))
                rates[0] = fine.weight @ fine_rates / coarse.weight[-1]  # the weight of a wave is 1/area
            shares = term.operator.diagonal().real[states]
            total += np.outer(shares, rates)
            if term.radiative:
                radiative += np.outer(shares, rates)
                fastest += shares * fine_rates.max()
        return cls(total, radiative, fastest)
