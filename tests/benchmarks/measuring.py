"""Time and memory of today's code and of the released one, each in a Python process of its own.

with Python(released=True) as released, Python() as today:
    for python in (released, today):
        python.run(f"simulation = qk.Simulation.from_file({str(path)!r})")
    before, now = fastest(released.task("simulation.run()"), today.task("simulation.run()"))
    print(before / now, today.peak_memory())
"""

import ast
import io
import os
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np

RELEASE = "1724780"
REPOSITORY = Path(__file__).parents[2]

# Runs one line of its input at a time and answers with one line. What the code itself prints goes to stderr.
_SERVER = """
import ast, sys, warnings
import numpy as np
import qkframework as qk
warnings.simplefilter("ignore", qk.QKWarning)
names, answers, sys.stdout = {"np": np, "qk": qk}, sys.stdout, sys.stderr
for line in sys.stdin:
    how, code = ast.literal_eval(line)
    print(ascii({"exec": exec, "eval": eval}[how](code, names)), file=answers, flush=True)
"""


def fastest(*functions, repeats=10):
    """The shortest time of each, after one call to warm up. They take turns, so that all meet the same load."""
    seconds = [[timeit(function, number=1) for function in functions] for _ in range(repeats + 1)]
    return np.min(seconds[1:], axis=0)


class Python:
    """A process in which `qk` and `np` are imported. It keeps its variables from one call to the next."""

    def __init__(self, released=False):
        command = [sys.executable, "-P", "-c", _SERVER]  # -P keeps the working folder off the module path
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment(released), encoding="ascii"
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._process.kill()
        self._process.communicate()

    def run(self, code):
        self._ask("exec", code)

    def value(self, expression):
        """The value of an expression, which must consist of plain numbers, strings, lists and dicts."""
        return self._ask("eval", expression)

    def task(self, code):
        """A function that runs `code`, for `fastest` or `timeit`."""
        return partial(self.run, code)

    def peak_memory(self):
        """The most bytes that the process has held, with Python and the libraries. Linux only."""
        # getrusage would also count what the parent held when it started this process.
        status = Path(f"/proc/{self._process.pid}/status").read_text(encoding="ascii")
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])

    def _ask(self, how, code):
        print(ascii((how, code)), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            raise RuntimeError(f"the measured process failed in: {code}")
        return ast.literal_eval(answer)


def environment(released):
    """The variables with which `python -P` imports the release, or today's code."""
    if not released:
        return dict(os.environ)
    folders = [released_source() / part for part in ("", "plugins", "materials")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def released_source():
    """The release, unpacked from the repository's history. It is kept, and with it its compiled kernels."""
    folder = REPOSITORY / "build" / f"release-{RELEASE}"
    if folder.exists():
        return folder
    archive = subprocess.run(["git", "archive", "--format=zip", RELEASE], cwd=REPOSITORY, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This benchmark needs a git clone with its whole history, which holds commit {RELEASE}.")
    folder.parent.mkdir(exist_ok=True)
    unpacked = Path(tempfile.mkdtemp(dir=folder.parent))
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(unpacked)
    _declare_plugins(unpacked)
    return unpacked.rename(folder)


def _declare_plugins(folder):
    """Write the entry points as an installer would, which spares the benchmarks a build tool and a network."""
    project = tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = []
    for group, entries in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    metadata = folder / f"{project['name']}-{project['version']}.dist-info"
    metadata.mkdir()
    (metadata / "entry_points.txt").write_text("\n".join(lines), encoding="utf-8")
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n", encoding="utf-8")
