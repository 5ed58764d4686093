"""Finite barriers, the inputs of a laboratory, and what a sample is before any dynamics."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import qkframework as qk
from qkplugins import sd
from tests.support import command, tiny

REFERENCE = Path(__file__).parents[1] / "reference"
BARRIER = {"name": "CdMnTe", "mn_fraction": 0, "band_gap": "2 eV", "valence_share": 0.3}


@pytest.mark.parametrize(
    ("width", "electron", "hole", "binding"),
    [(2, 131.36, 39.62, 10.41), (5, 69.15, 13.19, 10.80), (10, 29.43, 4.40, 9.48), (20, 9.97, 1.28, 7.54)],
)
def test_subbands_equal_those_of_the_qwwad_code(width, electron, hole, binding):
    values = {"electron_mass": "0.067 m_e", "hole_mass": "0.62 m_e", "hole_mass_z": "0.62 m_e", "permittivity": 13.18}
    well = qk.material("CdMnTe", 0, band_gap="1.426 eV", **values)
    barrier = qk.material(well, band_gap="1.6754 eV", valence_share=0.33)
    found = qk.sample(qk.QuantumWell(well, f"{width} nm", barrier=barrier), "0 T")
    np.testing.assert_allclose(found.subband_energy, [electron, hole], rtol=2e-3, atol=0.005)
    assert found.binding_energy == pytest.approx(binding, abs=0.01)


def test_the_references_have_their_stated_lines_and_shares():
    assert qk.sample(qk.Simulation.from_file(REFERENCE / "barriers.toml")).zero_field_line == pytest.approx(
        1675.244, abs=2e-3
    )
    found = qk.sample(qk.Simulation.from_file(REFERENCE / "magnetic-barriers.toml"), "0.4 T")
    np.testing.assert_allclose(found.barrier_share, [0.342, 0.192], atol=5e-4)


@pytest.mark.filterwarnings("ignore:.*outside the plausible range")
def test_very_high_barriers_are_infinite_ones():
    high = tiny().replace({"barrier": BARRIER | {"band_gap": "1e8 eV"}}).run()
    assert abs(high.electron_spin - tiny().run().electron_spin).max() < 1e-4


def test_the_giant_zeeman_splitting_follows_brillouin():
    found = qk.sample(tiny(), ["0.5 T", "3 T"], ["2 K", "20 K"])
    y = 2 * 0.0578838 * found.field / (0.0861733 * found.temperature)
    spin = 3 / np.tanh(3 * y) - 0.5 / np.tanh(y / 2)
    expected = -(15 + 60) * 4 * 0.05 / 0.648**3 * spin + 0.0578838 * found.field * (1.64 - 6 * 0.64)
    np.testing.assert_allclose(found.splitting, expected, rtol=1e-5)


def test_a_pulse_as_a_laboratory_states_it_is_the_same_pulse():
    line = qk.sample(tiny(), "0 T").zero_field_line.item()
    fluence = qk.Quantity(1e10 * (line + 2) / 0.05, "meV/cm^2")
    stated = qk.GaussianPulse(
        bandwidth="18.25 meV", wavelength=f"{1239841.98 / (line + 2)} nm", fluence=fluence, absorbed_share="5 %"
    )
    found, expected = (
        tiny(pulses=[pulse]).run() for pulse in (stated, qk.GaussianPulse(fwhm="100 fs", detuning="2 meV"))
    )
    assert abs(found.population - expected.population).max() < 1e-4
    assert found.excitation_density == pytest.approx(1e10) and found.photon_energy == pytest.approx(line + 2)
    spectrum = qk.absorption(
        tiny(level="mean-field"), photon_energy=qk.Quantity(np.arange(1680, 1720, 0.05), "meV"), broadening="1 meV"
    )
    assert spectrum.idxmax() == pytest.approx(line, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"barrier": BARRIER | {"band_gap": "1.6 eV"}}, "barrier.band_gap: expected more than the well's"),
        ({"barrier": {"name": "CdMgTe", "alloy_fraction": 0.2}}, "barrier.valence_share: missing"),
        ({"pulses.0": {"fwhm": "1 ps", "detuning": "1 meV", "wavelength": "750 nm"}}, "takes the place of detuning"),
        ({"material.definition.band_gap": None, "pulses.0.wavelength": "750 nm"}, "material.band_gap: this run needs"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(qk.InputError, match=message):
        tiny().replace(changes).plan()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"barrier": BARRIER | {"band_gap": "1.75 eV"}}, "hole's offset .* not large against the binding energy"),
        ({"barrier": BARRIER, "magnetic_field": ["0 T", "0 T", "3 T"], "cutoff": "40 meV"}, "exchange shifts the hole"),
        ({"pulses.0.wavelength": "800 nm"}, "misses every line"),
        ({"material.name": "ZnMnTe"}, "material.electron_mass.*unsourced"),
        ({"barrier": BARRIER | {"j_sd": "1 meV nm^3"}}, "barrier.j_sd: set, but nothing"),
    ],
)
def test_doubtful_input_is_warned_of(changes, message):
    with pytest.warns(qk.QKWarning, match=message):
        tiny().replace(changes).plan()


def test_roughness_does_not_interfere_with_the_alloy():
    """At short times the excitons gain the sum of the kinetic energies that each kind of disorder gives."""
    alloy = tiny(stop="0.3 ps").replace({"material.mn_fraction": 0.001})
    both = alloy.including("roughness", height="0.05 nm", correlation_length="2 nm")
    energies = [run.run().kinetic_energy[-1] for run in (alloy, both.replace({"material.mn_fraction": 0}), both)]
    assert energies[1] > 0.005 * energies[0] and energies[2] - energies[0] == pytest.approx(
        energies[1].item(), rel=0.05
    )


def test_mg_scatters_as_nonmagnetic_impurities_do_times_one_minus_its_share():
    barrier = {
        "name": "CdMgTe",
        "alloy_fraction": 0.2,
        "valence_share": 0.3,
        "band_gap": "2 eV",
        "alloy_gap_slope": "2 eV",
    }
    alloy = tiny(interactions=["alloy", "light-matter"]).replace({"barrier": barrier, "material.mn_fraction": 0})
    volume = 0.648**3 / 4
    couplings = {"material.j0_electron": f"{1400 * volume} meV nm^3", "material.j0_hole": f"{600 * volume} meV nm^3"}
    sites = tiny(interactions=["nonmagnetic", "light-matter"])
    sites = sites.replace({"barrier": BARRIER | {"mn_fraction": 0.2 * 0.8}, "material.mn_fraction": 0} | couplings)
    np.testing.assert_allclose(alloy.run().kinetic_energy, sites.run().kinetic_energy, atol=1e-8)


@pytest.mark.slow
def test_lines_give_the_content_and_the_temperature(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = qk.sample(tiny().replace({"material.mn_fraction": 0.02}), qk.Quantity(np.linspace(0, 4, 7), "T"), "4 K")
    lines = truth.line.values[:, 0] + 7 + np.random.default_rng(0).normal(0, 0.05, (7, 2))
    np.savetxt(
        "lines.csv", np.c_[truth.field, 1239841.98 / lines], delimiter=",", header="B (T),sigma+ (nm),sigma- (nm)"
    )
    fitted = qk.fit_lines(tiny(), "lines.csv", ["mn_fraction", "temperature"])
    found = [qk.Quantity(value).magnitude for value in fitted.values.values()]
    assert found == pytest.approx([0.02, 4, truth.zero_field_line.item() + 7], rel=0.02) and fitted.described
    Path("run.toml").write_text(tiny().to_toml(), "utf-8")
    assert (
        command(
            "sample",
            "run.toml",
            "--fit",
            "lines.csv",
            "--vary",
            "mn_fraction",
            "--vary",
            "temperature",
            "--plot",
            "fit.png",
        )
        == 0
    )
    assert command("sample", "run.toml", "--plot", "sample.png") == 0 and Path("sample.png").exists()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda simulation: pickle.loads(pickle.dumps(simulation))])
def test_a_simulation_can_be_copied_and_pickled(duplicate):
    simulation = tiny(extensions=[sd]).replace({"barrier": BARRIER, "material.impurity_spin": "5/2"})
    assert duplicate(simulation).to_toml() == simulation.to_toml()
    assert len(repr(simulation.plan())) < 200


def test_one_component_can_be_exported(tmp_path):
    qk.to_csv(tiny().run(), tmp_path / "spin.csv", "electron_spin:z")
    assert (tmp_path / "spin.csv").read_text("utf-8").startswith("time (ps),electron_spin:z (1)\n")
