"""Spectra: against closed forms and a reference, with the cutoff, and as a command."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.special import voigt_profile

import qkframework as qk
from qkframework.analysis.line_widths import line_widths
from tests.support import Giving, command

HERE = Path(__file__).parent
HBAR, HBAR_C = 0.6582119569, 197326.9804
NO_WIDTH = pytest.mark.filterwarnings("ignore:model.level. .* has only the width that was put in")
pytestmark = pytest.mark.filterwarnings("ignore:conditions.temperature. the impurity spins are split")


def meV(*arguments):
    return qk.Quantity(np.linspace(*arguments), "meV")


@pytest.fixture(scope="module")
def faraday():
    return qk.Simulation.from_file(HERE / "spectra-faraday.toml")


@pytest.fixture(scope="module")
def lorentzian(faraday):
    return faraday.replace(level="mean-field", cutoff_shift=False)


@pytest.mark.parametrize("cap", [0, 40, 95])
def test_a_lorentzian_line_under_a_cap(lorentzian, cap):
    """The sheet's own reflection, summed over its round trips to the surface."""
    simulation = lorentzian.replace({"optics.cap": f"{cap} nm"}).including("line-width", fwhm="0.4 meV")
    found = qk.spectra(simulation, meV(1635, 1690, 221))
    energies, lines = found.photon_energy.values, qk.sample(simulation, qk.Quantity([2.0], "T")).line.values.ravel()
    radiative, surface, trip = HBAR / 20, -0.5, np.exp(2j * 3 * energies * cap / HBAR_C)
    sheet = 1j * radiative / (lines[:, None] - energies - 1j * (0.5 + radiative))
    plus, minus = (surface + sheet * trip) / (1 + surface * sheet * trip)
    np.testing.assert_allclose(found.reflectivity, np.abs([plus, minus]) ** 2, atol=1e-8)
    np.testing.assert_allclose(found.absorption, 0.5 / np.pi / ((lines[:, None] - energies) ** 2 + 0.25), atol=1e-7)
    rotation = 1e6 * (plus.conj() * minus).imag / (abs(plus) ** 2 + abs(minus) ** 2)
    np.testing.assert_allclose(found.kerr_rotation, rotation, atol=0.01)


@NO_WIDTH
@pytest.mark.parametrize(
    "level", ["markov", "quantum-kinetic", pytest.param("full", marks=pytest.mark.slow), "sampled"]
)
def test_the_area_of_the_absorption_is_one(faraday, level):
    simulation = faraday.replace({"optics.broadening": "1 meV"}, level=level, cutoff="10 meV", tolerance=0.05)
    # Evenly spread in the angle of a Lorentzian, so that its far tails count too.
    energies = 1662 + 20 * np.tan(np.linspace(-1.558, 1.558, 1500))
    with pytest.warns(qk.QKWarning, match="numerics.cutoff_shift"):
        found = qk.spectra(simulation, qk.Quantity(energies, "meV"), cutoff_shift=level == "markov")
    np.testing.assert_allclose(found.absorption.integrate("photon_energy"), 1, atol=0.01)


@pytest.mark.filterwarnings("ignore:.*outside the plausible range")
def test_an_exciton_that_cannot_move_has_a_gaussian_line():
    """The variance is that of the potential which the wave function averages."""
    material = qk.material("CdMnTe", mn_fraction=0.02, hole_mass="1000 m_e", j0_hole="0 meV nm^3")
    optics = {"refractive_index": 3, "lifetime": "10 ps", "cap": "0 nm", "broadening": "0.2 meV"}
    simulation = qk.Simulation(qk.QuantumWell(material, "10 nm"), optics=optics, level="sampled", cutoff="0.1 meV")
    found = qk.spectra(simulation, interactions=["nonmagnetic", "light-matter"], tolerance=0.03).isel(polarization=0)
    radius = np.linspace(0, 80, 4001)
    wave = qk.Excitons(simulation.well).wave_function(qk.Quantity(radius, "nm"), "1s").magnitude
    variance = 0.02 * 4 / 0.648**3 * 1.5 / 10 * 110**2 * np.trapezoid(2 * np.pi * radius * wave**4, radius)
    line = qk.spectra(simulation.replace(level="mean-field", interactions=["light-matter"]))
    expected = voigt_profile(found.photon_energy - line_widths(line).peak[0], np.sqrt(variance), 0.2)
    assert abs(found.absorption - expected).max() < 0.05 * expected.max()
    assert 2 * found.absorption_error.max() <= 0.031 * found.absorption.max()
    assert "no excited states" in found.contents


