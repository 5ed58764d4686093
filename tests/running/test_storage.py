import csv
import errno
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import qkframework as qk
from tests.support import SAMPLES, tiny


@pytest.fixture(scope="module")
def result():
    return tiny(correlation_energies=True).run()


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_result_comes_back_whole_with_load_and_with_plain_xarray(result, tmp_path):
    qk.save(result, tmp_path / "r.nc")
    xr.testing.assert_identical(qk.load(tmp_path / "r.nc"), result)
    with xr.open_dataset(tmp_path / "r.nc") as plain:
        xr.testing.assert_identical(plain, result)
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in plain.variables.values())


def test_a_loaded_result_repeats_its_run_and_can_replace_its_own_file(result, tmp_path):
    qk.save(result, tmp_path / "r.nc")
    loaded = qk.load(tmp_path / "r.nc")
    xr.testing.assert_identical(qk.Simulation.from_result(loaded).run(), result)
    qk.save(loaded.isel(time=slice(3)), tmp_path / "r.nc", overwrite=True)
    assert qk.load(tmp_path / "r.nc").sizes["time"] == 3


def test_the_results_page_names_every_variable_and_attribute(result):
    page = (Path(__file__).parents[2] / "docs/results.md").read_text(encoding="utf-8")
    assert [name for name in [*result.variables, *result.attrs] if f"`{name}`" not in page] == []


@pytest.mark.parametrize("write", [qk.save, qk.to_csv])
def test_nothing_is_overwritten_unasked(write, result, tmp_path):
    (tmp_path / "old").write_text("precious")
    with pytest.raises(qk.InputError, match="overwrite=True"):
        write(result, tmp_path / "old")
    with pytest.raises(qk.InputError, match="is a folder"):
        write(result, tmp_path, overwrite=True)
    assert (tmp_path / "old").read_text("utf-8") == "precious"


@pytest.mark.parametrize("write", [qk.save, qk.to_csv])
def test_a_full_disk_leaves_the_earlier_file_whole(write, result, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "old").write_text("precious")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(qk.QKError, match="No space left"):
        write(result, tmp_path / "old", overwrite=True)
    assert {file.name: file.read_text("utf-8") for file in tmp_path.iterdir()} == {"old": "precious"}


def test_replacing_a_file_keeps_its_links_and_permissions(result, tmp_path):
    (tmp_path / "real.nc").touch(mode=0o600)
    (tmp_path / "link.nc").symlink_to("real.nc")
    qk.save(result, tmp_path / "link.nc", overwrite=True)
    assert (tmp_path / "link.nc").is_symlink()
    assert (tmp_path / "real.nc").stat().st_mode & 0o777 == 0o600
    assert "population" in qk.load(tmp_path / "real.nc")


def test_files_that_are_no_readable_result_are_refused(result, tmp_path):
    qk.save(result.assign_attrs(format_version=2), tmp_path / "newer.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:3000])
    (tmp_path / "text.nc").write_text("time,population")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    expected = {
        "newer": "format_version: .* version 2.*Upgrade",
        "cut": "damaged",
        "text": "not a NetCDF",
        "foreign": "no format_version",
        "absent": "No such file",
    }
    for name, message in expected.items():
        with pytest.raises(qk.InputError, match=message):
            qk.load(tmp_path / f"{name}.nc")


def test_the_stored_version_1_result_and_sweep_open():
    single, swept = qk.load(SAMPLES / "result-1.nc"), qk.load(SAMPLES / "sweep-1.nc")
    assert single.attrs["format_version"] == swept.attrs["format_version"] == 1
    for stored in (single, swept.sel({"well.width": 5})):
        again = qk.Simulation.from_result(stored).run()
        np.testing.assert_allclose(again.electron_spin, stored.electron_spin, atol=1e-3)


def test_csv_holds_every_digit_with_units_in_the_header(result, tmp_path):
    qk.to_csv(result, tmp_path / "r.csv")
    table = rows(tmp_path / "r.csv")
    assert next(iter(table[0])) == "time (ps)"
    assert all(header.endswith(")") for header in table[0])
    for header, values in {
        "time (ps)": result.time,
        "electron_spin:z (1)": result.electron_spin.sel(axis="z"),
        "correlation_energy:pd (meV)": result.correlation_energy.sel(interaction="pd"),
    }.items():
        assert [float(row[header]) for row in table] == values.values.tolist()


def test_a_numeric_axis_adds_rows(result, tmp_path):
    qk.to_csv(result, tmp_path / "r.csv", "distribution")
    table = rows(tmp_path / "r.csv")
    assert list(table[0]) == ["time (ps)", "energy (meV)", "distribution:1s (1/meV)"]
    assert [float(row["distribution:1s (1/meV)"]) for row in table] == result.distribution.values.ravel().tolist()
    with pytest.raises(qk.InputError, match="Did you mean 'population'"):
        qk.to_csv(result, tmp_path / "other.csv", ["populaton"])


def test_text_in_csv_is_no_formula_and_numbers_keep_their_sign(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "\t=x", 'a,"b"']
    qk.to_csv(xr.DataArray(-np.ones(6), {"material.name": names}, name="=rate"), tmp_path / "r.csv")
    table = rows(tmp_path / "r.csv")
    assert [row["material.name"] for row in table] == ["'=1+1", "'+x", "'-x", "'@x", "'=x", 'a,"b"']
    assert {row["'=rate"] for row in table} == {"-1.0"}
