"""Large spin splittings, against the output step, the cutoff and the pulse's bandwidth."""

import numpy as np
import pytest

import qkframework as qk


def simulation(field, mn_fraction=0.05, pulse=None, **inputs):
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=mn_fraction), width="10 nm")
    pulses = [pulse or qk.GaussianPulse(field_fwhm="100 fs")]
    return qk.Simulation(well, pulses, magnetic_field=[f"{part} T" for part in field], **inputs)


def test_the_default_step_resolves_the_precession():
    voigt = simulation([2, 0, 0], level="mean-field")
    short, long = voigt.run("3 ps"), voigt.run("100 ps")
    for result in (short, long):
        assert np.isclose(qk.analysis.precession_frequency(result).value, short.beat_frequency, rtol=1e-4)


def test_a_spin_that_does_not_precess_needs_no_finer_step():
    faraday = simulation([0, 0, 2], level="mean-field").run("100 ps")
    assert faraday.beat_frequency == 0
    assert faraday.sizes["time"] < 1000


def test_an_aliased_frequency_is_not_called_described():
    result = simulation([2, 0, 0], level="mean-field").run("100 ps", step="0.2 ps")
    with pytest.warns(qk.QKWarning, match="too far apart"):
        assert not qk.analysis.precession_frequency(result).described


def test_a_flip_beyond_the_cutoff_warns():
    strong = simulation([0, 0, 2], 0.1, level="markov", stop="20 ps")
    with pytest.warns(qk.QKWarning, match=r"spin flip releases 4\d.* cutoff of 40 meV"):
        closed = strong.run()
    opened = strong.run(cutoff="100 meV")
    assert opened.electron_spin[-1, 2] < closed.electron_spin[-1, 2] - 0.005
    strong.run(magnetic_field=["0 T", "0 T", "-2 T"])  # a flip then costs energy, and the cutoff is not in its way
    strong.at_level("mean-field").run()


def test_a_pulse_between_two_lines_warns_and_names_them():
    def run(**more):
        pulse = qk.GaussianPulse(fwhm="1 ps", polarization="x", **more)
        return simulation([0, 0, 1], 0.02, pulse, level="mean-field").run("5 ps")

    with pytest.warns(qk.QKWarning, match="too long to cover") as caught:
        assert run().population[-1] < 1e-6
    line = str(caught[0].message).split("lie at ")[1].split(",")[0]
    assert np.isclose(run(detuning=f"{line} meV").population[-1], 0.5, atol=0.01)


def test_analysis_asks_for_the_whole_result():
    result = simulation([0, 0, 0], level="markov").run("3 ps").sel(axis="z")
    for function in (qk.analysis.decay_rate, qk.analysis.long_time_polarization, qk.plot.spin):
        with pytest.raises(qk.InputError, match="whole result"):
            function(result)


def test_an_empty_table_of_a_plugin_that_is_not_named_warns():
    with pytest.warns(qk.QKWarning, match="plugins.acoustic-phonons: set, but nothing"):
        simulation([0, 0, 0], plugins={"acoustic-phonons": {}}).plan("1 ps")


TIP = {"angle": "90 deg", "center": "1 ps", "fwhm": "20 fs"}


def test_the_default_step_resolves_a_precession_that_a_tipping_pulse_starts():
    result = simulation([0, 0, 3], level="mean-field").including("tipping-pulse", **TIP).run("200 ps")
    expected = simulation([3, 0, 0], level="mean-field").plan("1 ps").splittings.beat_frequency
    found = qk.analysis.precession_frequency(result.sel(time=slice(2, None)))
    assert found.value == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("plugin", "parameters"), [("tipping-pulse", TIP), ("spin-relaxation", {"electron_time": "5 ps"})]
)
def test_the_cutoff_is_judged_from_every_state_that_a_term_fills(plugin, parameters):
    lower = simulation([0, 0, -2], 0.1, level="markov", stop="20 ps")
    with pytest.warns(qk.QKWarning, match="spin flip releases"):
        lower.including(plugin, **parameters).plan()


def test_a_tipped_spin_is_sent_to_the_sampled_level_and_a_relaxing_one_is_not():
    faraday = simulation([0, 0, 1], 0.01, stop="5 ps")
    with pytest.warns(qk.QKWarning, match="precesses at the band edge"):
        faraday.including("tipping-pulse", **TIP).plan()
    relaxing = faraday.including("spin-relaxation", electron_time="5 ps", hole_time="1 ps")
    assert relaxing.plan().splittings.beat_frequency == 0


def test_the_cutoff_shift_is_the_second_order_of_the_states_above():
    """A point-like exciton has f = 1, so the shift between two cutoffs is a logarithm."""

    def shift(cutoff):
        nonmagnetic = simulation([0, 0, 0], 0.01, cutoff=cutoff, level="mean-field", cutoff_shift=True)
        return nonmagnetic.without("sd", "pd").plan("1 ps").problem.hamiltonian[0, 0].real

    strength = 4 * 0.01 / 0.648**3 * 1.5 / 10 * (110 + 7) ** 2
    expected = strength * 0.8 / (4 * np.pi * 38.0998) * np.log(2)
    assert shift("0.002 meV") - shift("0.001 meV") == pytest.approx(expected, rel=1e-3)
