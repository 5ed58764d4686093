"""Imports run one way, and the core knows no interaction and no material."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CORE = sorted((ROOT / "qkframework").rglob("*.py"))
# The table in the manual is the rule, from the top layer down.
TABLE = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("## Layers")[1].split("##")[0]
LAYERS = [re.findall(r"`(\w+)`", row) for row in TABLE.splitlines() if row.startswith("|")]
DEPTH = {module: depth for depth, modules in enumerate(LAYERS) for module in modules}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    upwards = []
    for path in CORE:
        module = path.relative_to(ROOT / "qkframework").parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imports(path) if name.startswith("qkframework.")} & set(DEPTH)
        if module != "__init__":
            upwards += [(module, other) for other in used if DEPTH[other] < DEPTH[module]]
    assert upwards == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checkers count too."""
    names = {path: ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in CORE}
    modules = set(names.values())
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(path)} & modules - {module}
        for path, module in names.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)  # a circle raises, and is listed


def test_no_two_classes_share_a_name():
    nodes = (node for path in CORE for node in ast.parse(path.read_text("utf-8")).body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_level_and_no_solver_knows_of_a_release():
    files = [path for path in CORE if {"levels", "solvers"} & set(path.relative_to(ROOT).parts)]
    assert [path.name for path in files if re.search(r"(first|earlier)[_ ]release", path.read_text("utf-8"))] == []


def test_the_core_names_no_interaction_and_no_material():
    named = re.compile(
        r"qkplugins|qkmaterials|CdMnTe|ZnMnSe|j_sd|j_pd|[\"'](sd|pd|nonmagnetic|zeeman|light-matter)[\"']", re.I
    )
    assert [(path.name, found[0]) for path in CORE if (found := named.search(path.read_text("utf-8")))] == []


@pytest.mark.parametrize("folder", ["plugins", "materials"])
def test_plugins_use_only_public_names(folder):
    used = {name for path in (ROOT / folder).rglob("*.py") for name in imports(path) if name.startswith("qkframework")}
    assert {name for name in used if not name.startswith("qkframework.testing")} == {"qkframework"}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", Path(sys.executable).with_name("qk"), "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "reproduce" in run.stdout
    assert not re.search(r"\| +(numba|pint|xarray|numpy)$", run.stderr, re.M)
