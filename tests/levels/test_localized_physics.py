"""The level `localized` against its references, against closed forms, and in the limits where it is known."""

import re
from pathlib import Path

import attrs
import numpy as np
import pytest

import qkframework as qk
from qkframework.base.constants import BOLTZMANN, HBAR
from qkframework.contracts.blocks.transitions import Transfer
from qkframework.levels.localized.equations import golden_rule
from qkframework.levels.localized.model import RateModel
from qkframework.levels.localized.sample import Sample
from tests.support import giving

REFERENCES = Path(__file__).parents[1] / "reference"
MN = ["sd", "pd", "nonmagnetic", "zeeman"]
LIGHT_CONE = {"lifetime": "4 ps", "refractive_index": 3.0}
DISPERSION = 38.0998211 / 0.8
pytestmark = pytest.mark.filterwarnings("ignore:numerics.grid_points. a box of")


def simulation(mn_fraction, interactions, options=None, **inputs):
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction), "10 nm")
    defaults = {"cutoff": "16 meV", "tolerance": 0.02, "grid_points": 16, "stop": "100 ps"}
    levels = {"localized": {"samples": 2} | (options or {})}
    return qk.Simulation(well, interactions=interactions, level="localized", levels=levels, **defaults | inputs)


def whole_model(simulation, points=8):
    """In a very small box, with all its states."""
    level = simulation.plan().equations
    box = attrs.evolve(level.box, points=points)
    return RateModel.of(level.problem, level.fields, box, level.flip_width, np.full(len(level.fields.states), np.inf))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["localized-zero-field", "localized-faraday"])
def test_reference_curves(case):
    """With a quarter of the samples, to save time."""
    result = qk.Simulation.from_file(REFERENCES / f"{case}.toml").at_level("localized", samples=8).run()
    note, _, *rows = (REFERENCES / f"{case}.csv").read_text("utf-8").splitlines()
    _, population, electron, hole = np.loadtxt(rows, delimiter=",").T
    np.testing.assert_allclose(result.population, population, atol=0.05, rtol=0)
    np.testing.assert_allclose(result.electron_spin.sel(axis="z"), electron, atol=0.05, rtol=0)
    np.testing.assert_allclose(result.hole_spin.sel(axis="z"), hole, atol=0.08, rtol=0)
    light = result.emission_spectrum.sel(polarization="sigma+")
    mean_energy = float(re.search(r"light: ([\d.]+)", note)[1])
    assert result.emission_energy.weighted(light).mean() == pytest.approx(mean_energy, abs=0.25)


def test_flips_in_a_field_follow_the_golden_rule_with_quantum_impurities():
    """Each matrix element is summed by hand, and S is written out for J_sd (s⁺S⁻ + s⁻S⁺)/2."""
    temperature, field, width = 2.0, 3.0, 0.5
    inputs = {"initial": qk.ThermalExcitons(temperature="5 K"), "magnetic_field": ["0 T", "0 T", f"{field} T"]}
    given = simulation(0.002, MN, {"flip_width": f"{width} meV"}, temperature=f"{temperature} K", **inputs)
    model = whole_model(given, points=6)
    up, down = (branch.states for branch in Sample.draw(model, 0, 0).branches)
    [bath] = model.flips
    there, back = golden_rule(bath, up, down)

    thermal, quantum = BOLTZMANN * temperature, 2 * 0.05788382 * field
    m = np.arange(-2.5, 3)
    occupations = np.exp(-quantum * m / thermal) / np.exp(-quantum * m / thermal).sum()
    places = np.indices((6, 6)).reshape(2, -1)
    waves = np.exp(2j * np.pi * places.T @ places / 6)  # (Q, R)
    elements = np.einsum("ar,qr,br->abq", up.waves.reshape(36, -1), waves, down.waves.reshape(36, -1))
    overlap = np.abs(elements) ** 2 @ model.form_factors[0].ravel() ** 2 / (36 * model.box.area_per_point)
    strength = 2 * np.pi / HBAR * (4 * 0.002 / 0.648**3) * 1.5 / 10 * (15 / 2) ** 2
    for sign, found in ((1, there), (-1, back)):  # an electron that flips down raises an impurity
        y = sign * (np.subtract.outer(up.energies, down.energies) - quantum)
        line = np.exp(-((y / width) ** 2) / 2) / np.sqrt(2 * np.pi) / width * (1 + np.tanh(y / 2 / thermal))
        expected = strength * (occupations @ (8.75 - m * (m + sign))) * overlap * line
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3 * expected.max())


def test_without_losses_the_populations_reach_a_boltzmann_distribution():
    given = simulation(
        0.01,
        [*MN, "acoustic-phonons", "spin-relaxation"],
        {"flip_width": "0.3 meV"},
        plugins={"spin-relaxation": {"hole_time": "10 ps", "electron_time": "50 ps", "thermal": True}},
        initial=qk.HotExcitons(energy="2 meV", standard_deviation="1 meV"),
        magnetic_field=["0 T", "0 T", "1 T"],
        temperature="10 K",
        stop="100 ns",
    )
    sample = Sample.draw(whole_model(given), 0, 0)
    [populations], _ = sample.populations(np.array([1e5]))
    weights = np.exp(-sample.energies / (BOLTZMANN * 10))
    np.testing.assert_allclose(populations, weights / weights.sum(), rtol=1e-3, atol=1e-8)


