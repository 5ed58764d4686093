"""The probe's signals: against a reference, against its equation integrated delay by delay, and in combinations."""

from pathlib import Path

import attrs
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import qkframework as qk
from qkframework.optics.exchange import blocking_and_shift
from tests.oracles import probe_equation
from tests.support import Giving, command

HERE = Path(__file__).parent
SIGNALS = ("kerr_rotation", "kerr_ellipticity", "reflectivity_change")
HBAR, HBAR_C = probe_equation.HBAR, probe_equation.HBAR_C


@pytest.fixture(scope="module")
def voigt():
    return qk.Simulation.from_file(HERE / "probe-voigt.toml").replace(stop="3 ps")


@pytest.fixture(scope="module")
def result(voigt):
    return voigt.run()


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max().item())


def test_the_reference_in_a_field_in_the_plane(voigt):
    result = voigt.run("20 ps")
    _, *columns = np.loadtxt(HERE / "probe-voigt.csv", delimiter=",", skiprows=2).T
    for name, expected in zip(SIGNALS, columns, strict=True):
        assert_close(result[name], expected, 2e-3)
    assert result.kerr_rotation.units == "µrad"


def splitting_of_x_and_y(context):
    """The anisotropic exchange of electron and hole, which turns σ+ into σ-."""
    mixing = (0.5 + 0.3j) * np.outer(context.spins.ket(0.5, -1.5), context.spins.ket(-0.5, 1.5))
    return [qk.CarrierHamiltonian(qk.Quantity(mixing + mixing.conj().T, "meV"))]


CASES = {
    "along z": {"conditions.magnetic_field": ["0 T", "0 T", "1 T"], "optics.cap": "95 nm", "probe.detuning": "4 meV"},
    "oblique": {"conditions.magnetic_field": ["1 T", "-2 T", "0.5 T"], "probe.field_fwhm": "0.8 ps"},
    "light holes": {"model.hole_spin": "dynamic", "well.hh_lh_splitting": "15 meV", "optics.lifetime": "1 ps"},
    "mixed": {"conditions.magnetic_field": ["1 T", "0 T", "0.1 T"], "optics.refractive_index": 2.5},
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=() if case == "mixed" else pytest.mark.slow) for case in CASES]
)
def test_the_kernel_solves_the_equation_of_the_probe(voigt, case):
    simulation = voigt.replace(CASES[case], tolerance=1e-5)
    if case == "mixed":
        simulation = simulation.including(Giving(splitting_of_x_and_y))
    delays = [-0.2, 0.1, 2.7]
    found = simulation.run().sel(time=delays)
    for name, expected in zip(SIGNALS, probe_equation.signals(simulation, delays), strict=True):
        assert_close(found[name], expected, 2e-3)


def test_blocking_and_exchange_of_two_dimensional_hydrogen():
    excitons = qk.Excitons(qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0), "0.001 nm"))
    binding = -excitons.energy("1s").m_as("meV")
    radius = np.sqrt(38.0998211 * (1 / 0.1 + 1 / 0.7) / binding)
    expected = 8 * np.pi * radius**2 / 7, 4 * np.pi * (1 - 315 * np.pi**2 / 4096) * binding * radius**2
    assert blocking_and_shift(excitons) == pytest.approx(expected, rel=3e-3)


def test_blocking_and_exchange_of_the_reference_well(voigt):
    assert blocking_and_shift(qk.Excitons(voigt.well)) == pytest.approx((122, 1185), rel=5e-3)


