import numpy as np
import pytest
import xarray as xr
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import voigt_profile

import qkframework as qk
from qkframework.base.constants import HBAR
from qkframework.running.spread import batches, quadrature

FIELD = "conditions.magnetic_field.x"
BOHR_MAGNETON = 0.05788381806  # meV/T
G_FACTOR = -1.5


def precessing(field="1 T", **inputs):
    """Free electrons that start along z, and feel nothing but the field."""
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.01, electron_g=G_FACTOR), width="10 nm")
    given = {"level": "mean-field", "interactions": ["zeeman"], "particle": "electron", "stop": "60 ps"} | inputs
    initial = qk.ThermalExcitons(temperature="2 K")
    return qk.Simulation(well, initial=initial, magnetic_field=[field, "0 T", "0 T"], **given)


def phase(tesla, result):
    return abs(G_FACTOR) * BOHR_MAGNETON * tesla / HBAR * result["time"].values


def spin(result):
    values = result["electron_spin"].sel(axis="z").values
    return values / (0.5 * np.sign(values[0]))


def by_hand(simulation, key, mean, width, unit="", count=7):
    """The mean from a sweep, with weights of our own."""
    offsets, weights = hermegauss(count)
    values = [f"{mean + width * offset} {unit}" if unit else mean + width * offset for offset in offsets]
    swept = qk.sweep(simulation.replace(spread=None), {key: values}, workers=1, progress=False)
    swept = swept.drop_vars(["input", "error"]).fillna(0)
    return sum(weight * swept.isel({key: i}, drop=True) for i, weight in enumerate(weights / weights.sum()))


@pytest.mark.parametrize(("stop", "most_points"), [("30 ps", 10), ("1500 ps", 90)])
def test_a_spread_in_the_field_gives_a_gaussian_decay_without_revivals(stop, most_points):
    result = precessing(spread={FIELD: "50 mT"}, stop=stop).run(threads=1)
    expected = np.cos(phase(1, result)) * np.exp(-(phase(0.05, result) ** 2) / 2)
    assert spin(result) == pytest.approx(expected, abs=1e-3)
    assert result.attrs["spread_points"] <= most_points
    planned = precessing(spread={FIELD: "50 mT"}, stop=stop).plan().equations.discretisation["spread_points"]
    assert 0.5 < int(planned.split()[1].strip(",")) / result.attrs["spread_points"] < 2
    assert result["applied_field"].values.tolist() == [1, 0, 0]


@pytest.mark.parametrize("frequency", np.geomspace(0.1, 150, 9))
def test_the_search_is_not_fooled_by_one_late_time(frequency):
    def add(offsets, weights, share):
        turns = frequency * offsets[:, 0] + 0.3
        totals = xr.Dataset({"spin": ("axis", [weights @ np.cos(turns), weights @ np.sin(turns)])})
        return quadrature.Sum(totals, weights.sum(), {"spin": 1.0}, {})

    mean = quadrature.gaussian_mean(add, ["x"], 1e-3, lambda name, peak: peak).mean()["spin"].values
    assert mean == pytest.approx(np.exp(-(frequency**2) / 2) * np.array([np.cos(0.3), np.sin(0.3)]), abs=1e-3)


@pytest.mark.slow
def test_a_nuclear_field_leaves_a_third_of_the_spin():
    """Kubo and Toyabe's function."""
    result = precessing("0 T", spread={"magnetic_field": "0.1 T"}, stop="300 ps", tolerance=0.01).run(threads=1)
    squared = phase(0.1, result) ** 2
    assert spin(result) == pytest.approx(1 / 3 + 2 / 3 * (1 - squared) * np.exp(-squared / 2), abs=0.02)


def test_the_mean_is_that_of_a_sweep_and_is_saved_with_its_input(small, tmp_path):
    simulation = small.replace(level="markov", spread={"Material": {"mn_fraction": "0.4 %"}})
    result, expected = simulation.run(), by_hand(simulation, "material.mn_fraction", 0.03, 0.004)
    for name in ("population", "electron_spin", "kinetic_energy"):
        assert result[name].values == pytest.approx(expected[name].values, abs=1e-3)
    assert "coherence_real" not in result
    qk.save(result, tmp_path / "mean.nc")
    assert qk.Simulation.from_result(qk.load(tmp_path / "mean.nc")).spread == {"material.mn_fraction": 0.004}
    assert "spread_points" in simulation.describe()


def test_a_width_can_be_swept_and_may_be_zero():
    values = {"spread.magnetic_field.x": ["0 T", "100 mT"]}
    swept = qk.sweep(precessing(spread={FIELD: "1 T"}, variables=["electron_spin:z"]), values, workers=1)
    for width in (0, 0.1):
        result = swept.sel({"spread.magnetic_field.x": width})
        expected = np.cos(phase(1, result)) * np.exp(-(phase(width, result) ** 2) / 2)
        assert spin(result) == pytest.approx(expected, abs=1e-3)


def test_a_polarisation_is_that_of_the_mean_light(small):
    linear = qk.GaussianPulse(field_fwhm="1 ps", polarization="x", detuning="1 meV")
    simulation = small.replace(level="mean-field", pulses=[linear], magnetic_field=["0 T", "0 T", "20 mT"])
    simulation = simulation.including("radiative-decay", lifetime="10 ps", refractive_index=3.0)
    result = simulation.run(spread={"pulses.detuning": "0.5 meV"})
    plus, minus = result["emitted_light"].values[-1]
    assert result["integrated_polarization"].values[-1] == pytest.approx((plus - minus) / (plus + minus), abs=1e-12)
    averaged = by_hand(simulation, "pulses.detuning", 1, 0.5, "meV")["integrated_polarization"].values[-1]
    assert abs(result["integrated_polarization"].values[-1] - averaged) > 0.003


