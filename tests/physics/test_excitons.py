import numpy as np
import pytest
from scipy import constants
from scipy.integrate import simpson

import qkframework as qk


def excitons(name="CdMnTe", width="10 nm", states=("1s",), **overrides):
    return qk.Excitons(qk.QuantumWell(qk.material(name, 0.05, **overrides), width), states)


def per_nm(values):
    return qk.Quantity(np.asarray(values, dtype=float), "1/nm")


@pytest.mark.parametrize(
    ("name", "energies", "rate"),
    [("CdMnTe", [-20.523, -3.896, -4.930], 1.1541), ("ZnMnSe", [-29.431, -6.343, -8.274], 1.3093)],
)
def test_reference_energies_and_rates(name, energies, rate):
    solved = excitons(name)
    assert [solved.energy(state).m_as("meV") for state in ("1s", "2s", "2p")] == pytest.approx(energies, abs=1e-3)
    rates = qk.markov_rates(qk.Simulation(solved.well), "0 1/nm")
    assert rates.longitudinal_rate.item() == pytest.approx(rate, abs=1e-4)


def test_reference_form_factors():
    k = per_nm([0.1, 0.2, 0.5, 1])
    assert qk.form_factor(excitons(), k, k) == pytest.approx([0.7394, 0.4217, 0.1525, 0.0747], abs=1e-4)


@pytest.mark.parametrize(("width", "binding"), [(2, 29.4), (6, 21.8), (10, 18.2)])
def test_variational_binding_energies_of_the_qwwad_code(width, binding):
    solved = excitons(width=f"{width} nm", electron_mass="0.096 m_e", hole_mass="0.6 m_e", permittivity=10.6)
    assert -solved.energy().m_as("meV") == pytest.approx(binding, rel=0.02)


@pytest.mark.parametrize("state", ["1s", "2s", "2p", "3s", "3p", "3d", "4f", "5s", "5g"])
def test_a_thin_well_is_two_dimensional_hydrogen(state):
    rydberg = 1e3 * constants.value("Rydberg constant times hc in eV") * (0.1 * 0.7 / 0.8) / 10**2
    expected = -rydberg / (int(state[0]) - 0.5) ** 2
    assert excitons(width="1e-6 nm").energy(state).m_as("meV") == pytest.approx(expected, rel=1e-5)


def test_thin_well_wave_function_and_brightness():
    solved = excitons(width="1e-6 nm", states=("1s", "2s", "3s"))
    decay = 2 / (1e9 * constants.value("Bohr radius") * 10 / (0.1 * 0.7 / 0.8))
    radius = np.linspace(0, 20, 11)
    expected = np.sqrt(2 / np.pi) * decay * np.exp(-decay * radius)
    assert solved.wave_function(qk.Quantity(radius, "nm")).m_as("1/nm") == pytest.approx(expected, abs=1e-4)
    assert qk.Nodes.build(solved).oscillator_amplitude == pytest.approx([1, 3**-1.5, 5**-1.5], rel=1e-4)


@pytest.mark.parametrize("states", [("1s", "2s"), ("1s", "2p"), ("2p", "2p"), ("2p", "3d")])
def test_form_factors_equal_the_integral_over_the_plane(states):
    solved = excitons()
    first, second = map(solved.state, states)
    radius, angle = np.linspace(0, 14, 701) ** 2, np.linspace(0, 2 * np.pi, 128, endpoint=False)
    radial = radius * first.radial(radius) * second.radial(radius)

    def form(lever, transfer, change):
        wave = np.exp(-1j * lever * transfer * np.outer(np.cos(angle), radius) + 1j * change * angle[:, None])
        return 2 * np.pi * simpson(radial * wave.mean(axis=0), x=radius)

    between = (np.arange(16) + 0.5) * np.pi / 16
    transfers = np.sqrt(0.1**2 + 0.17**2 - 2 * 0.1 * 0.17 * np.cos(between))
    changes = [sign * second.angular_momentum - first.angular_momentum for sign in (1, -1)]
    products = [np.conj(form(-7 / 8, q, change)) * form(1 / 8, q, change) for q in transfers for change in changes]
    found = qk.form_factor(solved, per_nm(0.1), per_nm(0.17), "eh", states)
    assert found == pytest.approx(np.mean(products).real, abs=2e-6)


def test_interpolated_form_factors_equal_direct_ones():
    solved = excitons(states=("1s", "2p"))
    nodes = qk.Nodes.build(solved, np.linspace(0.1, 19.9, 100), np.full(100, 0.2))
    s, p = (nodes.state == index for index in range(2))
    direct = qk.form_factor(
        solved, per_nm(nodes.wave_number[p, None]), per_nm(nodes.wave_number[s]), "ee", ("2p", "1s")
    )
    assert np.abs(nodes.form_factors()[0][np.ix_(p, s)] - direct).max() < 1e-6


def test_free_electrons_decay_slower_by_the_ratio_of_masses():
    rate = qk.free_electron_rate(qk.Simulation(excitons().well))
    assert rate.m_as("1/ps") == pytest.approx(1.1541 / 8, rel=1e-4)


def test_bastards_function_is_exact_for_an_exponential_wave_function():
    k = per_nm(np.linspace(0, 1, 41))
    thin = qk.form_factor(excitons(width="1e-6 nm"), k, k)
    assert qk.bastard_fit(k, thin).deviation < 1e-4
    real = qk.form_factor(excitons(), k, k)
    assert qk.bastard_fit(k, real).deviation < 0.012
    assert qk.bastard_fit(k, real, printed=True).deviation > 0.05
