"""Envelopes given as samples."""

import numpy as np
import pytest

import qkframework as qk

WELL = qk.QuantumWell(qk.material("CdMnTe", 0.05), "10 nm")
TIMES = np.linspace(-600, 600, 241)  # fs
SIGMA = 100 / np.sqrt(8 * np.log(2))


def run(pulse, level="quantum-kinetic"):
    simulation = qk.Simulation(well=WELL, pulses=[pulse], level=level, cutoff="10 meV", tolerance=1e-5)
    return simulation.run("1.5 ps", start="-0.5 ps", step="25 fs")


def from_text(tmp_path, text, **keys):
    (tmp_path / "pulse.csv").write_text(text)
    return qk.SampledPulse(file=tmp_path / "pulse.csv", **keys)


@pytest.mark.parametrize("chirp", [0, 2000])
def test_a_sampled_gaussian_equals_the_built_in_one(chirp):
    shared = {"polarization": "x", "detuning": "2 meV", "center": "0.1 ps", "phase": "1 rad"}
    field = 7 * np.exp(-(TIMES**2) / (2 * (SIGMA**2 - 1j * chirp)))
    sampled = run(qk.SampledPulse(time=qk.Quantity(TIMES, "fs"), amplitude=field, **shared))
    built_in = run(qk.GaussianPulse(field_fwhm="100 fs", chirp=f"{chirp} fs^2", **shared))
    for name in ("population", "electron_spin", "coherence_real", "coherence_imag"):
        np.testing.assert_allclose(sampled[name], built_in[name], atol=1e-5)


def test_a_smooth_envelope_needs_no_breaks():
    pulse = qk.SampledPulse(time=TIMES, time_unit="fs", amplitude=np.exp(-(TIMES**2) / (2 * SIGMA**2)))
    assert not len(pulse.breaks())
    assert pulse.time_scale() == pytest.approx(SIGMA / 1000, rel=0.01)


@pytest.mark.parametrize("time", [[0, 1e-4, 0.5, 1, 1.0001], np.linspace(0, 1, 101)])
def test_a_rectangle_does_not_ring_and_gives_the_sinc_line(time):
    pulse = qk.SampledPulse(time=time, time_unit="ps", amplitude=[0, *[1] * (len(time) - 2), 0], detuning="3 rad/ps")
    assert np.abs(pulse.envelope(np.linspace(0, 1, 5000))).max() == pytest.approx(1)
    half_phase = 3 * pulse.area() / 2
    assert run(pulse, "mean-field").population[-1] == pytest.approx((np.sin(half_phase) / half_phase) ** 2, abs=1e-4)


def test_a_one_sample_spike_is_not_stepped_over():
    time = np.linspace(-0.4, 1.2, 801)
    amplitude = 1.0 * np.isin(np.arange(801), [10, 700])
    result = run(qk.SampledPulse(time=time, time_unit="ps", amplitude=amplitude), "mean-field")
    np.testing.assert_allclose(result.population.sel(time=[0.5, 1.5]), [0.25, 1], atol=1e-4)


@pytest.mark.parametrize(
    ("text", "keys", "field"),
    [
        ("time (fs),E\n0,1\n100,2\n", {}, [1, 2]),
        ("100 2\n0 1\n", {"time_unit": "fs"}, [1, 2]),
        ("Pulse 3\n\nIntensity;Zeit [ps]\n1;0\n\n4;0,1\n", {}, [1, 2]),
        ("t/fs\tIm E\tRe E\n0\t0\t1\n100\t2\t0\n", {"time_unit": "fs"}, [1, 2j]),
        (",t_fs,I(t),phase (deg)\n0,0,1,0\n1,100,4,90\n", {}, [1, 2j]),
        ("TIME (FS),FIELD,PHASE (DEG),NOTE\n0,1,0,start\n100,2,90,end\n", {}, [1, 2j]),
        ("t (fs),|E|^2\n0,1\n100,4\n", {}, [1, 2]),
    ],
)
def test_columns_of_a_file(tmp_path, text, keys, field):
    pulse = from_text(tmp_path, text, **keys)
    np.testing.assert_allclose(pulse.time.m_as("ps"), [0, 0.1])
    np.testing.assert_allclose(pulse.amplitude, field, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,E\n0,1\n1,2\n", {}, "time_unit: missing"),
        ("time (fs),E\n0,1\n9,2\n", {"time_unit": "ps"}, "time_unit: .*of their own"),
        ("wavelength (nm),E\n0,1\n1,2\n", {}, "file: expected a unit of time"),
        ("0,1,0\n1,2,0\n", {"time_unit": "ps"}, "file: expected the columns"),
        ("t (ps),E,phase\n0,1,0\n1,2,0\n", {}, "file: the phase has no unit"),
        ("t (ps),E\n0,1\n1,\n2,1\n", {}, "file: the amplitude is empty"),
        ("t (ps),E\n0,1\n1,2\n1,3\n", {}, "file: .*in order"),
        ("t (ps),E\n0,0\n1,0\n", {}, "file: .*zero throughout"),
        ("t (ps),E\n0,1\n1,-1\n", {}, "file: .*area is zero"),
        ("t (s),E\n0,1\n1,1\n", {}, "file: .*Check the unit"),
        ("t (ps),intensity\n0,1\n1,-1\n", {}, "file: .*negative"),
        ("t (ps),E\n0,1\n1,1\n", {"amplitude": [1, 1]}, "file: expected either"),
    ],
)
def test_bad_files(tmp_path, text, keys, message):
    with pytest.raises(qk.InputError, match=f"^{message}"):
        from_text(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("time", "amplitude", "message"),
    [
        ([0, 1], [1, 1], "time_unit: missing"),
        (["0 ps", "1 nm"], [1, 1], "time: wrong dimension"),
        (["0 ps", "1 ps"], [1, 1, 1], "amplitude: expected one for each"),
        (["0 ps", "1 ps"], [1, np.nan], "amplitude: .*finite"),
        (["0 ps", "1 ps"], [[1], [1, 2]], "amplitude: expected a list of numbers"),
        ([["0 ps"], "1 ps"], [1, 1], "time: expected"),
        (["0 ps"], [1], "time: expected 2 to"),
    ],
)
def test_bad_arrays(time, amplitude, message):
    with pytest.raises(qk.InputError, match=f"^{message}"):
        qk.SampledPulse(time=time, amplitude=amplitude)


def test_a_result_holds_the_samples_and_outlives_the_file(tmp_path):
    result = run(from_text(tmp_path, "t (fs),re,im\n0,0,0\n70,1,0.3\n100,0.5,0.5\n200,0,0\n"), "mean-field")
    (tmp_path / "pulse.csv").unlink()
    assert "pulse.csv" not in result.attrs["input"]
    assert qk.Simulation.from_result(result).run().equals(result)
