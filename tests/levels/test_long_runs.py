"""The solver `laplace` against the direct one, and its parts against quadrature and closed forms."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr

import qkframework as qk
from qkframework.contracts import grid
from qkframework.levels.quantum_kinetic.laplace import solution
from qkframework.solvers import inversion
from qkframework.solvers.panels import PanelPairs, Panels
from tests.benchmarks.tolerance import draw_long, draw_long_light, long_errors
from tests.support import tiny


def long_run(solver="laplace", **inputs):
    simulation = tiny(**{"stop": "70 ps", "step": "1 ps", "correlation_energies": True} | inputs)
    return simulation.replace({"material.mn_fraction": 0.004}).at_level("quantum-kinetic", solver=solver)


# Between them: each kind of excitation, block and barrier. The benchmark `tolerance` runs the other seeds.
@pytest.mark.parametrize(
    ("draw", "seed"),
    [
        *(pytest.param(draw_long, seed, marks=pytest.mark.slow) for seed in (2, 14, 17)),
        *[(draw_long, 9), (draw_long, 20), (draw_long_light, 0), (draw_long_light, 3)],
    ],
)
def test_the_tolerance_is_honest(draw, seed):
    [(solver, error)] = long_errors(draw(seed), [1e-3])
    assert solver == "laplace" and error < 1e-3


@pytest.mark.filterwarnings("ignore:model.level. .* emission is negative")
@pytest.mark.slow
def test_every_variable_is_that_of_the_direct_solver():
    def with_everything(solver):
        simulation = long_run(solver, magnetic_field=["0 T", "0 T", "0.5 T"], impurity_response=True)
        return simulation.including("radiative-decay", lifetime="20 ps", refractive_index=3).run()

    found, expected = with_everything("laplace"), with_everything("direct")
    assert found.attrs["solver"] == "laplace" and found.attrs["handover"] < 40 and set(found) == set(expected)
    for name in set(expected) - {"distribution"}:
        np.testing.assert_allclose(found[name], expected[name], atol=0.05 if "energy" in name else 1e-3, err_msg=name)
    below = (found.distribution - expected.distribution).cumsum("energy") * 10 / 80
    assert abs(below.isel(energy=slice(4, None))).max() < 0.03  # the fringes that the manual says are lost


def test_the_solver_is_chosen_by_cost_and_an_impossible_choice_is_refused():
    def chosen(**inputs):
        return long_run("auto", **inputs).plan().equations.discretisation["solver"]

    assert (chosen(stop="10 ps"), chosen(stop="1 ns")) == ("direct", "laplace")
    assert chosen(stop="300 ps", magnetic_field=["1 T", "0 T", "0 T"]) == "direct"
    with pytest.raises(qk.InputError, match="'laplace' cannot do this run: the field has a part in the plane"):
        long_run(magnetic_field=["1 T", "0 T", "0 T"]).plan()


@pytest.mark.parametrize("shift", [-70, 500])
def test_a_later_or_earlier_pulse_only_shifts_the_curves(shift):
    def spin(center):
        pulse = qk.GaussianPulse(field_fwhm="100 fs", center=f"{center} ps")
        result = long_run(pulses=[pulse], start=f"{center} ps", stop=f"{center + 70} ps", tolerance=0.01).run()
        assert result.attrs["solver"] == "laplace"
        return result.electron_spin.values

    np.testing.assert_allclose(spin(shift), spin(0), atol=1e-4)


def test_planning_with_radiative_decay_does_nothing_that_grows_as_the_square_of_the_grid():
    simulation = long_run("auto", stop="8 ns", step=None, cutoff="40 meV")
    with mock.patch.object(grid, "_few_gauss_points", wraps=grid._few_gauss_points) as slow_rule:
        direct = simulation.including("radiative-decay", lifetime="9 ps", refractive_index=3).plan().equations.direct
    assert max(call.args[0] for call in slow_rule.call_args_list) < direct.points / 100
    assert not {"form_factors", "systems"} & vars(direct).keys()


@pytest.mark.slow
def test_a_curve_that_fails_its_checks_is_not_returned(monkeypatch):
    monkeypatch.setattr(solution, "_ATTEMPTS", solution._ATTEMPTS[:2])  # the finer ones fail too, only later
    result = long_run(tolerance=1e-7, stop="45 ps").run()
    assert result.attrs["solver"] == "direct"
    xr.testing.assert_allclose(result, long_run("direct", tolerance=1e-7, stop="45 ps").run())


def test_an_interrupted_run_resumes(tmp_path):
    def interrupt(fraction):
        if fraction > 0.3:
            raise KeyboardInterrupt

    fractions, saving = [], {"checkpoint": tmp_path / "run.checkpoint", "checkpoint_interval": 0}
    with pytest.raises(KeyboardInterrupt):
        long_run().run(progress=interrupt, **saving)
    xr.testing.assert_identical(long_run().run(progress=fractions.append, resume=True, **saving), long_run().run())
    assert min(fractions) > 0.3


@pytest.mark.filterwarnings("ignore:model.level. .* has only the width that was put in")
def test_a_spectrum_needs_no_run():
    inputs = {"magnetic_field": ["1 T", "0 T", "0.5 T"], "exciton_states": ["1s", "2s"]}
    found, expected = (qk.absorption(long_run(solver, **inputs), broadening="0.7 meV") for solver in ("auto", "direct"))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    line = qk.absorption(long_run("auto"), qk.Quantity(np.linspace(-1, 1, 2001), "meV"), "2 ueV")
    assert 0.85 < line.integrate("detuning") < 1


@pytest.mark.parametrize("pole", [0.3 + 0.05j, -4 + 0.01j, 1.0 - 0.2j])
def test_the_means_over_panels_equal_a_fine_quadrature(pole):
    panels = Panels(np.array([0, 0.1, 1.0]), np.array([0.1, 1.0, 1.9]), 4)
    bounds = np.linspace(0, 1.9, 1901)
    x, shares = (bounds[1:] + bounds[:-1]) / 2, np.diff(panels.shares_below(bounds), axis=0)
    np.testing.assert_allclose(panels.means(np.array([pole]))[0], 1 / (x - pole) @ shares, atol=2e-3)
    expected = shares.T @ (1 / (np.subtract.outer(x, x) - pole)) @ shares
    np.testing.assert_allclose(PanelPairs(panels, panels).means(np.array([pole]))[0], expected, atol=2e-3)


def test_the_mean_waves_equal_a_fine_quadrature_though_a_panel_holds_many_periods():
    panels, k = Panels(np.array([0, 0.1]), np.array([0.1, 1.9]), 4), np.array([0, 0.5, 60.0])
    bounds = np.linspace(0, 1.9, 19001)
    x, shares = (bounds[1:] + bounds[:-1]) / 2, np.diff(panels.shares_below(bounds), axis=0)
    np.testing.assert_allclose(panels.mean_waves(k), shares.T @ np.exp(-1j * np.outer(x, k)), atol=1e-5)


def test_the_inversion_gives_a_slow_tail_and_a_beat():
    times, span = np.geomspace(5, 1000, 200), inversion.Span(5, 1000)
    z = np.concatenate([inversion.frequencies(beat, [2.0], span, 0.28) for beat in (0, 2.0)])
    values = np.sqrt(np.pi / z) + 0.1 * (z + 0.003) / ((z + 0.003) ** 2 + 4)
    expected = 1 / np.sqrt(times) + 0.1 * np.exp(-0.003 * times) * np.cos(2 * times)
    found = inversion.Inverse(z, values[:, None, None], np.array([3.0]), [2.0], span).at(times + 3)
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize("amplitude", [0, 1e-3])
def test_a_probe_finds_the_size_of_a_slow_beat_that_the_inversion_has_lost(amplitude):
    def transform(z):
        return (np.sqrt(np.pi / z) + amplitude * z / (z**2 + 0.4**2))[:, None, None]

    z, probe = inversion.frequencies(0, [], span := inversion.Span(5, 1000), 0.28), inversion.probes([0.4])
    inverse = inversion.Inverse(z, transform(z), np.zeros(1), [], span)
    assert 0.5 * amplitude <= abs(inverse.missed(probe, transform(probe))).item() < 2 * amplitude + 2e-5