@pytest.mark.slow
def test_the_points_have_samples_of_their_own(small):
    single = small.at_level("sampled", samples=48, box="60 nm", solver="plain").replace(stop="0.5 ps", tolerance=0.05)
    alone, mean = single.run(), single.run(spread={"temperature": "0.1 K"}, magnetic_field=["0 T", "0 T", "1 mT"])
    errors = [result["electron_spin_error"].values[-1, 2] for result in (alone, mean)]
    assert errors[1] / errors[0] == pytest.approx(0.7, abs=0.25)  # the weights are 1/6, 2/3 and 1/6
    assert mean["electron_spin"].values[-1, 2] == pytest.approx(alone["electron_spin"].values[-1, 2], abs=3 * errors[0])
    assert mean.attrs["seed"] == 0


def test_an_interrupted_mean_goes_on_from_its_checkpoint(tmp_path):
    simulation, calls = precessing(spread={FIELD: "0.1 T"}, variables=["electron_spin"]), []
    kept = {"checkpoint": tmp_path / "run.checkpoint", "checkpoint_interval": 0, "threads": 1}

    def interrupt(fraction):
        if fraction > 0.4:
            raise KeyboardInterrupt

    whole = simulation.run(progress=calls.append, threads=1)
    with pytest.raises(KeyboardInterrupt):
        simulation.run(progress=interrupt, **kept)
    with pytest.raises(qk.InputError, match="belongs to another input, which had spread"):
        simulation.run(resume=True, spread={FIELD: "0.2 T"}, **kept)
    later = []
    resumed = simulation.run(resume=True, progress=later.append, **kept)
    assert resumed["electron_spin"].values == pytest.approx(whole["electron_spin"].values, abs=1e-14)
    assert len(later) < len(calls) and calls == sorted(calls)


@pytest.mark.slow
def test_workers_give_the_same_mean(monkeypatch):
    simulation = precessing(spread={FIELD: "0.2 T"})
    here = simulation.run(threads=1)
    monkeypatch.setattr(batches, "_WORTH_WORKERS", 0)
    assert spin(simulation.run(threads=2)) == pytest.approx(spin(here), abs=1e-12)


def test_far_tails_may_leave_the_range(small):
    simulation = small.replace(level="mean-field", magnetic_field=["1 T", "0 T", "0 T"], temperature="3.1 K")
    assert simulation.run(spread={"temperature": "1 K"}, tolerance=0.003, stop="1 ps").attrs["spread_points"] > 10


@pytest.mark.parametrize(
    ("spread", "message"),
    [
        ({"temperature": "1 K"}, r"spread.conditions.temperature: it reaches .* = -1 K, which is out of range"),
        ({"material.mn_fraction": 0.02}, "valid up to 3 standard deviations"),
        ({"mn_fraction": 0.001}, "Write 'material.mn_fraction'"),
        ({"numerics.cutoff": "1 meV"}, "expected the key of a physical number"),
        ({"well.width": "1 T"}, "spread.well.width: wrong dimension"),
        ({"well.width": "-1 nm"}, "at least zero"),
        ({"magnetic_field": "1 mT", FIELD: "1 mT"}, "two keys of the spread set this"),
        ({"material.mn_fraction": 0.001, "material.band_gap": "1 meV"}, "band_gap: it follows from material.mn_"),
        ("50 mT", "expected dotted keys with standard deviations"),
    ],
)
def test_a_spread_that_cannot_be_taken_is_refused(small, spread, message):
    with pytest.raises(qk.InputError, match=message):
        small.plan(spread=spread, magnetic_field=["0 T", "0 T", "0.1 T"])


def test_what_takes_single_values_refuses_a_spread(small):
    simulation = small.replace(spread={"well.width": "0.3 nm"})
    for single in (simulation.right_hand_side, lambda: qk.markov_rates(simulation, "0 1/nm")):
        with pytest.raises(qk.InputError, match=r"^spread: "):
            single()


def test_a_spread_of_an_unused_input_is_warned_of_once():
    with pytest.warns(qk.QKWarning, match="j_sd: set, but nothing") as caught:
        precessing(spread={"material.j_sd": "1 meV nm^3"}).run()
    assert len(caught) == 1


def test_a_spread_in_the_gap_gives_voigt_lines(small):
    optics = {"refractive_index": 3.0, "lifetime": "10 ps", "cap": "40 nm", "broadening": "0.5 meV"}
    simulation = small.replace(level="mean-field", optics=optics, spread={"material.band_gap": "1 meV"}, tolerance=0.01)
    absorption = qk.spectra(simulation, threads=1)["absorption"].sel(polarization="sigma+")
    even = qk.spectra(simulation, qk.Quantity(absorption["photon_energy"].values, "meV"), spread=None)["absorption"][0]
    energies = absorption["photon_energy"].values
    line = np.average(energies, weights=even**8)
    assert absorption.values == pytest.approx(voigt_profile(energies - line, 1, 0.5), abs=0.003)


@pytest.mark.parametrize("width", ["0.5 K", "0.5 degC", "500 mK", qk.Quantity(0.5, "degC")])
def test_a_width_in_degrees_is_a_difference(small, width):
    written = small.replace(spread={"conditions.temperature": width}).spread["conditions.temperature"]
    assert qk.Quantity(written).m_as("K") == pytest.approx(0.5)
