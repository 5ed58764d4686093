"""Measured spectra: reading them, and getting a known sample back from them."""

from pathlib import Path

import numpy as np
import pytest

import qkframework as qk
from tests.support import command

HERE = Path(__file__).parent
FIELD = "conditions.magnetic_field.z"
GUESSES = {"mn_fraction": 0.015, "cap": "55 nm", "lifetime": "20 ps", "broadening": "0.5 meV"}


@pytest.fixture(scope="module")
def truth():
    simulation = qk.Simulation.from_file(HERE / "spectra-faraday.toml")
    return simulation.replace({"optics.broadening": "1 meV"}, level="mean-field", cutoff_shift=False)


def measured(simulation, variable="reflectivity", fields=("0 T", "1 T", "3 T"), noise=3e-4):
    """With a sloping lamp or background, and with the lines 4 meV below where the material's gap puts them."""
    clean = qk.spectra(simulation, qk.Quantity(np.linspace(1630, 1695, 260), "meV"), fields=fields)[variable]
    slope = 1 + (clean.photon_energy - 1660) / 200
    noisy = clean + np.random.default_rng(1).normal(0, noise, clean.shape)
    found = 800 * noisy * slope if variable == "reflectivity" else 3 * noisy + slope
    return found.assign_coords(photon_energy=clean.photon_energy.copy(data=clean.photon_energy - 4))


def assert_found(fitted, expected, largest_share):
    for key, value in expected.items():
        found, error = (qk.Quantity(table[key]).magnitude for table in (fitted.values, fitted.uncertainties))
        assert abs(found - value) < 4 * error < 4 * largest_share * value, key


@pytest.mark.slow
def test_reflectivity_at_several_fields_gives_the_sample(truth):
    fitted = qk.fit_spectra(truth, measured(truth), GUESSES)
    line = qk.sample(truth, qk.Quantity([0.0], "T")).line.values.flat[0]
    assert_found(fitted, {"material.mn_fraction": 0.02, "optics.cap": 40, "optics.lifetime": 10}, 0.01)
    assert fitted.values["zero_field_line"].magnitude == pytest.approx(line - 4, abs=0.02)
    assert fitted.verdict == "good" and len(fitted.parts) == 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:conditions.temperature", "ignore:fit. ")
def test_the_shape_of_a_line_gives_the_roughness():
    narrow = {"well.width": "6 nm", "material.mn_fraction": 0.01}
    simulation = qk.Simulation.from_file(HERE / "spectra-faraday.toml").replace(narrow, cutoff="10 meV", tolerance=0.03)
    simulation = simulation.including("roughness", height="0.1 nm", correlation_length="1.5 nm")
    clean = qk.spectra(simulation.at_level("sampled", seed=5), fields=["2 T"]).reflectivity[..., ::3]
    noisy = clean + np.random.default_rng(1).normal(0, 3e-4, clean.shape)
    fitted = qk.fit_spectra(simulation, noisy, {"mn_fraction": 0.013, "roughness.height": "0.06 nm"})
    assert fitted.values["plugins.roughness.height"].magnitude == pytest.approx(0.1, rel=0.05)
    assert fitted.values["material.mn_fraction"] == pytest.approx(0.01, rel=0.02)


@pytest.mark.slow
def test_absorption_says_that_it_cannot_give_the_cap(truth):
    spectra = measured(truth, "absorption", ["2 T"], noise=2e-3)
    with pytest.warns(qk.QKWarning, match="does not depend on optics.cap"):
        fitted = qk.fit_spectra(truth, spectra, {"mn_fraction": 0.026, "cap": None}, variable="absorption")
    assert_found(fitted, {"material.mn_fraction": 0.02}, 0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:fit. ")
def test_swapped_polarisations_fail(truth):
    swapped = measured(truth, fields=["2 T"]).assign_coords(polarization=["sigma-", "sigma+"])
    assert qk.fit_spectra(truth, swapped).verdict == "failed"


def test_the_command_reads_a_table_of_wavelengths(truth, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    spectra = measured(truth, fields=["2 T"])[0]
    table = np.column_stack([1239841.984 / spectra.photon_energy, *spectra])
    np.savetxt("r.csv", table, delimiter=",", header="wavelength (nm),R sigma+ 2T,R sigma- 2T", comments="")
    text = truth.replace({"material.mn_fraction": 0.03}).to_toml() + f'[sweep]\n"{FIELD}" = ["0 T", "1 T"]\n'
    Path("run.toml").write_text(text, "utf-8")
    assert command("fit-spectra", "run.toml", "r.csv", "-o", "best.toml", "--plot", "fit.png") == 0
    assert qk.Simulation.from_file("best.toml").well.material.mn_fraction == pytest.approx(0.02, abs=1e-4)
    assert "zero_field_line" in capsys.readouterr().out


ROWS = "".join(f"{1.6 + row / 1000},{row % 3},{row % 5}\n" for row in range(20))


@pytest.mark.parametrize(
    ("header", "choices", "expected"),
    [
        ("E (eV),σ+ 1.5 T,σ- 1.5 T", {}, [(1.5, "sigma+"), (1.5, "sigma-")]),
        ("E (eV),R_500mT,R_-2T", {"polarization": "sigma+"}, [(0.5, "sigma+"), (-2, "sigma+")]),
        (
            "energy,R,lamp",
            {"signal": "R", "energy_unit": "eV", "field": "1 T", "polarization": "sigma-"},
            [(1, "sigma-")],
        ),
        ("E (eV),R,lamp", {}, "say which column"),
        ("energy,R,lamp", {"signal": "R"}, "energy_unit"),
        ("E (eV),R (V),dR (mV)", {"error": "dR"}, "expected the unit of the signal, 'V', got 'mV'"),
        ("E (eV),σ+ 1 T,σ- 1 T", {"field": "2 T"}, "states 1"),
    ],
)
def test_reading(tmp_path, header, choices, expected):
    (path := tmp_path / "r.csv").write_text(f"{header}\n{ROWS}", "utf-8")
    if isinstance(expected, str):
        with pytest.raises(qk.InputError, match=expected):
            qk.read_spectra(path, **choices)
        return
    found = qk.read_spectra(path, **choices)
    assert [(one.field.item(), one.polarization.item()) for one in found] == expected
    np.testing.assert_allclose(found[0].photon_energy, 1600 + np.arange(20))


def test_reading_spectra_that_stand_below_each_other(tmp_path):
    rows = [f"{field},{750 - row / 10},{field + row % 3}" for field in (0, 2) for row in range(20)]
    (path := tmp_path / "r.csv").write_text("\n".join(["B (T),wavelength (nm),R", *rows]), "utf-8")
    assert [(one.field.item(), one.values[0]) for one in qk.read_spectra(path)] == [(0, 0), (2, 2)]


@pytest.mark.parametrize("heading", ["sigma-0.5T", "sigma- .5 T", "sigma-_0p5T", "sigma- 5e-1 T", "sigma- 5 kG"])
def test_the_field_in_a_heading_is_read_whole(heading):
    [spectrum] = qk.read_spectra({"E (meV)": np.arange(1600.0, 1620), heading: np.random.default_rng(0).random(20)})
    assert spectrum.coords["field"] == pytest.approx(0.5) and spectrum.coords["polarization"] == "sigma-"
