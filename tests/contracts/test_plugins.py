"""What a plugin can add, how it fails, and the checks that every installed interaction passes."""

import ast
import runpy
import sys
import tomllib
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar

import attrs
import numpy as np
import pytest
from typer.testing import CliRunner

import qkframework as qk
import qkframework.cli.plugins
from qkframework.cli.app import app
from qkframework.contracts import registry as registry_module
from qkframework.contracts.registry import registry
from qkframework.levels.quantum_kinetic.plain import PlainEquations
from qkframework.testing import check_against_plain, check_blocks, check_conservation, check_plugin, small_simulation

ROOT = Path(__file__).parents[2]
Q = qk.Quantity
VALUES = {
    "lifetime": "2 ps",
    "bright_dark_splitting": "0.5 meV",
    "height": "0.3 nm",
    "correlation_length": "2 nm",
    "hole_time": "1 ps",
    "electron_time": "2 ps",
    "angle": "70 deg",
    "center": "0.1 ps",
    "fwhm": "50 fs",
    "alpha": "10 meV nm",
}


def plugin(name="mine", **hooks):
    return SimpleNamespace(name=name, **{hook: qk.hookimpl(function) for hook, function in hooks.items()})


def giving(make_block):
    return plugin(qk_blocks=lambda context: [make_block(context.spins)])


def quick(**inputs):
    return small_simulation(**{"level": "mean-field"} | inputs)


def command(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).output


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves on the path what pip would: a module, and a distribution's entry point to it."""
    modules = []

    def install(name, source, module=None):
        modules.append(module := module or f"stranger_{len(modules)}")
        site = tmp_path / module
        (info := site / f"{module}-1.0.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[qkframework]\n{name} = {module}\n")
        (site / f"{module}.py").write_text(f"import qkframework as qk\n{source}", encoding="utf-8")
        monkeypatch.syspath_prepend(site)
        registry_module._installed.cache_clear()

    yield install
    registry_module._installed.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


@pytest.mark.parametrize("name", registry().interactions())
def test_every_installed_interaction_passes_the_checks(name):
    declared = registry().plugin(name, "").declared
    known = VALUES | ({"fwhm": "1 meV"} if name == "line-width" else {})
    values = {entry.name: known[entry.name] for entry in declared if entry.default is ... or entry.name in known}
    barrier = {"name": "CdMgTe", "alloy_fraction": 0.2, "valence_share": 0.3, "band_gap": "2 eV"}
    layers = {"barrier": barrier | {"alloy_gap_slope": "1.8 eV"}} if name == "alloy" else {}
    check_plugin(name, simulation=small_simulation(stop="0.5 ps", tolerance=1e-4).replace(layers), **values)
    larger = {"level": "sampled"} if name == "rashba" else {"exciton_states": ["1s", "2s", "2p"]}
    with warnings.catch_warnings(action="ignore", category=qk.QKWarning):
        check_blocks(quick(hole_spin="dynamic", **larger).replace(layers).including(name, **values))


