"""The compiled path against plain ones, and what must not change a result."""

from unittest import mock

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qkframework as qk
from qkframework.contracts.blocks.drive import Light
from qkframework.execution.threads import available_cores
from qkframework.levels.linear.equations import SystemBuilder
from qkframework.solvers.series import Recurrence
from qkframework.solvers.sparse import Matrix, Positions
from tests.benchmarks.baseline import Baseline
from tests.benchmarks.tolerance import TOLERANCES, draw, errors
from tests.oracles.reduced_equations import solve_reduced
from tests.support import LOW_CUTOFF, Giving

OBLIQUE = ["0.4 T", "-0.2 T", "0.3 T"]
COARSE = pytest.mark.filterwarnings("ignore:numerics.grid_points")


def spin_selective_loss(context):
    ket = context.spins.ket(0.5, -1.5)
    return [qk.Loss(lambda nodes: qk.Quantity(2.0 * nodes.bright, "1/ps"), np.outer(ket, ket))]


def uneven_loss(context):
    return [qk.Loss(lambda nodes: qk.Quantity(0.5 + 0.2 * nodes.kinetic_energy, "1/ps"))]


def cooling(context):
    def rates(nodes):
        return qk.Quantity(
            30 * nodes.weight[:, None] * np.exp(-nodes.energy[:, None] / 4) * np.ones(len(nodes)), "1/ps"
        )

    return [qk.Transitions(rates, "2 meV")]


def lopsided(context):
    """No symmetry is left, the coupling is not in Hermitian pieces, and H_Mn has many different gaps."""
    s, impurity = context.spins.electron, context.spins.impurity
    raising, lowering = s[0] + 1j * s[1], impurity[0] - 1j * impurity[1]
    return [
        qk.ImpurityCoupling("hole", "9 meV nm^3", [raising, raising.conj().T], [lowering, lowering.conj().T]),
        qk.ImpurityHamiltonian(qk.Quantity(0.05 * impurity[2] @ impurity[2], "meV")),
    ]


def assert_same(result, expected, limit):
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values, rtol=0, atol=limit, err_msg=name)


@COARSE
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"magnetic_field": ["0 T", "0 T", "0.7 T"]},
        {"magnetic_field": ["0.7 T", "0 T", "0 T"], "pulses.polarization": "x"},
        {"magnetic_field": OBLIQUE, "pulses.polarization": {"azimuth": "20 deg", "ellipticity": "-15 deg"}},
        {"magnetic_field": OBLIQUE, "exciton_states": ["1s", "2s", "2p"], "grid_points": 2, "stop": "0.2 ps"},
        {"magnetic_field": OBLIQUE, "hole_spin": "dynamic", "well.hh_lh_splitting": "4 meV", "grid_points": 2},
    ],
    ids=["zero-field", "faraday", "voigt", "oblique", "excited", "dynamic"],
)
@LOW_CUTOFF
def test_the_compiled_path_equals_a_transcription_of_the_equations(small, changes):
    tiny = small.replace({"pulses.detuning": "2 meV"}, grid_points=5, cutoff="6 meV", stop="0.5 ps").replace(changes)
    result = tiny.run()
    assert_same(result, solve_reduced(tiny, result.time.values), 1e-6)


@COARSE
@pytest.mark.parametrize("blocks", [spin_selective_loss, uneven_loss, cooling, lopsided])
@pytest.mark.parametrize("field", [["0 T"] * 3, ["0.7 T", "0 T", "0 T"]], ids=["zero-field", "voigt"])
def test_the_compiled_path_equals_the_dense_one_for_other_blocks(small, blocks, field):
    tiny = small.including(Giving(blocks)).replace({"material.impurity_spin": 1}, magnetic_field=field)
    tiny = tiny.replace(grid_points=3, cutoff="6 meV", stop="0.5 ps", correlation_energies=True)
    result = tiny.run()
    plain = tiny.at_level("quantum-kinetic", solver="plain").run()
    assert_same(result, {name: plain[name] for name in plain if "time" in plain[name].dims}, 1e-6)


@pytest.mark.slow
def test_the_benchmarks_baseline_solves_the_same_equations(small):
    simulation = small.replace(magnetic_field=OBLIQUE, start="-0.24 ps", stop="0.5 ps", step="10 fs")
    baseline = Baseline(simulation.plan().problem, points=40, step=0.01)
    steps = np.array([baseline.advance() for _ in range(75)])
    assert_same(simulation.run(), {"population": steps[:, 0], "electron_spin": steps[:, 1:]}, 2e-4)


