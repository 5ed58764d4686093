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


def call(package, before="", **variables):
    """The function's value in a new process, and whether it came from the cache."""
    code = f"{before}\nfrom lab.loop import answer; print(answer(21), len(answer.stats.cache_hits))"
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_CACHE", "XDG"))}
    command = [sys.executable, "-B", "-c", code]
    value, hits = map(int, subprocess.check_output(command, cwd=package.parent, env=environment | variables).split())
    return value, hits > 0


@pytest.mark.slow
def test_the_cache_is_used_until_any_file_behind_the_function_is_edited(package):
    assert call(package) == (42, False)
    assert call(package) == (42, True)
    (package / "constants.py").write_text("FACTOR = 3", encoding="utf-8")
    assert call(package) == (63, False)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it cannot limit the size of files")
def test_a_failed_or_damaged_write_neither_ends_the_run_nor_leaves_old_code_in_use(package):
    assert call(package) == (42, False)
    (package / "constants.py").write_text("FACTOR = 3", encoding="utf-8")
    assert call(package, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))") == (63, False)
    assert call(package) == (63, False)
    [stored] = (package / "__pycache__").iterdir()
    stored.write_bytes(stored.read_bytes()[:500])
    assert call(package) == (63, False)
    assert call(package) == (63, True)


@pytest.mark.slow
@pytest.mark.parametrize("private", ["FunctionCache", "Cache._index_key", "CompileResultCacheImpl.rebuild"])
def test_it_compiles_afresh_if_the_private_parts_of_numba_change(package, private):
    for _ in range(2):
        assert call(package, f"import numba.core.caching; numba.core.caching.{private} = None") == (42, False)


@pytest.mark.slow
def test_it_works_where_no_cache_can_be_written(package):
    """Every place for a cache is blocked by a file, which also stops an administrator."""
    for blocked in (package / "__pycache__", home := package.parent / "home"):
        blocked.touch()
    assert call(package, HOME=str(home), LOCALAPPDATA=str(home)) == (42, False)
    assert not list(package.parent.rglob("*.kernel"))
