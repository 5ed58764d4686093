"""What a plan says of memory against what the run takes, the time to plan, and the time for a train of pulses."""

from timeit import timeit

from tests.benchmarks.measuring import Python, fastest
from tests.benchmarks.speed import CDMNTE

SET_UP = f"paper = qk.Simulation.from_file({str(CDMNTE)!r}).replace(step=None)"
SAMPLED = "paper.replace(tolerance=0.03).at_level('sampled', samples=8)"
RUNS = {
    "direct, 100 ps": "paper.at_level('quantum-kinetic', solver='direct').replace(stop='100 ps')",
    "laplace, 100 ns": "paper.replace(stop='100 ns', tolerance=0.01)",
    "full, 4 ps": "paper.replace(level='full', cutoff='20 meV', stop='4 ps')",
    "sampled, a large box": f"{SAMPLED}.replace(grid_points=200, stop='0.5 ps')",
    "sampled, 22,000 outputs": f"{SAMPLED}.replace(grid_points=16, stop='22 ps', step='1 fs')",
    "sampled, 100 ns": f"{SAMPLED}.replace(grid_points=16, stop='100 ns', cutoff='1 meV')",
}
RADIATING = "paper.including('radiative-decay', lifetime='10 ps', refractive_index=3)"
TRAIN = (
    "paper.run('{0}0 ps', level='markov', "
    "pulses=[qk.GaussianPulse(fwhm='100 fs', center=f'{{n}}0 ps') for n in range({0})])"
)


def main():
    for name, simulation in RUNS.items():
        with Python() as today:
            today.run(f"{SET_UP}; simulation = {simulation}; simulation.run('0.1 ps')")
            planned, before = today.value("int(simulation.plan().memory)"), today.peak_memory()
            today.run("simulation.run()")
            print(f"{name}: planned {planned / 1e6:.0f} MB, took {(today.peak_memory() - before) / 1e6:.0f} MB")

    with Python() as today:
        today.run(f"{SET_UP}; paper.plan('1 ns')")
        for stop in ("8 ns", "100 ns"):
            seconds = timeit(today.task(f"{RADIATING}.describe({stop!r})"), number=1)
            print(f"planning {stop} with radiative decay: {seconds:.2f} s")
        few, many = fastest(*(today.task(TRAIN.format(count)) for count in (30, 300)), repeats=1)
        print(f"300 pulses take {many / few:.1f} times as long as 30")


if __name__ == "__main__":
    main()