@pytest.mark.parametrize(("field", "channels"), [("0 T", 3), ("1 T", 4)])
def test_symmetry_leaves_few_channels(small, field, channels):
    plan = small.plan(magnetic_field=["0 T", "0 T", field])
    assert plan.equations.discretisation["channels"] == channels


@pytest.mark.parametrize("level", ["mean-field", "markov", "quantum-kinetic"])
def test_scipy_solves_the_plain_right_hand_side(small, level):
    simulation = small.replace(level=level, magnetic_field=OBLIQUE, stop="0.6 ps")
    f = simulation.right_hand_side()
    solved = solve_ivp(f, (f.start, 0.6), f.initial, "DOP853", rtol=1e-8, atol=1e-9, max_step=f.max_step)
    assert_same(simulation.run().isel(time=-1), f.observe(solved.y[:, -1]), 1e-6)


@pytest.mark.parametrize("level", ["mean-field", "markov", "quantum-kinetic"])
def test_a_custom_block_equals_the_built_in_terms_that_it_imitates(small, level):
    def by_hand(context):
        def decay(time, state, nodes):
            lost = np.einsum("amm->", state["density"]).real
            return {"density": -state["density"], "coherence": -state["coherence"] / 2, "lost": lost}

        return [qk.Custom(decay, {"density": "1/ns", "coherence": "1/ns", "lost": "1/ns"}, [qk.Variable("lost")])]

    simulation = small.replace(level=level, magnetic_field=OBLIQUE, stop="0.6 ps", tolerance=1e-6)
    simulation = simulation.without("sd", "pd", "nonmagnetic")
    custom = simulation.including(Giving(by_hand)).run()
    built_in = simulation.including(Giving(lambda context: [qk.Loss("1 1/ns")])).run()
    assert_same(custom, {name: built_in[name] for name in ("population", "electron_spin", "coherence_real")}, 1e-7)
    delay = 0.1 / np.sqrt(8 * np.pi * np.log(2))  # by which the population lags the pulse
    assert custom.lost[-1].item() == pytest.approx((0.6 - delay) * 1e-3, rel=1e-3)


def test_an_idle_custom_block_changes_nothing(small):
    idle = Giving(lambda context: [qk.Custom(lambda time, state, nodes: {}, {})])
    plain = small.run("1 ps", magnetic_field=OBLIQUE)
    custom = small.including(idle).run("1 ps", magnetic_field=OBLIQUE)
    assert_same(custom, {name: plain[name] for name in ("population", "electron_spin", "kinetic_energy")}, 1e-5)


@pytest.mark.filterwarnings("ignore:conditions.temperature. set, but")
@pytest.mark.parametrize("field", [["0 T"] * 3, ["0 T", "0 T", "0.5 T"], OBLIQUE])
@pytest.mark.filterwarnings("ignore:.*outside the plausible range")
@pytest.mark.slow
def test_the_compiled_path_equals_the_plain_one_with_every_kind_of_mixing(field):
    def mixing(context):
        random = np.random.default_rng(1).normal(size=(2, 4, 4))
        flip = np.outer(context.spins.ket(0.5, -1.5), context.spins.ket(-0.5, -1.5))
        jump = flip if field[0] == "0 T" else random[0] + 1j * random[1]
        return [qk.Loss("1 1/ps", np.diag([1, 0, 0.5, 0])), qk.JumpOperators("0.3 1/ps", jump)]

    simulation = qk.testing.small_simulation(magnetic_field=field, impurity_response=True, stop="0.4 ps")
    simulation = simulation.including(Giving(mixing)).including("radiative-decay", lifetime="1 ps", refractive_index=9)
    qk.testing.check_against_plain(simulation.including("tipping-pulse", angle="70 deg", center="50 fs", fwhm="80 fs"))


def test_results_do_not_depend_on_the_output_times_or_the_segments(small):
    simulation = small.replace(magnetic_field=OBLIQUE)
    fine, coarse = simulation.run(start="-0.3 ps", step="10 fs"), simulation.run(start="0.05 ps", step="0.7 ps")
    assert coarse.time.values.tolist() == [0.05, 0.75, 1.45, 2.0]
    assert_same(fine.sel(time=coarse.time), {"electron_spin": coarse.electron_spin}, 1e-12)
    chopped = simulation.run(start="0.05 ps", step="0.7 ps", time_step="70 fs")
    assert chopped.attrs["time_step"] <= 0.07
    assert_same(chopped, {"electron_spin": coarse.electron_spin}, 1e-7)


