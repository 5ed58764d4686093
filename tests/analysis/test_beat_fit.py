from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import qkframework as qk
from tests.support import command

BEATS = Path(__file__).with_name("beats.dat")
DELAYS = np.r_[-3:30:0.05, 30:400:0.5]
KERR = [(4.7, 7, 10, 0), (0.35, 180, 1, 1.5), (0, 3, 5, 0), (0, 120, 2, 0)]  # frequency, time, amplitude, phase
NAMES = ("frequency", "decay_time", "amplitude", "phase")


def made_up(delays, components, spike=0, zero=0, noise=0.15, seed=1):
    age = delays - zero
    waves = sum(size * np.exp(-age.clip(0) / time) * np.cos(w * age + phase) for w, time, size, phase in components)
    signal = 0.4 + waves * ndtr(age / 0.08) + spike * np.exp(-((age / 0.15) ** 2))
    signal += np.random.default_rng(seed).normal(0, noise, len(delays))
    return xr.DataArray(signal, {"time": ("time", delays, {"units": "ps"})})


def assert_found(found, components):
    assert found.verdict == "good" and found.sizes["component"] == len(components)
    for name, truth in zip(NAMES, np.transpose(components), strict=False):
        assert (abs(found[name] - truth) <= 4 * found[f"{name}_uncertainty"]).all(), name
    assert (found.decay_time_uncertainty < 0.15 * found.decay_time).all()


def test_a_trace_that_no_level_made():
    found = qk.fit_beats(qk.read_trace(BEATS), "2 T")
    assert_found(found, [(4.710, 7), (0.3518, 180), (0, 3), (0, 120)])
    assert found.g_factor[1] == pytest.approx(2, rel=2e-3) and found.frequency.units == "rad/ps"
    assert found.residuals.std() == pytest.approx(0.15, rel=0.05)


@pytest.mark.parametrize(
    ("delays", "components", "spike"),
    [
        (-2 + 300 * np.random.default_rng(0).random(900) ** 3, KERR, -100),
        (DELAYS[DELAYS > 0.5], KERR[::2], 0),
        (DELAYS, [(5, 12, 4, 0.3), (4.7, 15, 5, 0), (0, 50, 2, 0)], 20),
        (np.arange(-50, 3000, 5.0), [(0.05, 800, 3, -1), (0, 300, -1, 0)], 5),
    ],
    ids=["random delays", "no rise", "close frequencies", "coarse"],
)
def test_made_up_traces(delays, components, spike):
    assert_found(qk.fit_beats(made_up(delays, components, spike)), components)


def test_time_zero_of_a_stage():
    trace = made_up(DELAYS + 120, KERR[:1], spike=15, zero=121.3)
    assert qk.fit_beats(trace).time_zero == pytest.approx(121.3, abs=0.25)  # the width of the spike
    assert_found(qk.fit_beats(trace, time_zero="121.3 ps"), KERR[:1])


@pytest.mark.parametrize("spike", [0, 20])
def test_noise_has_no_components(spike):
    with pytest.warns(qk.QKWarning, match="only noise"):
        found = qk.fit_beats(made_up(DELAYS, [], spike))
    assert found.sizes["component"] == 0 and found.verdict == "failed"


def test_too_few_components_leave_a_pattern():
    with pytest.warns(qk.QKWarning, match="does not describe"):
        assert qk.fit_beats(made_up(DELAYS, KERR), components=1).frequency[0] == pytest.approx(4.7, rel=0.01)


@pytest.mark.slow
def test_uncertainties_are_the_scatter():
    fits = [qk.fit_beats(made_up(DELAYS[:600], KERR[::2], seed=seed)) for seed in range(40)]
    found = xr.concat([one.drop_dims(["time", "curve_time"]) for one in fits], "seed")
    for name in NAMES:
        assert found[name].std("seed").values == pytest.approx(found[f"{name}_uncertainty"].mean("seed"), rel=0.35)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"field": "0 T"}, "needs a field"), ({"components": 0}, "components"), ({"time_zero": "1 ns"}, "after the pump")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(qk.InputError, match=message):
        qk.fit_beats(made_up(DELAYS, KERR), **arguments)


def test_command(tmp_path, capsys):
    assert command("fit-beats", BEATS, "--field", "2 T", "--plot", tmp_path / "beats.png") == 0
    assert "26.77" in capsys.readouterr().out and (tmp_path / "beats.png").exists()
