"""The level `full` against a plain dense version of the same equations: python -m tests.benchmarks.full

With --long, also the paper's Cd0.95Mn0.05Te well to 15 ps at a cutoff of 20 meV.
"""

import argparse
import itertools
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import qkframework as qk
from qkframework.base.constants import HBAR
from qkframework.levels.full.harmonics import expand

REFERENCE = Path(__file__).parents[1] / "reference"


def dense(plan, harmonics=8, z_points=5):
    """Population and electron spin at the output times, with one Runge-Kutta step between two of them.

    Each harmonic of G at each Gauss point is one complex matrix on node ⊗ electron spin ⊗ impurity spin. The
    nodes and the hole's one state are the level's own, and the impurities are frozen, so this is given no more
    work than the case needs.
    """
    problem, orbits, space = plan.problem, plan.equations.model.orbits, plan.equations.model.space
    nodes, spin, impurity = len(orbits), len(space.carriers), len(problem.impurity_state)
    points, weights = np.polynomial.legendre.leggauss(z_points)
    envelope = 1 + np.cos(np.pi * (points + 1) / 2)
    impurities = problem.impurity_density * problem.width * weights / 2
    forms = expand(orbits, harmonics)[0]
    coupling = np.array([sum(map(np.kron, form, space.coupling)) for form in forms])
    coupling = coupling[:, None] * envelope[:, None, None] / problem.width
    energy, weight = (np.repeat(values, spin * impurity)[:, None] for values in (orbits.energy, orbits.weight))
    mu, shape = problem.impurity_state, (nodes, spin, impurity)

    def slope(now, y, q, p, g):
        drive = problem.drive(np.array([now]))[0, space.carriers]
        vq = coupling[0] @ q
        dy = np.einsum("z,zsmm->s", impurities, vq.reshape(-1, *shape, impurity)[:, 0]) - drive
        dq = energy * q + weight * (vq + coupling[0, ..., : spin * impurity] @ np.kron(y[:, None], mu))
        vg = coupling @ g
        flow = np.einsum("z,hzasmatm->hast", impurities, vg.reshape(*g.shape[:2], *shape, *shape))
        dp = flow[0] + 2 * flow[1:].sum(axis=0)
        dp[0] += np.outer(y, drive.conj())
        by_node = coupling.reshape(*g.shape[:3], nodes, -1).swapaxes(2, 3)
        dg = energy * g + weight * (vg + (by_node @ np.kron(p, mu)).swapaxes(2, 3).reshape(g.shape))
        dg[0, :, : spin * impurity] -= np.kron(drive[:, None], q.conj().swapaxes(1, 2))
        changes = dy, dq, dp - dp.conj().swapaxes(1, 2), dg - dg.conj().swapaxes(2, 3)
        return [change / (1j * HBAR) for change in changes]

    shapes = spin, (z_points, len(energy), impurity), (nodes, spin, spin), coupling.shape
    state = [np.zeros(each, complex) for each in shapes]
    totals = [state[2].sum(axis=0)]
    for start, stop in itertools.pairwise(plan.times):
        h, slopes = stop - start, [slope(start, *state)]
        for part in (0.5, 0.5, 1):
            trial = (value + part * h * change for value, change in zip(state, slopes[-1], strict=True))
            slopes.append(slope(start + part * h, *trial))
        state = [y + h / 6 * (a + 2 * (b + c) + d) for y, a, b, c, d in zip(state, *slopes, strict=True)]
        totals.append(state[2].sum(axis=0))
    occupations = np.einsum("tss->ts", np.array(totals)).real
    return occupations.sum(axis=1), occupations @ problem.spins.electron[2].diagonal().real[space.carriers]


def timed(function):
    """What `function` returns, and its CPU and wall time in seconds."""
    cpu, wall = time.process_time(), time.perf_counter()
    return function(), time.process_time() - cpu, time.perf_counter() - wall


def reference_case():
    simulation = qk.Simulation.from_file(REFERENCE / "full.toml")
    expected = np.loadtxt(REFERENCE / "full.csv", delimiter=",", skiprows=2)[:, [1, 4]].T

    def level():
        result = simulation.run(threads=1, progress=False)
        return result.population.values, result.electron_spin.sel(axis="z").values

    level()  # compiles the kernel
    print("The reference case, on one thread:")
    seconds = []
    for name, function in (("level full", level), ("dense numpy", lambda: dense(simulation.plan()))):
        with threadpool_limits(1):
            curves, cpu, wall = timed(function)
        print(f"  {name:12} {cpu:6.2f} s CPU  {wall:6.2f} s wall  error {np.abs(curves - expected).max():.1e}")
        seconds.append(cpu)
    print(f"  ratio of CPU times {seconds[1] / seconds[0]:.1f} (target: 10)")


def long_case(threads=None):
    simulation = qk.Simulation(
        well=qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), width="10 nm"),
        pulses=[qk.GaussianPulse(field_fwhm="100 fs")],
        level="full",
        cutoff="20 meV",
    )
    process, sizes, finished = psutil.Process(), [], threading.Event()

    def watch_memory():
        while not finished.wait(0.1):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch_memory, daemon=True).start()
    result, cpu, wall = timed(lambda: simulation.run("15 ps", threads=threads))
    finished.set()
    counts = ", ".join(f"{name} {result.attrs[name]}" for name in ("grid_points", "harmonics", "z_points", "steps"))
    print(f"15 ps at 20 meV ({counts}):")
    print(f"  {cpu:.0f} s CPU  {wall:.0f} s wall  {max(sizes) / 1e9:.2f} GB (targets: 900 s, 8 GB)")
    return result


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true", help="also run the 15 ps case")
    parser.add_argument("--threads", type=int, help="for the 15 ps case; by default all cores")
    options = parser.parse_args(arguments)
    reference_case()
    if options.long:
        long_case(options.threads)


if __name__ == "__main__":
    main(None)
