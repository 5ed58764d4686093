"""The level `sampled` against the reference, other levels, closed forms and brute force."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import qkframework as qk
from qkframework.analysis.curves import select
from qkframework.base.constants import HBAR
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields, random_numbers
from tests.support import giving

REFERENCE = Path(__file__).parents[1] / "reference"
COUPLINGS = {"j_sd": -15, "j_pd": 60, "j0_electron": 110, "j0_hole": 7}
OBLIQUE = {"magnetic_field": ["4 T", "2 T", "3 T"], "temperature": "300 K"}


def simulation(scale=1.0, material=None, **inputs):
    couplings = {name: f"{scale * value} meV nm^3" for name, value in COUPLINGS.items()}
    alloy = qk.material("CdMnTe", mn_fraction=0.05, **(couplings if scale != 1 else {}), **material or {})
    splitting = "5 meV" if inputs.get("hole_spin") == "dynamic" else None
    defaults = {"pulses": [qk.GaussianPulse(field_fwhm="100 fs")], "level": "sampled", "tolerance": 0.01}
    return qk.Simulation(well=qk.QuantumWell(alloy, "10 nm", splitting), **defaults | inputs)


def one_sample(sim, times):
    level = sim.plan().equations
    sampler = level.sampler(times)
    return level.problem, sampler, {name: values[0] for name, values in sampler(range(8)).items()}


class Strained:
    """An outside interaction: a crystal field, and couplings that are neither isotropic nor linear in the spin."""

    name = "strained"

    @qk.hookimpl
    def qk_blocks(self, context):
        spins = context.spins
        x, y, z = spins.impurity
        return [
            qk.ImpurityHamiltonian(qk.Quantity(0.3 * z @ z + 0.1 * (x @ y + y @ x), "meV")),
            qk.ImpurityCoupling("hole", "0.6 meV nm^3", spins.electron[0], x @ z + z @ x + y),
            qk.ImpurityCoupling("electron", "1.5 meV nm^3", spins.electron[1], y),
        ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:conditions.temperature")
def test_the_reference_case_in_a_field_agrees():
    result = qk.Simulation.from_file(REFERENCE / "sampled-voigt.toml").run()
    _, header, *rows = (REFERENCE / "sampled-voigt.csv").read_text("utf-8").splitlines()
    for column, expected in list(zip(header.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))[1:]:
        np.testing.assert_allclose(select(result, column), expected, atol=0.02, err_msg=column)


@pytest.mark.slow
def test_the_reference_case_agrees():
    result = qk.Simulation.from_file(REFERENCE / "sampled.toml").run()
    time, population, spin = np.loadtxt(REFERENCE / "sampled.csv", delimiter=",", skiprows=2).T
    np.testing.assert_allclose(result.time, time, atol=1e-9)
    np.testing.assert_allclose(result.population, population, atol=0.015)
    np.testing.assert_allclose(result.electron_spin.sel(axis="z"), spin, atol=0.015)
    assert 0.001 < result.electron_spin_error.max() < 0.0026  # about half the tolerance


WEAK = {
    "zero field": {"cutoff": "40 meV"},
    "faraday": {"magnetic_field": ["0 T", "0 T", "5 T"], "temperature": "300 K"},
    "oblique, paired": {**OBLIQUE, "material": {"pairing": True}},
    "dynamic holes": {**OBLIQUE, "hole_spin": "dynamic"},
    "outside interaction": {
        "extensions": [Strained()],
        "interactions": ["strained", "sd", "pd", "nonmagnetic", "light-matter"],
        "temperature": "1000 K",
    },
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in ("zero field", "dynamic holes"))) for case in WEAK]
)
def test_weak_coupling_agrees_with_quantum_kinetics_within_the_error_bars(case):
    inputs = {"cutoff": "15 meV", "start": "0.5 ps", "stop": "2 ps", "step": "0.5 ps", **WEAK[case]}
    sim = simulation(0.1, correlation_energies=True, **inputs)
    expected = sim.at_level("quantum-kinetic").run(tolerance=1e-6)
    unscattered = sim.at_level("mean-field").run(tolerance=1e-6)
    result = sim.at_level("sampled", samples=48).run(tolerance=1e-3, threads=1)
    judged = ["population", "electron_spin", "hole_spin", "kinetic_energy", "bright_population", "correlation_energy"]
    if case == "faraday":
        # A classical field flips spins up and down alike. This spin can only raise the impurities' spin, which the
        # true ones, polarised against the field, allow more often: by the factor 1 + tanh(ħω/2kT).
        expected["impurity_energy"] /= 1 + np.tanh(2 * 0.057884 * 5 / (2 * 0.086173 * 300))
    for name in [*judged, "impurity_energy"]:
        assert (abs(result[name] - expected[name]) <= 3.5 * result[f"{name}_error"] + 1e-12).all(), name
    for name in judged:  # the bars are far shorter than what the scattering does
        assert (abs(expected[name] - unscattered[name]) > 7 * result[f"{name}_error"] + 1e-12).any(), name


@pytest.mark.parametrize("inputs", [{}, OBLIQUE, {**OBLIQUE, "hole_spin": "dynamic"}])
def test_norm_and_energy_are_conserved_after_the_pulse(inputs):
    result = simulation(cutoff="20 meV", **inputs).at_level("sampled", samples=2).run("3 ps", threads=1)
    assert result.population[-1] > 0.8
    assert result.population_drift < 1e-11
    assert result.energy_drift < 0.02 < 1 < result.kinetic_energy[-1]
    if inputs:
        assert np.ptp(result.impurity_energy.sel(time=slice(0.3, 3)).values) > 3 * result.energy_drift


@pytest.mark.filterwarnings("ignore:material.hole_mass")
def test_an_infinitely_heavy_exciton_follows_kubo_and_toyabe():
    sim = simulation(
        material={"hole_mass": "1e9 m_e"},
        pulses=[qk.GaussianPulse(field_fwhm="10 fs")],
        interactions=["sd", "light-matter"],
    )
    result = sim.run("5 ps", start="0.05 ps", tolerance=0.01, threads=1)
    radius = np.linspace(0, 80, 4000)
    orbit = qk.Excitons(sim.well).wave_function(qk.Quantity(radius, "nm")).magnitude
    inverse_volume = 1.5 / 10 * np.trapezoid(2 * np.pi * radius * orbit**4, radius)
    x = (15 / HBAR * result.time) ** 2 * (35 / 12) * (4 * 0.05 / 0.648**3) * inverse_volume
    expected = (1 / 3 + 2 / 3 * (1 - x) * np.exp(-x / 2)) / 2
    assert x[-1] > 16  # past the dip, on the tail of one third
    spin, error = (result[name].sel(axis="z") for name in ("electron_spin", "electron_spin_error"))
    assert (abs(spin - expected) < 3 * error + 1e-3).all()
    assert error.max() < 0.0051


@pytest.mark.slow
def test_error_bars_are_honest_over_seeds():
    sim = simulation(cutoff="10 meV", tolerance=0.03, start="1 ps", stop="3 ps", step="1 ps")
    runs = [sim.at_level("sampled", seed=seed, samples=6).run(threads=1) for seed in range(50)]
    for name in ("population", "electron_spin", "kinetic_energy", "total_energy", "coherence_real"):
        scatter = np.var([run[name] for run in runs], axis=0, ddof=1).sum()
        stated = np.mean([run[f"{name}_error"] ** 2 for run in runs], axis=0).sum()
        assert 0.75 < np.sqrt(scatter / stated) < 1.25, name  # 50 seeds give it to 10 %


@pytest.mark.parametrize("pairing", [False, True])
def test_the_fields_have_the_covariance_of_the_precessing_impurities(pairing):
    sim = simulation(material={"pairing": pairing}, hole_spin="dynamic", magnetic_field=["1 T", "2 T", "3 T"])
    problem = sim.including(Strained()).at_level("mean-field").plan("1 ps").problem
    fields, (late, early), filters = Fields.of(problem), (1.7, 0.4), np.array([0.3, 0.8])

    def by_noise(time):
        turned = fields.cosine.T * np.cos(fields.frequency * time)[:, None]
        turned = turned + fields.sine.T * np.sin(fields.frequency * time)[:, None]
        shares = filters[fields.side, None] * (fields.noise[:, None] == np.unique(fields.noise))
        return np.einsum("nmfp,fr->rmn", turned, shares)

    def moved(operator, time):
        motion = expm(-1j * problem.impurity_hamiltonian * time / HBAR)
        return motion.conj().T @ operator @ motion

    expected = sum(
        np.trace(problem.impurity_state @ moved(j.impurity, late) @ moved(k.impurity, early)).real
        * np.multiply.outer(filters[j.side] * j.carrier, filters[k.side] * k.carrier)
        for j in problem.products
        for k in problem.products
    )
    found = np.einsum("rmn,rop->mnop", by_noise(late), by_noise(early))
    np.testing.assert_allclose(found, problem.scattering_density * expected, atol=1e-7)


def test_the_mesh_has_the_states_of_the_disc_below_the_cutoff():
    box = Box(120, 0.9, 50.0)
    energies = np.sort(box.kinetic_energy().ravel())
    np.testing.assert_allclose(energies, np.linspace(0, 50 * 0.9**2, len(energies)), atol=0.004 * box.top)
    assert energies[1:7] == pytest.approx(50 * (4 * np.pi / (np.sqrt(3) * box.side)) ** 2)


@pytest.mark.filterwarnings("ignore:numerics.grid_points")
@pytest.mark.parametrize(
    "inputs",
    [{"interactions": ["pd", "nonmagnetic", "light-matter"]}, OBLIQUE, {**OBLIQUE, "hole_spin": "dynamic"}],
    ids=["no spin flips", "pinned", "dynamic"],
)
def test_one_sample_holds_the_tolerance_against_a_general_integrator(inputs):
    pulses = [
        qk.GaussianPulse(field_fwhm="100 fs", chirp="0.002 ps^2", polarization="x"),
        qk.SechPulse(fwhm="50 fs", center="0.5 ps", detuning="3 meV", phase="1 rad"),
    ]
    times = np.array([0.013, 0.4, 0.52, 1.2])
    sim = simulation(pulses=pulses, cutoff="20 meV", grid_points=16, stop="1.2 ps", tolerance=1e-3, **inputs)
    problem, sampler, found = one_sample(sim, times)
    fields, kinetic = sampler.fields, sampler.box.kinetic_energy()
    values = fields.draw(sampler.box, sampler.filters, random_numbers(0, 0))
    kept = np.ix_(fields.states, fields.states)

    def potential(time, psi):
        angle = (fields.frequency * time)[:, None, None]
        matrices = (fields.cosine * np.cos(angle) + fields.sine * np.sin(angle)).sum(axis=0)
        return (values[:, None] * np.tensordot(matrices, psi, 1)).sum(axis=0)

    def slope(time, flat):
        psi = flat.reshape(-1, 16, 16)
        energy = np.fft.ifft2(kinetic * np.fft.fft2(psi)) + np.tensordot(problem.hamiltonian[kept], psi, 1)
        drive = problem.drive(np.array([time]))[0, fields.states, None, None]
        return (energy + potential(time, psi) - drive).ravel() / (1j * HBAR)

    start = np.zeros(256 * len(fields.states), dtype=complex)
    path = solve_ivp(slope, (problem.start, 1.2), start, "DOP853", times, rtol=1e-7, atol=1e-9, max_step=0.02)
    for index, psi in enumerate(path.y.T.reshape(len(times), -1, 16, 16)):
        density = np.einsum("mxy,nxy->mn", psi, psi.conj()) / 256
        for name, spin in (("electron_spin", problem.spins.electron), ("hole_spin", problem.spins.hole)):
            np.testing.assert_allclose(found[name][index], np.trace(spin[:, *kept] @ density, 0, 1, 2).real, atol=1e-3)
        assert found["population"][index] == pytest.approx(np.trace(density).real, abs=1e-3)
        coherence = found["coherence_real"][index, 0] + 1j * found["coherence_imag"][index, 0]
        np.testing.assert_allclose(coherence[fields.states], psi.mean(axis=(1, 2)), atol=2e-3)
        correlation = np.vdot(psi, potential(times[index], psi)).real / 256
        assert found["total_correlation_energy"][index] == pytest.approx(correlation, abs=0.05)
        motion = (kinetic * abs(np.fft.fft2(psi) / 256) ** 2).sum()
        assert found["kinetic_energy"][index] == pytest.approx(motion, abs=0.05)


@pytest.mark.parametrize(
    "pulses",
    [
        [qk.ContinuousWave(duration="1 ps", detuning="2 meV", polarization="y")],
        [qk.GaussianPulse(fwhm="20 fs"), qk.SechPulse(fwhm="0.1 ps", center="1 ps", polarization="sigma+")],
    ],
)
def test_without_couplings_it_is_the_mean_field(pulses):
    field = {"magnetic_field": ["20 T", "0 T", "10 T"], "hole_spin": "dynamic", "tolerance": 1e-5}
    sim = simulation(pulses=pulses, interactions=["zeeman", "light-matter"], stop="2 ps", **field)
    result, expected = sim.run(threads=1), sim.at_level("mean-field").run(tolerance=1e-7)
    for name in ("population", "electron_spin", "hole_spin", "bright_population", "coherence_real", "coherence_imag"):
        np.testing.assert_allclose(result[name], expected[name], atol=1e-5)
        assert not result[f"{name}_error"].any()


HOT = {"pulses": [], "initial": qk.HotExcitons(energy="0.6 meV", standard_deviation="0.3 meV")}
ONE_WAY = giving(qk.JumpOperators("3 1/ps", np.kron([[0, 0], [1, 0]], np.eye(2))))


@pytest.mark.filterwarnings("ignore:numerics.grid_points", "ignore:numerics.cutoff")
@pytest.mark.parametrize(
    ("inputs", "plugin", "parameters"),
    [
        ({**OBLIQUE, "impurity_response": True}, "spin-relaxation", {"hole_time": "0.5 ps", "electron_time": "1 ps"}),
        ({**OBLIQUE, "hole_spin": "dynamic"}, "tipping-pulse", {"angle": "90 deg", "center": "0 ps", "fwhm": "0.2 ps"}),
        ({}, "radiative-decay", {"lifetime": "2 ps", "refractive_index": 3}),
        (HOT, "rashba", {"alpha": "30 meV nm"}),
        (HOT, ONE_WAY, {}),
    ],
)
def test_the_plain_solver_gives_the_same_samples(inputs, plugin, parameters):
    pulses = [qk.GaussianPulse(field_fwhm="0.3 ps", center="0.2 ps")]
    sim = simulation(**{"pulses": pulses} | inputs, cutoff="6 meV", grid_points=16, stop="0.4 ps", time_step="20 fs")
    sim = sim.including(plugin, **parameters).replace(correlation_energies=True)
    fast, plain = (sim.at_level("sampled", samples=2, solver=solver).run(threads=1) for solver in ("fast", "plain"))
    assert fast.kinetic_energy_error[-1] > 1e-4
    xr.testing.assert_allclose(fast, plain, atol=2e-5, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("mn_fraction", [0.002, 0.03], ids=["weak scattering", "strong scattering"])
def test_a_box_of_twice_the_side_changes_less_than_the_tolerance(mn_fraction):
    sim = simulation(cutoff="10 meV", tolerance=0.01, stop="8 ps").replace({"material.mn_fraction": mn_fraction})
    usual = sim.at_level("sampled", samples=512).run()
    larger = sim.at_level("sampled", samples=128, box=f"{2 * usual.attrs['box'] - 1} nm").run()
    assert larger.attrs["grid_points"] == 2 * usual.attrs["grid_points"]
    for name in ("population", "electron_spin"):
        assert np.hypot(usual[f"{name}_error"], larger[f"{name}_error"]).max() < 0.01 / 3
        assert abs(usual[name] - larger[name]).max() < 0.01
