"""`qk reproduce` against the release: the first time, when it compiles its kernels, and after that."""

import subprocess
import sys
import tempfile
from functools import partial

from tests.benchmarks.measuring import environment, fastest

ASKED = {"with compiling": 1.5, "after that": 2}  # times as fast as the release


def reproduce(released, folder, compiling):
    cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder) if compiling else folder}
    command = [sys.executable, "-P", "-c", "from qkframework.cli import main; main()", "reproduce"]
    subprocess.run(command, cwd=folder, env=environment(released) | cache, check=True, capture_output=True)


def main():
    missed = []
    with tempfile.TemporaryDirectory() as folder:
        for case, compiling, repeats in zip(ASKED, (True, False), (3, 6), strict=True):
            runs = (partial(reproduce, released, folder, compiling) for released in (True, False))
            before, now = fastest(*runs, repeats=repeats)
            print(f"{case}: {now:.1f} s against {before:.1f} s, which is {before / now:.2f} times as fast", flush=True)
            missed += [case] * bool(before < ASKED[case] * now)
    if missed:
        sys.exit(f"Too slow: {', '.join(missed)}")


if __name__ == "__main__":
    main()
