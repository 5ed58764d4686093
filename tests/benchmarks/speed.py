"""The quantum kinetic level against the paper's method, at one thread and at all.

The baseline gets the coarsest grid, and the longest step, that each alone reach 1e-3. Both errors are measured
with this framework's solver on the baseline's grid and with its stepper, which are the same equations. It is then
timed over a few steps, and that time is multiplied up to the whole run. Our solver keeps the grid that a
tolerance of 1e-3 chooses, which is hardly finer than its coarsest.
"""

import itertools
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numba
import numpy as np

import qkframework as qk
from qkframework.execution.threads import available_cores
from tests.benchmarks.baseline import Baseline, uniform_in_k
from tests.benchmarks.measuring import fastest

CDMNTE = Path(__file__).parents[1] / "reference" / "cdmnte.toml"
FIELDS = {"zero field": ["0 T"] * 3, "1 T along z": ["0 T", "0 T", "1 T"], "1 T in the plane": ["1 T", "0 T", "0 T"]}
LARGER = {
    "1s, 2s and 2p, 10 ps": {"exciton_states": ["1s", "2s", "2p"], "stop": "10 ps"},
    "dynamic holes, 10 ps": {"hole_spin": "dynamic", "well.hh_lh_splitting": "15 meV", "stop": "10 ps"},
}


def error(result, truth):
    return max(float(np.abs(result[name] - truth[name].values).max()) for name in ("population", "electron_spin"))


def coarsest_grid(simulation, truth, increment):
    for points in itertools.count(200, increment):
        if (found := error(simulation.run(grid_points=points), truth)) < 1e-3:
            return points, found


def longest_step(simulation):
    """From the first 6 ps, in which the spin is large."""
    f = simulation.right_hand_side("6 ps")
    for count in itertools.count(150, 15):
        step, y, seen = 6.25 / count, f.initial, []
        for t in -0.25 + step * np.arange(count):
            k1 = f(t, y)
            k2 = f(t + step / 2, y + step / 2 * k1)
            k3 = f(t + step / 2, y + step / 2 * k2)
            y = y + step / 6 * (k1 + 2 * k2 + 2 * k3 + f(t + step, y + step * k3))
            seen.append(f.observe(y))
        stepped = {name: np.array([values[name] for values in seen]) for name in ("population", "electron_spin")}
        if (found := error(stepped, simulation.run("6 ps", start=f"{step - 0.25} ps", step=f"{step} ps"))) < 1e-3:
            return step, found


def main():
    warnings.simplefilter("ignore")  # of coarse grids, and of steps that overflow
    cdmnte, counts = qk.Simulation.from_file(CDMNTE), sorted({1, available_cores()})
    for case, field in FIELDS.items():
        simulation = cdmnte.replace(magnetic_field=field)
        truth = simulation.run(tolerance=1e-7)
        with mock.patch("qkframework.contracts.grid.quadrature", uniform_in_k):
            points, grid_error = coarsest_grid(simulation, truth, 25)
        step, step_error = longest_step(simulation)
        print(f"{case}: baseline on {points} points (error {grid_error:.1e}), {1000 * step:.1f} fs ({step_error:.1e})")
        result, (fewest, _) = simulation.run(), coarsest_grid(simulation, truth, 10)
        print(f"  ours on {result.attrs['grid_points']} points (error {error(result, truth):.1e}); {fewest} would do")
        baseline = Baseline(simulation.plan().problem, points, step)
        for threads in counts:
            numba.set_num_threads(threads)
            theirs, ours = fastest(baseline.advance, partial(simulation.run, threads=threads)) * [30.25 / step, 1]
            print(f"  {threads} threads: {ours:.2f} s against {theirs:.0f} s (extrapolated): {theirs / ours:.0f} times")
    for case, changes in LARGER.items():
        simulation = cdmnte.replace(changes)
        (ours, plain), grid = fastest(simulation.run, cdmnte.run), simulation.plan().equations.discretisation
        size = f"{grid['nodes']} nodes, {grid['channels']} channels"
        print(f"{case} ({size}): {ours:.2f} s, {ours / plain:.1f} times the zero-field case")


if __name__ == "__main__":
    main()
