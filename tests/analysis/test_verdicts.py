"""A fit is graded by how much it explains and by what it leaves."""

import numpy as np
import pytest
from scipy.signal import lfilter

import qkframework as qk
from tests.analysis.test_fitting import case, measure
from tests.analysis.test_line_tables import FOLDER


def test_lines_at_the_wrong_temperature_leave_a_pattern():
    simulation = qk.Simulation.from_file(FOLDER / "sample.toml").replace(temperature="4.2 K")
    with pytest.warns(qk.QKWarning, match="the residuals have a pattern.*Check the temperature"):
        fitted = qk.fit_lines(simulation, FOLDER / "lines.clean.csv")
    assert not fitted.described
    assert abs(fitted.values["material.mn_fraction"] - 0.022) < 3.5 * fitted.uncertainties["material.mn_fraction"]


def test_a_fit_that_explains_nothing_fails():
    noise = measure(case()).copy(data=np.random.default_rng(0).normal(size=300))
    with pytest.warns(qk.QKWarning) as caught:
        assert qk.fit(case("mean-field", field=0.1), noise).verdict == "failed"
    assert "it explains nothing" in str(caught[0].message)


@pytest.mark.parametrize(("share", "verdict"), [(0.02, "approximate"), (0.1, "failed")])
def test_a_pattern_is_graded_by_its_size(share, verdict):
    trace = measure(case())
    with pytest.warns(qk.QKWarning, match="the residuals have a pattern"):
        assert qk.fit(case(), trace + share * 1.5 * np.sqrt(2) * np.sin(9 * trace.time)).verdict == verdict


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:fit. the curve does not describe all")
def test_uncertainties_cover_noise_that_is_correlated():
    clean = measure(case(), noise=0).sortby("time")
    drifts = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 0.005, (30, 300)))
    fits = [qk.fit(case(), clean + drift) for drift in drifts]
    deviations = [(fitted.values["amplitude"] + 3) / fitted.uncertainties["amplitude"] for fitted in fits]
    assert 0.6 < np.std(deviations) < 1.6  # it would be 4 if each point counted on its own
