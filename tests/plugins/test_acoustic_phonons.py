"""The plugin acoustic-phonons against the golden rule, integrated another way, and against thermodynamics."""

import numpy as np
import pytest
from scipy import constants
from scipy.special import jv, roots_legendre

import qkframework as qk
from qkframework.contracts.grid import quadrature

HBAR, BOLTZMANN = constants.hbar / constants.e * 1e15, constants.k / constants.e * 1e3
WIDTH, CUTOFF = 10, 30
WELL = qk.QuantumWell(qk.material("CdMnTe", 0.05), f"{WIDTH} nm")


def simulation(temperature, **inputs):
    inputs = {"initial": qk.ThermalExcitons(temperature="3 K"), "cutoff": f"{CUTOFF} meV", "well": WELL} | inputs
    return qk.Simulation(
        interactions=["acoustic-phonons"], temperature=f"{temperature} K", level="mean-field", **inputs
    )


def rates(temperature, points, states=("1s",), shells=()):
    problem = simulation(temperature, exciton_states=states).plan("1 ps").problem
    nodes = qk.Nodes.build(problem.excitons, *quadrature(points, CUTOFF, 1e-3), shells=shells)
    return nodes, problem.transition_rates(nodes)


def gauss(count, low, high):
    points, weights = roots_legendre(count)
    return low + (high - low) * (points + 1) / 2, (high - low) * weights / 2


def golden_rule(temperature, kinetic, final, order, power=0):
    """The total rate out of 1s, as a sum over phonons in spherical coordinates.

    Each counts with its energy to that `power`. In each direction, energy conservation is a quadratic in |q|.
    """
    excitons = qk.Excitons(WELL)
    dispersion, slope = 38.09982 / 0.8, HBAR * 3.035
    stiffness = 5843 * 3035**2 / (1e-3 * constants.e) * 1e-27
    k, gap = np.sqrt(kinetic / dispersion), (excitons.energy(final) - excitons.energy("1s")).m_as("meV")
    (polar, polar_weights), (t, t_weights) = gauss(400, 0, np.pi / 2), gauss(60, 0, 1)
    sine = np.sin(polar)[:, None]
    r, r_weights = gauss(300, 0, 80)
    overlap = 2 * np.pi * r * r_weights * np.prod([excitons.state(name).radial(r) for name in ("1s", final)], axis=0)
    z, z_weights = gauss(60, -WIDTH / 2, WIDTH / 2)
    table = np.linspace(0, 6, 1000)
    electron, hole = (jv(order, lever * np.outer(table, r)) @ overlap for lever in (-7 / 8, 1 / 8))
    envelope = np.cos(np.outer(table, z)) @ (z_weights * 2 / WIDTH * np.cos(np.pi * z / WIDTH) ** 2)
    total = 0
    for emitted in (0, 1):
        a, sound = dispersion * sine**2, (2 * emitted - 1) * slope
        first = np.arccos(np.clip(-(2 * np.sqrt(a * gap) + sound) / (2 * dispersion * k * sine + 1e-300), -1, 1))
        azimuth = first + (np.pi - first) * t**2  # from the first with a solution, where the two roots meet
        solid_angle = 4 * polar_weights[:, None] * sine * (np.pi - first) * 2 * t * t_weights
        b = 2 * dispersion * k * sine * np.cos(azimuth) + sound
        root = np.sqrt(np.maximum(b**2 - 4 * a * gap, 0))
        for q in ((-b + root) / (2 * a), (-b - root) / (2 * a)):
            allowed = (root > 0) & (q > 1e-9) & (q < 6)
            q = np.where(allowed, q, 1)
            coupling = np.interp(q * sine, table, -5840 * electron + 2140 * hole)
            coupling *= np.interp(q * np.cos(polar)[:, None], table, envelope)
            bosons = 1 / np.expm1(slope * q / (BOLTZMANN * temperature)) + emitted
            density = q**2 * slope * q / (2 * stiffness) * coupling**2 * bosons / np.where(allowed, root, 1)
            total += (
                np.sum(allowed * solid_angle * density * (slope * q) ** power) * 2 * np.pi / HBAR / (2 * np.pi) ** 3
            )
    return total * (2 if order else 1)


@pytest.mark.parametrize("temperature", [2, 30])
def test_rates_along_a_parabola_equal_the_golden_rule(temperature):
    nodes, matrix = rates(temperature, 300, shells=[(0, 0.3), (0, 8.0)])
    # At rest, two exact shells, and a cell, whose scattering into itself is left out and moves no energy.
    for node, power in ((0, 0), (1, 0), (2, 0), (60, 2)):
        expected = golden_rule(temperature, nodes.kinetic_energy[node], "1s", 0, power)
        assert matrix[:, node] @ (nodes.energy - nodes.energy[node]) ** power == pytest.approx(expected, rel=3e-3)


def test_rates_between_parabolas_equal_the_golden_rule():
    nodes, matrix = rates(10, 150, ("1s", "2s", "2p"), shells=[(0, 20.0)])
    for state, name, order in ((1, "2s", 0), (2, "2p", 1)):
        total = matrix[nodes.state == state, nodes.bright_count].sum()
        assert total == pytest.approx(golden_rule(10, 20.0, name, order), rel=5e-3)


def test_detailed_balance_is_exact_on_any_grid():
    nodes, matrix = rates(20, 23, ("1s", "2p"), shells=[(0, 1.0)])
    flow = matrix * nodes.weight * np.exp(-nodes.energy / (BOLTZMANN * 20))
    assert flow[nodes.state == 1][:, nodes.state == 0].any()
    np.testing.assert_allclose(flow, flow.T, rtol=1e-8)
    assert not matrix[nodes.weight == 0].any()
    assert matrix[:, nodes.weight == 0].sum(axis=0).all()


def test_no_phonon_is_absorbed_at_zero_temperature():
    nodes, matrix = rates(0, 40)
    assert not matrix[np.greater.outer(nodes.energy, nodes.energy)].any()
    assert matrix[:, -1].sum() > 0


def test_equal_shifts_of_both_band_edges_leave_a_slow_exciton_alone():
    """The exciton is neutral: at small wave numbers it feels only the gap's shift, a_c - a_v."""
    equal = qk.QuantumWell(qk.material("CdMnTe", 0.05, valence_deformation_potential="-5.84 eV"), "10 nm")
    problems = [simulation(2, well=well).plan("1 ps").problem for well in (equal, WELL)]
    nodes = qk.Nodes.build(problems[0].excitons, *quadrature(30, 0.15, 1e-3))
    neutral, real = (problem.transition_rates(nodes)[:, 0].sum() for problem in problems)
    assert neutral < 0.02 * real


@pytest.mark.slow
def test_excitons_relax_to_a_boltzmann_distribution_over_all_parabolas():
    hot = qk.HotExcitons(energy="5 meV", standard_deviation="1 meV", electron_spin="x")
    end = simulation(80, initial=hot, exciton_states=["1s", "2p"]).run("12 ns", step="6 ns").isel(time=-1)
    thermal, excitons = BOLTZMANN * 80, qk.Excitons(WELL)
    assert end.kinetic_energy == pytest.approx(thermal - CUTOFF / np.expm1(CUTOFF / thermal), rel=1e-3)
    gap = (excitons.energy("2p") - excitons.energy("1s")).m_as("meV")
    assert end.state_population[1] / end.state_population[0] == pytest.approx(2 * np.exp(-gap / thermal), rel=1e-3)
    assert end.population == pytest.approx(1, abs=1e-5)
    assert end.electron_spin.sel(axis="x") == pytest.approx(0.5, abs=1e-5)
