"""These tests reach the plugin by its name, so they pass only once it is installed."""

import numpy as np
import pytest

import qkframework as qk

NAME = "electron-hole-exchange"
WELL = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), width="10 nm")
HBAR = qk.Quantity(1, "hbar").m_as("meV * ps")


def bare(**inputs):
    return qk.Simulation(well=WELL, level="mean-field", tolerance=1e-6, stop="5 ps", **inputs)


@pytest.mark.parametrize("hole_spin", ["pinned", "dynamic"])
def test_passes_the_checks_of_the_built_in_plugins(hole_spin):
    simulation = qk.testing.small_simulation(hole_spin=hole_spin)
    qk.testing.check_plugin(NAME, simulation=simulation, bright_dark_splitting="0.5 meV", linear_splitting="0.3 meV")


def test_it_acts_only_when_named():
    assert NAME not in qk.testing.small_simulation().interactions


def test_circular_polarisation_beats_at_the_linear_splitting():
    simulation = bare(interactions=[], initial=qk.ThermalExcitons(temperature="5 K"))
    result = simulation.including(NAME, bright_dark_splitting="1 meV", linear_splitting="2 rad/ps").run()
    np.testing.assert_allclose(result.hole_spin.sel(axis="z"), -1.5 * np.cos(2 * result.time), atol=1e-5)


def test_a_transverse_electron_spin_turns_at_the_bright_dark_splitting():
    """The hole's spin is -3/2, so spin up is bright and lies higher: the spin turns from x to y."""
    simulation = bare(interactions=[], initial=qk.ThermalExcitons(temperature="5 K", electron_spin="x"))
    result = simulation.including(NAME, bright_dark_splitting="0.7 meV").run()
    np.testing.assert_allclose(result.electron_spin.sel(axis="y"), np.sin(0.7 * result.time / HBAR) / 2, atol=1e-5)


def test_x_light_finds_the_upper_state_and_y_light_the_lower():
    def line(polarization):
        simulation = bare(
            interactions=["light-matter"], pulses=[qk.GaussianPulse(fwhm="1 ps", polarization=polarization)]
        )
        return simulation.including(NAME, bright_dark_splitting="0 meV", linear_splitting="0.3 meV").run().frame_energy

    assert float(line("x") - line("y")) == pytest.approx(0.3)


def test_a_run_file_sets_the_parameters_and_the_result_records_them(tmp_path):
    (tmp_path / "run.toml").write_text(f"""
        material = {{ name = "CdMnTe", mn_fraction = 0.05 }}
        well.width = "10 nm"
        pulses = [{{ fwhm = "100 fs" }}]
        model = {{ level = "markov", interactions = ["sd", "light-matter", "{NAME}"] }}
        output.stop = "1 ps"
        plugins.{NAME}.bright_dark_splitting = "200 ueV"
    """)
    result = qk.Simulation.from_file(tmp_path / "run.toml").run()
    assert 'bright_dark_splitting = "0.2 meV"' in result.attrs["input"]
    assert "qk-electron-hole-exchange 0.1.0" in result.attrs["plugin_versions"]
