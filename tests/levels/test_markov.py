"""The Markov limit: against the paper's rate equations, and as the weak-coupling limit of the quantum kinetics."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import qkframework as qk
from tests.support import LOW_CUTOFF

HBAR, BOLTZMANN, BOHR_MAGNETON = 0.6582119569, 0.08617333262, 0.05788381806
J_SD, J_PD, J0_E, J0_H, MASS = -15, 60, 110, 7, 0.8 / (2 * 38.0998211)  # the last is M/ħ²
FIELD, X, CUTOFF = 0.5, 0.02, 20


@pytest.fixture
def faraday():
    well = qk.QuantumWell(qk.material("CdMnTe", X), "10 nm")
    pulse = qk.GaussianPulse(fwhm="1 fs")
    return qk.Simulation(
        well, [pulse], magnetic_field=["0 T", "0 T", f"{FIELD} T"], level="markov", cutoff=f"{CUTOFF} meV"
    )


class PaperRates:
    """The paper's equations for n↑, n↓ and s⊥ on the 1s parabola, with the sums over K as integrals over energy.

    Its terms in (s_K - s_K1) vanish on one parabola, whatever their corrected factor.
    """

    def __init__(self, well):
        self.excitons, n, m = qk.Excitons(well), 4 * X / 0.648**3, np.arange(-2.5, 3)
        occupation = np.exp(-2 * BOHR_MAGNETON * FIELD * m / (BOLTZMANN * 2))
        self.b0, self.b_parallel = (m @ occupation / occupation.sum(), m**2 @ occupation / occupation.sum() / 2)
        self.b_plus, self.b_minus = ((35 / 4 - 2 * self.b_parallel + sign * self.b0) / 2 for sign in (1, -1))
        self.splitting = -1.64 * BOHR_MAGNETON * FIELD + J_SD * n * self.b0
        self.gap = self.splitting - 2 * BOHR_MAGNETON * FIELD
        self.scale = 1.5 * n / 10 * MASS / (2 * HBAR)  # π I N/(ħ² V²) Σ_K δ(ω)

    def form(self, first, second, sides="ee"):
        k1, k2 = (qk.Quantity(np.sqrt(2 * MASS * np.maximum(energy, 0)), "1/nm") for energy in (first, second))
        return qk.form_factor(self.excitons, k1, k2, sides) * (np.asarray(second) >= 0)

    def flips(self, energy):
        """The rates at which spin up and spin down are lost."""
        up, down = (self.scale * J_SD**2 * self.form(energy, energy + sign * self.gap) for sign in (1, -1))
        return up * self.b_minus, down * self.b_plus

    def transverse(self, energy):
        return sum(self.flips(energy)) / 2 + 2 * self.scale * J_SD**2 * self.b_parallel * self.form(energy, energy)

    def shift(self, energy):
        grid = np.linspace(0, CUTOFF, 801)

        def principal(sides, pole):
            values = self.form(energy, grid, sides)
            return quad(lambda e: np.interp(e, grid, values), 0, CUTOFF, weight="cauchy", wvar=pole, epsabs=1e-4)[0]

        elastic = (2 * J_PD * self.b_parallel - 2 * J0_H * self.b0) * principal("eh", energy)
        elastic -= 2 * J0_E * self.b0 * principal("ee", energy)
        flips = self.b_plus * principal("ee", energy - self.gap) - self.b_minus * principal("ee", energy + self.gap)
        return self.scale / np.pi * (J_SD * elastic + J_SD**2 * flips / 2)


def test_rates_and_shift_equal_the_papers(faraday):
    paper, energies = PaperRates(faraday.well), np.array([0.5, 2.0, 6.0, 11.0])
    rates = qk.markov_rates(faraday, qk.Quantity(np.sqrt(2 * MASS * energies), "1/nm"))
    up, down = paper.flips(energies)
    assert down[0] == 0 < down[-1]
    assert rates.upper_flip_rate.values == pytest.approx(up, rel=1e-5)
    assert rates.lower_flip_rate.values == pytest.approx(down, rel=1e-5)
    assert rates.transverse_rate.values == pytest.approx(paper.transverse(energies), rel=1e-5)
    assert rates.precession_frequency == pytest.approx(paper.splitting / HBAR)
    assert rates.frequency_shift.values == pytest.approx([paper.shift(energy) for energy in energies], abs=3e-4)


def test_the_longitudinal_dynamics_equal_the_papers(faraday):
    paper = PaperRates(faraday.well)
    down, back = paper.flips(0.0)[0], paper.flips(paper.gap)[1]
    result = faraday.run("8 ps", start="1 ps", step="1 ps")
    spin = result.electron_spin.sel(axis="z").values
    rates, first = np.array([[-down, back], [down, -back]]), [0.5 + spin[0], 0.5 - spin[0]]
    assert spin == pytest.approx([[0.5, -0.5] @ expm(rates * t) @ first for t in range(8)], abs=1e-6)


@pytest.mark.parametrize("shifted", [False, True])
def test_the_transverse_dynamics_equal_the_papers(faraday, shifted):
    paper, hot = (
        PaperRates(faraday.well),
        qk.HotExcitons(energy="9 meV", standard_deviation="0.7 meV", electron_spin="x"),
    )
    result = faraday.at_level("markov", frequency_shift=shifted).run("8 ps", pulses=[], initial=hot, step="1 ps")
    offsets, shares = np.polynomial.hermite_e.hermegauss(5)
    energies = 9 + 0.7 * offsets
    turning = paper.splitting / HBAR + (np.array([paper.shift(energy) for energy in energies]) if shifted else 0)
    expected = np.exp(np.outer(result.time, 1j * turning - paper.transverse(energies))) @ shares / shares.sum() / 2
    assert result.electron_spin.values[:, :2] @ [1, 1j] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("field", "spin"), [("z", "z"), ("z", "x"), ("x", "x"), ("x", "z")])
@pytest.mark.slow
def test_hot_excitons_at_weak_coupling_follow_the_markov_limit(field, spin):
    """Many impurities keep the splitting finite while the couplings shrink; the distance falls with the rates."""

    def distances(scale):
        couplings = {"j_sd": -15, "j_pd": 20, "j0_electron": 30, "j0_hole": 7}
        material = qk.material("CdMnTe", 0.05, **{name: f"{scale * j} meV nm^3" for name, j in couplings.items()})
        simulation = qk.Simulation(
            qk.QuantumWell(material, "10 nm"),
            initial=qk.HotExcitons(energy="3 meV", standard_deviation="0.4 meV", electron_spin=spin),
            magnetic_field=["0.2 T" if axis == field else "0 T" for axis in "xyz"],
            cutoff="7 meV",
            stop=f"{2 / scale**2} ps",
        )
        exact = simulation.run().electron_spin
        others = (simulation.at_level("markov", frequency_shift=True), simulation.at_level("markov"))
        return [
            float(abs(other.run().electron_spin - exact).max())
            for other in (*others, simulation.at_level("mean-field"))
        ]

    (strong, _, _), (weak, unshifted, unscattered) = distances(0.4), distances(0.2)
    assert weak < strong / 2.5
    assert weak < unscattered / 30
    if field != spin:
        assert weak < unshifted / 5


def test_excited_states_fill_in_proportion_to_their_densities_of_states(faraday):
    hot = qk.HotExcitons(energy="30 meV", standard_deviation="1 meV")
    states = ["1s", "2s", "2p"]
    simulation = faraday.replace(magnetic_field=["0 T"] * 3, pulses=[], initial=hot, exciton_states=states)
    result = simulation.run("150 ps", cutoff="40 meV", tolerance=1e-2)
    assert result.state_population[-1].values == pytest.approx([0.25, 0.25, 0.5], abs=2e-3)


def test_the_frequency_shift_is_refused_where_it_diverges(faraday):
    with pytest.raises(qk.InputError, match=r"levels.markov.frequency_shift.*diverges"):
        faraday.at_level("markov", frequency_shift=True).run("1 ps")


@pytest.mark.parametrize("field", [["1 uT", "0 T", "0 T"], ["0 T", "0 T", "-1 uT"], ["1 uT", "2 uT", "1 uT"]])
def test_a_tiny_field_is_as_good_as_none(faraday, field):
    tiny, none = (faraday.run("5 ps", magnetic_field=own, step="0.1 ps") for own in (field, ["0 T"] * 3))
    for name in ("electron_spin", "hole_spin", "bright_population", "kinetic_energy"):
        assert abs(tiny[name] - none[name]).max() < 1e-3, name


@pytest.mark.slow
def test_a_heavy_hole_keeps_its_spin_in_a_weak_field_in_the_plane(faraday):
    dynamic = faraday.replace({"hole_spin": "dynamic", "well.hh_lh_splitting": "15 meV"}, stop="3 ps")
    weak, none = (dynamic.run(magnetic_field=[field, "0 T", "0 T"]) for field in ("0.1 T", "0 T"))
    assert weak.hole_spin.sel(axis="z")[-1] == pytest.approx(none.hole_spin.sel(axis="z")[-1].item(), abs=0.1)
    assert weak.hole_spin.sel(axis="z")[-1] < -1.3 and weak.energy_drift < 1e-6


@LOW_CUTOFF
def test_the_shift_holds_the_tolerance_at_the_band_edge(faraday):
    cold = qk.ThermalExcitons(temperature="2 K", electron_spin=[1, 0, 1])
    simulation = faraday.replace({"material.mn_fraction": 0.05}).at_level("markov", frequency_shift=True)
    simulation = simulation.replace(pulses=[], initial=cold, magnetic_field=["0 T", "0 T", "0.1 T"], cutoff="2 meV")
    coarse, fine = (simulation.run("10 ps", tolerance=tolerance) for tolerance in (3e-3, 3e-4))
    assert abs(coarse.electron_spin - fine.electron_spin).max() < 3e-3


def test_the_grid_holds_the_tolerance_across_a_threshold(faraday):
    simulation = faraday.replace(pulses=[], initial=qk.ThermalExcitons(temperature="15 K"), stop="15 ps")
    for field in (["0 T", "0 T", "0.2 T"], ["0.2 T", "0 T", "0.1 T"]):
        coarse, fine = (simulation.run(magnetic_field=field, tolerance=tolerance) for tolerance in (1e-3, 3e-5))
        assert abs(coarse.electron_spin - fine.electron_spin).max() < 1e-3
