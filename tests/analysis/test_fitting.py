from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import qkframework as qk
from qkframework.cli import fit as commands
from tests.support import command


def case(level="markov", x=0.03, field=0, **inputs):
    return qk.Simulation(
        well=qk.QuantumWell(qk.material("CdMnTe", mn_fraction=x), width="10 nm"),
        pulses=[qk.GaussianPulse(field_fwhm="100 fs")],
        magnetic_field=[f"{field} T", "0 T", "0 T"],
        level=level,
        **inputs,
    )


def measure(simulation, first=-1, last=6, noise=0.01, zero=0.3, count=300):
    """-3 s_z(delay - zero) + 0.2, with noise, at delays that are unsorted and uneven."""
    random = np.random.default_rng(7)
    delays = first + (last - first) * random.random(count) ** 1.5
    spin = simulation.run(f"{last - zero + 0.1} ps", step="2 fs").electron_spin.sel(axis="z")
    signal = -3 * np.interp(delays - zero, spin.time, spin, left=0) + 0.2 + random.normal(0, noise, count)
    return xr.DataArray(signal, {"time": ("time", delays, {"units": "ps"})})


def assert_recovered(fitted, truth):
    assert fitted.described and not fitted.problems
    for name, value in truth.items():
        found, error = (qk.Quantity(item[name]).magnitude for item in (fitted.values, fitted.uncertainties))
        assert abs(found - value) < 3.5 * error < 0.15 * abs(value), name


@pytest.mark.slow
def test_recovers_two_parameters_at_the_quantum_kinetic_level():
    trace = measure(case("quantum-kinetic", 0.02, 0.3, cutoff="15 meV"), last=4)
    guess = case("quantum-kinetic", 0.023, 0.3, cutoff="15 meV")
    fitted = qk.fit(guess, trace, {"material.mn_fraction": None, "well.width": "14 nm"})
    truth = {"material.mn_fraction": 0.02, "well.width": 10, "amplitude": -3, "time_zero": 0.3, "offset": 0.2}
    assert_recovered(fitted, truth)
    assert fitted.simulation.well.material.mn_fraction == fitted.values["material.mn_fraction"]


@pytest.mark.slow
def test_recovers_the_width_from_the_readings_of_a_stage():
    trace = measure(case(), first=120, last=128, zero=121.4)
    fitted = qk.fit(case(), trace, {"width": "14 nm"})
    assert_recovered(fitted, {"well.width": 10, "time_zero": 121.4})
    assert fitted.values["well.width"].units == "nanometer"


def test_finds_a_precession_from_a_guess_that_is_periods_off():
    trace = measure(case("mean-field", 0.02, 0.5))
    assert_recovered(qk.fit(case("mean-field", 0.035, 0.5), trace, ["mn_fraction"]), {"material.mn_fraction": 0.02})


@pytest.mark.slow
def test_uncertainties_are_the_scatter():
    clean = measure(case(), noise=0, count=150)
    noises = np.random.default_rng(2).normal(0, 0.02, (30, 150))
    fits = [qk.fit(case(), clean + noise, fixed={"time_zero": "0.3 ps"}) for noise in noises]
    scatter = np.std([fitted.values["amplitude"] for fitted in fits])
    assert scatter == pytest.approx(np.mean([fitted.uncertainties["amplitude"] for fitted in fits]), rel=0.3)
    assert all(fitted.values["time_zero"].m_as("ps") == 0.3 for fitted in fits)


def test_a_probe_blurs_the_rise():
    delays = np.linspace(-3, 6, 901)
    spin = case().run("8 ps", start="-5 ps", step="10 fs").electron_spin.sel(axis="z")
    probe = np.exp(-4 * np.log(2) * ((delays[:, None] - spin.time.values) / 0.5) ** 2)
    trace = xr.DataArray(probe @ spin.values / probe.sum(axis=1), {"time": ("time", delays, {"units": "ps"})})
    assert qk.fit(case(), trace, probe_fwhm="500 fs").values["amplitude"] == pytest.approx(1, abs=1e-3)
    with pytest.warns(qk.QKWarning, match="does not describe"):
        qk.fit(case(), trace)