def test_a_late_short_pulse_is_not_stepped_over(small):
    pulses = [*small.pulses, qk.GaussianPulse(fwhm="2 fs", center="400 ps", polarization="sigma+")]
    result = small.run("1000 ps", pulses=pulses, level="mean-field", start="100 ps", step="900 ps")
    assert result.population.values == pytest.approx([0.5, 1], abs=1e-6)


def test_a_train_of_pulses_asks_each_pulse_equally_often_however_long_it_is(small):
    def calls_per_pulse(count):
        pulses = [
            qk.GaussianPulse(field_fwhm="100 fs", center=f"{2 * number} ps", density="1e6 cm^-2")
            for number in range(count)
        ]
        with mock.patch.object(Light, "amplitude", autospec=True, side_effect=Light.amplitude) as amplitude:
            small.run(f"{2 * count} ps", pulses=pulses, level="mean-field", step="1 ps")
        return amplitude.call_count / count

    assert 0 < calls_per_pulse(30) < 1.2 * calls_per_pulse(3)


def test_entries_at_one_place_of_a_matrix_are_added_up():
    matrix, place = Matrix(), Positions(np.array([0, 0]))
    matrix.add(place, place, np.array([1.0, 2.0]))
    assert matrix.build(1, 1).data.tolist() == [3]


@pytest.mark.skipif(available_cores() < 2, reason="one core cannot run two threads")
def test_threads_change_nothing(small):
    simulation = small.replace(stop="25 ps", cutoff="40 meV")
    assert Recurrence(simulation.plan().equations.systems.density, 2).workspace.crew.threads == 2
    one, two = (simulation.run(threads=count) for count in (1, 2))
    assert_same(one, {name: two[name] for name in ("electron_spin", "distribution", "total_energy")}, 1e-12)


@pytest.mark.parametrize("relaxation", [{}, {"hole_time": "3 ps"}])
@pytest.mark.slow
def test_single_precision_costs_a_small_part_of_the_tolerance(small, monkeypatch, relaxation):
    simulation = small.replace(stop="20 ps", cutoff="40 meV").at_level("quantum-kinetic", solver="direct")
    if relaxation:
        simulation = simulation.including("spin-relaxation", **relaxation)
    single = simulation.run()
    monkeypatch.setattr("qkframework.solvers.driven._ROUNDING", 1.0)
    assert 1e-10 < abs(single.electron_spin - simulation.run().electron_spin).max() < 2e-5


def test_the_series_recovers_from_too_low_a_bound_on_the_spectrum(small, monkeypatch):
    expected, finish = small.run("8 ps"), SystemBuilder.finish

    def underestimate(builder, readings):
        builder.frequency *= 0.8
        return finish(builder, readings)

    monkeypatch.setattr(SystemBuilder, "finish", underestimate)
    assert_same(small.run("8 ps"), {"electron_spin": expected.electron_spin}, 1e-6)


@pytest.mark.filterwarnings("ignore:model.level. from t = ")
def test_a_coarse_grid_warns_of_the_time_at_which_it_fails(small):
    good = small.run("30 ps")
    with pytest.warns(qk.QKWarning, match=r"60 points stop holding the tolerance after t = ") as caught:
        coarse = small.run("30 ps", grid_points=60)
    limit = float(str(caught[0].message).split("t = ")[1].split()[0])
    error = abs(coarse.electron_spin - good.electron_spin)
    assert error.sel(time=slice(None, limit)).max() < 1e-3 < error.sel(time=slice(None, 1.6 * limit)).max()


@pytest.mark.parametrize("seed", range(8))
def test_the_tolerance_is_honest(seed):
    assert np.all(np.array(errors(draw(seed, largest_phase=250))) < TOLERANCES)


def test_the_tolerance_holds_at_the_end_of_a_long_run_with_little_dephasing(small):
    """A recurrence comes first there, and its precursor grows with the number of nodes."""
    long = small.without("pd", "nonmagnetic").replace(cutoff="3 meV", stop="400 ps")
    assert np.all(np.array(errors(long)) < np.array(TOLERANCES) / 3)


def test_a_run_too_large_for_the_machine_is_refused_at_once_and_another_level_is_named(small):
    large = small.replace(
        stop="20 ns", step=None, magnetic_field=["1 T", "0 T", "0 T"], temperature="50 K", tolerance=0.01
    )
    with pytest.raises(qk.InputError, match=r"output.stop: this run needs .* [GT]B .*Set model.level to .*'sampled'"):
        large.plan(cutoff="40 meV")