def test_the_plugins_use_only_public_names():
    for path in [*ROOT.glob("plugins/qk*/*.py"), *ROOT.glob("materials/*/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                assert not any(module.startswith("qkframework.") for module in modules), path
            if isinstance(node, ast.Attribute):
                assert not node.attr.startswith("_") or getattr(node.value, "id", "") == "self", path
                assert getattr(node.value, "id", "") != "qk" or node.attr in qk.__all__, path


LEAK = qk.Custom(
    lambda time, state, nodes: {"density": -1e-3 * state["density"], "lost": np.einsum("amm->", state["density"])},
    adds={"density": "1/fs", "lost": "1/ps"},
    variables=[qk.Variable("lost", dtype=complex)],
)


def test_a_custom_block_with_its_own_variable():
    leaky = small_simulation(stop="0.5 ps").including(giving(lambda spins: LEAK))
    with pytest.warns(qk.QKWarning, match="cannot act on the correlations.*JumpOperators.*Loss"):
        check_against_plain(leaky)
        result = leaky.run()
    assert result.lost_real[-1] > 0.2
    assert np.ptp((result.population + result.lost_real).sel(time=slice(0.3, None)).values) < 1e-6


@pytest.mark.slow
def test_the_checks_can_fail(monkeypatch):
    with pytest.raises(AssertionError, match="population drifts"):
        check_plugin(giving(lambda spins: LEAK), simulation=quick(), conserves=["population"])
    with pytest.raises(AssertionError, match="energy drifts"):
        check_conservation(quick().including("acoustic-phonons"), ["energy"])
    right = PlainEquations.derivative
    monkeypatch.setattr(PlainEquations, "derivative", lambda *arguments: 1.001 * right(*arguments))
    with pytest.raises(AssertionError, match="between the compiled and the plain"):
        check_against_plain(small_simulation(stop="0.1 ps"))


def test_an_object_adds_parameters_observables_materials_pulse_shapes_and_levels():
    @attrs.frozen(kw_only=True, eq=False)
    class Square(qk.Pulse):
        shape: ClassVar[str] = "square"
        length = qk.parameter("ps")
        envelope = staticmethod(np.ones_like)

        def window(self):
            return 0, self.length.m_as("ps")

        def time_scale(self):
            return self.length.m_as("ps")

    mine = plugin(
        qk_parameters=lambda: [qk.Parameter("scale", "meV", "1 meV")],
        qk_material_parameters=lambda: [qk.Parameter("share")],
        qk_materials=lambda: {"Cd0.9X": {"extends": "CdMnTe", "share": 0.25}},
        qk_pulse_shapes=lambda: [Square],
        qk_levels=lambda: [qk.Level("simple", quick().find_level("mean-field", "").assemble)],
        qk_blocks=lambda context: [
            qk.Observable("mark", context.parameters["scale"].m * context.material["share"] * np.eye(4), unit="meV")
        ],
    )
    document = {
        "material": {"name": "cd0.9x", "mn_fraction": 0.01},
        "well": {"width": "10 nm"},
        "pulses": [{"shape": "Square", "length": "50 fs"}],
        "model": {"level": "SIMPLE", "interactions": ["light-matter", "Mine"]},
        "plugins": {"mine": {"scale": "0.008 eV"}},
    }
    result = qk.Simulation.from_document(document, extensions=[mine]).run("1 ps")
    assert (result.mark[-1], result.mark.units) == (pytest.approx(2, abs=1e-3), "meV")
    assert tomllib.loads(result.attrs["input"])["plugins"] == {"mine": {"scale": "8.0 meV"}}
    assert qk.Simulation.from_result(result, [mine]).run().equals(result)


@pytest.mark.parametrize(
    ("make_block", "cause"),
    [
        (lambda s: qk.CarrierHamiltonian(s.identity), "without a unit"),
        (lambda s: qk.CarrierHamiltonian(Q(s.identity, "T")), "wrong unit"),
        (lambda s: qk.CarrierHamiltonian(Q(s.identity, "1/nm")), "wrong unit"),
        (lambda s: qk.CarrierHamiltonian(Q(np.eye(2), "meV")), r"shape \(4, 4\), got \(2, 2\)"),
        (lambda s: qk.CarrierHamiltonian(Q(1j * s.identity, "meV")), "Hermitian"),
        (lambda s: qk.CarrierHamiltonian(Q(np.nan * s.identity, "meV")), "finite"),
        (lambda s: qk.ImpurityHamiltonian(Q(np.triu(s.impurity[0]), "meV")), "Hermitian"),
        (lambda s: qk.ImpurityCoupling("hole", Q(1, "meV"), s.hole, s.impurity), "strength: wrong dimension"),
        (lambda s: qk.ImpurityCoupling("hole", Q(1, "meV nm^3"), s.hole, s.impurity[0]), "impurity: .*shape"),
        (lambda s: qk.ImpurityCoupling("hole", Q(1, "meV nm^3"), 1j * s.hole, s.impurity), "Hermitian"),
        (lambda s: qk.ImpurityCoupling("proton", Q(1, "meV nm^3"), s.hole, s.impurity), "unknown side"),
        (lambda s: qk.Loss(Q(1, "meV")), "wrong unit"),
        (lambda s: qk.Loss(Q(-1, "1/ps")), "negative"),
        (lambda s: qk.Loss(Q(1, "1/ps"), s.electron[2]), "gain"),
        (lambda s: qk.Loss(lambda nodes: 1 / 0), "ZeroDivisionError"),
        (lambda s: qk.Transitions(lambda nodes: Q(np.ones(len(nodes)), "1/ps"), Q(1, "meV")), "shape"),
        (lambda s: qk.Observable("mark", 1j * s.identity), "Hermitian"),
        (lambda s: qk.Observable("mark", s.identity, unit="mev"), "unknown unit"),
        (lambda s: qk.Observable("population", s.identity), "taken"),
        (lambda s: attrs.evolve(LEAK, adds={"density": "meV", "lost": "1/ps"}), "wrong dimension"),
        (lambda s: attrs.evolve(LEAK, variables=[qk.Variable("lost", (2,))]), "shape"),
        (lambda s: "a term", "list of blocks"),
        (lambda s: s.nothing, "AttributeError"),
    ],
)
def test_a_bad_block_is_refused_before_any_step(make_block, cause):
    steps = []
    with pytest.raises(qk.PluginError, match=f"plugin 'mine'.*{cause}"):
        quick().including(giving(make_block)).run(progress=steps.append)
    assert not any(steps)


@pytest.mark.parametrize(
    ("hooks", "cause"),
    [
        ({"qk_block": lambda context: []}, "Did you mean 'qk_blocks'"),
        ({"qk_blocks": lambda ctx: []}, "ctx.*context"),
        ({"qk_blocks": lambda context: None}, "must return a list"),
        ({}, "no hook"),
        ({"qk_parameters": lambda: [qk.Parameter("a"), qk.Parameter("A")]}, "twice"),
        ({"qk_parameters": lambda: [qk.Parameter("a", "meV", "1 nm")]}, "default of 'a'"),
        ({"qk_parameters": lambda: [qk.Parameter("a", "mev")]}, "unknown unit"),
        ({"qk_material_parameters": lambda: [qk.Parameter("a", default=1)]}, "cannot have a default"),
        ({"qk_material_parameters": lambda: [qk.Parameter("kappa", "nm")]}, "otherwise"),
        ({"qk_levels": lambda: [3]}, "wrong kind"),
    ],
)
def test_a_bad_hook_names_its_plugin(hooks, cause):
    with pytest.raises(qk.PluginError, match=f"(?s)plugin 'mine'.*{cause}"):
        quick().including(plugin(**hooks)).plan()


def test_an_error_in_a_plugin_names_its_line():
    def rate(nodes):
        return Q(nodes.kinetic_energies, "1/ps")

    line = rate.__code__.co_firstlineno + 1
    with pytest.raises(qk.PluginError, match=rf"'mine'.*test_plugins\.py, line {line}: return Q\(nodes"):
        quick().including(giving(lambda spins: qk.Loss(rate))).run()
    with pytest.raises(qk.PluginError, match=r"'mine'.*test_plugins\.py, line \d+: .*spins\.nothing"):
        quick().including(giving(lambda spins: spins.nothing)).run()


def test_a_plugin_can_ask_for_the_mn_fraction():
    def qk_blocks(context):
        assert context.material["mn_fraction"] == context.mn_fraction
        return [qk.Loss(Q(100 * context.mn_fraction, "1/ps"))]

    result = quick().including(plugin(qk_blocks=qk_blocks)).run()
    assert np.isclose(result.population.interp(time=1) / result.population.interp(time=0.5), np.exp(-0.5), rtol=1e-3)


def test_a_result_names_the_package_of_a_plugin_that_is_missing(install):
    install("lossy", BLOCKS, "qk_lossy")
    result = quick().including("lossy").run()
    sys.path.pop(0)
    registry_module._installed.cache_clear()
    with pytest.raises(qk.QKError, match=r"'lossy'.*1\.0.*qk_lossy"):
        qk.Simulation.from_result(result)


def test_the_checks_find_a_level_for_a_rate_that_depends_on_the_node():
    jumps = giving(lambda spins: qk.JumpOperators(lambda nodes: Q(nodes.kinetic_energy, "1/ps"), spins.electron))
    check_plugin(jumps, simulation=small_simulation(stop="0.5 ps", tolerance=1e-3))


@pytest.mark.slow
def test_the_checks_say_why_an_anisotropy_takes_a_while(capsys):
    check_plugin(giving(lambda spins: qk.ImpurityHamiltonian(Q(0.02, "meV") * spins.impurity[2] @ spins.impurity[2])))
    assert "unevenly spaced" in capsys.readouterr().err


def test_a_problem_still_takes_the_flag_of_the_first_release():
    problem = quick().plan().problem
    assert problem.choices.single_precision
    assert not attrs.evolve(problem, resumes_first_release=True).choices.single_precision


def test_an_unmarked_hook_is_not_ignored():
    with pytest.raises(qk.PluginError, match=r"'mine'.*@qk\.hookimpl"):
        quick().including(SimpleNamespace(name="mine", qk_blocks=lambda context: []))


@pytest.mark.parametrize("level", ["full", "sampled"])
def test_a_level_refuses_by_name_what_it_cannot_honour(level):
    with pytest.raises(qk.InputError, match=f"'{level}'.*Custom.*'mine'"):
        small_simulation(level=level).including(giving(lambda spins: LEAK)).plan()


BLOCKS = "@qk.hookimpl\ndef qk_blocks(context): return [qk.Loss(qk.Quantity(1, '1/ps'))]\n"


def test_installing_plugins_changes_no_run(install):
    before = quick().run()
    install("aaa", BLOCKS)
    install("broken", "import no_such_module")
    install("quitter", "raise SystemExit('bye')")
    install("misspelt", "@qk.hookimpl\ndef qk_matrials(): return {}")
    install("clash", "@qk.hookimpl\ndef qk_material_parameters(): return [qk.Parameter('j_sd', 'eV')]")
    install("alike", "@qk.hookimpl\ndef qk_material_parameters(): return [qk.Parameter('j_pd', 'J m^3', maximum=0)]")
    assert quick().run().identical(before)
    assert quick().including("AAA").run().population[-1] < 0.5
    listing = command("plugins")
    for name, why in (
        ("broken", "no_such_module"),
        ("quitter", "bye"),
        ("misspelt", "qk_materials"),
        ("clash", "j_sd"),
    ):
        assert any(line.startswith(name) and why in line for line in listing.splitlines())
        with pytest.raises(qk.PluginError, match=f"'{name}'.*{why}"):
            quick(interactions=[name])


def test_duplicate_names_break_the_runs_that_use_them(install):
    install("twin", BLOCKS)
    install("Twin", BLOCKS)
    install("copycat", "@qk.hookimpl\ndef qk_materials(): return {'znmnse': {'extends': 'CdMnTe'}}")
    assert quick().plan().problem.blocks
    with pytest.raises(qk.PluginError, match=r"two plugins are named '.win'.*stranger_.*stranger_"):
        quick().including("twin")
    with pytest.raises(qk.PluginError, match="'materials' and 'copycat'"):
        qk.material("ZnMnSe", 0.05)
    with pytest.raises(qk.PluginError, match="two plugins are named 'sd'"):
        quick().including(plugin("sd", qk_blocks=lambda context: []))
    assert "twin names more than one plugin" in command("plugins")
    assert "ZnMnSe is offered twice" in command("plugins")


def test_the_command_shows_a_plugins_parameters():
    assert "lifetime ps required" in " ".join(command("plugins", "Radiative-Decay").split())
    with pytest.raises(qk.InputError, match="Did you mean 'zeeman'"):
        command("plugins", "zeman")


def test_a_new_plugin_passes_its_own_tests_once_installed(install, tmp_path):
    folder = tmp_path / "package"
    command("new-plugin", "my-term", "-o", str(folder))
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    [(name, module)] = project["entry-points"]["qkframework"].items()
    install(name, (folder / f"{module}.py").read_text("utf-8"), module)
    tests = [test for key, test in runpy.run_path(folder / f"test_{module}.py").items() if key.startswith("test_")]
    assert len(tests) == 2
    for test in tests:
        test()
    assert quick().including(sys.modules[module]).interactions[-1] == "my-term"


@pytest.mark.parametrize(("name", "cause"), [("../up", "letters"), ("SD", "already"), ("fine", "no empty folder")])
def test_new_plugin_overwrites_nothing(tmp_path, name, cause):
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(qk.InputError, match=cause):
        command("new-plugin", name, "-o", str(tmp_path))
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["mine"]