@pytest.mark.filterwarnings(
    "ignore:model.level. (at the level|the probe resolves)", "ignore:numerics.cutoff_shift", "ignore:.*set, but"
)
@pytest.mark.parametrize("level", ["quantum-kinetic", pytest.param("sampled", marks=pytest.mark.slow)])
def test_a_lasting_spin_blocks_and_shifts_the_line_that_disorder_has_shaped(voigt, level):
    """Without exchange the spins stay, and the probe sees the difference of two static spectra."""
    simulation = voigt.replace(
        {"optics.broadening": "0.6 meV", "probe.field_fwhm": "0.5 ps", "pulses.0.density": "1e9 cm^-2"}
    ).without("sd", "pd", "zeeman", "spin-relaxation")
    simulation = simulation.replace({"material.mn_fraction": 0.05}, magnetic_field=["0 T"] * 3, level=level)
    simulation = simulation.replace(tolerance=0.02 if level == "sampled" else 1e-3)
    last = simulation.run().isel(time=-1)
    energies = last.probe_energy.item() + np.linspace(-12, 12, 481)
    blocking, exchange = 2e-5 * last.population.item() * np.array(blocking_and_shift(qk.Excitons(simulation.well)))
    spectra = qk.spectra(simulation, qk.Quantity(energies, "meV")).sel(polarization="sigma-")
    chi = (spectra.susceptibility_real + 1j * spectra.susceptibility_imag).values

    trip, radiative = np.exp(2j * 3 * energies.mean() * 40 / HBAR_C), 1j * HBAR / 20
    pumped = (1 - blocking) * chi - exchange * np.gradient(chi, energies)
    plus, minus = (
        -0.5 + 0.75 * trip * radiative * own / (1 - radiative * own * (1 + trip / 2)) for own in (chi, pumped)
    )
    power = np.exp(-(((energies - energies.mean()) * 0.5 / HBAR) ** 2) / (8 * np.log(2)))
    numerators = (plus.conj() * minus).imag, (abs(plus) ** 2 - abs(minus) ** 2) / 2
    expected = 1e6 * (numerators @ power) / (2 * abs(plus) ** 2 @ power)
    assert_close([last.kerr_rotation, last.kerr_ellipticity], expected, 0.06 if level == "sampled" else 0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:conditions.temperature")
def test_the_error_bars_cover_the_scatter_between_seeds(voigt):
    simulation = voigt.replace(tolerance=0.03, cutoff="10 meV", variables=["kerr_rotation"]).without("spin-relaxation")
    runs = xr.concat([simulation.at_level("sampled", seed=seed).run() for seed in range(8)], "seed").sel(
        time=slice(1, 3)
    )
    scatter, error = runs.kerr_rotation.var("seed", ddof=1).mean() ** 0.5, (runs.kerr_rotation_error**2).mean() ** 0.5
    assert 0.3 * error < scatter < 1.5 * error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:numerics.cutoff", "ignore:.*set, but")
def test_the_level_localized_takes_its_line_from_sampled(voigt):
    """Without flips or losses both levels keep the spins, and so must show one signal."""
    simulation = voigt.without("sd", "pd", "zeeman", "spin-relaxation").replace(
        {"pulses.0.field_fwhm": "30 fs"}, magnetic_field=["0 T"] * 3, cutoff="15 meV", tolerance=0.05, cutoff_shift=True
    )
    expected, found = (simulation.at_level(level).run().isel(time=-1) for level in ("sampled", "localized"))
    assert_close(found.kerr_rotation / found.population, expected.kerr_rotation / expected.population, 0.03)


def test_a_spread_of_the_cap_averages_the_signal(voigt):
    simulation = voigt.replace(variables=["kerr_rotation"], stop="1 ps")
    ends = [simulation.replace({"optics.cap": cap}).run().kerr_rotation for cap in ("38 nm", "42 nm")]
    assert_close(simulation.run(spread={"optics.cap": "2 nm"}).kerr_rotation, sum(ends) / 2, 1e-3)


def test_a_map_holds_the_trace_at_each_colour(voigt, result, tmp_path):
    wavelengths = [f"{result.probe_wavelength.item() + shift} nm" for shift in (-1, 0, 1)]
    found = voigt.run(probe={"wavelength": wavelengths, "field_fwhm": "0.2 ps"}, variables=["kerr_rotation"])
    assert found.kerr_rotation.dims == ("time", "probe_wavelength")
    assert found.probe_detuning[1] == pytest.approx(-2)
    assert_close(found.kerr_rotation[:, 1], result.kerr_rotation, 1e-5)
    qk.save(found, tmp_path / "map.nc")
    xr.testing.assert_identical(qk.load(tmp_path / "map.nc"), found)
    assert qk.Simulation.from_result(found).to_toml() == found.attrs["input"]
    assert qk.plot.overview(found).axes[0].get_ylabel() == "wavelength of the probe (nm)"
    pyplot.close("all")


@pytest.mark.parametrize(
    ("signal", "wanted"),
    [
        ("kerr_rotation", {"electron_spin:y", "electron_spin:z", "hole_spin:z"}),
        ("reflectivity_change", {"population", "electron_spin:x"}),
    ],
)
def test_a_level_is_asked_only_for_what_the_signal_needs(voigt, result, signal, wanted):
    simulation = voigt.replace(variables=[signal])
    assert simulation.plan().equations.pumped.problem.wanted == wanted
    found = simulation.run()
    assert [name for name in found if "time" in found[name].dims] == [signal]
    assert_close(found[signal], result[signal], 1e-5)


def test_the_probe_leaves_the_dynamics_alone(voigt, result):
    assert_close(result.electron_spin, voigt.run(probe=None, impurity_response=True).electron_spin, 1e-4)


@pytest.mark.slow
def test_a_sweep_of_the_probe_is_run_drawn_and_summed_up(voigt, result, tmp_path, capsys):
    text = voigt.replace(variables=["kerr_rotation"]).to_toml() + '[sweep]\n"optics.cap" = ["40 nm", "70 nm"]\n'
    (tmp_path / "run.toml").write_text(text, "utf-8")
    assert command("run", tmp_path / "run.toml", "--threads", 1, "--plot", tmp_path / "run.png") == 0
    assert_close(qk.load(tmp_path / "run.nc").kerr_rotation[0], result.kerr_rotation, 1e-5)
    assert "failed" not in capsys.readouterr().out


def test_a_checkpoint_resumes_with_a_probe(voigt, tmp_path):
    simulation, saving = voigt.at_level("markov"), {"checkpoint": tmp_path / "run.checkpoint", "checkpoint_interval": 0}

    def interrupt(fraction):
        if fraction > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulation.run(progress=interrupt, **saving)
    assert_close(simulation.run(resume=True, **saving).kerr_rotation, simulation.run().kerr_rotation, 1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pulses.0.density": "1e11 cm^-2"}, "blocking takes 2.% of the line"),
        ({"pulses.0.density": "3e10 cm^-2", "probe.field_fwhm": "3 ps"}, "exchange shift is 0.6"),
        ({"probe.detuning": "-40 meV"}, "misses both lines"),
        (
            {
                "model.level": "markov",
                "probe.fwhm": "3 ps",
                "probe.field_fwhm": None,
                "pulses.0.density": "1e9 cm^-2",
                "optics.broadening": "0.3 meV",
            },
            "lacks the width",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:density. .* cover")
def test_a_probe_outside_its_model_warns(voigt, changes, message):
    with pytest.warns(qk.QKWarning, match=message):
        voigt.replace(changes).run()


def test_radiative_decay_supplies_the_sheet_and_is_not_counted_twice(voigt, result):
    optics = attrs.evolve(voigt.optics, lifetime=None, refractive_index=None)
    decaying = voigt.replace(optics=optics).including("radiative-decay", lifetime="10 ps", refractive_index=3.0)
    assert decaying.plan().equations.well.lines.half_width == voigt.plan().equations.well.lines.half_width
    assert_close(decaying.run().kerr_rotation.sel(time=0), result.kerr_rotation.sel(time=0), 0.02)
    with pytest.raises(qk.InputError, match=r"differs from plugins\.radiative-decay\.lifetime"):
        voigt.including("radiative-decay", lifetime="20 ps").run()


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"optics": None}, "optics: missing"),
        ({"optics": {"cap": "40 nm"}}, "optics.refractive_index: missing"),
        ({"probe": {"fwhm": "1 ps"}}, "probe.detuning: missing"),
        ({"probe": {"fwhm": "1 ps", "detuning": "0 meV", "wavelength": "750 nm"}}, "takes the place of"),
        ({"probe": None, "variables": ["kerr_rotation"]}, r"needs \[optics\] and \[probe\]"),
        ({"particle": "electron", "pulses": [], "initial": qk.ThermalExcitons(temperature="2 K")}, "free electrons"),
    ],
)
def test_refusals(voigt, inputs, message):
    with pytest.raises(qk.InputError, match=message):
        voigt.run(**inputs)
