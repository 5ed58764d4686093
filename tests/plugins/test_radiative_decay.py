"""The plugin radiative-decay against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

import qkframework as qk

WELL = qk.QuantumWell(qk.material("CdMnTe", 0.05), "10 nm")
LIFETIME = 1.5


def decaying(well=WELL, polarization="x", interactions=("light-matter",), **inputs):
    pulse = qk.GaussianPulse(field_fwhm="20 fs", polarization=polarization)
    inputs = {"level": "mean-field", "tolerance": 1e-6, "start": "0.2 ps", "stop": "3 ps", "step": "0.2 ps"} | inputs
    simulation = qk.Simulation(well=well, pulses=[pulse], interactions=interactions, **inputs)
    return simulation.including("radiative-decay", lifetime=f"{LIFETIME} ps")


def coherent_population(result):
    return (result.coherence_real**2 + result.coherence_imag**2).sum(["bright_state", "spin_state"])


@pytest.mark.parametrize("level", ["mean-field", "markov", "quantum-kinetic"])
def test_coherence_and_density_decay_alike(level):
    result = decaying(level=level, cutoff="5 meV").run()
    np.testing.assert_allclose(result.population, np.exp(-result.time / LIFETIME), atol=1e-4)
    np.testing.assert_allclose(coherent_population(result), result.population, atol=1e-6)


def test_each_s_state_decays_by_its_oscillator_strength():
    """In two dimensions |φ_2s(0)/φ_1s(0)|² is 1/27."""
    result = decaying(qk.QuantumWell(WELL.material, "1e-4 nm"), exciton_states=["1s", "2s"], cutoff="5 meV").run()
    rates = -np.polyfit(result.time, np.log(result.state_population), 1)[0]
    np.testing.assert_allclose(rates * LIFETIME, [1, 1 / 27], rtol=5e-3)


def test_dark_spin_states_do_not_decay():
    """A field in the plane turns the bright state into a dark one: two levels, of which one leaks."""
    well = qk.QuantumWell(qk.material("CdMnTe", 0.05, electron_g=2), "10 nm")
    result = decaying(well, "sigma-", ["light-matter", "zeeman"], magnetic_field=["10 T", "0 T", "0 T"]).run()
    half_turn = qk.Quantity(10, "bohr_magneton * T / hbar").m_as("1/ps")
    generator = -1j * half_turn * np.array([[0, 1], [1, 0]]) - np.diag([0.5 / LIFETIME, 0])
    expected = [np.linalg.norm(expm(generator * time)[:, 0]) ** 2 for time in result.time.values]
    np.testing.assert_allclose(result.population, expected, atol=2e-4)


def test_light_holes_decay_a_third_as_fast():
    well = qk.QuantumWell(WELL.material, "10 nm", hh_lh_splitting="60 meV")
    result = decaying(well, "sigma-", hole_spin="dynamic").run()
    light = abs(result.coherence_real + 1j * result.coherence_imag).sel(spin_state="-1/2 -1/2", bright_state="1s")
    assert -2 * np.polyfit(result.time, np.log(light), 1)[0] * LIFETIME == pytest.approx(1 / 3, rel=5e-3)


def test_only_excitons_at_rest_decay():
    """With spin-independent scattering the bright node's losses are all that leaves: dN/dt = -P_bright/τ."""
    result = decaying(
        interactions=["light-matter", "nonmagnetic"], level="quantum-kinetic", cutoff="5 meV", step="4 fs"
    )
    result = result.run("1 ps")
    lost = result.bright_population.cumulative_integrate("time") / LIFETIME
    np.testing.assert_allclose(result.population[0] - result.population, lost, atol=1e-5)
    assert result.population[-1] > np.exp(-1 / LIFETIME) + 0.1  # scattering hides excitons from the light