@pytest.mark.slow
def test_with_weak_disorder_flips_and_phonons_have_the_rates_of_free_excitons():
    hot = qk.HotExcitons(energy="3 meV", standard_deviation="0.7 meV")
    given = simulation(0.001, ["sd", "acoustic-phonons"], initial=hot, temperature="5 K", stop="60 ps", step="30 ps")
    given = given.replace(cutoff="12 meV", grid_points=None)
    found, free = given.run(), given.at_level("markov").run()
    for curve in (lambda run: np.log(run.electron_spin[:, 2]), lambda run: run.kinetic_energy):
        change, expected = (curve(run) - curve(run)[0] for run in (found, free))
        assert abs(expected[-1]) > 0.3
        np.testing.assert_allclose(change, expected, rtol=0.05)


def test_the_box_s_symmetry_gives_a_flip_no_extra_final_states():
    """A dilute well at zero field, where both branches have nearly the same levels."""
    hot = qk.HotExcitons(energy="1.5 meV", standard_deviation="0.3 meV")
    given = simulation(0.001, ["sd"], initial=hot, cutoff="6 meV", stop="30 ps", step="30 ps")
    energies = np.linspace(0.3, 2.7, 25)
    free = qk.markov_rates(given, qk.Quantity(np.sqrt(energies / DISPERSION), "1/nm")).longitudinal_rate.values
    left = np.average(np.exp(-30 * free.ravel()), weights=hot.occupation(energies))
    assert np.log(2 * given.run().electron_spin[-1, 2]) == pytest.approx(np.log(left), rel=0.05)


def test_a_plugin_s_own_spectrum_cools_the_excitons_at_its_rate():
    """An optical phonon of 5 meV that is emitted in 2 ps, whatever its wave vector."""

    def spectrum(transfer, energy):
        line = np.exp(-(((energy.m_as("meV") - 5) / 0.3) ** 2) / 2) / np.sqrt(2 * np.pi) / 0.3
        return qk.Quantity(4 * np.pi * DISPERSION * line / 2, "nm^2/ps")

    phonon = qk.Transitions(
        lambda nodes: qk.Quantity(np.zeros((len(nodes),) * 2), "1/ps"), "0.3 meV", spectrum=spectrum
    )
    hot = qk.HotExcitons(energy="7.5 meV", standard_deviation="0.3 meV")
    result = simulation(0, [], initial=hot, stop="6 ps", step="2 ps").including(giving(phonon)).run()
    np.testing.assert_allclose(result.kinetic_energy, 7.5 - 5 * (1 - np.exp(-result.time / 2)), atol=0.02)


def test_the_phonons_rates_between_nodes_are_the_mean_of_their_spectrum_over_the_angle():
    problem = simulation(0.02, ["sd", "acoustic-phonons"], initial=qk.ThermalExcitons(temperature="5 K")).plan().problem
    [phonons] = problem.terms_of(Transfer)
    nodes = qk.Nodes.build(problem.excitons, [0.25, 0.5, 1.25, 2.0], [0.5, 1e-6, 1.5, 1e-6])  # two are very narrow
    (slow, fast), angles = nodes.wave_number[[2, 4]], (np.arange(100) + 0.5) * np.pi / 100
    transfers = np.sqrt(slow**2 + fast**2 - 2 * slow * fast * np.cos(angles))
    for final, initial, loss in ((2, 4, 1.5), (4, 2, -1.5)):
        mean = phonons.spectrum(transfers, np.full(100, loss)).mean()
        assert phonons.rates(nodes)[final, initial] == pytest.approx(nodes.weight[final] * mean, rel=1e-3, abs=0)


@pytest.mark.filterwarnings("ignore:model.level. .* fill the box")
def test_with_weak_disorder_thermal_excitons_emit_as_free_ones_do():
    warm = qk.ThermalExcitons(temperature="15 K", spin_polarization=0)
    plugins = {"radiative-decay": LIGHT_CONE}
    given = simulation(0.001, ["sd", "radiative-decay"], plugins=plugins, initial=warm, stop="1 ps")
    result = given.run()
    edge = DISPERSION * (3.0 * result.photon_energy.item() / 197326.98) ** 2
    bright_share = 0.5
    expected = bright_share * -np.expm1(-edge / (BOLTZMANN * 15)) / 4
    assert result.emission[0].sum() == pytest.approx(expected, rel=0.03)


@pytest.fixture(scope="module")
def shining():
    """Two pulses of opposite polarisation, in a well with every kind of bath."""
    pulses = [
        qk.GaussianPulse(field_fwhm="600 fs", density="3e9 cm^-2"),
        qk.GaussianPulse(
            field_fwhm="1 ps", center="45 ps", polarization="sigma+", detuning="-1 meV", density="1e9 cm^-2"
        ),
    ]
    plugins = {"radiative-decay": LIGHT_CONE, "spin-relaxation": {"hole_time": "30 ps", "thermal": True}}
    interactions = [*MN, "light-matter", "acoustic-phonons", *plugins]
    with pytest.warns(qk.QKWarning, match="a box of"):
        return simulation(0.02, interactions, pulses=pulses, plugins=plugins, step="0.25 ps", cutoff_shift=True).run()


