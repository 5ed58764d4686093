"""A run says when one of its plugins can have no effect, and such a plugin indeed changes nothing."""

import re
import warnings

import numpy as np
import pytest

import qkframework as qk
from qkframework.testing import small_simulation
from tests.support import Giving, giving

HOT = {"pulses": [], "initial": qk.HotExcitons(energy="2 meV", standard_deviation="0.2 meV")}
ROUGH = {"height": "0.3 nm", "correlation_length": "2 nm"}
CONE = {"lifetime": "1 ps", "refractive_index": 3}


def loss_of_dark_excitons(context):
    dark = context.spins.ket(-0.5, -1.5)
    return [qk.Loss(qk.Quantity(1, "1/ps"), np.outer(dark, dark))]


@pytest.mark.parametrize(
    ("inputs", "plugin", "parameters", "reason"),
    [
        (HOT, "radiative-decay", {"lifetime": "1 ps"}, "only at K = 0"),
        (HOT | {"level": "markov"}, "radiative-decay", {"lifetime": "1 ps"}, "only at K = 0"),
        (HOT | {"level": "mean-field"}, "radiative-decay", CONE, "zero at every kinetic energy"),
        ({"level": "mean-field"}, "roughness", ROUGH, "no scattering"),
        ({}, "roughness", ROUGH | {"height": "0 nm"}, "it is zero"),
        ({}, "tipping-pulse", {"angle": "90 deg", "center": "5 ps", "fwhm": "50 fs"}, "it is off"),
        ({}, giving(), {}, "no term"),
        (
            {"pulses": [qk.GaussianPulse(field_fwhm="100 fs")], "interactions": ["pd", "light-matter"]},
            Giving(loss_of_dark_excitons),
            {},
            "every spin state",
        ),
    ],
)
def test_an_idle_plugin_is_named_and_changes_nothing(inputs, plugin, parameters, reason):
    without = small_simulation(**inputs, tolerance=1e-4)
    with pytest.warns(qk.QKWarning) as caught:
        result = without.including(plugin, **parameters).run()
    assert any(re.search(f"can have no effect.*{reason}", str(warning.message)) for warning in caught)
    assert f"plugins.{getattr(plugin, 'name', plugin)}" in result.attrs["unused_parameters"]
    with warnings.catch_warnings(action="ignore"):
        expected = without.run()
    for name in ("population", "electron_spin"):
        assert np.abs(result[name] - expected[name]).max() < 1e-4


@pytest.mark.parametrize(
    ("inputs", "plugin", "parameters"),
    [
        ({}, "radiative-decay", {"lifetime": "1 ps"}),
        ({}, "roughness", ROUGH),
        ({"pulses": [qk.GaussianPulse(field_fwhm="100 fs")]}, Giving(loss_of_dark_excitons), {}),
    ],
)
def test_a_plugin_that_acts_is_not_named(inputs, plugin, parameters):
    assert f"plugins.{getattr(plugin, 'name', plugin)}" not in (
        small_simulation(**inputs).including(plugin, **parameters).plan().unused
    )


def test_a_run_that_emits_nothing_says_so():
    """Elastic scattering cannot take hot excitons into the light cone, which only the run itself shows."""
    still = ["0 T"] * 3
    simulation = small_simulation(**HOT, level="markov", magnetic_field=still, temperature="2 K", tolerance=1e-3)
    with pytest.warns(qk.QKWarning, match="emitted next to nothing"):
        simulation.including("radiative-decay", **CONE).run()
