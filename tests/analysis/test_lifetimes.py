import numpy as np
import pytest
import xarray as xr

import qkframework as qk
from tests.analysis.test_analysis import TIMES, made_up
from tests.support import giving, tiny

GAUSSIAN = np.exp(-((TIMES / 3) ** 2))


@pytest.mark.parametrize("envelope", [np.exp(-TIMES / 3), GAUSSIAN, 1 / (1 + (np.e - 1) * TIMES / 3)])
def test_dephasing_in_a_tilted_field_is_that_of_the_spin_across_it(envelope):
    along, first, second = np.array([[0.6, 0, 0.8], [0.8, 0, -0.6], [0, 1, 0]])
    turning = 0.3 * envelope * np.exp(9j * TIMES)
    spin = np.outer(along, 0.4 * np.exp(-TIMES / 50)) + np.outer(first, turning.real) + np.outer(second, turning.imag)
    found = qk.analysis.dephasing_time(made_up(*spin, field=2 * along))
    assert found.value == pytest.approx(3, rel=1e-4) and found.described and found.value.units == "ps"


def test_lifetime_of_a_spin_that_overshoots():
    result = made_up(z=-0.5 * np.cos(TIMES) * (TIMES < 1.8))
    assert qk.analysis.lifetime(result).value == pytest.approx(np.arccos(1 / np.e), rel=1e-4)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (made_up(z=GAUSSIAN, field=(0, 0, 1)), "no spin lies across the field"),
        (made_up(z=np.exp(-TIMES / 20), field=(1, 0, 0)), "falls only to 61%"),
        (made_up(z=np.exp(-20 * TIMES), field=(1, 0, 0)), "too far apart"),
        (made_up(z=np.cos(TIMES), field=(1, 0, 0)), "node of a beat"),
    ],
)
def test_a_doubtful_time_says_so(result, message):
    with pytest.warns(qk.QKWarning, match=message):
        assert not qk.analysis.dephasing_time(result).described


def test_the_error_of_samples_becomes_one_of_the_time():
    result = made_up(z=np.exp(-TIMES / 3), field=(1, 0, 0))
    result["electron_spin_error"] = xr.full_like(result.electron_spin, 0.01)
    assert qk.analysis.dephasing_time(result).uncertainty == pytest.approx(0.01 * 3 * np.e, rel=0.01)


@pytest.mark.parametrize("variables", [None, ["electron_spin"]])
def test_a_sweep_of_relaxation_times(variables):
    simulation = tiny(level="mean-field", magnetic_field=["0.1 T", "0 T", "0 T"], stop="4 ps", step="20 fs")
    simulation = simulation.including("spin-relaxation", electron_time="1 ps").replace(variables=variables)
    swept = qk.sweep(simulation, {"plugins.spin-relaxation.electron_time": ["1 ps", "2 ps"]}, workers=1)
    assert qk.analysis.dephasing_time(swept).value.values == pytest.approx([1, 2], rel=0.02)
    assert qk.analysis.decay_rate(swept).value.values == pytest.approx([1, 0.5], rel=1e-3)


def test_one_component_is_too_few():
    with pytest.raises(qk.InputError, match="all components of electron_spin"):
        qk.analysis.dephasing_time(tiny(level="mean-field", variables=["electron_spin:z"]).run())


DECAYING = tiny(level="mean-field", stop="90 ps", step="1 ps").including("spin-relaxation", electron_time="20 ps")


def test_a_time_counts_from_a_pulse_that_lies_between_two_outputs():
    result = DECAYING.replace({"pulses.0.center": "30.5 ps"}).run(start="0 ps")
    assert qk.analysis.lifetime(result).value == pytest.approx(20.5, abs=0.1)  # the peak is read at 31 ps


def test_an_output_that_starts_late_misses_the_peak():
    with pytest.warns(qk.QKWarning, match="Lower output.start"):
        assert not qk.analysis.lifetime(DECAYING.run(start="10 ps")).described


@pytest.mark.parametrize("start", [None, "2 ps"])
def test_a_spin_that_is_tipped_after_the_light_precesses(start):
    simulation = tiny(level="mean-field", magnetic_field=["0 T", "0 T", "0.5 T"], stop="4 ps", step=None)
    result = simulation.including("tipping-pulse", angle="90 deg", center="1 ps", fwhm="50 fs").run()
    found = qk.analysis.precession_frequency(result, start=start)
    larmor = qk.markov_rates(simulation, qk.Quantity([0.1], "1/nm")).precession_frequency.item()
    assert found.described and found.value == pytest.approx(abs(larmor), rel=1e-3)


def test_a_lean_result_is_analysed_without_the_plugins_of_its_run():
    result = DECAYING.including(giving(qk.Observable("unity", np.eye(4)))).run(variables=["electron_spin"])
    assert qk.analysis.dephasing_time(result).value == pytest.approx(20, rel=0.01)
