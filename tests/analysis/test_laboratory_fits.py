"""What a real trace adds to the simulated curve: a background, a spike, and an unknown time zero."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import qkframework as qk
from qkframework.running.sample import effective_values
from tests.analysis.test_beat_fit import BEATS
from tests.analysis.test_fitting import KERR, assert_recovered, case, measure

PERIOD = 2 * np.pi / 4.71


def beating(**inputs):
    """With the electron beats of beats.dat."""
    return case("mean-field", 0.0111, 2, temperature="5 K", **inputs).including("spin-relaxation", electron_time="5 ps")


@pytest.mark.slow
def test_the_whole_of_a_trace_that_no_level_made():
    simulation = beating().replace({"material.mn_fraction": 0.02, "material.impurity_dephasing_time": "300 ps"})
    simulation = simulation.including("spin-relaxation", hole_time="5 ps")
    varied = ["mn_fraction", "electron_time", "hole_time", "impurity_dephasing_time"]
    with pytest.warns(qk.QKWarning, match="does not describe all"):
        fitted = qk.fit(simulation, qk.read_trace(BEATS), varied, variable=KERR, background="decay", artefact=True)
    assert fitted.verdict == "approximate" and fitted.residuals.std() < 1.5 * 0.15
    found = {name.rpartition(".")[2]: qk.Quantity(value).magnitude for name, value in fitted.values.items()}
    times = [found[f"{name}_time"] for name in ("electron", "hole", "impurity_dephasing", "background")]
    assert times == pytest.approx([7, 3, 180, 120], rel=0.1) and abs(found["time_zero"]) < 0.05
    assert fitted.quoted["g_eff"] == pytest.approx(4.71 * 0.65821 / (2 * 0.057884), rel=1e-3)

    early, whole, *residuals = qk.plot.fit(fitted).figure.axes
    assert whole.get_xlim()[1] > 199 and 3 * PERIOD < np.ptp(early.get_xlim()) < 15 * PERIOD
    assert all(np.array_equal(ax.lines[0].get_ydata(), fitted.residuals) for ax in residuals) and residuals
    plt.close("all")


def test_a_drift_and_a_spike_are_recovered():
    trace = measure(beating(), last=12, count=600)
    age = trace.time - 0.3
    trace = trace + 0.05 * age + 2 * np.exp(-4 * np.log(2) * (age / 0.25) ** 2)
    fitted = qk.fit(beating(), trace, background="drift", artefact=True)
    assert_recovered(fitted, {"amplitude": -3, "time_zero": 0.3, "drift": 0.05, "artefact": 2, "artefact_fwhm": 0.25})


@pytest.mark.parametrize("zero", [-0.5, 0.7, 41])
def test_the_rise_gives_time_zero_and_the_sign(zero):
    fitted = qk.fit(beating(), measure(beating(), first=zero - 1, last=zero + 9, zero=zero))
    assert_recovered(fitted, {"amplitude": -3, "time_zero": zero})


def test_without_the_rise_half_a_period_fits_as_well():
    with pytest.warns(qk.QKWarning, match="a half period off, fits as well"):
        fitted = qk.fit(beating(), measure(beating(), first=1, last=12, zero=0.1))
    assert fitted.values["amplitude"] == pytest.approx(-3, rel=0.02)  # of all that fit, that nearest to the delay zero


def test_a_background_alone_is_no_fit():
    trace = measure(beating(), last=12)
    trace = trace.copy(data=np.random.default_rng(0).normal(0, 0.01, len(trace))) + 0.1 * trace.time
    with pytest.warns(qk.QKWarning) as caught:
        assert qk.fit(beating(), trace, background="drift").verdict == "failed"
    assert any("add nothing to the background" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_beats_stay_resolved_in_a_long_trace():
    strong = beating().replace({"material.mn_fraction": 0.05})
    early = measure(strong, last=10, noise=0.002)
    late = xr.DataArray(np.full(5, 0.2), {"time": ("time", np.linspace(100, 2500, 5), {"units": "ps"})})
    assert qk.fit(strong, xr.concat([early, late], "time")).values["amplitude"] == pytest.approx(-3, rel=5e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:fit. the curve does not describe all", "ignore:.*not small against")
def test_a_fit_with_samples_quotes_the_g_factor_of_its_beats():
    simulation = case("sampled", 0.02, 1, temperature="20 K", cutoff="20 meV", tolerance=0.03)
    trace = measure(simulation.at_level("sampled", seed=3), last=5)
    fitted = qk.fit(simulation, trace, {"mn_fraction": 0.018})
    assert fitted.values["material.mn_fraction"] == pytest.approx(0.02, rel=0.02)
    beats = qk.fit_beats(fitted.curve.sel(time=slice(0.6, None)), "1 T", components=1)
    in_the_mean_field = effective_values(fitted.simulation)["g_eff"]
    assert abs(fitted.quoted["g_eff"] - beats.g_factor[0]) < abs(in_the_mean_field - beats.g_factor[0]) / 3
