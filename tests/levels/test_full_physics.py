"""The level `full` against references, closed forms, conservation laws and the paper's own equations."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import qkframework as qk
from qkframework.levels.full.equations import CompleteEquations
from qkframework.levels.full.harmonics import Orbits, channels
from tests.oracles import complete_equations as paper
from tests.support import LOW_CUTOFF

REFERENCE = Path(__file__).parents[1] / "reference"
HBAR = paper.HBAR
KINETIC = 38.0998211  # ħ²/2m_e in meV nm²
BOHR_MAGNETON = 0.05788381806  # meV/T
# Spin 1/2 keeps a run short; these couplings make it scatter as strongly as manganese.
SMALL_SPIN = {"impurity_spin": 0.5, "j_sd": "-50 meV nm^3", "j_pd": "150 meV nm^3"}
OBLIQUE = ["2 T", "0.7 T", "-1 T"]

dense = pytest.mark.filterwarnings("ignore:density")


def simulation(x=0.05, width="10 nm", material=SMALL_SPIN, splitting=None, pulse=(), **inputs):
    if "initial" not in inputs:
        inputs.setdefault("pulses", [qk.GaussianPulse(field_fwhm="100 fs", **dict(pulse))])
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=x, **material), width, hh_lh_splitting=splitting)
    return qk.Simulation(well=well, level="full", **{"cutoff": "6 meV", **inputs})


def difference(first, second, *names):
    return max(float(abs(first[name] - second[name]).max()) for name in names)


def test_reference_case():
    result = qk.Simulation.from_file(REFERENCE / "full.toml").run()
    table = np.loadtxt(REFERENCE / "full.csv", delimiter=",", skiprows=2)
    np.testing.assert_allclose(result.time, table[:, 0], atol=1e-9)
    # Tighter than the tolerance: the curves are known to 4e-5, and type III moves them by only about 1e-2.
    np.testing.assert_allclose(result.population, table[:, 1], atol=1e-4)
    np.testing.assert_allclose(result.electron_spin, table[:, 2:5], atol=1e-4)
    np.testing.assert_allclose(result.kinetic_energy, table[:, 5], atol=5e-3)


@pytest.mark.parametrize(
    "inputs",
    [
        {"material": {}},
        pytest.param(
            {"material": {"pairing": True, "impurity_spin": 1.5}, "pulse": {"polarization": "x"}},
            marks=pytest.mark.slow,
        ),
        {"exciton_states": ["1s", "2p"], "initial": qk.ThermalExcitons(temperature="5 K", state="2p")},
    ],
    ids=["manganese", "pairing", "from 2p"],
)
@LOW_CUTOFF
def test_with_both_switches_off_it_is_the_quantum_kinetic_level(inputs):
    sim = simulation(
        magnetic_field=OBLIQUE, stop="0.4 ps", step="20 fs", tolerance=1e-5, correlation_energies=True, **inputs
    )
    reduced = sim.at_level("quantum-kinetic").run()
    full = sim.at_level("full", type_iii=False, impurity_dynamics=False).run()
    spins = "population", "electron_spin", "hole_spin", "state_population", "coherence_real", "coherence_imag"
    assert difference(full, reduced, *spins) < 1e-5
    assert difference(full, reduced, "kinetic_energy", "correlation_energy", "impurity_energy") < 2e-4
    assert not np.ptp(full.impurity_spin.values, axis=0).any()


@pytest.mark.filterwarnings("ignore:levels.full")
@pytest.mark.parametrize(
    ("states", "hole_spin", "spin", "field", "energies", "angles"),
    [
        (["1s"], "dynamic", 0.5, [20, 7, -10], [0.4, 1.5], 7),
        (["1s"], "dynamic", 1.0, [0, 0, 10], [1.0], 7),
        (["1s", "2s", "2p"], "pinned", 0.5, [20, 7, -10], [0.4], 11),
    ],
    ids=["oblique", "symmetric", "excited"],
)
@LOW_CUTOFF
def test_it_equals_the_papers_equations_on_a_plane_grid(states, hole_spin, spin, field, energies, angles):
    """Both take the same few Runge-Kutta steps. Weights and density are huge, so that every term counts."""
    couplings = {"j_sd": -40, "j_pd": 60, "j0_electron": 30, "j0_hole": -25}
    density, x, width, sigma, detuning = 0.3, 0.02, 10.0, 0.1, 3.0
    light_holes = hole_spin == "dynamic"
    pulse = {"field_fwhm": f"{sigma * np.sqrt(8 * np.log(2))} ps", "detuning": f"{detuning} meV"}
    sim = simulation(
        x,
        material={"impurity_spin": spin} | {name: f"{value} meV nm^3" for name, value in couplings.items()},
        splitting="2 meV" if light_holes else None,
        pulses=[qk.GaussianPulse(density=f"{density} nm^-2", **pulse)],
        magnetic_field=[f"{part} T" for part in field],
        temperature="30 K",
        exciton_states=states,
        hole_spin=hole_spin,
    )
    problem = sim.at_level("full", harmonics=6, z_points=2).plan("1 ps", tolerance=1e-7).problem
    excitons, widths = problem.excitons, np.full(len(energies), 30.0)
    equations = CompleteEquations(problem, qk.Nodes.build(excitons, energies, widths)).right_hand_side()
    start, stop, steps = -0.1, 0.1, 4
    state, h = equations.initial, (stop - start) / steps
    for time in start + h * np.arange(steps):
        slopes = [equations(time, state)]
        for part in (0.5, 0.5, 1):
            slopes.append(equations(time + part * h, state + part * h * slopes[-1]))
        state = state + h * np.dot([1 / 6, 1 / 3, 1 / 3, 1 / 6], slopes)
    ours = equations.layout.unpack(state)

    holes = [0, 1, 2, 3] if light_holes else [0, 3]
    zeeman = np.outer([-1.64, -6 * 0.64, 2.0], field) * BOHR_MAGNETON
    thermal = expm(-np.tensordot(zeeman[2], paper.spin_matrices(spin), 1) / (30 * 0.08617333262))
    dipole = np.array([[0, 0, 0, 1], [0, 0, -1 / np.sqrt(3), 0]])[:, holes]
    dispersion, zero = KINETIC / 0.8, excitons.state("1s").energy + problem.frame_energy
    orbitals = [(s, ell) for s in excitons.states for ell in {s.angular_momentum, -s.angular_momentum}]
    coherence, densities, impurities = paper.CompleteEquations(
        states=[(s.energy - zero, ell, s.radial) for s, ell in orbitals],
        wave_numbers=np.sqrt(np.array(energies) / dispersion),
        weights=widths / (4 * np.pi * dispersion),
        angles=angles,
        dispersion=dispersion,
        eta_e=1 / 8,
        eta_h=7 / 8,
        hole_spin=paper.spin_matrices(1.5)[:, holes][:, :, holes],
        hole_energies=np.array([0, 2.0, 2.0, 0])[holes],
        impurity_spin=spin,
        impurity_state=thermal / thermal.trace(),
        impurity_density=4 * x / 0.648**3,
        width=width,
        z=np.array([0.1, 0.3]) * width,
        dz=np.array([0.4, 0.4]) * width,
        j_sd=-40,
        j_pd=60,
        j0_e=30,
        j0_h=-25,
        zeeman=zeeman,
        light=lambda t: HBAR * np.sqrt(density / (2 * np.pi)) / sigma * np.exp(-((t / sigma) ** 2) / 2) * dipole,
    ).solve(start, stop, steps)

    names = np.array([s.name for s, _ in orbitals])
    bright = [densities[names == name, 0].sum(axis=0) for name in states if name.endswith("s")]
    moving = [densities[names == name, 1:].sum(axis=0) for name in states]
    reached = np.flatnonzero(coherence.any(axis=0) | densities.any(axis=(0, 1, 2)))
    expected = np.concatenate([bright, *moving])[:, reached[:, None], reached] / density
    change = (impurities - thermal / thermal.trace()) / density
    assert np.abs(change).max() > 1e-3
    np.testing.assert_allclose(ours["coherence"], coherence[:, reached] / np.sqrt(density), atol=2e-8)
    np.testing.assert_allclose(ours["density"], expected, atol=2e-8)
    np.testing.assert_allclose(ours["impurity_change"], change, atol=2e-8)


@dense
@pytest.mark.parametrize(
    "inputs",
    [
        {"magnetic_field": OBLIQUE, "tolerance": 1e-4},
        {"magnetic_field": ["0 T", "0 T", "3 T"], "hole_spin": "dynamic", "splitting": "3 meV"},
        {"exciton_states": ["1s", "2s", "2p"], "cutoff": "2 meV", "tolerance": 1e-2},
    ],
    ids=["oblique", "dynamic holes", "excited states"],
)
def test_population_and_energy_are_conserved_at_high_density(inputs):
    result = simulation(0.01, pulse={"density": "1e13 cm^-2"}, **inputs).run("0.8 ps", step="20 fs")
    after = result.sel(time=slice(0.3, None))
    assert np.ptp(after.impurity_spin.values, axis=0).max() > 1e-3
    assert np.ptp(after.kinetic_energy.values) > 0.05
    assert result.population_drift < 1e-12
    assert result.energy_drift < 1e-6


@dense
def test_sd_exchange_conserves_the_spin_of_electrons_and_impurities():
    x, width, density = 0.002, 5.0, 0.02
    sim = simulation(
        x,
        f"{width} nm",
        {"j_sd": "-60 meV nm^3"},
        pulse={"density": f"{density} nm^-2"},
        interactions=["sd", "light-matter"],
    )
    result = sim.run("1.5 ps", step="50 fs").sel(axis="z")
    # The z points are evenly spaced from wall to wall, so this is the rule that the equations use.
    impurity_spin = 4 * x / 0.648**3 * result.impurity_spin.integrate("z") / density
    np.testing.assert_allclose(result.electron_spin + impurity_spin, result.population / 2, atol=1e-12)
    np.testing.assert_allclose(result.impurity_spin_transfer, impurity_spin, atol=1e-12)
    profile = result.impurity_spin.isel(time=-1)
    assert profile.sel(z=0, method="nearest") == profile.max() > 0.03
    assert profile.sel(z=width / 2) == 0


@pytest.mark.parametrize("strength", [300.0, -200.0])
@pytest.mark.filterwarnings("ignore:.*outside the plausible range")
def test_a_contact_scatterer_gives_the_t_matrix(strength):
    """Σ(E) = n ∫dz/d g J / (1 - g λ), with λ = (J/d) (M/2πħ²) ln(E / (E - cutoff))."""
    x, width, cutoff = 0.001, 5.0, 6.0
    # The hole sits at the centre of mass of this small exciton, so its form factor is one.
    point_like = {"electron_mass": "0.01 m_e", "permittivity": 1, "impurity_spin": 0.5}
    material = point_like | {"j0_electron": "0 meV nm^3", "j0_hole": f"{strength} meV nm^3"}
    sim = simulation(x, f"{width} nm", material, interactions=["nonmagnetic", "light-matter"], tolerance=1e-5)
    result = sim.run("4 ps", step="5 fs").sel(bright_state="1s", spin_state="+1/2 -3/2")

    energy = np.array([-2.0, 0.0, 1.0, 4.0]) + 2.5j
    transform = np.exp(1j * np.outer(energy, result.time) / HBAR)
    coherence = transform @ (result.coherence_real + 1j * result.coherence_imag).values
    drive = transform @ (result.drive_real + 1j * result.drive_imag).values
    # The rotating frame takes out the first order, n J.
    first_order = 4 * x / 0.648**3 * strength
    loop = strength / width * 0.71 / (4 * np.pi * KINETIC) * np.log(energy / (energy - cutoff))
    t_matrix = first_order * ((1 / np.sqrt(1 - 2 * loop) - 1) / loop - 1)
    np.testing.assert_allclose(energy + drive / coherence, t_matrix, rtol=3e-4)
    assert np.abs(first_order * 1.5 * loop / t_matrix - 1).min() > 0.05


@dense
@pytest.mark.parametrize(
    "inputs",
    [
        {"initial": qk.HotExcitons(energy="5 meV", standard_deviation="1 meV"), "cutoff": "10 meV"},
        pytest.param(
            {"x": 0.002, "magnetic_field": ["3 T", "0 T", "0 T"], "pulse": {"density": "1e13 cm^-2"}},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["hot", "dense"],
)
def test_the_tolerance_holds(inputs):
    sim = simulation(width="4 nm", stop="0.8 ps", **inputs)
    fine, usual, rough = (sim.run(tolerance=tolerance, step="50 fs") for tolerance in (1e-6, 1e-4, 1e-2))
    for count in ("harmonics", "z_points", "grid_points", "steps"):
        assert fine.attrs[count] > rough.attrs[count]
    assert difference(usual, fine, "population", "electron_spin") < 1e-4
    assert difference(rough, fine, "population", "electron_spin") < 1e-2


@pytest.mark.parametrize("harmonics", [0, 1, 3])
def test_the_channels_add_up_to_the_angle_averaged_form_factors(harmonics):
    sim = simulation(material={"electron_mass": "0.3 m_e"}, exciton_states=["1s", "2s", "2p", "3d"])
    nodes = qk.Nodes.build(qk.Excitons(sim.well, sim.exciton_states), [1.0, 9.0], [5.0, 5.0])
    orbits = Orbits.of(nodes)
    total = sum(one.multiplicity * one.form[[0, 0, 1]] * one.form[[0, 1, 1]] for one in channels(orbits, harmonics, 0))
    mean_over_signs = orbits.share * (orbits.node == np.arange(len(nodes))[:, None])
    # The averaged form factors are interpolated from a table, which is good to 1e-5 for the 2s state.
    np.testing.assert_allclose(mean_over_signs @ total @ mean_over_signs.T, nodes.form_factors(), atol=2e-5)
