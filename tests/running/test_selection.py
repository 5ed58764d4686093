import numpy as np
import pytest

import qkframework as qk
from tests.support import tiny


@pytest.mark.parametrize("level", ["mean-field", "markov", "quantum-kinetic", "full", "sampled"])
def test_a_run_gives_what_it_is_asked_for_and_the_same_numbers(level, tmp_path):
    simulation = tiny(cutoff="3 meV", tolerance=0.01).at_level(level, **({"samples": 8} if level == "sampled" else {}))
    whole, part = simulation.run(), simulation.run(variables=["electron_spin:z", "kinetic_energy"])
    assert {name.removesuffix("_error") for name in part if "time" in part[name].dims} == {
        "electron_spin",
        "kinetic_energy",
    }
    assert part.electron_spin.sel(axis=["x", "y"]).isnull().all()
    np.testing.assert_allclose(part.electron_spin.sel(axis="z"), whole.electron_spin.sel(axis="z"), atol=1e-6)
    np.testing.assert_allclose(part.kinetic_energy, whole.kinetic_energy, atol=1e-6)
    qk.save(part, tmp_path / "part.nc")
    assert qk.Simulation.from_result(qk.load(tmp_path / "part.nc")).variables == ("electron_spin:z", "kinetic_energy")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (["populaton"], "Did you mean 'population'"),
        (["exchange_splitting"], "needs output.impurity_response"),
        (["population:z"], "a spin's component"),
        ([], "at least one"),
        ("population", "expected a list"),
    ],
)
def test_a_variable_that_the_run_would_not_have_is_refused_before_it(variables, message):
    with pytest.raises(qk.InputError, match=f"output.variables: .*{message}"):
        tiny(variables=variables).plan()


@pytest.mark.parametrize("variables", [["electron_spin:z"], ["population", "kinetic_energy"], ["distribution"]])
def test_studies_and_figures_take_a_run_that_asks_for_less(variables):
    simulation = tiny(variables=variables, level="markov", tolerance=0.01)
    assert qk.converge(simulation).converged
    assert qk.compare(simulation, ["markov", "mean-field"]).plot().axes
    assert qk.plot.overview(simulation.run()).axes
    assert qk.plot.overview(qk.sweep(simulation, {"well.width": ["8 nm", "9 nm"]}, workers=1)).axes
    with pytest.raises(qk.InputError, match=r"output\.variables"):
        qk.analysis.long_time_polarization(simulation.run())
