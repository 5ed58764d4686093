"""The default number of threads against one thread, on an idle machine and beside one busy process for each core."""

import subprocess
import sys
import warnings
from contextlib import ExitStack
from functools import partial
from timeit import timeit

import numpy as np

import qkframework as qk
from qkframework.execution.threads import available_cores
from tests.benchmarks.speed import CDMNTE

ALLOWED = 1.5  # times as long as one thread, on the busy machine


def cases():
    paper = qk.Simulation.from_file(CDMNTE)
    return {
        "direct": paper,
        "laplace": paper.replace(stop="200 ps", step=None),
        "mean-field": paper.at_level("mean-field"),
        "markov": paper.at_level("markov"),
        "full": paper.replace(level="full", cutoff="15 meV", stop="1 ps"),
        "sampled": paper.replace(level="sampled", cutoff="20 meV", stop="2 ps", tolerance=0.02),
        "localized": qk.Simulation.from_file(CDMNTE.with_name("localized-zero-field.toml")).at_level(
            "localized", samples=2
        ),
    }


def mean_times(simulation, repeats=3):
    """With one thread and with the default. The mean counts the stalls that the shortest time would hide."""
    runs = [partial(simulation.run, threads=threads, progress=False) for threads in (1, None)]
    return np.mean([[timeit(run, number=1) for run in runs] for _ in range(repeats)], axis=0)


def main():
    warnings.simplefilter("ignore", qk.QKWarning)
    slow = []
    for name, simulation in cases().items():
        simulation.run(progress=False)
        idle = mean_times(simulation)
        with ExitStack() as stack:
            for _ in range(available_cores()):
                process = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
                stack.callback(process.kill)
            busy = mean_times(simulation)
        ratios = f"{idle[1] / idle[0]:.2f} times as long when idle, and {busy[1] / busy[0]:.2f} when busy"
        print(f"{name}: one thread takes {idle[0]:.2f} s; the default takes {ratios}", flush=True)
        if busy[1] > ALLOWED * busy[0]:
            slow.append(name)
    if slow:
        sys.exit(f"Threads cost too much on a busy machine: {', '.join(slow)}")


if __name__ == "__main__":
    main()
