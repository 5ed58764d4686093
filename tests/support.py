"""A run small enough to repeat many times, and plugins that misbehave on request."""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import qkframework as qk
from qkframework.cli import main

SAMPLES = Path(__file__).parent / "formats"
# For tests that keep their grid tiny in a strong field.
LOW_CUTOFF = pytest.mark.filterwarnings("ignore:numerics.cutoff. a spin flip releases")
QK = [sys.executable, "-c", "from qkframework.cli import main; main()"]
TINY = """
[material]
name = "CdMnTe"
mn_fraction = 0.05
[well]
width = "10 nm"
[[pulses]]
field_fwhm = "100 fs"
[numerics]
cutoff = "10 meV"
[output]
stop = "1 ps"
step = "0.1 ps"
"""


def tiny(**inputs):
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), width="10 nm")
    defaults = {"pulses": [qk.GaussianPulse(field_fwhm="100 fs")], "cutoff": "10 meV", "stop": "1 ps", "step": "0.1 ps"}
    return qk.Simulation(well=well, **defaults | inputs)


def command(*arguments):
    """Run `qk` in this process: 0, or the message or status that it exits with."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
        warnings.simplefilter("default", qk.QKWarning)
        patch.setattr(sys, "argv", ["qk", *map(str, arguments)])
        main()
    return ended.value.code or 0


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


class Giving:
    """A plugin whose blocks are `make(context)`."""

    name = "giving"

    def __init__(self, make):
        self.make = make

    @qk.hookimpl
    def qk_blocks(self, context):
        return self.make(context)


def giving(*blocks):
    return Giving(lambda context: blocks)


class Scripted:
    """A level that is the mean field, but logs each solve in `folder` and first does as its `act` option says."""

    name = "scripted"

    def __init__(self, folder):
        self.folder = str(folder)

    def solves(self):
        """The act and the process of each solve so far."""
        return sorted(tuple(file.name.split(".")[:2]) for file in Path(self.folder).glob("*.solve"))

    @qk.hookimpl
    def qk_levels(self):
        return [qk.Level("scripted", self._assemble, options=(qk.Parameter("act", default="fine", kind=str),))]

    def _assemble(self, problem):
        from qkframework.levels.mean_field.equations import MeanField

        return _Acting(MeanField(problem), problem.options["act"], Path(self.folder))


class _Acting(qk.Equations):
    def __init__(self, inner, act, folder):
        self.inner, self.act, self.folder = inner, act, folder
        self.layout, self.memory, self.discretisation = inner.layout, inner.memory, inner.discretisation

    def solve(self, times, control):
        (self.folder / f"{self.act}.{os.getpid()}.{time.time_ns()}.solve").touch()
        if not (self.folder / "mended").exists():
            if self.act == "raise":
                np.linalg.inv(np.zeros((2, 2)))
            if self.act == "die":
                os._exit(7)
            if self.act == "hang":
                time.sleep(300)
        if self.act == "warn":
            warnings.warn("take care", qk.QKWarning, stacklevel=1)
        self.discretisation["threads"] = control.threads
        return self.inner.solve(times, control)


def scripted(folder):
    plugin = Scripted(folder)
    return plugin, tiny(extensions=[plugin], level="scripted")
