"""Runs every benchmark in this folder, or those that are named: python -m tests.benchmarks [speed scaling ...]"""

import ast
import subprocess
import sys
from pathlib import Path


def benchmarks():
    """The first line of each benchmark's docstring, by name. A benchmark is a file that defines `main`."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("[!_]*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body):
            found[path.stem] = ast.get_docstring(module).splitlines()[0]
    return found


def run(names):
    titles, failed = benchmarks(), []
    if unknown := [name for name in names if name not in titles]:
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(titles)}.")
    for name in names or titles:
        print(f"\n{name}: {titles[name]}", flush=True)
        # In a process of its own, so that it inherits no threads, memory or settings.
        if subprocess.run([sys.executable, "-m", f"{__package__}.{name}"]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These benchmarks failed: {', '.join(failed)}")


if __name__ == "__main__":
    run(sys.argv[1:])
