"""The cache of compiled code: used while it is fresh, never once it is stale, and not needed."""

import os
import subprocess
import sys

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2",
    "steps.py": """
from qkframework.solvers.jit import inner
from .constants import FACTOR

@inner()
def scaled(x):
    return FACTOR * x
""",
    "loop.py": """
from qkframework.solvers.jit import compiled
from lab.steps import scaled

@compiled()
def answer(x):
    return scaled(x)
""",
}


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "lab"
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def call(package, **variables):
    """The function's value in a new process, and whether it came from the cache."""
    code = "from lab.loop import answer; print(answer(21), len(answer.stats.cache_hits))"
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    output = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=package.parent, env=environment)
    value, hits = map(int, output.split())
    return value, hits > 0


def test_the_cache_is_used_until_any_file_behind_the_function_is_edited(package):
    assert call(package) == (42, False)
    assert call(package) == (42, True)
    (package / "constants.py").write_text("FACTOR = 3", encoding="utf-8")
    assert call(package) == (63, False)
