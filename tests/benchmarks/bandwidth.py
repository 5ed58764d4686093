"""The kernel's memory traffic against that of a plain streaming loop over arrays of the same size."""

import re
import warnings
from functools import partial

import numba
import numpy as np

import qkframework as qk
from qkframework.execution.threads import available_cores
from qkframework.solvers import kernel
from qkframework.solvers.series import Recurrence
from qkframework.solvers.simd import LANES
from tests.benchmarks.speed import CDMNTE, FIELDS, fastest

PASSES = 30  # in one call, which hides the cost of calling


@numba.njit(parallel=True, fastmath=True)
def stream(values, factor):
    for _ in range(PASSES):
        for index in numba.prange(len(values)):
            values[index] *= factor


@numba.njit
def sweep(to_sources, pairs, work, scale, weights, result):
    for _ in range(PASSES):
        kernel.sweep(to_sources, pairs, work, scale, weights, result)


def main():
    warnings.simplefilter("ignore", qk.QKWarning)
    cdmnte = qk.Simulation.from_file(CDMNTE)
    cases = {case: cdmnte.replace(magnetic_field=field) for case, field in FIELDS.items()}
    rest = (1e-3, np.zeros(2), np.zeros((0, 0, 2, LANES, LANES)))
    for case, simulation in (cases | {"zero field, 150 ps": cdmnte.replace(stop="150 ps")}).items():
        system = simulation.plan().equations.systems.density
        for threads in sorted({1, available_cores()}):
            numba.set_num_threads(threads)
            work, pairs = Recurrence(system, threads).work, system.pairs
            work.pairs[...] = 1
            traffic = 2 * work.pairs.nbytes + len(pairs.form_of_term) * pairs.forms[0].nbytes
            values = np.ones((work.pairs.size + pairs.forms.size,))
            seconds = fastest(partial(sweep, system.arrays[1], pairs, work, *rest), partial(stream, values, 1.0001))
            ours, plain = PASSES * np.array([traffic, 2 * values.nbytes]) / seconds
            size = f"{case} ({values.nbytes / 1e6:.0f} MB), {threads} threads"
            print(f"{size}: {ours / 1e9:.0f} GB/s against {plain / 1e9:.0f} GB/s: {ours / plain:.0%}")

    fresh = numba.njit(kernel._sweep_row.py_func)  # cached code does not show its assembly
    fresh(((0, 0),), pairs, work, 0, 0, 0, *rest)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    packed, scalar = (len(re.findall(rf"vfn?m(?:add|sub)\d+{kind}d", assembly)) for kind in "ps")
    print(f"fused multiply-adds in the kernel's x86 assembly: {packed} packed, {scalar} scalar")


if __name__ == "__main__":
    main()