@pytest.mark.slow
def test_the_reference_in_a_field_along_z(faraday):
    energies, *columns = np.loadtxt(HERE / "spectra-faraday.csv", delimiter=",", skiprows=2).T
    found = qk.spectra(faraday, qk.Quantity(energies, "meV"))
    curves = [found[name][place] for place in (0, 1) for name in ("absorption", "reflectivity")]
    for curve, expected in zip(curves, columns, strict=True):
        np.testing.assert_allclose(curve, expected, atol=0.07 * np.ptp(expected))
    assert (2 * found.absorption_error.max("photon_energy") < 0.0102 * found.absorption.max("photon_energy")).all()


@NO_WIDTH
@pytest.mark.parametrize(
    ("level", "field", "lines"),
    [
        ("quantum-kinetic", "0 T", [0, 1]),
        ("quantum-kinetic", "2 T", [0]),
        # It moves by 0.13 meV. Second order leaves the band unshifted, so the shift overshoots for a broad line.
        pytest.param("quantum-kinetic", "2 T", [1], marks=pytest.mark.xfail(raises=AssertionError, strict=True)),
        pytest.param("sampled", "2 T", [0, 1], marks=pytest.mark.slow),
    ],
)
def test_the_shift_keeps_a_line_in_place_as_the_cutoff_changes(faraday, level, field, lines):
    def peaks(cutoff, **inputs):
        return line_widths(qk.spectra(simulation, cutoff=cutoff, **inputs)).peak

    simulation = faraday.replace({"conditions.magnetic_field.z": field}, level=level, tolerance=0.02)
    low, high = peaks("20 meV"), peaks("80 meV")
    assert (abs(low - high)[lines] < 0.1).all()
    with pytest.warns(qk.QKWarning, match="cutoff_shift: it is off"):
        assert (peaks("20 meV", cutoff_shift=False) - low).min() > 0.25


@NO_WIDTH
def test_roughness_and_barriers_lower_and_move_the_line(faraday):
    barrier = {"name": "CdMnTe", "mn_fraction": 0.2, "valence_share": 0.3}
    simulation = faraday.replace(
        {"barrier": barrier, "well.width": "4 nm"}, level="quantum-kinetic", magnetic_field=["0 T"] * 3
    )
    rough = simulation.including("roughness", height="0.3 nm", correlation_length="1 nm")
    smooth, rough = (line_widths(qk.spectra(own)).peak[0] for own in (simulation, rough))
    assert rough + 0.02 < smooth < qk.sample(simulation, qk.Quantity([0.0], "T")).line.values.flat[0]


def test_a_sweep_over_the_field_and_wavelengths(lorentzian, tmp_path):
    wavelengths = qk.Quantity(np.linspace(738, 756, 50), "nm")
    found = qk.spectra(lorentzian, wavelength=wavelengths, fields=["-2 T", "2 T"])
    alone = qk.spectra(lorentzian, wavelengths.to("meV", "spectroscopy"))
    np.testing.assert_allclose(found.reflectivity[1], alone.reflectivity, atol=1e-6)
    np.testing.assert_allclose(found.kerr_rotation[0], -found.kerr_rotation[1], atol=1e-3)
    qk.save(found, tmp_path / "spectra.nc")
    xr.testing.assert_equal(qk.load(tmp_path / "spectra.nc"), found)
    assert len(qk.plot.spectra(found).axes[1].lines) == 4
    assert qk.plot.spectrum(found.reflectivity).get_xlabel() == "wavelength (nm)"
    pyplot.close("all")


def test_a_line_that_is_not_resolved_has_no_width(lorentzian):
    assert line_widths(qk.spectra(lorentzian, meV(1640, 1680, 30))).fwhm.isnull().all()


def test_fields_replace_those_of_a_file(lorentzian, tmp_path):
    swept = '[sweep]\n"conditions.magnetic_field.z" = ["0 T", "1 T"]\n"optics.cap" = ["9 nm", "50 nm"]\n'
    (tmp_path / "run.toml").write_text(lorentzian.to_toml() + swept, "utf-8")
    assert qk.spectra(tmp_path / "run.toml", meV(1640, 1680, 5), fields=["2 T"]).kerr_rotation.shape == (1, 2, 5)


def test_a_hamiltonian_that_mixes_the_polarisations_splits_each_line(lorentzian):
    def mixing(context):
        pair = np.outer(context.spins.ket(0.5, -1.5), context.spins.ket(-0.5, 1.5))
        return [qk.CarrierHamiltonian(qk.Quantity(2 * (pair + pair.T), "meV"))]

    simulation = lorentzian.replace(magnetic_field=["0 T"] * 3)
    line = qk.sample(simulation).line.values.flat[0]
    found = qk.spectra(simulation.including(Giving(mixing)), meV(line - 2, line + 2, 2))
    np.testing.assert_allclose(found.absorption, (0.3 / 0.09 + 0.3 / 16.09) / (2 * np.pi), rtol=1e-5)


