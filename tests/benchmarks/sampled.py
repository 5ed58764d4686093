"""The level `sampled` against the release, and the time and memory of the two experiments that `qk init` writes."""

import subprocess
import sys
import tempfile
from pathlib import Path
from timeit import timeit

from tests.benchmarks.measuring import Python, fastest

VOIGT = """
well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.01), "10 nm")
simulation = qk.Simulation(
    well, [qk.GaussianPulse(field_fwhm="100 fs")], magnetic_field=["2 T", "0 T", "0 T"], temperature="5 K",
    level="sampled", cutoff="20 meV", tolerance=0.01, stop="100 ps",
)
"""


def against_the_release():
    with Python(released=True) as released, Python() as today:
        for python in (released, today):
            python.run(VOIGT)
        before, now = fastest(*(python.task("simulation.run()") for python in (released, today)), repeats=1)
    print(f"100 ps at 2 T in the plane: {now:.1f} s against {before:.1f} s, {before / now:.1f} times as fast")


def experiment(name):
    with tempfile.TemporaryDirectory() as folder, Python() as today:
        path = Path(folder, "run.toml")
        command = [Path(sys.executable).with_name("qk"), "init", path, "--experiment", name]
        subprocess.run(command, check=True, capture_output=True)
        today.run(f"simulation = qk.Simulation.from_file({str(path)!r})")
        today.run("from qkframework.execution.threads import available_cores")
        estimate = today.value("float(simulation.plan().seconds(available_cores()))")
        seconds = timeit(today.task("simulation.run(progress=False)"), number=1)
        print(f"{name}: {seconds:.1f} s (estimated {estimate:.1f} s), {today.peak_memory() / 1e6:.0f} MB")


def main():
    against_the_release()
    experiment("luminescence")
    experiment("kerr")


if __name__ == "__main__":
    main()
