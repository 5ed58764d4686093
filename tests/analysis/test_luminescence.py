"""Decay times, Stokes shifts and polarisations of light that was made up from closed forms."""

import numpy as np
import pytest
import xarray as xr

import qkframework as qk

TIMES, ENERGIES = np.arange(0, 1000, 2.0), np.arange(16500, 16700) / 10


def made_up(lifetime=200.0, shift=1.3, noise=0.0, seed=0):
    burst, slow = 5 * np.exp(-TIMES / 2), np.exp(-TIMES / lifetime)
    emission = np.column_stack([3 * slow + burst, np.exp(-TIMES / 50)])

    def lines(centre):
        return np.exp(-((ENERGIES - np.array([[centre], [1665]])) ** 2) / 2) * [[1], [0.2]]

    spectrum, light = ("polarization", "emission_energy"), ("time", "polarization")
    white = np.random.default_rng(seed).normal(0, noise, (2, len(ENERGIES)))
    scatter = np.cos(np.pi / 12) * white + np.sin(np.pi / 12) * np.roll(white, 1, axis=1)  # bins share their states
    return xr.Dataset(
        {
            "population": ("time", slow),
            "emission": (light, emission),
            "emitted_light": (light, np.outer(1 - slow, [0.6, 0.2])),
            "emission_spectrum": (spectrum, lines(1660 - shift) * (1 + scatter)),
            "emission_spectrum_error": (spectrum, lines(1660 - shift) * noise),
            "absorption_spectrum": (spectrum, lines(1660)),
        },
        {"time": TIMES, "polarization": ["sigma+", "sigma-"], "emission_energy": ENERGIES},
    )


def test_each_point_of_a_sweep_gives_its_own_numbers():
    sweep = xr.concat([made_up(200, 1.3), made_up(350, -0.42)], "well.width")
    np.testing.assert_allclose(qk.analysis.decay_time(sweep, "sigma+").value, [200, 350], rtol=1e-3)
    np.testing.assert_allclose(qk.analysis.decay_time(sweep, "sigma-").value, 50, rtol=1e-3)
    np.testing.assert_allclose(qk.analysis.stokes_shift(sweep).value, [1.3, -0.42], atol=2e-3)
    np.testing.assert_allclose(qk.analysis.stokes_shift(sweep, "sigma-").value, 0, atol=2e-3)
    np.testing.assert_allclose(qk.analysis.circular_polarization(sweep).value, 0.5)


def test_the_uncertainty_of_a_stokes_shift_is_its_scatter():
    found = xr.concat([qk.analysis.stokes_shift(made_up(noise=0.2, seed=seed)) for seed in range(30)], "seed")
    assert 0.6 < found.value.std() / found.uncertainty.mean() < 1.3


@pytest.mark.parametrize(
    ("run", "keywords", "message"),
    [(made_up(5000), {"polarization": "sigma+"}, "hardly falls"), (made_up(), {"start": "0 ps"}, "does not describe")],
)
def test_a_decay_time_that_does_not_describe_the_light_says_so(run, keywords, message):
    with pytest.warns(qk.QKWarning, match=message):
        assert not qk.analysis.decay_time(run, **keywords).described


def test_a_result_without_a_spectrum_is_told_where_to_get_one():
    with pytest.raises(qk.InputError, match="'localized'"):
        qk.analysis.stokes_shift(made_up().drop_vars("emission_spectrum"))
