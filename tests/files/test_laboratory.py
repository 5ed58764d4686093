"""Made-up files in the forms that laboratories use. Each gives what its clean twin gives."""

from pathlib import Path

import numpy as np
import pytest

import qkframework as qk
from qkframework.files.text import read_toml

FOLDER = Path(__file__).parent / "laboratory"
DELAYS, KERR = np.loadtxt(FOLDER / "trace.clean.csv", delimiter=",", skiprows=1).T


@pytest.mark.parametrize(
    "name", ["labview.lvm", "origin-3-rows.dat", "units-row.csv", "extra-tabs.dat", "upper-case.csv"]
)
@pytest.mark.parametrize("signal", ["Kerr", None])
def test_traces(name, signal):
    trace = qk.read_trace(FOLDER / name, signal)
    np.testing.assert_array_equal([trace.time, trace], [DELAYS, KERR])
    assert trace.units == "urad"


def test_both_scans_count():
    trace = qk.read_trace(FOLDER / "repeated-header.dat", "Kerr")
    np.testing.assert_array_equal(trace.time, np.repeat(DELAYS, 2))
    assert trace.columns == "delay from column 0 'delay (ps)', signal from column 1 'Kerr (urad)', 2 scans"


def test_a_column_of_words_keeps_its_number():
    np.testing.assert_array_equal(qk.read_trace(FOLDER / "text-column.csv", 2, delay_unit="ps"), KERR)
    with pytest.raises(qk.InputError, match="column 1 holds no numbers"):
        qk.read_trace(FOLDER / "text-column.csv", 1, delay_unit="ps")


def test_a_stage_position_becomes_a_delay():
    path = FOLDER / "stage-mm.csv"
    np.testing.assert_allclose(qk.read_trace(path, passes=2).time, DELAYS + 24 / 0.299792458, atol=1e-4)
    np.testing.assert_allclose(qk.read_trace(path, passes=-2).time, -DELAYS[::-1] - 24 / 0.299792458, atol=1e-4)
    with pytest.raises(qk.InputError, match=r"^passes: missing"):
        qk.read_trace(path)
    with pytest.raises(qk.InputError, match="gives the delays in mm"):
        qk.read_trace(path, delay_unit="ps")
    with pytest.raises(qk.InputError, match=r"^passes: .*is a time"):
        qk.read_trace(FOLDER / "trace.clean.csv", passes=2)


@pytest.mark.parametrize(
    ("name", "keys", "population"),
    [
        ("intensity.clean.csv", {}, 0.9189),
        ("intensity-labview.lvm", {"time_unit": "fs"}, 0.9189),
        ("intensity-trailing-tabs.dat", {}, 0.9189),
        ("intensity-camel.csv", {}, 0.9189),
        ("pulse.clean.csv", {}, 0.9400),
        ("frog-headed.dat", {}, 0.9400),
        ("frog-Ek.dat", {"time_unit": "fs", "columns": {"time": 0, "intensity": 1, "phase": 2}}, 0.9400),
        ("frog-blanked.csv", {}, 0.94),
    ],
)
def test_pulses(name, keys, population):
    document = read_toml(FOLDER / "run.toml") | {"pulses": [{"shape": "sampled", "file": name, **keys}]}
    simulation = qk.Simulation.from_document(document, FOLDER)
    assert "intensity from column 1" in simulation.pulses[0].origin
    assert simulation.run().population[-1] == pytest.approx(population, abs=2e-3 if "blanked" in name else 1e-4)


@pytest.mark.parametrize("columns", [None, {"time": 0, "intensity": 1}])
def test_a_spectrum_is_no_pulse(columns):
    with pytest.raises(qk.InputError, match=r"'wavelength'.*spectrum"):
        qk.SampledPulse(file=FOLDER / "spectrum-nounit.csv", time_unit="fs", columns=columns)
