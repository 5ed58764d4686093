"""Material files and objects, and the pairing of impurities."""

import re

import numpy as np
import pytest
from scipy import constants
from typer.testing import CliRunner

import qkframework as qk
import qkframework.cli.plugins
from qkframework.cli.app import app


def problem(material, field="0 T", **inputs):
    well, pulse = qk.QuantumWell(material, "10 nm"), qk.GaussianPulse(fwhm="100 fs")
    simulation = qk.Simulation(
        well=well, pulses=[pulse], magnetic_field=["0 T", "0 T", field], level="markov", **inputs
    )
    return simulation.plan("1 ps").problem


def impurity_spin(found):
    return np.trace(found.impurity_state @ found.spins.impurity[2]).real


def brillouin(spin, field, temperature):
    """⟨S_z⟩ of a free spin with g = 2."""
    y = 2 * constants.value("Bohr magneton") * field / (constants.k * temperature)
    return -((spin + 0.5) / np.tanh((spin + 0.5) * y) - 0.5 / np.tanh(y / 2))


def test_a_file_extends_another_and_depends_on_the_mn_fraction(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/first.toml").write_text('Extends = "cdmnte"\npermittivity = { formula = "10 - 4*x^2" }')
    (tmp_path / "second.toml").write_text('extends = "base/first.toml"\nhole_mass = { value = 0.6, unit = "m0" }')
    found = qk.material(tmp_path / "second.toml", "50 %", kappa=1)
    assert (found.name, found["permittivity"], found["hole_mass"].m, found["kappa"]) == ("second", 9, 0.6, 1)
    assert found["j_sd"] == qk.Quantity(-15, "meV nm^3")
    assert "table 1" in found.source("j_sd")
    assert found.source("hole_mass") is found.source("kappa") is None  # a changed value does not inherit its source


def test_an_object_extends_another():
    base = qk.material("CdMnTe", 0.02, pairing=True, kappa=1)
    varied = qk.material(base, mn_g=1.9)
    assert (varied.mn_fraction, varied.pairing, varied["kappa"], varied["mn_g"]) == (0.02, True, 1, 1.9)
    defined = qk.material("mine", 0.1, definition={"extends": base, "permittivity": 7})
    assert (defined["kappa"], defined["permittivity"]) == (1, 7)
    assert defined["band_gap"].m_as("eV") == pytest.approx(1.606 + 0.1587)


def test_couplings_as_the_literature_gives_them():
    """N0α = 0.22 eV and N0β = -0.88 eV shift the σ- exciton by -x ⟨S_z⟩ (N0α - N0β)/2, here upwards."""
    material = qk.material("CdMnTe", 0.01, n0_alpha="0.22 eV", n0_beta="-0.88 eV", electron_g=0, kappa=0)
    assert "j_sd" not in material
    found = problem(material, "2 T", interactions=["sd", "pd", "zeeman", "light-matter"])
    assert found.frame_energy == pytest.approx(-0.01 * brillouin(2.5, 2, 2) * 1100 / 2)
    assert "n0_alpha" not in qk.material(material, j_sd="-15 meV nm^3")


@pytest.mark.parametrize("spin", [0.5, 1.5, 3.5])
def test_the_impurity_spin_is_a_parameter(spin):
    found = problem(qk.material("CdMnTe", 0.01, impurity_spin=spin), "1 T")
    assert impurity_spin(found) == pytest.approx(brillouin(spin, 1, 2))


def test_pairing_gives_the_modified_brillouin_function():
    x = 0.05
    effective = (2488 - 57880 * x**2 / (1 + 152.7 * x**2) - 20760 * x / (1 + 8.083 * x)) / 1100
    found = problem(qk.material("CdMnTe", x, pairing=True), "1 T")
    assert impurity_spin(found) == pytest.approx(effective / 2.5 * brillouin(2.5, 1, 2 + 40.7 * x / (1 + 4.6 * x)))


@pytest.mark.parametrize(("interaction", "equivalent_fraction"), [("sd", 0.02), ("nonmagnetic", 0.05)])
def test_paired_impurities_scatter_but_flip_no_spin(interaction, equivalent_fraction):
    def run(material):
        well, pulse = qk.QuantumWell(material, "10 nm"), qk.GaussianPulse(fwhm="100 fs")
        simulation = qk.Simulation(well=well, pulses=[pulse], interactions=[interaction, "light-matter"])
        return simulation.run("2 ps", cutoff="10 meV", tolerance=1e-6)

    paired = run(qk.material("CdMnTe", 0.05, pairing=True, effective_spin=1))
    free = run(qk.material("CdMnTe", equivalent_fraction))
    for name in ("electron_spin", "kinetic_energy"):
        np.testing.assert_allclose(paired[name], free[name], atol=1e-5)


def test_the_pairing_fit_is_for_dilute_alloys():
    with pytest.warns(qk.QKWarning, match="a fit up to mn_fraction = 0.1"):
        problem(qk.material("CdMnTe", 0.2, pairing=True))
    with pytest.raises(qk.InputError, match=r"material\.effective_spin"):
        problem(qk.material("CdMnTe", 0.7, pairing=True))
    with pytest.raises(qk.InputError, match=r"material\.effective_spin: .*no such value"):
        problem(qk.material("ZnMnSe", 0.05, pairing=True))
    assert problem(qk.material("CdMnTe", 0.7)).impurity_state.shape == (6, 6)  # no pairing, and no warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "mine.toml"', "extends: mine extends itself"),
        ('extends = "Mine"', "extends: mine extends itself"),
        ('extends = "other.toml"', "extends: mine extends itself"),
        ('extends = "lost.toml"', "extends: cannot read"),
        ('extends = "CdTe"', "extends: unknown material 'CdTe'. Did you mean 'CdMnTe'"),
        ("permitivity = 10", r"permitivity: unknown key. Did you mean 'permittivity'\? \(in mine.toml\)"),
        ("j_sd = -15", "j_sd: -15 has no unit"),
        ('j_sd = "1 meV nm^3"\nn0_alpha = "1 eV"', "n0_alpha: this is another form of j_sd"),
        ("impurity_spin = 1.2", "impurity_spin: expected a multiple of 1/2"),
        ('kappa = { formula = "9**9**9" }', "kappa.formula: .*no finite value"),
        ('kappa = { source = "me" }', "kappa: expected either"),
        ('hole_mass = { formula = "-x", unit = "m_e" }', "hole_mass: expected at least"),
        ("format_version = 2\nnew_key = 1", "format_version: .*Upgrade"),
        ("", "name: mine.toml is empty"),
    ],
)
def test_bad_material_files(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    (tmp_path / "other.toml").write_text('extends = "mine.toml"')
    with pytest.raises(qk.InputError, match=f"^material.{message}"):
        qk.material(tmp_path / "mine.toml", 0.05)


def test_the_command_prints_values_units_and_sources():
    def printed(*arguments):
        return CliRunner().invoke(app, ["materials", *arguments], catch_exceptions=False).output

    assert re.search(r"CdMnTe.*\nZnMnSe.*1 of them unsourced", printed())
    assert re.search(r"j_sd +-12 meV nm\^3 +arXiv:1703.04435", printed("znmnse"))
    assert re.findall(r"(\w+) .*UNSOURCED", printed("ZnMnSe")) == ["electron_g"]
    assert "1.606 + 1.587*x" in printed("CdMnTe")
    assert re.search(r"band_gap +1.7647 eV", printed("CdMnTe", "--mn-fraction", "10 %"))
