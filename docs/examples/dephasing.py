"""The electron's T2* in the Kerr example's well, against the field and the Mn content. It takes under a minute.

python docs/examples/dephasing.py docs/figures/dephasing.png
"""

import sys
import tomllib
import warnings

import numpy as np
from matplotlib.figure import Figure

import qkframework as qk
from qkplugins.experiments import KERR

FIELD, CONTENT = "conditions.magnetic_field.x", "material.mn_fraction"
SWEEPS = {
    "2 % Mn, 5 K": (FIELD, qk.Quantity(np.array([0.1, 0.25, 0.5, 1, 2, 5]), "T")),
    "3 T, 5 K": (CONTENT, [0.005, 0.01, 0.02, 0.035, 0.05]),
}
LOOKS = {"markov": {"marker": "none", "color": "#009E73"}, "sampled": {"ls": "none", "color": "black"}}


def main(path):
    warnings.simplefilter("ignore", qk.QKWarning)  # those of the example; a doubtful time is drawn hollow
    across = ["electron_spin:y", "electron_spin:z"]
    example = qk.Simulation.from_document(tomllib.loads(KERR))
    well = example.replace(probe=None, optics=None, variables=across, stop="25 ps", step="20 fs", tolerance=0.02)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for ax, (title, (key, values)) in zip(figure.subplots(1, 2), SWEEPS.items(), strict=True):
        for level, look in LOOKS.items():
            times = qk.analysis.dephasing_time(qk.sweep(well.at_level(level), {key: values}))
            qk.plot.sweep({level: times}, ax, **look)
        ax.set(title=title, ylim=(0, None))
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    main(sys.argv[1])
