"""How time and memory grow with the duration, and how long the command takes to start. `--long` adds 300 ps."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks.speed import CDMNTE, fastest

MEASURE = """
import re, sys, time, qkframework as qk
def high_water_mark():  # getrusage would count the parent's
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
simulation = qk.Simulation.from_file(sys.argv[1])
simulation.run("1 ps")
idle, start = high_water_mark(), time.perf_counter()
result = simulation.run(sys.argv[2], step=sys.argv[3])
peak = high_water_mark()
print(time.perf_counter() - start, peak * 1024, (peak - idle) * 1024, result.nbytes)
"""


def measure(stop, step="50 fs"):
    """Seconds, and bytes at the peak, of the run alone, and of the result, in a process of its own (Linux)."""
    output = subprocess.check_output([sys.executable, "-c", MEASURE, CDMNTE, f"{stop} ps", step])
    seconds, peak, own, result = map(float, output.split())
    sizes = f"{peak / 1e6:.0f} MB at the peak, {own / 1e6:.0f} MB for the run, {result / 1e6:.0f} MB of result"
    print(f"{stop} ps, output every {step}: {seconds:.2f} s, {sizes}")
    return seconds, own


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        tiny = Path(folder, "tiny.toml")
        tiny.write_text(CDMNTE.read_text("utf-8").replace('"30 ps"', '"1 ps"'))
        commands = (
            [sys.executable, "-c", "import numba, pint, xarray"],
            [Path(sys.executable).with_name("qk"), "run", tiny, "-o", Path(folder, "tiny.nc"), "--force"],
        )
        imports, run = fastest(*(partial(subprocess.check_output, command) for command in commands))
    print(f"qk run on a tiny case: {run:.2f} s, {run / imports:.2f} times the imports ({imports:.2f} s)")


def main():
    start_up()
    stops = [30, 60, 120] + [300] * ("--long" in sys.argv)
    slopes = np.diff(np.log([measure(stop) for stop in stops]), axis=0) / np.diff(np.log(stops))[:, None]
    for stop, (time, memory) in zip(stops[1:], slopes, strict=True):
        print(f"exponents up to {stop} ps: {time:.2f} for time, {memory:.2f} for memory")
    measure(30, "0.2 fs")


if __name__ == "__main__":
    main()
