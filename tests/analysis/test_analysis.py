import numpy as np
import pytest
import xarray as xr

import qkframework as qk

HBAR = 0.6582119569
TIMES = np.linspace(0, 10, 401)


def made_up(x=0.0, y=0.0, z=0.0, field=(0, 0, 0), population=1.0, times=TIMES):
    """A result with the given curves."""
    spin = np.transpose(np.broadcast_arrays(x, y, z, times)[:3])
    return xr.Dataset(
        {
            "electron_spin": (("time", "axis"), spin),
            "population": ("time", population + 0 * times),
            "applied_field": ("axis", np.array(field, float)),
        },
        {"time": times, "axis": ["x", "y", "z"]},
    )


def paper_case(**inputs):
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), width="10 nm")
    return qk.Simulation(well=well, pulses=[qk.GaussianPulse(field_fwhm="100 fs")], **inputs)


@pytest.mark.parametrize("rate", [0.002, 0.3, 8])
@pytest.mark.parametrize(("limit", "field"), [(0, 0), (-0.3, 1)])
def test_rate_of_an_exponential(rate, limit, field):
    found = qk.analysis.decay_rate(made_up(z=limit + 0.5 * np.exp(-rate * TIMES), field=(0, 0, field)))
    assert found.value == pytest.approx(rate, rel=1e-5)
    assert found.described and found.value.units == "1/ps"


@pytest.mark.parametrize("frequency", [0.02, 1, -25])
def test_bloch_precession_about_an_oblique_field(frequency):
    along, first, second = np.array([[0.6, 0, 0.8], [0.8, 0, -0.6], [0, 1, 0]])
    turning = 0.4 * np.exp((-0.7 + 1j * frequency) * TIMES)
    spin = np.outer(along, 0.4 * np.exp(-0.2 * TIMES) - 0.1) + np.outer(first, turning.real)
    result = made_up(*(spin + np.outer(second, turning.imag)), field=2 * along)
    assert qk.analysis.precession_frequency(result).value == pytest.approx(abs(frequency), rel=1e-6)
    assert qk.analysis.decay_rate(result).value == pytest.approx(0.7)
    assert qk.analysis.decay_rate(result, part="longitudinal").value == pytest.approx(0.2)


def test_one_oscillating_curve():
    result = made_up(z=0.1 + 0.4 * np.exp(-0.3 * TIMES) * np.cos(4 * TIMES + 1), field=(1, 0, 0))
    assert qk.analysis.decay_rate(result, "electron_spin:z").value == pytest.approx(0.3)
    assert qk.analysis.precession_frequency(result, "electron_spin:z").value == pytest.approx(4)


def test_uncertainty_is_the_scatter_of_noisy_curves():
    noise = np.random.default_rng(1).normal(0, 0.01, (60, len(TIMES)))
    runs = [made_up(z=0.5 * np.exp(-0.5 * TIMES) + row, field=(0, 0, 1)) for row in noise]
    found = qk.analysis.decay_rate(xr.concat(runs, "levels.seed"))
    assert found.described.all()
    assert float(found.value.std()) == pytest.approx(float(found.uncertainty.mean()), rel=0.25)


def test_a_smooth_misfit_does_not_shrink_with_the_step():
    def uncertainty(count):
        times = np.linspace(0, 10, count)
        return float(qk.analysis.decay_rate(made_up(z=np.exp(-(times**1.04)) / 2, times=times)).uncertainty)

    assert uncertainty(4000) == pytest.approx(uncertainty(200), rel=0.1)


def test_overshoot_of_a_damped_cosine():
    result = made_up(z=0.5 * np.exp(-0.5 * TIMES) * np.cos(TIMES))
    peak = np.pi - np.arctan(0.5)
    found = qk.analysis.overshoot(result)
    assert found.value == pytest.approx(-np.exp(-0.5 * peak) * np.cos(peak), rel=1e-3)
    assert found.crossing_time == pytest.approx(np.pi / 2, abs=1e-3)
    assert found.peak_time == pytest.approx(peak, abs=0.025)


