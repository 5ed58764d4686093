"""Made-up files in the forms that laboratories use. Each gives what its clean twin gives."""

from pathlib import Path

import numpy as np
import pytest

import qkframework as qk
from qkframework.files.tables import read_table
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


@pytest.mark.parametrize(
    ("name", "keys", "note"),
    [
        ("spec-labels.spec", {"signal": "Kerr", "delay_unit": "ps"}, "delay from column 1"),
        ("settings-colon.txt", {"delay_unit": "ps"}, "delay from column 0,"),
        ("pymeasure-plain.csv", {"signal": "lockin", "delay_unit": "ps"}, "delay from column 0 'scan'"),
        ("labview-channels.lvm", {"signal": "Kerr"}, "column 2 'Kerr (urad)'"),
        ("labview-channels.lvm", {"signal": "Kerr (Filtered)"}, "column 2"),
        ("inf-padding.txt", {"signal": "Kerr", "delay_unit": "ps"}, "8 of 44 rows left out"),
        ("fields-origin.dat", {"signal": "2 T"}, "column 2 'Kerr (urad)' '2 T'"),
        ("trace.xlsx", {}, "'Kerr (urad)'"),
        ("trace.mat", {"delay_unit": "ps"}, "'kerr'"),
        ("trace.hdf5", {"delay_unit": "ps"}, "signal from column 1"),
        ("matrix-corner-zero.dat", {"signal": 2, "delay_unit": "ps"}, "line 1 read as the names"),
        ("matrix-corner-zero.dat", {"signal": "751", "delay_unit": "ps"}, "column 2"),
        ("two-rows.txt", {"delay_unit": "ps"}, "rows read as columns"),
    ],
)
def test_instruments(name, keys, note):
    trace = qk.read_trace(FOLDER / name, **keys)
    np.testing.assert_array_equal([trace.time, trace], [DELAYS, KERR])
    assert note in trace.columns


def test_a_word_in_the_first_row_is_an_error():
    with pytest.raises(qk.InputError, match=r"line 2: .*'about -0.500'"):
        qk.read_trace(FOLDER / "first-row-word.csv")


def test_scans_at_two_fields_are_kept_apart():
    path = FOLDER / "fields-stacked.dat"
    with pytest.raises(qk.InputError, match=r"^scan: .*B changes: 'B = 1 T', 'B = -1 T'.*scan='B = 1 T'"):
        qk.read_trace(path, "Kerr")
    traces = qk.read_traces(path)
    np.testing.assert_array_equal([traces["B = 1 T"], -traces["B = -1 T"]], [KERR[:28]] * 2)
    for scan in ("-1 T", "B=-1", "-1.0T", 1):
        assert qk.read_trace(path, scan=scan).equals(traces["B = -1 T"])
    assert qk.read_trace(path, scan="1").equals(traces["B = 1 T"])  # text is a value before it is a number
    assert len(qk.read_trace(path, "Kerr", scan="merged")) == 2 * 28
    with pytest.raises(qk.InputError, match=r"^scan: expected one of"):
        qk.read_trace(path, scan="3 T")


@pytest.mark.parametrize(("name", "signal"), [("matrix-corner-zero.dat", 2), ("two-rows.txt", None)])
def test_a_title_padded_with_empty_cells_is_no_header(name, signal, tmp_path):
    rows = [line.split() for line in (FOLDER / name).read_text().splitlines()]
    rows.insert(0, ["Monday's run", *[""] * (len(rows[0]) - 1)])
    (tmp_path / name).write_text("\n".join(map("\t".join, rows)))
    trace = qk.read_trace(tmp_path / name, signal, delay_unit="ps")
    np.testing.assert_array_equal([trace.time, trace], [DELAYS, KERR])


def test_channels_with_delays_of_their_own_ask_for_the_signal():
    with pytest.raises(qk.InputError, match=r"^signal: .*each has its own delays: .*column 2 'Kerr"):
        qk.read_trace(FOLDER / "labview-channels.lvm")
    with pytest.warns(qk.QKWarning, match="other delays, those of column 4"):
        qk.read_trace(FOLDER / "labview-channels.lvm", "Kerr", delay=0)


def test_a_field_in_a_header_in_lower_case():
    assert read_table({"b (t)": [0, 1], "i (t)": [2, 3]}).units == ("T", "")


def test_a_named_column_without_numbers_is_counted(tmp_path):
    (tmp_path / "pulse.csv").write_text("time (fs),intensity,phase (rad)\n-50,0,\n0,1,\n50,0,\n")
    assert "not used: column 2 'phase (rad)'" in qk.SampledPulse(file=tmp_path / "pulse.csv").origin