@pytest.mark.slow
def test_degenerate_parameters_get_no_uncertainty():
    # A Markov rate holds the Mn fraction and the coupling only as x J².
    with pytest.warns(qk.QKWarning, match="does not determine material.mn_fraction, material.j_sd:"):
        fitted = qk.fit(case(x=0.04), measure(case()), ["mn_fraction", "j_sd"])
    assert np.isinf(fitted.uncertainties["material.mn_fraction"]) and fitted.uncertainties["amplitude"] < 0.05
    assert "undetermined" in str(fitted)


@pytest.mark.slow
def test_nearly_degenerate_parameters_are_named():
    simulation = case("quantum-kinetic", 0.05, cutoff="15 meV")
    with pytest.warns(qk.QKWarning, match="mn_fraction and material.j_sd are nearly degenerate"):
        fitted = qk.fit(simulation, measure(simulation, noise=0.003), {"mn_fraction": 0.04, "j_sd": "-12 meV nm^3"})
    assert abs(fitted.values["material.mn_fraction"] - 0.05) < 3 * fitted.uncertainties["material.mn_fraction"]


def test_a_parameter_without_effect_is_named():
    with pytest.warns(qk.QKWarning, match="does not depend on material.j0_hole"):
        qk.fit(case(), measure(case()), ["j0_hole"])


@pytest.mark.slow
def test_a_trace_without_its_rise_still_gives_the_rate():
    with pytest.warns(qk.QKWarning) as caught:
        fitted = qk.fit(case(x=0.04), measure(case(), first=1), ["mn_fraction"])
    assert any("amplitude, time_zero" in str(warning.message) for warning in caught)
    assert fitted.values["material.mn_fraction"] == pytest.approx(0.03, abs=0.001)


@pytest.mark.slow
def test_the_wrong_model_says_so():
    with pytest.warns(qk.QKWarning, match="does not describe the trace"):
        fitted = qk.fit(case(), measure(case("quantum-kinetic", 0.05, cutoff="15 meV"), last=12), ["mn_fraction"])
    assert not fitted.described and "does NOT describe" in str(fitted)


def test_errors_that_are_too_small_are_noticed():
    trace = measure(case())
    assert qk.fit(case(), trace.assign_coords(error=0 * trace + 0.01)).described
    with pytest.warns(qk.QKWarning, match="within its errors"):
        qk.fit(case(), trace.assign_coords(error=0 * trace + 0.005))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": ["well.widht"]}, "Did you mean 'well.width'"),
        ({"parameters": ["numerics.cutoff"]}, "unknown numerical input"),
        ({"parameters": {"width": 5}}, "well.width: 5 has no unit"),
        ({"parameters": ["width", "well.width"]}, "listed twice"),
        ({"parameters": ["offset"], "fixed": {"offset": 0}}, "also fixed"),
        ({"fixed": {"ofset": 0}}, "fixed.ofset: .*'offset'"),
        ({"variable": "electron_spin"}, "electron_spin:z"),
    ],
)
def test_bad_arguments(arguments, message):
    trace = xr.DataArray(np.arange(20.0), {"time": ("time", np.linspace(0, 2, 20), {"units": "ps"})})
    with pytest.raises(qk.InputError, match=message):
        qk.fit(case(), trace, **arguments)


def test_a_trace_too_long_to_simulate_is_named():
    trace = xr.DataArray(np.arange(20.0), {"time": ("time", np.linspace(0, 50, 20), {"units": "ns"})})
    with pytest.raises(qk.InputError, match=r"trace: its delays set output\.stop"):
        qk.fit(case().at_level("quantum-kinetic", solver="direct"), trace)


def test_read_trace(tmp_path):
    path = tmp_path / "kerr.csv"
    path.write_text("Sample 7\nscan;delay [fs];Kerr (µrad);sd\n1;500;2,5;0,1\n1;-250;0,5;0,2\n2;100;;0,1\n", "utf-8")
    trace = qk.read_trace(path, "kerr", delay="delay", error=3)
    assert (trace.time.values.tolist(), trace.values.tolist()) == (pytest.approx([-0.25, 0.5]), [0.5, 2.5])
    assert trace.error.values.tolist() == [0.2, 0.1] and trace.long_name == "Kerr"
    for arguments, message in [
        ({"delay": 1}, "say which column"),
        ({"signal": 2, "delay": 0}, "delay_unit: missing"),
        ({"signal": 1, "delay": 1}, "also that of the delay"),
        ({"signal": 2, "delay": 1, "delay_unit": "ps"}, "gives the delays in fs"),
    ]:
        with pytest.raises(qk.InputError, match=message):
            qk.read_trace(path, **arguments)


