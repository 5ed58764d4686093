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