def test_relaxing_to_the_other_sign_is_no_overshoot():
    result = made_up(z=-0.2 + 0.6 * np.exp(-TIMES), field=(0, 0, 1), population=0.8)
    assert qk.analysis.overshoot(result).value == 0
    assert qk.analysis.long_time_polarization(result).value == pytest.approx(-0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("function", "result", "message"),
    [
        (qk.analysis.decay_rate, made_up(z=np.exp(-(TIMES**2) / 9)), "does not describe"),
        (qk.analysis.decay_rate, made_up(z=np.exp(TIMES / 9)), "does not decay"),
        (qk.analysis.decay_rate, made_up(z=0), "zero throughout"),
        (qk.analysis.decay_rate, made_up(z=1, times=TIMES[:5]), "needs 8 output times"),
        (qk.analysis.decay_rate, made_up(z=np.exp(-100 * TIMES)), "too far apart"),
        (qk.analysis.overshoot, made_up(z=np.cos(TIMES / 4)), "still grows"),
        (qk.analysis.overshoot, made_up(z=np.exp(-5 * TIMES) - 0.1 * np.exp(-TIMES)), "miss the spin"),
        (qk.analysis.overshoot, made_up(z=np.exp(-TIMES / 9), field=(0, 0, 1)), "not reached its limit"),
        (qk.analysis.overshoot, made_up(z=np.exp(-TIMES / 9)), "on its way"),
        (qk.analysis.overshoot, made_up(z=np.cos(TIMES), y=np.sin(TIMES), field=(1, 0, 0)), "precesses"),
        (qk.analysis.long_time_polarization, made_up(z=np.exp(-TIMES / 9)), "not settled"),
    ],
)
def test_a_doubtful_number_says_so(function, result, message):
    with pytest.warns(qk.QKWarning, match=message):
        assert not function(result).described


def test_a_sweep_keeps_its_coordinates_and_its_good_points():
    runs = [made_up(z=np.exp(-TIMES)), made_up(z=np.exp(-(TIMES**2))), made_up(z=np.nan, population=np.nan)]
    widths = xr.DataArray([5.0, 10, 20], dims="well.width", attrs={"units": "nm"})
    with pytest.warns(qk.QKWarning, match="well.width = 10 nm"):
        found = qk.analysis.decay_rate(xr.concat(runs, widths))
    assert found["well.width"].units == "nm"
    assert found.described.values.tolist() == [True, False, False]
    assert found.value[0] == pytest.approx(1) and np.isnan(found.value[2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variable": "electron_spn"}, "Did you mean 'electron_spin'"),
        ({"variable": "electron_spin:w"}, "x, y, z"),
        ({"variable": "population", "part": "transverse"}, "part"),
        ({"start": 1}, "no unit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(qk.InputError, match=message):
        qk.analysis.decay_rate(made_up(z=np.exp(-TIMES)), **arguments)


def test_markov_run_gives_the_golden_rule_rate():
    result = paper_case(level="markov").run("5 ps")
    assert qk.analysis.decay_rate(result).value == pytest.approx(1.1541, abs=2e-4)
    assert qk.analysis.precession_frequency(result).value == 0


def test_mean_field_run_gives_the_larmor_frequency():
    result = paper_case(level="mean-field", magnetic_field=["2 T", "0 T", "0 T"]).without("sd", "pd").run("20 ps")
    larmor = 1.64 * 0.05788381806 * 2 / HBAR
    assert qk.analysis.precession_frequency(result).value == pytest.approx(larmor, rel=1e-4)
    assert qk.analysis.decay_rate(result).value == pytest.approx(0, abs=1e-5)


def test_the_overshoot_is_no_exponential_and_no_precession():
    result = paper_case().run("15 ps")
    assert qk.analysis.overshoot(result).value == pytest.approx(0.084, abs=0.002)
    assert qk.analysis.precession_frequency(result).value == 0
    with pytest.warns(qk.QKWarning, match="an exponential does not describe"):
        qk.analysis.decay_rate(result)
