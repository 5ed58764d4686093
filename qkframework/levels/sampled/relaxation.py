"""Jump operators, as random spin matrices whose average is the Lindblad equation.

Over a short time the operators turn a spin matrix P into Σ K P K†, with *Kraus matrices* K. A sample takes one of the
K at random, with a probability p, and is divided by √p. The same sum can be written with different sets of K:

- In a *walk*, every K is a small turn. Each sample then relaxes a little, however slow the relaxation is. If only a
  few samples jumped, their scatter would not show how uncertain the mean is.
- With *jumps*, one K does next to nothing, and the others are the operators. This is for operators that lead from one
  *sector* of spin states to another, as from one hole state to the other. A sample then needs one sector at a time.

The state without an exciton has an amplitude too, the `vacuum`. The light acts in proportion to it, and the coherence
is Y = vacuum × ψ(K = 0). Operators that are multiples of the identity damp the vacuum, and do nothing else.
"""

from functools import lru_cache, partial
from typing import Any

import attrs
import numpy as np
from scipy.linalg import expm

from qkframework.base.constants import Array
from qkframework.base.matrices import is_scalar
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.fields import Fields, random_numbers
from qkframework.levels.sampled.equations import FreeMotion
from qkframework.levels.sampled.sectors import changes_sector, find_sectors
from qkframework.physics.spin_terms import leaving_rate


@attrs.frozen(eq=False)
class SpinRelaxation:
    """The operators of a run, on the spin states that it reaches."""

    operators: Array
    sectors: Array | None = None  # the states of each, beginning with the excited one; None if samples keep them all
    walks: bool = True  # or else there is white noise while light is to come, and after that every operator jumps

    @classmethod
    def of(cls, problem: Problem, fields: Fields, motion: FreeMotion) -> "SpinRelaxation":
        operators = _hermitian_where_possible(fields.restrict(problem.jump_operators))
        walks = problem.choices.spins_relax_in_walks
        return cls(operators, find_sectors(problem, fields, motion, operators) if walks else None, walks)

    @property
    def only_dephases(self) -> Array:
        """For each operator, whether it is a multiple of the identity."""
        return is_scalar(self.operators) & self.walks

    @property
    def changes_sector(self) -> Array:
        if self.sectors is None:
            return np.zeros(len(self.operators), dtype=bool)
        return changes_sector(self.operators, self.sectors)

    @property
    def walks_in_the_dark(self) -> bool:
        """Whether anything but the sector is random after the last light."""
        return not (self.only_dephases | self.changes_sector).all()


@attrs.frozen(eq=False)
class Kraus:
    """The matrices for one interval of time, and the factor that each gives to the vacuum."""

    matrices: Array
    on_vacuum: Array
    weights: Array  # K†K, whose mean in a state is the probability of K
    depends_on_state: bool

    @classmethod
    def of(cls, matrices: Array, on_vacuum: Array) -> "Kraus":
        weights = matrices.conj().swapaxes(1, 2) @ matrices
        return cls(matrices, on_vacuum, weights, not is_scalar(weights).all())

    @classmethod
    def of_jumps(cls, operators: Array, duration: float) -> "Kraus":
        """K_0 = exp(-Γ duration/2) with Γ = Σ L†L, and K_j = L_j √((1 - K_0²)/Γ), so that Σ K†K = 1."""
        rates, states = np.linalg.eigh(leaving_rate(operators))
        rates = np.maximum(rates, 1e-30)
        factors = np.exp(-rates * duration / 2), np.sqrt(-np.expm1(-rates * duration) / rates)
        staying, leaving = ((states * factor) @ states.conj().T for factor in factors)
        return cls.of(np.array([staying, *(operators @ leaving)]), np.eye(1 + len(operators))[0])

    @classmethod
    def of_walk(cls, operators: Array, duration: float) -> "Kraus":
        """(√share_j K_0 ± i K_j)/√2, with shares that add up to one. The cross terms cancel in Σ K P K†."""
        staying, *leaving = cls.of_jumps(operators, duration).matrices
        sizes = np.linalg.norm(leaving, axis=(1, 2))
        on_vacuum = np.repeat(sizes / np.linalg.norm(sizes), 2) / np.sqrt(2)
        turns = np.array([sign * matrix / np.sqrt(2) for matrix in leaving for sign in (1j, -1j)])
        return cls.of(np.multiply.outer(on_vacuum, staying) + turns, on_vacuum)

    def odds(self, spinors: Any, vacuum_share: Array) -> Array:
        """The probability of each matrix, shape (sample, matrix). With these, no sample's norm changes."""
        if not self.depends_on_state:
            return self.weights[None, :, 0, 0].real.repeat(len(vacuum_share), axis=0)
        odds = np.einsum("kmn,snm->sk", self.weights, spinors.spin_density()).real.clip(0)
        odds += np.outer(vacuum_share + 1e-300, self.on_vacuum**2)  # a state that has decayed away jumps no more
        return odds / odds.sum(axis=1, keepdims=True)


