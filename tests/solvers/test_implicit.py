import numpy as np
import pytest
from scipy.linalg import expm

from qkframework.solvers.implicit import ImplicitSteps


def stiff_rates(size=12):
    random = np.random.default_rng(0)
    rates = 10 ** random.uniform(-6, 1, (size, size)) * np.geomspace(1e-4, 1, size)
    losses = 10 ** random.uniform(-5, -2, size)
    return rates - np.diag(rates.sum(axis=0) + losses), losses, random.random((2, size))


@pytest.mark.parametrize("duration", [0.01, 30, 1e5])
def test_states_and_integrals_are_those_of_the_exponential(duration):
    matrix, losses, (start, source) = stiff_rates()
    source = 1e-3 * source
    steps = ImplicitSteps(matrix, duration)
    states, integrals = steps.solve(start, source)
    steady = np.linalg.solve(matrix, -source)
    exact = np.array([steady + expm(matrix * time) @ (start - steady) for time in steps.times])
    assert steps.times[-1] >= duration
    np.testing.assert_allclose(states, exact, rtol=1e-5, atol=2e-5)
    np.testing.assert_allclose(states.sum(axis=1) + integrals @ losses, start.sum() + steps.times * source.sum())


def test_six_times_the_duration_takes_a_fixed_number_of_further_steps():
    counts = [len(ImplicitSteps(stiff_rates()[0], 100 * 6**power).times) for power in range(4)]
    assert np.ptp(np.diff(counts)) <= 1 and counts[1] < 2 * counts[0]