def test_population_and_emitted_light_add_up_to_what_the_pulses_are_absorbed_by(shining):
    total = shining.population + shining.emitted_light.sum("polarization")
    offsets = shining.emission_energy - shining.photon_energy

    def absorbed(fwhm, detuning):
        spectrum = np.exp(-(((offsets - detuning) * fwhm / HBAR) ** 2) / (8 * np.log(2)))
        return float((shining.absorption_spectrum[0] * spectrum).integrate("emission_energy"))

    assert not total.sel(time=slice(None, -0.1)).any()
    first, both = total.sel(time=slice(0, 44.9)), total.sel(time=slice(45, None))
    assert np.ptp(first.values) < 1e-12 and np.ptp(both.values) < 1e-12
    assert first[0] == pytest.approx(0.75 * absorbed(0.6, 0), rel=2e-3)
    assert both[0] - first[0] == pytest.approx(0.25 * absorbed(1.0, -1), rel=2e-3)


def test_the_spectra_add_up_to_the_emission(shining):
    np.testing.assert_allclose(
        shining.time_resolved_spectrum.integrate("emission_energy"), shining.emission, atol=1e-12
    )
    np.testing.assert_allclose(shining.emission_spectrum.integrate("emission_energy"), shining.emitted_light[-1])
    np.testing.assert_allclose(shining.absorption_spectrum.integrate("emission_energy"), 1)
    late = shining.sel(time=slice(50, None))
    gained = late.emitted_light[-1] - late.emitted_light[0]
    np.testing.assert_allclose(late.emission.integrate("time"), gained, rtol=1e-3)


def test_the_energy_that_flips_take_goes_to_the_impurities():
    inputs = {"pulses": [qk.GaussianPulse(field_fwhm="500 fs")], "magnetic_field": ["0 T", "0 T", "1 T"]}
    result = simulation(0.01, [*MN, "light-matter"], correlation_energies=True, **inputs).run()
    assert abs(result.impurity_energy[-1]) > 0.03 and result.total_correlation_energy[-1] < -0.1
    assert result.energy_drift < 3e-3 and result.population_drift < 1e-12


def test_continuous_light_reaches_a_steady_state_and_decays_after_it():
    light = qk.ContinuousWave(duration="20 ns", detuning="-1 meV", density="1e6 cm^-2")
    interactions = [*MN, "light-matter", "acoustic-phonons", "radiative-decay"]
    inputs = {"plugins": {"radiative-decay": LIGHT_CONE}, "temperature": "10 K", "cutoff_shift": True}
    result = simulation(0.02, interactions, pulses=[light], stop="40 ns", step="1 ns", **inputs).run()
    offsets = result.emission_energy - result.photon_energy
    line = np.exp(-((offsets / 0.1) ** 2) / 2) / np.sqrt(2 * np.pi) / 0.1
    generation = 2 * np.pi * HBAR * float((result.absorption_spectrum[1] * line).integrate("emission_energy"))
    made = result.population + result.emitted_light.sum("polarization")
    rate = float(made.sel(time=1e4)) / 1e4
    assert rate == pytest.approx(generation, rel=0.1)  # the bins of the absorption are as wide as the line
    np.testing.assert_allclose(made.sel(time=slice(1, None)), rate * np.minimum(result.time[2:], 2e4), rtol=1e-4)
    assert result.emission.sel(time=1.9e4).sum() == pytest.approx(rate, rel=1e-3)
    assert abs(result.population[-1]) < 1e-3 * result.population.max()


def test_at_zero_field_the_mirror_image_is_the_sample_with_reversed_impurity_spins(monkeypatch):
    plugins = {"radiative-decay": LIGHT_CONE, "spin-relaxation": {"hole_time": "30 ps", "thermal": True}}
    pulses = [qk.GaussianPulse(field_fwhm="500 fs")]
    given = simulation(0.02, [*MN, "light-matter", *plugins], pulses=pulses, plugins=plugins, cutoff_shift=True)
    model = whole_model(given)
    assert model.is_symmetric
    assert not attrs.evolve(model, band_edges=np.array([0, 0, 0, 1e-3])).is_symmetric
    assert not attrs.evolve(model, flips=model.flips[:1]).is_symmetric
    image = Sample.draw(model, 0, 0).mirrored()

    potentials = model.potentials(0, 0)
    signs = np.array([1 if plugin == "nonmagnetic" else -1 for plugin in given.plan().problem.coupling_plugins])
    monkeypatch.setattr(RateModel, "potentials", lambda *_: signs[:, None, None, None] * potentials)
    times = np.array([0, 10, 100])
    np.testing.assert_allclose(image.populations(times), Sample.draw(model, 0, 0).populations(times), atol=1e-5)
