"""Inputs outside the model, and results outside their bounds, do not pass in silence."""

import numpy as np
import pytest

import qkframework as qk
from tests.support import tiny


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("material.n0_alpha", "0.22 meV"),
        ("material.n0_beta", "0.88 eV"),
        ("material.j_sd", "15 meV nm^3"),
        ("material.lattice_constant", "6.08 nm"),
        ("material.hole_mass", "7 m_e"),
        ("well.width", "800 nm"),
        ("plugins.roughness.correlation_length", "30 nm"),
    ],
)
def test_an_implausible_value_is_named(key, value):
    rough = tiny(level="markov").including("roughness", height="0.1 nm", correlation_length="2 nm")
    with pytest.warns(qk.QKWarning, match=f"{key}: .* outside the plausible range"):
        rough.replace({key: value}).plan()


def test_a_second_lattice_constant_points_to_the_cation_density():
    with pytest.raises(qk.InputError, match=r"lattice_constant_c: .*cation_density"):
        qk.material("CdMnTe", 0.01, lattice_constant_c="0.7 nm")


def test_negative_light_is_named_with_a_level_that_has_none():
    simulation = tiny(stop="8 ps").including("radiative-decay", lifetime="10 ps", refractive_index=3)
    with pytest.warns(qk.QKWarning) as caught:
        result = simulation.run()
    assert any("emission is negative" in (text := str(w.message)) and "'sampled'" in text for w in caught)
    assert result.emission.min() < 0 and "emission" in result.attrs["broken_bounds"]
    assert np.nanmax(np.abs(result.emission_polarization)) <= 1.001


def test_a_negative_bright_node_is_recorded_and_warned_of_where_it_is_asked_for():
    simulation = tiny(stop="3 ps")
    assert "bright_population" in simulation.run().attrs["broken_bounds"]
    assert simulation.at_level("markov").run().attrs["broken_bounds"] == ""
    with pytest.warns(qk.QKWarning, match="bright_population is negative"):
        simulation.run(variables=["bright_population"])


def test_the_impurities_in_the_barriers_dephase_like_those_in_the_well():
    barrier = {"name": "CdMnTe", "mn_fraction": 0.05, "valence_share": 0.4, "band_gap": "1.9 eV"}
    simulation = tiny(level="mean-field", magnetic_field=["2 T", "0 T", "0 T"], impurity_response=True, stop="30 ps")
    simulation = simulation.replace({"barrier": barrier, "material.mn_fraction": 0}, temperature="20 K")
    both = {f"{layer}.impurity_dephasing_time": "5 ps" for layer in ("material", "barrier")}
    inherited = simulation.replace({"material.impurity_dephasing_time": "5 ps"}).run().exchange_splitting
    assert inherited.equals(simulation.replace(both).run().exchange_splitting)
    assert abs(inherited - simulation.run().exchange_splitting).max() > 0.3 * abs(inherited).max()
