"""Fits of what a probe sees, and of a mean over a spread."""

from pathlib import Path

import numpy as np
import pytest

import qkframework as qk
from tests.analysis.test_fitting import assert_recovered, measure
from tests.analysis.test_laboratory_fits import beating
from tests.support import command

OPTICS = {"refractive_index": 3, "lifetime": "10 ps", "cap": "40 nm", "broadening": "0.5 meV"}


@pytest.fixture(scope="module")
def probed():
    return beating(optics=OPTICS, probe={"detuning": "-2 meV", "field_fwhm": "0.2 ps"})


@pytest.fixture(scope="module")
def signals(probed):
    """At 0.7 of their size and 0.4 ps late. The probe's coherence gives a signal before the pump."""
    run, random = probed.run("8 ps", start="-3 ps", step="40 fs"), np.random.default_rng(0)
    run = run.assign_coords(time=("time", run.time.values + 0.4, {"units": "ps"}))
    return {
        name: run[name].copy(data=0.7 * run[name] + random.normal(0, 0.003 * abs(run[name]).max(), len(run.time)))
        for name in ("kerr_rotation", "kerr_ellipticity", "reflectivity_change")
    }


@pytest.mark.parametrize("variable", [None, "kerr_ellipticity", "reflectivity_change"])
def test_each_signal_has_one_scale(probed, signals, variable):
    fitted = qk.fit(probed, signals[variable or "kerr_rotation"], variable=variable)
    assert_recovered(fitted, {"amplitude": 0.7, "time_zero": 0.4})


def test_rotation_and_ellipticity_share_their_scale_whatever_their_units(probed, signals):
    in_mrad = (signals["kerr_ellipticity"] / 1000).assign_attrs(units="mrad")
    fitted = qk.fit(probed, {"kerr_rotation": signals["kerr_rotation"], "kerr_ellipticity": in_mrad})
    assert list(fitted.values) == ["amplitude", "time_zero", "offset [kerr_rotation]", "offset [kerr_ellipticity]"]
    assert_recovered(fitted, {"amplitude": 0.7, "time_zero": 0.4})
    assert "µrad and" in str(fitted) and "mrad" in str(fitted).partition("offset [kerr_ellipticity]")[2]


@pytest.mark.slow
def test_a_colour_is_searched_for_in_small_steps(probed, signals):
    line = float(probed.run("1 ps").probe_energy)
    absolute = probed.replace(probe={"photon_energy": f"{line + 0.7} meV", "field_fwhm": "0.2 ps"})
    both = {name: signals[name] for name in ("kerr_rotation", "kerr_ellipticity")}
    assert qk.fit(absolute, both, ["probe.photon_energy"]).values["probe.photon_energy"].m == pytest.approx(
        line, abs=0.05
    )


def test_a_probe_is_not_blurred_twice(probed, signals):
    with pytest.raises(qk.InputError, match="probe_fwhm: the simulation's probe has its own duration"):
        qk.fit(probed, signals["kerr_rotation"], probe_fwhm="100 fs")
    with pytest.raises(qk.InputError, match=r"variable: .*needs \[optics\] and \[probe\]"):
        qk.fit(beating(), signals["kerr_rotation"], variable="kerr_rotation")


@pytest.mark.slow
def test_two_signals_on_the_command_line(probed, signals, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = np.c_[signals["kerr_rotation"].time, signals["kerr_rotation"], signals["kerr_ellipticity"]]
    np.savetxt("kerr.csv", columns, delimiter=",", header="delay (ps),X (urad),Y (urad)")
    Path("run.toml").write_text(probed.to_toml(), "utf-8")
    line = "fit run.toml kerr.csv --signal X --variable kerr_rotation --signal Y --variable kerr_ellipticity"
    assert command(*line.split(), "--vary", "mn_fraction=0.013", "-o", "best.toml", "--plot", "fit.png") == 0
    assert qk.Simulation.from_file("best.toml").well.material.mn_fraction == pytest.approx(0.0111, rel=1e-3)


@pytest.mark.slow
def test_the_width_of_a_spread_against_its_gaussian_decay():
    # The beats' frequency is 4.71 rad/ps plus the band's 0.288, times x/0.0111.
    trace = measure(beating(), last=6, noise=0)
    age = (trace.time - 0.3).clip(0)
    trace = 0.2 + (trace - 0.2) * np.exp(-((4.998 * 0.05 * age) ** 2) / 2)
    trace += np.random.default_rng(0).normal(0, 0.01, len(trace))
    fitted = qk.fit(beating(tolerance=0.01), trace, {"spread.material.mn_fraction": 0.0004, "mn_fraction": 0.012})
    assert fitted.simulation.spread["material.mn_fraction"] == pytest.approx(0.05 * 0.0111, rel=0.02)
    assert fitted.values["material.mn_fraction"] == pytest.approx(0.0111, rel=2e-3)


@pytest.mark.parametrize(
    ("spread", "message"), [(None, "has no spread. Give a first guess"), ({"material.mn_fraction": 0}, "width of zero")]
)
def test_a_width_needs_a_first_guess(spread, message, signals):
    with pytest.raises(qk.InputError, match=message):
        qk.fit(beating(spread=spread), signals["kerr_rotation"], ["spread.mn_fraction"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:conditions.temperature. set, but nothing")
def test_inputs_that_the_simulation_leaves_unset_can_be_fitted(probed, signals):
    """The Mn have the lattice's temperature by default, and the probe is given by its detuning."""
    trace = signals["kerr_rotation"]
    truth = {"conditions.impurity_temperature": probed.temperature.magnitude}
    assert_recovered(qk.fit(probed, trace, {"impurity_temperature": 1.1 * probed.temperature}), truth)
    wavelength = probed.run("1 ps").probe_wavelength.item()
    fitted = qk.fit(probed, trace, {"probe.wavelength": f"{wavelength + 0.3} nm"})
    assert_recovered(fitted, {"probe.wavelength": wavelength})
