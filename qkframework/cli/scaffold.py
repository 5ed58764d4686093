"""The package that `qk new-plugin` writes: one module, one test, and what pip needs."""

import re
from pathlib import Path
from string import Template

from qkframework.base.errors import InputError, shown
from qkframework.contracts.registry import registry

_FILES = {
    "pyproject.toml": """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "qk-$name"
version = "0.1.0"
description = "The $name plugin for qkframework"
readme = "README.md"
requires-python = ">=3.11"
dependencies = ["qkframework"]

[project.optional-dependencies]
test = ["pytest"]

# The name on the left is the one that runs use.
[project.entry-points.qkframework]
$name = "$module"

[tool.hatch.build.targets.wheel]
only-include = ["$module.py"]

[tool.pytest.ini_options]
pythonpath = ["."]
""",
    "README.md": """\
# qk-$name

A plugin for qkframework. Install and test it from this folder, in the environment that holds qkframework:

    pip install -e ".[test]"
    pytest

It acts only in runs that name it. In a script, write `simulation.including("$name", splitting="0.5 meV")`.
In a run file, add "$name" to `interactions` under `[model]`, and set its parameters:

    [plugins.$name]
    splitting = "0.5 meV"
""",
    "$module.py": '''\
"""A splitting of the electron's spin along x: H = splitting s_x. Put your own term in its place."""

import qkframework as qk


@qk.hookimpl
def qk_parameters() -> list[qk.Parameter]:
    return [qk.Parameter("splitting", "meV", default="0.5 meV", doc="between the electron's spin states along x")]


@qk.hookimpl
def qk_blocks(context: qk.Context) -> list[qk.CarrierHamiltonian]:
    s_x = context.spins.electron[0]
    return [qk.CarrierHamiltonian(context.parameters["splitting"] * s_x)]
''',
    "test_$module.py": """\
import numpy as np

import $module as plugin
import qkframework as qk


def test_passes_the_checks_of_the_built_in_plugins():
    qk.testing.check_plugin(plugin, conserves=["population", "energy"], splitting="1 meV")


def test_the_electron_spin_precesses_at_the_splitting():
    bare = qk.testing.small_simulation(
        level="mean-field",
        interactions=[],
        pulses=[],
        initial=qk.ThermalExcitons(temperature="1 K", electron_spin="z"),
        magnetic_field=["0 T", "0 T", "0 T"],
        temperature="2 K",
    )
    result = bare.including(plugin, splitting="3 rad/ps").run()
    np.testing.assert_allclose(result.electron_spin.sel(axis="z"), np.cos(3 * result.time) / 2, atol=1e-4)
""",
}


def write_plugin(name: str, folder: Path | None = None) -> Path:
    """Write the package into `folder`, by default one named after the plugin, which must be new or empty."""
    if not re.fullmatch(r"[a-z][a-z0-9]{0,30}([-_][a-z0-9]{1,30}){0,5}", spelt := name.lower()):
        raise InputError("NAME", f"expected letters, digits and hyphens, as in 'my-term', got {shown(name)}.")
    for plugin in registry().plugins:
        if plugin.name.casefold() == spelt:
            raise InputError("NAME", f"{plugin.origin} already has a plugin named {plugin.name!r}. Choose another.")
    folder = folder or Path(name)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError("", f"{folder} exists and is no empty folder. Choose another with --output.")
    folder.mkdir(parents=True, exist_ok=True)
    words = {"name": spelt, "module": "qk_" + spelt.replace("-", "_")}
    for file, text in _FILES.items():
        (folder / Template(file).substitute(words)).write_text(Template(text).substitute(words), encoding="utf-8")
    return folder