class Unravelling:
    """The operators at work on one batch. Equal seeds and indices give equal random numbers."""

    def __init__(self, relaxation: SpinRelaxation, seed: int, indices: range) -> None:
        self.relaxation, self.vacuum = relaxation, np.ones(len(indices))
        self._dephasing = np.sum(np.abs(relaxation.operators[relaxation.only_dephases, 0, 0]) ** 2)
        self._jumping = np.full(len(relaxation.operators), not relaxation.walks)
        self._in_the_light = lru_cache(1)(partial(Kraus.of_walk, relaxation.operators))
        self._in_the_dark = lru_cache(1)(self._walk_and_jumps)
        self._for_jumps = [random_numbers(seed, index, 2) for index in indices]
        states = (np.random.SeedSequence(seed, spawn_key=(index, 2)).generate_state(4) for index in indices)
        self._for_walks = [np.random.default_rng([*state, 1]) for state in states]
        self._patience = np.array([random.exponential() for random in self._for_jumps])

    def in_the_light(self, spinors: Any, duration: float) -> None:
        """While light is to come. The vacuum then counts in the odds, so that it cannot grow without bound."""
        if not self.relaxation.walks:
            spinors.mix(_white_noise(self.relaxation.operators, duration, self._for_walks))
        else:
            self._draw(spinors, self._in_the_light(duration), vacuum_counts=True)

    def in_the_dark(self, spinors: Any, duration: float) -> None:
        self.vacuum *= np.exp(-self._dephasing * duration / 2)
        walk, jumps = self._in_the_dark(duration)
        if walk:
            self._draw(spinors, walk)
        if jumps:
            self._jump(spinors, jumps)

    def confine(self, spinors: Any) -> Any:
        """Each sample takes one sector, by its share in it. From then on it jumps between them."""
        if (sectors := self.relaxation.sectors) is None:
            return spinors
        projectors = np.array([np.diag(np.isin(range(sectors.size), states)) for states in sectors], dtype=complex)
        chosen = self._draw(spinors, Kraus.of(projectors, np.eye(len(sectors))[0]))
        self._jumping = self.relaxation.changes_sector
        self._in_the_dark.cache_clear()
        return spinors.confined(sectors, chosen)

    def _walk_and_jumps(self, duration: float) -> tuple[Kraus | None, Kraus | None]:
        operators, walking = self.relaxation.operators, ~(self._jumping | self.relaxation.only_dephases)
        return (
            Kraus.of_walk(operators[walking], duration) if walking.any() else None,
            Kraus.of_jumps(operators[self._jumping], duration) if self._jumping.any() else None,
        )

    def _draw(self, spinors: Any, kraus: Kraus, vacuum_counts: bool = False) -> Array:
        odds = kraus.odds(spinors, vacuum_counts * self.vacuum**2)
        luck = np.array([[random.random()] for random in self._for_walks])
        chosen = (odds.cumsum(axis=1)[:, :-1] < luck).sum(axis=1)
        self._apply(spinors, kraus, odds, chosen)
        return chosen

    def _jump(self, spinors: Any, kraus: Kraus) -> None:
        """Each sample waits for a random amount of accumulated probability.

        So a slightly faster rate gives the same jumps slightly earlier, and curves are smooth in the rates.
        """
        odds = kraus.odds(spinors, 0 * self.vacuum)
        self._patience += np.log(odds[:, 0])
        chosen = np.zeros(len(odds), dtype=int)
        for sample in (jumping := (self._patience < 0).nonzero()[0]):
            random, cumulative = self._for_jumps[sample], np.cumsum(odds[sample, 1:])
            chosen[sample] = 1 + np.searchsorted(cumulative, random.random() * cumulative[-1])
            self._patience[sample] = random.exponential()
        if kraus.depends_on_state or len(jumping):
            self._apply(spinors, kraus, odds, chosen)
        else:  # K_0/√p is the identity
            self.vacuum /= np.sqrt(odds[:, 0])

    def _apply(self, spinors: Any, kraus: Kraus, odds: Array, chosen: Array) -> None:
        factors = 1 / np.sqrt(odds[np.arange(len(odds)), chosen])
        spinors.mix(kraus.matrices[chosen] * factors[:, None, None])
        self.vacuum *= kraus.on_vacuum[chosen] * factors


def _hermitian_where_possible(operators: Array) -> Array:
    """The same relaxation, with each pair L and L† as (L + L†)/√2 and i(L - L†)/√2.

    Those are often unitary, and then the odds do not depend on the state.
    """
    found, waiting = [], [operator for operator in operators if operator.any()]
    while waiting:
        operator = waiting.pop(0)
        partners = [place for place, other in enumerate(waiting) if np.allclose(other, operator.conj().T)]
        if partners and not np.allclose(operator, operator.conj().T):
            adjoint = waiting.pop(partners[0])
            found += [(operator + adjoint) / np.sqrt(2), 1j * (operator - adjoint) / np.sqrt(2)]
        else:
            found.append(operator)
    return np.reshape(found, (-1, *operators.shape[1:]))


def _white_noise(operators: Array, duration: float, randoms: list[np.random.Generator]) -> Array:
    """For each sample exp(X - ½⟨X²⟩ - ½ Σ L†L duration), where X = Σ ξ L and ⟨|ξ|²⟩ = duration.

    ξ is imaginary for a Hermitian L, which makes the matrix unitary. Otherwise it is complex, and ⟨ξ²⟩ = 0.
    """
    is_hermitian = np.isclose(operators, operators.conj().swapaxes(1, 2)).all(axis=(1, 2))
    first, second = np.stack([random.standard_normal((2, len(operators))) for random in randoms], axis=1)
    noise = np.sqrt(duration) * np.where(is_hermitian, 1j * first, (first + 1j * second) / np.sqrt(2))
    return expm(np.tensordot(noise, operators, 1) - leaving_rate(operators[~is_hermitian]) * duration / 2)
