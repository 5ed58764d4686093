"""Jump operators, as random spin matrices whose average is the Lindblad equation.

After the last light, each sample follows quantum jumps: now and then a Kraus matrix acts, chosen with the probability
that the state gives it. Light that is still to come would have to interfere with a state that has jumped, so until
then the operators act as white noise instead.

One sample's jump turns the spin of its whole box, so this noise does not average within a sample. A *companion*
therefore goes through the same random numbers without any disorder. Its true mean is known from the mean-field level,
so its deviation shows how far the luck of the jumps has moved the average (see `ensemble.averages`).
"""

from functools import lru_cache, partial
from typing import Any

import attrs
import numpy as np
from scipy.linalg import expm

from qkframework.base.constants import Array
from qkframework.levels.ensemble.fields import random_numbers


def hermitian_where_possible(operators: Array) -> Array:
    """The same relaxation, with each pair L and L† as (L + L†)/√2 and i(L - L†)/√2.

    Those are often unitary, and then a sample and its companion jump alike whatever their states are.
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


def white_noise(operators: Array, duration: float, randoms: list[np.random.Generator]) -> Array:
    """For each sample exp(X - ½⟨X²⟩ - ½ Σ L†L duration), where X = Σ ξ L and ⟨|ξ|²⟩ = duration.

    ξ is imaginary for a Hermitian L, which makes the matrix unitary. Otherwise it is complex, and ⟨ξ²⟩ = 0.
    """
    adjoints = operators.conj().swapaxes(1, 2)
    is_hermitian = np.isclose(operators, adjoints).all(axis=(1, 2))
    first, second = np.stack([random.standard_normal((2, len(operators))) for random in randoms], axis=1)
    noise = np.sqrt(duration) * np.where(is_hermitian, 1j * first, (first + 1j * second) / np.sqrt(2))
    decay = (adjoints @ operators)[~is_hermitian].sum(axis=0) * duration / 2
    return expm(np.tensordot(noise, operators, 1) - decay)


@attrs.frozen(eq=False)
class Kraus:
    """The matrices for one interval of time: first the one for no jump, and then one for each operator."""

    matrices: Array
    weights: Array  # K†K, whose mean in a state is the probability of K
    depends_on_state: bool

    @classmethod
    def of(cls, operators: Array, duration: float) -> "Kraus":
        """K_0 = exp(-Γ duration/2) with Γ = Σ L†L, and K = L √((1 - K_0²)/Γ), so that Σ K†K = 1."""
        rates, states = np.linalg.eigh((operators.conj().swapaxes(1, 2) @ operators).sum(axis=0))
        rates = np.maximum(rates, 1e-30)
        factors = np.exp(-rates * duration / 2), np.sqrt(-np.expm1(-rates * duration) / rates)
        staying, leaving = ((states * factor) @ states.conj().T for factor in factors)
        matrices = np.array([staying, *(operators @ leaving)])
        weights = matrices.conj().swapaxes(1, 2) @ matrices
        return cls(matrices, weights, not np.allclose(weights, weights[:, :1, :1] * np.eye(len(states)), atol=1e-12))

    def odds(self, spinors: Any, waves: Array, samples: int) -> Array:
        """The probability of each matrix, shape (sample, matrix)."""
        if not self.depends_on_state:
            return self.weights[None, :, 0, 0].real.repeat(samples, axis=0)
        real, imaginary = spinors.densities(waves, np.array([0, len(waves)]))[:, :, 0].transpose(2, 0, 1, 3)
        odds = np.einsum("kmn,nms->sk", self.weights, real + 1j * imaginary).real.clip(0)
        odds[:, 0] += 1e-300  # a state that has decayed away jumps no more
        return odds / odds.sum(axis=1, keepdims=True)


class Waiting:
    """When the samples jump. Each waits for a random amount of accumulated probability.

    So a slightly faster rate gives the same jumps slightly earlier, and curves are smooth in the rates.
    """

    def __init__(self, seed: int, indices: range) -> None:
        self._randoms = [random_numbers(seed, index, 2) for index in indices]
        self._patience = np.array([random.exponential() for random in self._randoms])

    def choose(self, odds: Array) -> Array:
        """Each sample's Kraus matrix, for probabilities of shape (sample, matrix)."""
        self._patience += np.log(odds[:, 0])
        chosen = np.zeros(len(odds), dtype=int)
        for sample in np.flatnonzero(self._patience < 0):
            random, cumulative = self._randoms[sample], np.cumsum(odds[sample, 1:])
            chosen[sample] = 1 + np.searchsorted(cumulative, random.random() * cumulative[-1])
            self._patience[sample] = random.exponential()
        return chosen


class Unravelling:
    """The jump operators at work on one batch. `group` is its spinors, followed by those of its companions."""

    def __init__(self, operators: Array, seed: int, indices: range, waves: list[Array]) -> None:
        """`waves` lists the plane waves of each in the group."""
        self._operators, self._waves = operators, waves
        self._kraus = lru_cache(1)(partial(Kraus.of, operators))
        self._waiting = [Waiting(seed, indices) for _ in waves]
        states = (np.random.SeedSequence(seed, spawn_key=(index, 2)).generate_state(4) for index in indices)
        self._randoms = [np.random.default_rng([*state, 1]) for state in states]
        self.coherence = np.ones(len(indices))  # what ψ(K = 0) must be multiplied by to give Y on average

    def add_noise(self, group: list[Any], duration: float) -> None:
        if len(self._operators):
            matrices = white_noise(self._operators, duration, self._randoms)
            for spinors in group:
                spinors.mix(matrices)

    def jump(self, group: list[Any], duration: float) -> None:
        """Each spinor is multiplied by its K/√probability."""
        if not len(self._operators):
            return
        kraus = self._kraus(duration)
        for spinors, waiting, waves in zip(group, self._waiting, self._waves, strict=True):
            odds = kraus.odds(spinors, waves, len(self.coherence))
            chosen = waiting.choose(odds)
            if spinors is group[0]:
                self.coherence *= (chosen == 0) / np.sqrt(odds[:, 0])
            if kraus.depends_on_state or chosen.any():
                spinors.mix(kraus.matrices[chosen] / np.sqrt(odds[np.arange(len(odds)), chosen])[:, None, None])
