"""The paper's run against the release, what further terms cost, and how time and memory grow with the duration."""

from tests.benchmarks.measuring import Python, fastest
from tests.benchmarks.speed import CDMNTE

# Each run has another Mn fraction, so that nothing is remembered from the one before.
SET_UP = f"""
paper, fractions = qk.Simulation.from_file({str(CDMNTE)!r}), iter(np.linspace(0.05, 0.0501, 1000))
def fresh():
    return paper.replace({{"material.mn_fraction": float(next(fractions))}})
"""
BARRIER = {"name": "CdMgTe", "alloy_fraction": 0.25, "valence_share": 0.3}
TIPPED = "fresh().including('tipping-pulse', angle='90 deg', center='{} ps', fwhm='100 fs').run()"
FURTHER = {
    "barriers": f"fresh().replace({{'barrier': {BARRIER}}}).run()",
    "spin relaxation": "fresh().including('spin-relaxation', hole_time='10 ps', electron_time='50 ps').run()",
    "a tipping pulse at 5 ps": TIPPED.format(5),
    "a tipping pulse at 15 ps": TIPPED.format(15),
}
LONG = {
    "100 ps": "stop='100 ps', step=None",
    "1 ns": "stop='1 ns', step=None",
    "1 ns, 1 T along z": "stop='1 ns', step=None, magnetic_field=['0 T', '0 T', '1 T']",
}


def main():
    with Python(released=True) as released, Python() as today:
        for python in (released, today):
            python.run(SET_UP)
        before, now = fastest(released.task("fresh().run()"), today.task("fresh().run()"), repeats=15)
        print(f"30 ps: {now:.2f} s against the release's {before:.2f} s, {before / now:.2f} times as fast")
        for name, code in FURTHER.items():
            plain, further = fastest(today.task("fresh().run()"), today.task(code), repeats=5)
            print(f"with {name}: {further / plain:.2f} times the run without")

    for name, inputs in LONG.items():
        with Python() as today:
            today.run(SET_UP)
            (seconds,) = fastest(today.task(f"result = fresh().run({inputs})"), repeats=1)
            solver, memory = today.value("result.attrs['solver']"), today.peak_memory()
        print(f"{name} ({solver}): {seconds:.1f} s, or {seconds / before:.1f} released runs; {memory / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
