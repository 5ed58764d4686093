"""One trace, written in many forms. Each gives that trace, or an error whose advice leads to it."""

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

import qkframework as qk

TIME = np.round(np.arange(-0.5, 2.5, 0.1), 1)
KERR = np.round(30 * np.cos(4 * TIME) * np.exp(-TIME) + np.random.default_rng(0).normal(size=30), 3)
NOISE = np.round(np.random.default_rng(1).normal(1, 0.1, 30), 3)
COUNT = np.arange(30)
PS = {"delay_unit": "ps"}


def rows(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*np.broadcast_arrays(*columns), strict=True))


def tabbed(*columns):
    return rows(*columns, separator="\t")


def is_the_trace(trace):
    return len(trace) == len(TIME) and np.allclose([trace.time, trace], [TIME, KERR])


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "trace.txt").write_text(text, "utf-8")
        return tmp_path / "trace.txt"

    return write


PLAIN, SHUFFLED = rows(TIME, KERR), np.random.default_rng(2).permutation(30)
TEXTS = {
    "setting with an equals sign": ("Delay time = 3 ps\n" + rows(TIME, KERR, separator=" "), PS),
    "setting in two cells": ("Time constant,300 ms\n" + PLAIN, PS),
    "settings side by side": ("gain=3,time=5 ms\n" + PLAIN, PS),
    "settings under the names": ("delay (ps),Kerr\nAverages:,10\n" + PLAIN, {}),
    "title that names a time": ("# Kerr rotation,time resolved\nx,y\n" + PLAIN, PS),
    "numbers of rows and columns": ("30\t2\n" + tabbed(TIME, KERR), PS | {"signal": 1}),
    "signal first": (rows(KERR, TIME), PS),
    "shuffled": (rows(TIME[SHUFFLED], KERR[SHUFFLED]), PS),
    "backwards": (rows(TIME[::-1], KERR[::-1]), PS),
    "row numbers without a name": ("delay (ps),Kerr\n" + rows(COUNT + 1, TIME, KERR), {}),
    "SPEC, names with blanks": (
        "#F a\n#O0 delay  field  theta\n#S 1 ascan\n#P0 1 2 3\n#N 3\n#L Delay time  Monitor  Kerr angle\n"
        + rows(TIME, NOISE, KERR, separator=" "),
        PS | {"signal": "Kerr angle"},
    ),
    "comments": ("Delay\tKerr\tKerr\nps\tV\tV\n\tB = 1 T\tB = 2 T\n" + tabbed(TIME, NOISE, KERR), {"signal": "B=2T"}),
    "numbers as comments": ("Delay (ps)\tKerr\tKerr\n\t750\t751\n" + tabbed(TIME, NOISE, KERR), {"signal": "751"}),
    "fields as names": ("Delay (ps),100 mT,200 mT\n" + rows(TIME, NOISE, KERR), {"signal": "200 mT"}),
    "one field as a name": ("Delay (ps),2 T\n" + PLAIN, {}),
    "labels over pairs": ("1 T,,2 T,\nt (ps),K,t (ps),K\n" + rows(TIME + 1, NOISE, TIME, KERR), {"signal": "2 T"}),
    "empty corner": (",750,751\n" + rows(TIME, NOISE, KERR), PS | {"signal": 2}),
    "fields above a matrix": ("0,1,2,3\n" + rows(TIME, NOISE, KERR, NOISE), PS | {"signal": 2}),
    "named rows": (rows("delay (ps)", *TIME[:, None]) + rows("Kerr", *KERR[:, None]), {}),
    "three rows": (rows(*np.array([TIME, NOISE, KERR]).T), PS | {"signal": 2}),
    "padding": ("t_ps,y\n" + PLAIN + "-Inf,-Inf\nNaN,NaN\n2.6,inf\n", {}),
    "footer": ("t_ps,y\n" + PLAIN + "mean,3.2\n", {}),
    "seconds after an underscore": ("delay_s,y_V\n" + rows(TIME * 1e-12, KERR), {}),
    "a range that changes in one scan": ("t (ps),range,y\n" + rows(TIME, 1 + (abs(TIME) < 0.3), KERR), {"signal": "y"}),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text(write, form):
    text, keys = TEXTS[form]
    assert is_the_trace(qk.read_trace(write(text), **keys))


HEAD = "delay (ps),Kerr\n"
OTHER = rows(TIME, NOISE)
FIELD = "B (T),delay (ps),Kerr\n"
READINGS = np.round(1e-4 * NOISE, 6)
DOUBTS = {
    "row numbers or delays": (rows(COUNT, TIME, KERR), PS | {"signal": 2}, "column 0, column 1", {"delay": 1}),
    "swapped names": (HEAD + rows(KERR, TIME), {}, "column 0 .*, column 1", PS | {"delay": 1}),
    "too few names": (
        "t a Kerr\n" + rows(TIME, 1, NOISE, KERR, separator=" "),
        PS | {"signal": "Kerr"},
        "Give a n",
        {"signal": 3},
    ),
    "titles": (f"# B = 1 T\n{HEAD}{OTHER}# B = -2 T\n{PLAIN}", {}, "B changes", {"scan": "-2 T"}),
    "bare titles": (f"at 5 K\n{HEAD}{OTHER}at 10 K\n{HEAD}{PLAIN}", {}, "'5 K', '10 K'", {"scan": "10 K"}),
    "polarisations": (f"pol: s+\n{HEAD}{OTHER}pol: s-\n{HEAD}{PLAIN}", {}, "pol changes", {"scan": "s-"}),
    "other columns": (f"t (fs),R\n{OTHER}{HEAD}{PLAIN}", {}, "2 scans", {"scan": 1}),
    "SPEC": (f"#S 1 a\n#L t,y\n{OTHER}#S 2 a\n#L t,y\n{PLAIN}", PS, "'S 1', 'S 2'", {"scan": "2"}),
    "there and back": (
        FIELD + rows(1, TIME, NOISE) + rows(2, TIME[::-1], KERR[::-1]),
        {},
        "B changes",
        {"scan": "2 T"},
    ),
    "short scan first": (FIELD + rows(1, TIME[:4], NOISE[:4]) + rows(2, TIME, KERR), {}, "B changes", {"scan": "2 T"}),
    "field at each delay": (
        FIELD + rows([1, 2] * 30, TIME.repeat(2), np.c_[NOISE, KERR].ravel()),
        {},
        "B ch",
        {"scan": 1},
    ),
    "measured field": (
        FIELD + rows(1 + READINGS, TIME, NOISE) + rows(2 + READINGS, TIME, KERR),
        {"signal": "Kerr"},
        "B ch",
        {"scan": 1},
    ),
    "no names": (rows(1, TIME, NOISE) + rows(2, TIME, KERR), PS, "column 0 changes", {"scan": 1}),
}


@pytest.mark.parametrize("form", DOUBTS)
def test_a_doubt_is_put_to_the_user(write, form):
    text, keys, message, answer = DOUBTS[form]
    with pytest.raises(qk.InputError, match=message):
        qk.read_trace(write(text), **keys)
    assert is_the_trace(qk.read_trace(write(text), **keys | answer))


@pytest.mark.parametrize(
    "text",
    [
        f"Scan 1\n# Time: 10:15\n# T = 5.01 K\n{HEAD}{OTHER}Scan 2\n# Time: 10:25\n# T = 4.99 K\n{HEAD}{PLAIN}",
        "run,delay (ps),Kerr\n" + rows(1, TIME, NOISE) + rows(2, TIME, KERR),
        HEAD + OTHER + "\n" + PLAIN,
    ],
)
def test_repeats_are_joined_and_can_be_picked(write, text):
    trace = qk.read_trace(write(text), "Kerr")
    assert len(trace) == 60 and "2 scans" in trace.columns
    assert is_the_trace(qk.read_trace(write(text), "Kerr", scan=1))
    assert is_the_trace(qk.read_traces(write(text), "Kerr")["1"])


def test_what_is_left_out_is_counted(write):
    trace = qk.read_trace(write(HEAD + PLAIN + "2.6,\nNaN,NaN\nmean,3.2\n"))
    assert "2 of 32 rows left out" in trace.columns and "1 (line 34)" in trace.columns


def test_a_column_without_a_name_gets_a_warning(write):
    with pytest.warns(qk.QKWarning, match="line 1 has 2 names for 3 columns"):
        assert is_the_trace(qk.read_trace(write(HEAD + rows(TIME, KERR, NOISE)), "Kerr"))


def test_errors_behind_a_plus_minus(write):
    trace = qk.read_trace(write("t_ps y\n" + rows(TIME, KERR, "+/-", NOISE, separator=" ")))
    assert is_the_trace(trace) and (trace.error == NOISE).all()


def labview(samples, *data):
    settings = f"Channels\t2\nSamples\t{samples}\nX_Unit_Label\tps\tps\nX0\t7\t-0.5\nDelta_X\t1\t0.1\n"
    end = "***End_of_Header***\n"
    return f"LabVIEW Measurement\n{end}{SPECIAL}{settings}{end}X_Value\tMonitor\tKerr\tComment\n" + "".join(data)


SPECIAL = "***Start_Special***\nPacket_Notes\nX0\t3\t3\n1\t2\t3\n***End_Special***\n"


def test_labview(write):
    scan = tabbed("", NOISE, KERR)
    broken = tabbed("", NOISE[:9], KERR[:9]) + SPECIAL + tabbed("", NOISE[9:], KERR[9:])
    trace = qk.read_trace(write(labview("30\t30", broken)), "Kerr")
    assert is_the_trace(trace) and "special blocks left out: 2" in trace.columns
    assert qk.read_trace(write(labview("30\t30", scan)), "Monitor").time[0] == 7
    assert is_the_trace(qk.read_trace(write(labview("30\t30", tabbed("", NOISE, NOISE), scan)), "Kerr", scan=1))
    assert is_the_trace(qk.read_trace(write(labview("1\t1", scan)), "Kerr"))
    assert is_the_trace(qk.read_trace(write(labview("32\t30", scan, "\t1\t0\n\t1\t0\n")), "Kerr"))
    assert "30 rows where the header states 40" in qk.read_trace(write(labview("40\t40", scan)), "Kerr").columns
    with pytest.raises(qk.InputError, match=r"line 45: .*'overload'"):
        qk.read_trace(write(labview("31\t31", scan, "\t1\toverload\n")), "Kerr")


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Sample 7, cleaved"])
    for title, signal in (("1 T", NOISE), ("2 T", KERR)):
        sheet = book.create_sheet(title)
        for row in (["Averages", 10], [], [None, "Delay", "Kerr"], [None, "ps", "µrad"]):
            sheet.append(row)
        for row in zip(TIME, signal, strict=True):
            sheet.append([None, *row])
    book.save(path)
    with pytest.raises(qk.InputError, match="'1 T', '2 T'"):
        qk.read_trace(path)
    trace = qk.read_traces(path)["2 T"]
    assert is_the_trace(trace) and trace.units == "µrad" and "sheets left out as no table: 'Sheet'" in trace.columns
    book["1 T"]["C9"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(qk.InputError, match=r"sheet '1 T': line 9.*another sheet"):
        qk.read_trace(path)
    assert is_the_trace(qk.read_trace(path, scan="2 T"))


MAP = {"t_ps": TIME, "B_T": [1, 2, 3], "kerr": np.array([NOISE, KERR, NOISE])}
ARRAYS = {
    "vectors": ({"angle": KERR, "x": TIME[:, None], "gain": 3, "note": "cleaved", "fit": [1, 5]}, PS),
    "matrix": ({"data": np.c_[TIME, KERR].T}, PS),
    "structure": ({"scan": {"delay_fs": 1000 * TIME, "kerr": KERR, "monitor": NOISE}}, {"signal": "kerr"}),
    "map": (MAP, {"signal": "2 T"}),
    "groups": ({"a": {"t": TIME, "kerr": NOISE}, "b": {"t": TIME, "kerr": KERR}}, PS | {"scan": "b"}),
    "shared delays": ({"t": TIME, "a": {"kerr": NOISE}, "b": {"kerr": KERR}}, PS | {"signal": "b/kerr"}),
    "matrices": ({"a": np.c_[TIME, NOISE], "b": np.c_[TIME, KERR]}, PS | {"scan": "b"}),
    "complex": ({"delay": TIME, "z": KERR + 1j * NOISE}, PS | {"signal": "real z"}),
}


def fill(group, arrays):
    for name, item in arrays.items():
        fill(group.create_group(name), item) if isinstance(item, dict) else group.create_dataset(name, data=item)


@pytest.mark.parametrize("form", ARRAYS)
def test_arrays_in_scripts_and_in_binary_files(tmp_path, form):
    arrays, keys = ARRAYS[form]
    savemat(tmp_path / "a.mat", arrays)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        fill(file, arrays)
    for source in (arrays, tmp_path / "a.mat", tmp_path / "a.h5"):
        assert is_the_trace(qk.read_trace(source, **keys))


def test_matlab_7_3_and_attributes(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        fill(file, {"delay": TIME[None], "kerr": KERR[None], "name": COUNT[:, None], "#refs#": {"a": NOISE}})
        file["name"].attrs["MATLAB_class"] = np.bytes_("char")
        file["delay"].attrs["units"] = "ps"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert is_the_trace(qk.read_trace(path))
    with h5py.File(path, "w") as file:
        file["scan"] = np.c_[KERR, NOISE, TIME]
        file["scan"].attrs["columns"] = ["Kerr", "monitor", "delay (ps)"]
    assert is_the_trace(qk.read_trace(path, "Kerr"))
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(qk.InputError, match="cannot be opened"):
        qk.read_trace(path)


def test_objects_in_a_script():
    frame = pd.DataFrame({"Kerr": KERR, "delay (ps)": TIME, "note": "ok"})
    for source, keys in [
        (frame, {}),
        (frame.sort_values("Kerr"), {}),
        (frame.set_index("delay (ps)"), {}),
        (frame.to_records(), {}),
        (pd.Series(KERR, TIME), PS),
        (pd.DataFrame({750: NOISE, 751: KERR}, TIME), PS | {"signal": "751"}),
        (pd.DataFrame(np.c_[TIME, NOISE, KERR]), PS | {"signal": 2}),
        (np.c_[TIME, KERR], PS),
        ((list(TIME), list(KERR)), PS),
        ((qk.Quantity(1000 * TIME, "fs"), KERR), {}),
        (xr.DataArray(KERR, {"delay": ("delay", TIME, {"units": "ps"})}), {}),
    ]:
        assert is_the_trace(qk.read_trace(source, **keys))
    with pytest.raises(qk.InputError, match="'Kerr', row 0: expected a number, got 'high'"):
        qk.read_trace(frame.assign(Kerr=["high", *KERR[1:]]))
    for source in (KERR, (TIME, KERR[1:]), None, 3):
        with pytest.raises(qk.InputError, match="length"):
            qk.read_trace(source)


def test_a_scan_carries_the_field_of_its_title(tmp_path):
    rows = "".join(f"{1650 + step},{step % 3}\n" for step in range(9))
    (tmp_path / "r.csv").write_text("".join(f"# B = {field} T\nenergy (meV),R\n{rows}" for field in (1, 3)))
    assert [spectrum.field for spectrum in qk.read_spectra(tmp_path / "r.csv")] == [1, 3]
    assert qk.read_spectra(tmp_path / "r.csv", scan="B = 3 T")[0].field == 3
