import os
from pathlib import Path

import pytest

import qkframework as qk

os.environ.setdefault("MPLBACKEND", "Agg")
# Test processes run side by side, and each has only one core for its own linear algebra.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Processes that a test starts run the code of this checkout too, and so share its compiled kernels.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.getenv("PYTHONPATH")]))


@pytest.fixture
def small():
    """A run of a few tens of milliseconds in which every default interaction acts."""
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.03), width="10 nm")
    return qk.Simulation(well, [qk.GaussianPulse(field_fwhm="100 fs")], cutoff="12 meV", stop="2 ps", step="0.1 ps")
