"""Pulses, initial distributions and the absorption spectrum, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import simpson

import qkframework as qk

HBAR = 0.6582119569
SIGMA = 0.1 / np.sqrt(8 * np.log(2))


def population(simulation, *pulses, stop="3 ps", **inputs):
    return simulation.run(stop, pulses=pulses, **{"level": "mean-field", **inputs}).population[-1].item()


def coherence(result):
    return (result.coherence_real + 1j * result.coherence_imag).values


@pytest.mark.parametrize("chirp", ["0 fs^2", "5000 fs^2", "-5000 fs^2"])
def test_a_detuned_gaussian_creates_its_spectral_weight_whatever_the_chirp(small, chirp):
    pulse = qk.GaussianPulse(field_fwhm="100 fs", detuning="12 meV", chirp=chirp)
    assert population(small, pulse) == pytest.approx(np.exp(-((12 * SIGMA / HBAR) ** 2)), abs=1e-6)


def test_a_positive_chirp_puts_blue_last(small):
    """A line to the blue of the carrier is filled when the instantaneous frequency passes it."""
    pulse = qk.GaussianPulse(field_fwhm="100 fs", detuning="-10 meV", chirp="0.05 ps^2")
    filled = small.run("8 ps", pulses=[pulse], level="mean-field", step="10 fs").population
    assert filled.time[np.argmax(filled.values > filled[-1].item() / 4)] == pytest.approx(0.05 * 10 / HBAR, abs=0.1)


def test_a_sech_pulse_has_a_sech_spectrum(small):
    tau = 0.2 / (2 * np.arccosh(np.sqrt(2)))
    expected = np.cosh(np.pi * tau * 4 / HBAR / 2) ** -2
    assert population(small, qk.SechPulse(fwhm="200 fs", detuning="4 meV")) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("shape", [qk.GaussianPulse, qk.SechPulse])
def test_the_two_widths_are_those_of_intensity_and_field(shape):
    half = np.array([0.05])
    assert abs(shape(fwhm="100 fs").envelope(half)) ** 2 == pytest.approx(0.5)
    assert abs(shape(field_fwhm="100 fs").envelope(half)) == pytest.approx(0.5)


def test_continuous_driving_fills_quadratically_and_stops_when_told(small):
    wave = qk.ContinuousWave(density="1e8 cm^-2")
    assert population(small, wave, stop="7 ps") == pytest.approx(49, rel=1e-6)
    assert population(small, qk.ContinuousWave(duration="2 ps", density="1e8 cm^-2")) == pytest.approx(4, rel=1e-6)


def test_long_driving_works_at_the_tightest_tolerance(small):
    wave = qk.ContinuousWave(detuning="1 meV", rise="1 ps")
    ramp = np.cos(0.5 / HBAR) / (1 - (1 / HBAR / np.pi) ** 2)  # the transform of the ramp's slope
    expected = HBAR**2 * abs(np.exp(-100j / HBAR) - ramp) ** 2
    assert population(small, wave, stop="100 ps", tolerance=1e-8) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("angle", [-45, -20, 0, 30, 45])
def test_the_spin_follows_the_ellipticity(small, angle):
    pulse = qk.GaussianPulse(fwhm="100 fs", polarization=qk.Elliptical("25 deg", f"{angle} deg"))
    last = small.run(pulses=[pulse], level="mean-field").isel(time=-1)
    assert last.electron_spin.values == pytest.approx([0, 0, -np.sin(np.radians(2 * angle)) / 2], abs=1e-6)


@pytest.mark.parametrize("phase", [0, 1.0, np.pi])
def test_two_pulses_interfere_in_mean_field_as_their_phases_say(small, phase):
    first = qk.GaussianPulse(field_fwhm="100 fs", detuning="1 meV")
    second = qk.GaussianPulse(field_fwhm="100 fs", detuning="-2 meV", center="0.9 ps", phase=f"{phase} rad")
    amplitudes = np.exp(-((np.array([1, -2]) * SIGMA / HBAR) ** 2) / 2) * np.exp(1j * np.array([0.9 / HBAR, phase]))
    assert population(small, first, second) == pytest.approx(abs(amplitudes.sum()) ** 2 / 2, abs=1e-6)


def test_two_pulses_interfere_through_the_coherence_that_the_first_leaves(small):
    """dN/dt = 2 Im(D† Y)/ħ, so the cross term is the first pulse's coherence driven by the second's field."""
    first, second = small.pulses[0], qk.GaussianPulse(field_fwhm="100 fs", center="0.6 ps", phase="0.7 rad")
    times = {"start": "-0.3 ps", "step": "5 fs"}
    one, two, both = (small.run("1 ps", pulses=pulses, **times) for pulses in ([first], [second], [first, second]))
    drive = (two.drive_real + 1j * two.drive_imag).values
    cross = simpson(2 / HBAR * np.einsum("ts,ts->t", drive.conj(), coherence(one)[:, 0]).imag, x=one.time.values)
    assert abs(cross) > 0.1
    assert (2 * both.population - one.population - two.population)[-1].item() == pytest.approx(cross, abs=1e-4)
    assert np.sqrt(2) * coherence(both) == pytest.approx(coherence(one) + coherence(two), abs=1e-4)


def test_a_high_density_is_warned_of(small):
    with pytest.warns(qk.QKWarning, match="density: .* low densities"):
        population(small, qk.GaussianPulse(fwhm="100 fs", density="1e12 cm^-2"))
    with pytest.warns(qk.QKWarning, match="density: .* low densities"):
        population(small, qk.ContinuousWave(), stop="10 ps")


@pytest.mark.parametrize("level", ["mean-field", "markov", "quantum-kinetic"])
@pytest.mark.parametrize(
    ("initial", "energy"),
    [
        (qk.HotExcitons(energy="5 meV", standard_deviation="0.3 meV", electron_spin=[3, 0, -4]), 5),
        (qk.ThermalExcitons(temperature="8 K", electron_spin=[3, 0, -4]), 8 * 0.08617333),
    ],
    ids=["hot", "thermal"],
)
def test_an_initial_distribution_starts_as_described(small, level, initial, energy):
    first = small.run("0.5 ps", pulses=[], initial=initial, level=level).isel(time=0)
    assert (first.time, first.population) == (0, pytest.approx(1))
    assert first.electron_spin.values == pytest.approx([0.3, 0, -0.4])
    assert first.hole_spin.values == pytest.approx([0, 0, -1.5])
    assert first.kinetic_energy == pytest.approx(energy, rel=1e-3)


def test_a_distribution_beyond_the_cutoff_is_refused(small):
    with pytest.raises(qk.InputError, match=r"numerics.cutoff: .* lies above it"):
        small.run(pulses=[], initial=qk.HotExcitons(energy="12 meV", standard_deviation="1 meV"))


def test_the_mean_field_spectrum_has_lorentzians_at_the_exciton_energies(small):
    spectrum = qk.absorption(small, broadening="0.5 meV", level="mean-field", exciton_states=["1s", "2s"])
    excitons = qk.Excitons(small.well, ["1s", "2s"])
    strengths = qk.Nodes.build(excitons).oscillator_amplitude ** 2
    expected = 0.5 / np.pi / ((spectrum.detuning.values[:, None] - excitons.offsets) ** 2 + 0.25) @ strengths
    assert spectrum.values == pytest.approx(expected, rel=3e-3)


@pytest.mark.filterwarnings("ignore:model.level. .* has only the width that was put in")
def test_the_quantum_kinetic_spectrum_is_that_of_the_born_self_energy(small):
    """With one spinless coupling, Σ(z) = (n I/d) J² ∫ K dK/2π F(0,K)/(z - e): a red shift, and a tail to the blue."""
    simulation = small.without("sd", "pd").replace({"material.j0_hole": "0 meV nm^3"}, tolerance=1e-5)
    spectrum = qk.absorption(simulation, qk.Quantity(np.linspace(-6, 10, 161), "meV"), "0.5 meV")
    dispersion = 38.0998211 / 0.8
    k = np.linspace(0, np.sqrt(12 / dispersion), 2001)
    form = qk.form_factor(qk.Excitons(small.well), "0 1/nm", qk.Quantity(k, "1/nm"))
    z = spectrum.detuning.values + 0.5j
    integral = simpson(k / (2 * np.pi) * form / (z[:, None] - dispersion * k**2), x=k)
    self_energy = 4 * 0.03 / 0.648**3 * 1.5 / 10 * 110**2 * integral
    assert spectrum.values == pytest.approx((1 / (self_energy - z)).imag / np.pi, abs=5e-5)
    assert spectrum.idxmax() < -0.5
