import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from typer.testing import CliRunner

import qkframework as qk
from qkframework.cli import plot as commands
from qkframework.plot.names import physical_name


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


def test_distribution_shows_no_moire():
    """Fringes cos(Et/ħ) on a smooth distribution come back as stripes in bins of 0.5 meV, between 10 and 15 ps."""
    time, energy = np.linspace(0, 15, 751), np.arange(0.25, 20, 0.5)
    smooth = np.exp(-energy / 5)
    values = smooth * (1 + 0.5 * np.cos(np.outer(time, energy) / 0.6582) * (energy > 2))
    result = xr.Dataset(
        {"distribution": (("time", "state", "energy"), values[:, None]), "population": ("time", np.ones(751))},
        {"time": time, "energy": energy, "state": ["1s"]},
    )
    drawn = qk.plot.distribution(result).collections[0].get_array().T
    late = (time > 10) & (time < 13)
    assert np.ptp(drawn[late] / drawn[late, :1] / smooth, axis=0).max() < 0.02


def test_no_legend_covers_a_curve(result):
    time = np.linspace(0, 10, 400)
    waves = {f"wave {n}": xr.Dataset({"population": ("time", np.sin(5 * time + n))}, {"time": time}) for n in range(7)}
    for figure in (qk.plot.overview(result), qk.plot.curves(waves, "population").figure):
        figure.draw_without_rendering()
        with_legend = [ax for ax in figure.axes if ax.get_legend()]
        assert with_legend
        for ax in with_legend:
            box = ax.get_legend().get_window_extent()
            assert not any(box.count_contains(ax.transData.transform(line.get_xydata())) for line in ax.lines)


def test_a_colour_has_one_meaning_in_an_overview(result):
    meanings = {}
    for ax in qk.plot.overview(result).axes:
        for line in ax.lines:
            meanings.setdefault(matplotlib.colors.to_hex(line.get_color()), set()).add(line.get_label())
    assert len(meanings) > 5 and all(len(labels) == 1 for labels in meanings.values())


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("conditions.magnetic_field.x", "magnetic field along x"),
        ("conditions.magnetic_field along z", "magnetic field along z"),
        ("barrier.mn_fraction", "Mn fraction of the barrier"),
        ("pulses.1.detuning", "detuning of pulse 2"),
        ("plugins.spin-relaxation.hole_time", "hole time, spin relaxation"),
        ("population per kinetic energy, K > 0", "population per kinetic energy, K > 0"),
    ],
)
def test_swept_keys_get_physical_names(key, name):
    assert physical_name(key) == name


def test_an_overview_closes_once_a_notebook_has_shown_it(result, monkeypatch):
    figure = qk.plot.overview(result)
    figure._repr_mimebundle_()
    assert pyplot.fignum_exists(figure.number)  # a script's pyplot.show() still finds it
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_mimebundle_()
    assert not pyplot.fignum_exists(figure.number)


@pytest.mark.filterwarnings("ignore:model.level. .* has only the width that was put in")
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
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("well width (nm)", "decay rate (1/ps)")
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


@pytest.mark.filterwarnings("ignore:model.level. .* has only the width that was put in")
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
