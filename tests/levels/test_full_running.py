"""The level `full` as a user runs it: options, refusals, checkpoints and threads."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qkframework as qk
from qkframework.running.plan import Plan
from tests.levels.test_full_physics import difference, simulation
from tests.support import LOW_CUTOFF


@pytest.fixture(scope="module")
def sim():
    return simulation(stop="0.6 ps", step="50 fs", start="-0.5 ps")


@pytest.fixture(scope="module")
def result(sim):
    return sim.run(threads=1)


def test_results_do_not_depend_on_output_times_or_threads(sim, result):
    sparse = sim.run(start="0.1 ps", step="0.25 ps", threads=2)
    assert len(sparse.time) == 3
    assert difference(sparse, result.sel(time=sparse.time), "electron_spin", "total_energy") < 1e-14
    assert not result.population.sel(time=slice(None, -0.3)).any()


def test_an_interrupted_run_resumes(sim, result, tmp_path):
    def interrupt(done):
        if done > 0.6:
            raise KeyboardInterrupt

    path, seen = tmp_path / "run.npz", []
    with pytest.raises(KeyboardInterrupt):
        sim.run(checkpoint=path, checkpoint_interval=0, progress=interrupt)
    resumed = sim.run(checkpoint=path, resume=True, progress=seen.append)
    assert 0.5 < min(filter(None, seen)) < seen[-1] == 1
    assert difference(resumed, result, "electron_spin", "coherence_imag", "impurity_spin_transfer") < 1e-14
    assert resumed.attrs["steps"] == result.attrs["steps"]


def test_scipy_can_solve_the_right_hand_side(sim, result):
    equations = sim.right_hand_side()
    solution = solve_ivp(equations, (equations.start, 0.6), equations.initial, max_step=0.04, rtol=1e-6)
    spin = equations.observe(solution.y[:, -1])["electron_spin"]
    np.testing.assert_allclose(spin, result.electron_spin[-1], atol=1e-5)


def test_late_and_short_pulses_are_not_stepped_over():
    pulses = [
        qk.GaussianPulse(fwhm="5 fs", polarization="x"),
        qk.SechPulse(fwhm="5 fs", center="0.7 ps", phase="1 rad", detuning="2 meV"),
        qk.ContinuousWave(rise="50 fs", duration="0.2 ps", center="0.2 ps", polarization="y"),
    ]
    free = simulation(material={}, pulses=pulses, interactions=["zeeman", "light-matter"], magnetic_field=["5 T"] * 3)
    full = free.run("1 ps")
    assert full.attrs["spin_elements"] == 0
    assert difference(full, free.at_level("mean-field").run("1 ps"), "population", "electron_spin") < 1e-5


@pytest.mark.filterwarnings("ignore:density")
def test_each_switch_acts_alone():
    sim = simulation(0.02, "4 nm", pulse={"density": "2e13 cm^-2"}, stop="0.6 ps", step="50 fs", tolerance=1e-2)
    both = sim.run()
    frozen = sim.at_level("full", impurity_dynamics=False).run()
    once = sim.at_level("full", type_iii=False).run()
    dilute = sim.replace({"pulses.0.density": "1 cm^-2"}).run()
    assert difference(frozen, dilute, "electron_spin", "impurity_spin_transfer") < 1e-9
    assert difference(both, frozen, "electron_spin") > 1e-3
    assert difference(both, once, "electron_spin") > 1e-3
    assert not frozen.impurity_spin.any()
    assert once.impurity_spin.max() > 1e-3


@pytest.mark.parametrize(
    ("inputs", "elements"),
    [
        ({}, 22),
        ({"magnetic_field": ["0 T", "0 T", "1 T"]}, 22),
        ({"magnetic_field": ["1 T", "0 T", "0 T"]}, 144),
        ({"pulse": {"polarization": "x"}}, 2 * 22 + 2 * 20),
    ],
)
@LOW_CUTOFF
def test_symmetry_is_found_from_the_blocks(inputs, elements):
    """s_z + S_z is conserved: five sectors of two states and two of one. Linear light joins them in pairs."""
    assert simulation(material={}, **inputs).plan("1 ps").equations.discretisation["spin_elements"] == elements


def test_counts_set_by_hand_are_used_and_checked(sim):
    chosen = sim.at_level("full", harmonics=5, z_points=4).plan().equations
    assert chosen.layout["density_correlations"].shape[:2] == (5 + 2, 4)
    with pytest.warns(qk.QKWarning, match=r"levels\.full\.z_points: 1 may not hold the tolerance"):
        sim.at_level("full", z_points=1).plan()
    with pytest.warns(qk.QKWarning, match=r"levels\.full\.harmonics: set, but nothing"):
        sim.at_level("full", harmonics=3, type_iii=False).plan()
    with pytest.raises(qk.InputError, match=r"levels\.full\.harmonics: expected at least 1"):
        sim.at_level("full", harmonics=0)


@pytest.mark.parametrize(
    ("block", "error", "message"),
    [
        (
            qk.WaveVectorHamiltonian(lambda k_x, k_y: qk.Quantity(1, "meV nm") * k_x * np.eye(4)),
            qk.InputError,
            "'full' cannot honour the WaveVectorHamiltonian block of the plugin 'own'",
        ),
        (qk.Observable("impurity_spin", np.eye(4)), qk.PluginError, "'own'.*takes the name 'impurity_spin'"),
    ],
)
def test_blocks_that_it_cannot_honour_are_refused(sim, block, error, message):
    plugin = type("Own", (), {"name": "own", "qk_blocks": qk.hookimpl(lambda self, context: [block])})()
    with pytest.raises(error, match=message):
        sim.including(plugin).run()


def test_a_run_that_is_too_large_is_refused_without_making_its_grid():
    huge = simulation(material={}, cutoff="20 meV", stop="1000 ps")
    with pytest.raises(qk.InputError, match=r"this run needs .* [GT]B of memory"):
        huge.run()
    assert "model" not in vars(Plan.of(huge).equations)


def test_listing_the_level_imports_no_solver():
    code = "import sys, qkframework.levels.full as full; full.qk_levels(); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