def test_the_command(lorentzian, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("run.toml").write_text(lorentzian.to_toml(), "utf-8")
    between = "--between", "738 nm", "756 nm", "--points", 2000
    assert (
        command("spectra", "run.toml", "--field", "0 T", "--field", "2 T", *between, "-o", "s.nc", "--csv", "s.csv")
        == 0
    )
    assert capsys.readouterr().out.count(" 0.60") == 4  # the full widths
    assert "reflectivity:sigma+ (1)" in Path("s.csv").read_text("utf-8").splitlines()[0]
    assert command("plot", "s.nc") == 0 and Path("s.png").exists()
    assert command("run", "run.toml") == 0 and "reflectivity" in qk.load("run.nc")


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"optics": None}, "optics: missing"),
        ({"photon_energy": [1650, 1660]}, "photon_energy"),
        ({"photon_energy": meV(1650, 1660, 3), "wavelength": qk.Quantity([750], "nm")}, "takes the place of"),
        ({"level": "sampled", "exciton_states": ["1s", "2s"]}, "1s alone"),
        ({"particle": "electron"}, "free electrons"),
        (
            {
                "level": "sampled",
                "optics": qk.Optics(refractive_index=3, lifetime="9 ps", cap="0 nm", broadening="0 meV"),
            },
            "0.005 meV",
        ),
    ],
)
def test_refusals(lorentzian, inputs, message):
    with pytest.raises(qk.InputError, match=message):
        qk.spectra(lorentzian, **inputs)


@pytest.fixture(scope="module")
def dilute():
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.01), "10 nm")
    return qk.Simulation(well, [qk.GaussianPulse(field_fwhm="100 fs")], cutoff="20 meV")


def test_absorption_names_the_level_that_gives_a_width(dilute):
    with pytest.warns(qk.QKWarning, match="Use the level 'sampled'"):
        found = qk.absorption(dilute, photon_energy=meV(1640, 1660, 11), cutoff_shift=True)
    assert qk.plot.spectrum(found).get_xlabel() == "photon energy (meV)"
    pyplot.close("all")


def test_absorption_is_that_at_the_centre_of_the_pulse(dilute):
    def shifted_early(context):
        matrix = qk.Quantity(3 * context.spins.identity, "meV")
        times = {"window": qk.Quantity([-20, 20], "ps"), "time_scale": qk.Quantity(1, "ps")}
        return [qk.TimeDependentHamiltonian(matrix=matrix, envelope=np.ones_like, **times)]

    simulation = dilute.at_level("mean-field").including(Giving(shifted_early))
    for centre, line in (("0 ps", 3), ("25 ps", 0)):
        found = qk.absorption(simulation.replace({"pulses.0.center": centre}), meV(-5, 5, 41), "1 meV")
        np.testing.assert_allclose(found, 1 / np.pi / ((found.detuning - line) ** 2 + 1), atol=2e-3)


@pytest.mark.slow
def test_absorption_with_relaxation_holds_its_tolerance(dilute):
    """Jumps of the hole damp the coherence at a quarter of their rate, as a broadening does."""
    simulation = dilute.replace(level="sampled", tolerance=0.01)
    relaxing = simulation.including("spin-relaxation", hole_time="1 ps").at_level("sampled", seed=1)
    found = qk.absorption(relaxing, meV(-6, 6, 121), "0.2 meV")
    expected = qk.absorption(simulation, meV(-6, 6, 121), f"{0.2 + HBAR / 4} meV")
    assert 2 * found.error.max() < 0.0102 * found.max()
    assert abs(found - expected).max() < 0.02 * expected.max()


def test_the_reflectivity_example_can_be_described_and_sampled(tmp_path, capsys):
    assert command("init", tmp_path / "r.toml", "--experiment", "reflectivity") == 0
    assert command("describe", tmp_path / "r.toml") == command("sample", tmp_path / "r.toml") == 0
    assert "gives spectra" in capsys.readouterr().out


def test_the_width_of_a_line_does_not_depend_on_the_energies(lorentzian):
    assert line_widths(qk.spectra(lorentzian)).fwhm.values == pytest.approx(0.6, rel=3e-3)


@pytest.mark.parametrize(("key", "value"), [("refractive_index", 9), ("lifetime", "10 fs"), ("cap", "40 um")])
def test_implausible_optics_get_a_warning(lorentzian, key, value):
    with pytest.warns(qk.QKWarning, match=f"optics.{key}: .* plausible range"):
        qk.spectra(lorentzian.replace({f"optics.{key}": value}))


def test_a_choice_of_variables_is_refused(faraday):
    with pytest.raises(qk.InputError, match=r"^variables: "):
        qk.spectra(faraday, variables=["absorption"])
