import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from typer.testing import CliRunner

import qkframework as qk
from qkframework.cli import plot as commands


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def simulation():
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.02), width="10 nm")
    return qk.Simulation(well=well, pulses=[qk.GaussianPulse(field_fwhm="100 fs")], cutoff="15 meV", stop="3 ps")


@pytest.fixture(scope="module")
def result(simulation):
    return simulation.run(correlation_energies=True)


@pytest.fixture(scope="module")
def widths(simulation):
    return qk.sweep(simulation.at_level("markov"), {"well.width": ["20 nm", "5 nm", "10 nm"]}, workers=1)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_spin_draws_on_the_axes_given(result):
    ax = Figure().subplots()
    assert qk.plot.spin(result, ax, color="red") is ax
    (line,) = ax.lines
    np.testing.assert_array_equal(line.get_xydata().T, [result.time, result.electron_spin.sel(axis="z")])
    assert (ax.get_xlabel(), ax.get_ylabel(), line.get_color()) == ("time (ps)", "electron spin, z", "red")


def test_spin_shows_the_components_that_move(simulation):
    voigt = simulation.at_level("mean-field").run(magnetic_field=["1 T", "0 T", "0 T"])
    assert legend(qk.plot.spin(voigt)) == ["y", "z"]
    (hole,) = qk.plot.spin(voigt, carrier="hole").lines
    np.testing.assert_allclose(hole.get_ydata(), -1.5 * voigt.population, atol=1e-9)


def test_energies_add_up(result):
    ax = qk.plot.energies(result)
    *parts, total = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(sum(parts), total, atol=1e-9)
    assert "correlation, nonmagnetic" in legend(ax) and ax.get_ylabel() == "energy (meV)"


def test_distribution_holds_the_excitons_that_move(result):
    ax = qk.plot.distribution(result)
    moving = ax.collections[0].get_array().sum(axis=0) * np.diff(result.energy)[0]
    np.testing.assert_allclose(moving, result.population - result.bright_population, atol=1e-9)
    assert ax.get_ylabel() == "kinetic energy (meV)" and "(1/meV)" in ax.figure.axes[1].get_ylabel()


def test_spectrum(simulation):
    spectrum = qk.absorption(simulation)
    ax = qk.plot.spectrum({"first": spectrum, "second": spectrum})
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), spectrum)
    assert ax.get_xlabel().endswith("(meV)") and legend(ax) == ["first", "second"]


def test_sweep_of_rates(widths):
    rates = qk.analysis.decay_rate(widths)
    rates["described"][0] = False
    ax = qk.plot.sweep(rates)
    width, rate = ax.lines[0].get_xydata().T
    assert width.tolist() == [5, 10, 20] and rate * width == pytest.approx(0.4 * 11.541, rel=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("well.width (nm)", "decay rate (1/ps)")
    assert ax.lines[-1].get_xdata().tolist() == [20] and ax.lines[-1].get_markerfacecolor() == "white"


def test_curves_of_a_sweep_with_a_failed_point(widths):
    damaged = widths.copy(deep=True)
    for name in ("population", "electron_spin"):
        damaged[name][1] = np.nan
    assert legend(qk.plot.spin(damaged)) == ["20 nm", "5 nm (failed)", "10 nm"]
    assert len(qk.plot.overview(damaged).legends) == 1


@pytest.mark.parametrize("text", [r"$\nosuch{$", "costs $5 or $6", "_private", r"a\$b$c$"])
def test_labels_stay_text(result, text, tmp_path):
    values = xr.DataArray([1.0, 2], {"a.b": [text, "other"]}, attrs={"long_name": text})
    for ax, count in ((qk.plot.spin({text: result}), 1), (qk.plot.sweep(values), 2)):
        with pyplot.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(tmp_path / "figure.svg")
        assert (tmp_path / "figure.svg").read_text("utf-8").count(f"{text}</text>") == count


def test_bad_arguments(result, widths):
    for draw, message in [
        (lambda: qk.plot.spin("result.nc"), "qk.load"),
        (lambda: qk.plot.spin({}), "empty"),
        (lambda: qk.plot.spin(result, component="w"), "x, y, z"),
        (lambda: qk.plot.curves(result, "populaton"), "Did you mean 'population'"),
        (lambda: qk.plot.energies(widths), "Choose a point"),
        (lambda: qk.plot.sweep(widths), "qk.analysis.decay_rate"),
        (lambda: qk.plot.spectrum(result), "qk.absorption"),
    ]:
        with pytest.raises(qk.InputError, match=message):
            draw()


def test_command(simulation, result, tmp_path, monkeypatch):
    def run(line):
        return CliRunner().invoke(commands.app, line.split())

    monkeypatch.chdir(tmp_path)
    qk.save(result, "result.nc")
    assert run("plot result.nc").exit_code == 0 and pyplot.imread("result.png").std() > 0
    assert "--force" in str(run("plot result.nc").exception)
    assert "picture format" in str(run("plot result.nc -o result.nc --force").exception)
    qk.save(qk.absorption(simulation), "spectrum.nc")
    assert run("plot spectrum.nc").exit_code == 0
    assert run("plot result.nc -o hole.svg --variable hole_spin:z").exit_code == 0
    assert "hole spin, z" in (tmp_path / "hole.svg").read_text("utf-8")
