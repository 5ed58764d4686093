"""Figures. Each function but `overview` draws on the matplotlib axes `ax`, or on new ones, and returns them.

Where several results make sense, give a sweep or a dict of results by label. Labels are shown as written.
"""

from qkframework.plot.panels import curves, distribution, energies, fit, spectrum, spin, sweep
from qkframework.plot.sheets import overview

__all__ = ["curves", "distribution", "energies", "fit", "overview", "spectrum", "spin", "sweep"]