def test_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trace = measure(case())
    np.savetxt("kerr.dat", np.c_[1000 * trace.time, trace**2, trace], header="delay(fs) R Kerr")
    (tmp_path / "run.toml").write_text(case().to_toml())
    line = "fit run.toml kerr.dat --signal Kerr --vary mn_fraction=0.05 --fix offset=0.2 -o best.toml --plot fit.png"
    outcome = CliRunner().invoke(commands.app, line.split(), catch_exceptions=False)
    assert "The fit describes the trace" in outcome.output and (tmp_path / "fit.png").exists()
    assert qk.Simulation.from_file("best.toml").well.material.mn_fraction == pytest.approx(0.03, rel=0.02)
    assert "--force" in str(CliRunner().invoke(commands.app, line.split()).exception)


BEATS = Path(__file__).parents[1] / "reference" / "mn-beats.toml"
KERR = ["electron_spin:z", "hole_spin:z", "exchange_splitting"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "hole", "dephasing", "amplitudes"), [(1.15, 2, 0.5, (1, 0.3, 3)), (0.85, 0.5, 2, (0.2, 1, 1))]
)
def test_a_kerr_trace_gives_its_sample_from_poor_guesses(x, hole, dephasing, amplitudes):
    table = np.loadtxt(BEATS.with_suffix(".csv"), delimiter=",", skiprows=2)
    signal = table[:, 4:7] @ amplitudes
    signal += 0.01 * np.abs(signal).max() * np.random.default_rng(0).normal(size=len(signal))
    trace = xr.DataArray(signal, {"time": ("time", table[:, 0], {"units": "ps"})}, "time")
    guesses = {
        "mn_fraction": 0.02 * x,
        "hole_time": f"{3 * hole} ps",
        "impurity_dephasing_time": f"{200 * dephasing} ps",
    }
    fitted = qk.fit(qk.Simulation.from_file(BEATS), trace, guesses, variable=KERR)
    found = [qk.Quantity(value).magnitude for value in fitted.values.values()]
    assert fitted.described and found[:6] == pytest.approx([0.02, 3, 200, *amplitudes], rel=0.1)
    assert fitted.quoted["T2*"].m_as("ps") == pytest.approx(5, rel=0.02)
    # Brillouin's function at 3 T and 5 K gives ⟨S⟩ = 1.7405, and so a splitting of 7.68 meV less the band's own.
    assert fitted.quoted["g_eff"] == pytest.approx(15 * 4 * 0.02 / 0.648**3 * 1.7405 / (3 * 0.057884) - 1.64, rel=5e-3)


@pytest.mark.slow
def test_traces_at_two_fields_tell_the_content_from_the_temperature():
    sample = qk.Simulation.from_file(BEATS).replace(stop="4 ps", step="20 fs")
    runs = {field: sample.replace({"conditions.magnetic_field.x": field}) for field in ("1 T", "4 T")}
    random, traces = np.random.default_rng(2), {}
    for number, (field, run) in enumerate(runs.items()):
        spin = run.run().electron_spin.sel(axis="z", drop=True)
        traces[field] = (1 + number) * spin + random.normal(0, 0.005, len(spin))
    fitted = qk.fit(runs, traces, {"mn_fraction": 0.021, "temperature": "5.5 K"})
    assert fitted.values["material.mn_fraction"] == pytest.approx(0.02, rel=0.01)
    assert fitted.values["conditions.temperature"].m_as("K") == pytest.approx(5, rel=0.01)
    assert fitted.values["amplitude [4 T]"] == pytest.approx(2, rel=0.02)


def test_a_failed_fit_is_a_failed_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    delays = np.linspace(-1, 4, 100)
    np.savetxt("kerr.dat", np.c_[delays, np.sign(np.sin(9 * delays))], header="delay(ps) Kerr")
    (tmp_path / "run.toml").write_text(case().to_toml(), "utf-8")
    assert "the fit failed" in command("fit", "run.toml", "kerr.dat")
