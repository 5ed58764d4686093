"""The solver `laplace` and the level `full` take the same inputs as the direct solver, and must agree with it."""

import numpy as np
import pytest

import qkframework as qk
from tests.levels.test_relaxation import emptying, rising_rate
from tests.support import LOW_CUTOFF, Giving, giving, tiny

pytestmark = [LOW_CUTOFF, pytest.mark.filterwarnings("ignore:conditions.temperature. the impurity spins")]
HOT = qk.HotExcitons(energy="2 meV", standard_deviation="0.7 meV")
UNPOLARISED = qk.HotExcitons(energy="2 meV", standard_deviation="0.7 meV", hole_polarization=0)
FEATURES = {
    "thermal jumps": lambda run: run.including("spin-relaxation", hole_time="8 ps", thermal=True),
    "line width": lambda run: run.including("line-width", fwhm="0.3 meV"),
    "electrons": lambda run: run.replace(particle="electron", pulses=[], initial=HOT, interactions=["sd", "zeeman"]),
    "impurity temperature": lambda run: run.replace(impurity_temperature="20 K"),
    "hole polarisation": lambda run: run.replace(pulses=[], initial=UNPOLARISED),
    "cutoff shift": lambda run: run.replace(cutoff_shift=True),
}
CURVES = ("population", "electron_spin", "hole_spin", "coherence_real", "coherence_imag")


def plain(**inputs):
    return tiny(magnetic_field=["0 T", "0 T", "1 T"], **inputs).replace({"material.mn_fraction": 0.003})


def long(**inputs):
    return plain(**{"stop": "70 ps", "step": "2 ps"} | inputs)


def solved_by(solver, simulation, **inputs):
    result = simulation.at_level("quantum-kinetic", solver=solver).run(**inputs)
    assert result.attrs["solver"] == solver
    return result


def assert_close(found, expected, limit, names=CURVES):
    for name in names:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=limit, err_msg=name)


@pytest.mark.parametrize(
    "feature", [name if name == "electrons" else pytest.param(name, marks=pytest.mark.slow) for name in FEATURES]
)
def test_laplace_agrees(feature):
    simulation = FEATURES[feature](long())
    assert_close(solved_by("laplace", simulation), solved_by("direct", simulation), 1e-3)


@pytest.mark.parametrize(
    "feature", [name if name == "thermal jumps" else pytest.param(name, marks=pytest.mark.slow) for name in FEATURES]
)
def test_full_agrees_without_its_own_terms(feature):
    simulation = FEATURES[feature](plain(cutoff="6 meV", stop="0.8 ps", tolerance=1e-4))
    full = simulation.at_level("full", type_iii=False, impurity_dynamics=False).run()
    assert_close(full, solved_by("direct", simulation), 1e-4)


def test_transitions_damp_the_coherence_after_the_handover():
    def slowly(nodes):
        return emptying(nodes) / 2

    simulation = long(interactions=["light-matter"], tolerance=0.01).replace(magnetic_field=["0 T"] * 3)
    result = solved_by("laplace", simulation.including(giving(qk.Transitions(slowly, "1 meV")))).sel(
        time=slice(1, None)
    )
    assert result.attrs["handover"] < 40
    size = np.hypot(result.coherence_real, result.coherence_imag).max(["bright_state", "spin_state"])
    np.testing.assert_allclose(size, np.exp(-0.05 * result.time / 2), atol=2e-3)


@pytest.mark.filterwarnings("ignore:model.level. .* has only the width that was put in")
def test_transitions_broaden_the_line_that_needs_no_run():
    simulation = tiny(interactions=["light-matter"]).including(giving(qk.Transitions(emptying, "1 meV")))
    line = qk.absorption(simulation, qk.Quantity([0.0], "meV"), "0.1 meV")
    bare = qk.absorption(tiny(interactions=["light-matter"]), qk.Quantity([0.0], "meV"), "0.1 meV")
    assert (bare / line).item() == pytest.approx(1 + 0.6582 * 0.05 / 0.1, rel=1e-3)


def test_laplace_gives_only_what_it_is_asked_for():
    whole, part = (solved_by("laplace", long(tolerance=0.01), variables=own) for own in (None, ["kinetic_energy"]))
    assert [name for name in part if "time" in part[name].dims] == ["kinetic_energy"]
    assert_close(part, whole, 1e-6, ["kinetic_energy"])


def test_the_outputs_of_full_can_be_asked_for():
    simulation = plain(cutoff="3 meV", stop="0.3 ps", tolerance=0.01, variables=["impurity_spin_transfer"])
    assert "impurity_spin_transfer" in (result := simulation.at_level("full").run()) and "impurity_spin" not in result
    with pytest.raises(qk.InputError, match=r"output\.variables"):
        simulation.plan()


def test_what_they_cannot_honour_is_refused_by_name():
    with pytest.raises(qk.InputError, match=r"JumpOperators.*'giving' \(at a rate that depends"):
        solved_by("laplace", long().including(Giving(rising_rate)))
    with pytest.raises(qk.InputError, match="'full' cannot honour the Transitions block of the plugin 'acoustic-phon"):
        plain(level="full").including("acoustic-phonons").plan()
