"""The series and its kernel against the matrix exponential of the equations that they document."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from qkframework.solvers.linear_system import LinearSystem, State
from qkframework.solvers.pairs import make_pairs
from qkframework.solvers.series import Recurrence
from qkframework.solvers.sparse import Matrix, Positions


class Toy:
    """Real numbers x_a with U = V = phase x, and dx_a/dt = -Σ_channels Re((sum of column a - sum of row a)/phase)."""

    def __init__(self, nodes, shifts, damping, phase):
        self.phase = phase
        random = np.random.default_rng(nodes)
        self.frequency, self.weight, self.start = random.uniform(0, 1, (3, nodes)) * [[10], [1 / nodes], [1]]
        self.shifts, self.damping = np.array(shifts), damping * random.uniform(0, 1, nodes)
        self.forms = list(random.uniform(0, 1, (3, nodes, nodes)))
        self.terms = [[0], [1, 2], [2, 0, 1]][: len(shifts)]

    def system(self):
        nodes, terms = len(self.start), sum(map(len, self.terms))
        x, rates, to_sources = Positions(np.arange(nodes)), Matrix(), Matrix()
        sources, source_count = Positions.in_packs(terms, nodes)
        sums, sum_count = Positions.in_packs(len(self.shifts), nodes, nodes)
        to_sources.add(sources, x, self.phase)
        rates.add(x, sums[:, 0], 1 / self.phase)
        rates.add(x, sums[:, 1], -1 / self.phase)
        return LinearSystem(
            rates.build(nodes, nodes + sum_count),
            to_sources.build(source_count, nodes),
            sparse.eye_array(nodes, nodes + sum_count, format="csr"),
            make_pairs(self.frequency, self.damping, self.weight, self.shifts, self.terms, self.forms),
            frequency=14.0,
            damping=0.0,
        )

    def exact(self, time):
        nodes = len(self.start)
        a, b = np.tril_indices(nodes)

        def derivative(state):
            x, z = state[:nodes], state[nodes:].copy().view(complex).reshape(len(self.shifts), -1)
            rate = (
                1j * (self.frequency[a] - self.frequency[b] + self.shifts[:, None]) + self.damping[a] + self.damping[b]
            )
            forms = np.array([sum(self.forms[index][a, b] for index in channel) for channel in self.terms])
            total = (z / self.phase).real.sum(axis=0)
            dx = np.bincount(a, self.weight[b] * total) - np.bincount(b, self.weight[a] * total)
            return np.concatenate([dx, (-rate * z + self.phase * forms * (x[b] - x[a])).ravel().view(float)])

        size = nodes + 2 * len(self.shifts) * len(a)
        return expm(time * np.array([derivative(unit) for unit in np.eye(size)]).T)[:nodes, :nodes] @ self.start


@pytest.mark.parametrize(
    ("shifts", "damping", "phase"),
    [([0, 1, -2], 0.0, 1), ([0, 1, -2], 0.0, 1j), ([0, 1 - 0.5j, -2 - 30j], 0.0, 1j), ([-3j, 1], 2.0, 1)],
    ids=["undamped", "only-imaginary", "damped-channels", "damped-nodes"],
)
def test_the_series_equals_the_matrix_exponential(shifts, damping, phase, request):
    toy = Toy(10, shifts, damping, phase)
    system = toy.system()
    recurrence, state = Recurrence(system, 1), State(toy.start, np.zeros(system.pair_shape))
    assert recurrence.workspace.only_imaginary.all() == (request.node.callspec.id == "only-imaginary")
    segments = int(2 * system.radius / system.longest_phase(system.radius)) + 2
    for _ in range(segments):
        _, _, state = recurrence.expand(state, system.radius, 2 * system.radius / segments)
    assert np.abs(state.small - toy.start).max() > 0.01
    np.testing.assert_allclose(state.small, toy.exact(2.0), rtol=0, atol=1e-10)
