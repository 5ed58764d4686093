"""The level `localized`: the time and memory of a reference case, and the cost of ten times its duration."""

from pathlib import Path
from timeit import timeit

from tests.benchmarks.measuring import Python

CASE = Path(__file__).parents[1] / "reference" / "localized-faraday.toml"


def main():
    seconds = {}
    for stop, step in (("600 ps", "20 ps"), ("6 ns", "200 ps")):
        with Python() as today:
            today.run(f"import time; simulation = qk.Simulation.from_file({str(CASE)!r}); before = time.process_time()")
            seconds[stop] = timeit(today.task(f"result = simulation.run({stop!r}, step={step!r})"), number=1)
            busy, samples = today.value("time.process_time() - before, int(result.attrs['samples'])")
            memory = today.peak_memory() / 1e6
        print(f"to {stop}: {seconds[stop]:.1f} s ({busy:.1f} s of all cores), {memory:.0f} MB, {samples} samples")
    print(f"ten times the duration costs {seconds['6 ns'] / seconds['600 ps']:.2f} times as much")


if __name__ == "__main__":
    main()
