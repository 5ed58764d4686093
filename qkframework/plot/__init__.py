"""Figures. A function that takes the matplotlib axes `ax` draws on those, or on new ones, and returns them.

Where several results make sense, give a sweep or a dict of results by label. Labels are shown as written.
"""

from qkframework.plot.fits import fit
from qkframework.plot.luminescence import emission_spectrum, streak
from qkframework.plot.panels import curves, distribution, energies, spectrum, spin, sweep
from qkframework.plot.reflection import spectra
from qkframework.plot.samples import sample
from qkframework.plot.sheets import overview

__all__ = [
    "curves",
    "distribution",
    "emission_spectrum",
    "energies",
    "fit",
    "overview",
    "sample",
    "spectra",
    "spectrum",
    "spin",
    "streak",
    "sweep",
]
