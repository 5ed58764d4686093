"""A fit at the level `mean-field` against the release, and one at `sampled` against a single run."""

import sys
from pathlib import Path
from timeit import timeit

from qkplugins.experiments import KERR
from tests.benchmarks.measuring import Python, fastest

BEATS = Path(__file__).parents[1] / "analysis" / "beats.dat"
MEAN_FIELD = f"""
material = qk.material("CdMnTe", mn_fraction=0.02, pairing=True, impurity_dephasing_time="200 ps")
simulation = qk.Simulation(
    qk.QuantumWell(material, "8 nm"), [qk.GaussianPulse(field_fwhm="100 fs", density="3e10 cm^-2")],
    magnetic_field=["2 T", "0 T", "0 T"], temperature="5 K", level="mean-field", impurity_response=True,
).including("spin-relaxation", hole_time="3 ps", electron_time="4 ps")
trace = qk.read_trace({str(BEATS)!r}).sel(time=slice(0.5, None))
varied = ["mn_fraction", "hole_time", "electron_time", "impurity_dephasing_time"]
curves = ["electron_spin:z", "hole_spin:z", "exchange_splitting"]
simulation.run("1 ps"), qk.fit  # compiles and imports
"""
# The trace has samples of its own, and noise of 0.5 % of its peak.
SAMPLED = f"""
import tomllib
simulation = qk.Simulation.from_document(tomllib.loads({KERR!r}))
angle = simulation.at_level("sampled", seed=5).run(start="-3 ps", step="50 fs", progress=False).kerr_rotation
angle = angle[np.r_[:660, 660:10000:10]]
trace = angle.copy(data=angle + np.random.default_rng(0).normal(0, abs(angle).max() / 200, len(angle)))
guesses = {{"material.mn_fraction": 0.018, "hole_time": "5 ps", "material.impurity_dephasing_time": "120 ps"}}
"""


def mean_field():
    seconds = []
    for released in (True, False):
        with Python(released) as python:
            python.run(MEAN_FIELD)
            seconds.append(timeit(python.task("qk.fit(simulation, trace, varied, variable=curves)"), number=1))
    before, now = seconds
    print(f"x and three times at mean-field: {now:.1f} s against {before:.0f} s, {before / now:.0f} times as fast")
    return before / now >= 10


def sampled():
    with Python() as python:
        python.run(SAMPLED)
        [run] = fastest(python.task("simulation.run(progress=False)"), repeats=3)
        fit = timeit(python.task("fitted = qk.fit(simulation, trace, guesses, progress=False)"), number=1)
        print(python.value("str(fitted)"))
    print(f"x and two times at sampled: {fit:.0f} s, which is {fit / run:.0f} runs of the example, of {run:.1f} s")
    return fit / run <= 25


def main():
    if not all([mean_field(), sampled()]):
        sys.exit("Expected 10 times the release's speed at mean-field, and at most 25 runs at sampled.")


if __name__ == "__main__":
    main()
