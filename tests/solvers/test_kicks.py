"""A time-dependent Hamiltonian as kicks, against the general stepper on the same grid."""

from unittest import mock

import numpy as np
import pytest

import qkframework as qk
from qkframework.contracts.history import Choices
from qkframework.running.plan import Plan
from qkframework.running.simulation import solve
from qkframework.solvers import driven
from tests.support import LOW_CUTOFF, Giving, tiny

pytestmark = LOW_CUTOFF
CURVES = ("population", "electron_spin", "hole_spin", "coherence_real", "coherence_imag")


@pytest.fixture(autouse=True)
def kicks_on_small_grids(monkeypatch):
    monkeypatch.setattr("qkframework.levels.quantum_kinetic.direct._FEW_PAIRS", 0)


def tipped(simulation, angle=90, axis="x", center=0.7, fwhm=0.1):
    return simulation.including(
        "tipping-pulse", angle=f"{angle} deg", axis=axis, center=f"{center} ps", fwhm=f"{fwhm} ps"
    )


def terahertz(context):
    """Several cycles, which turn the electron's spin to and fro."""
    matrix, window = qk.Quantity(3 * context.spins.electron[1], "meV"), qk.Quantity([0.3, 1.3], "ps")
    return [
        qk.TimeDependentHamiltonian(
            matrix=matrix, envelope=lambda t: np.sin(20 * t), window=window, time_scale=window[0] / 6
        )
    ]


def error(simulation):
    """The largest error over the tolerance."""
    with mock.patch.object(driven, "kicked", wraps=driven.kicked) as kicked:
        result = simulation.run()
    assert kicked.called
    truth = stepped(simulation)
    return max(float(abs(result[name] - truth[name]).max()) for name in CURVES) / simulation.tolerance


def stepped(simulation):
    """With no kicks, and with channels that are not sorted for them."""
    return solve(Plan.of(simulation, Choices(kicks=False)), None, False)


BASE = tiny(cutoff="20 meV", stop="1.5 ps")
CASES = {
    "zero field": lambda: tipped(BASE),
    "under the light": lambda: tipped(BASE, 180, "y", center=0.05),
    "along z": lambda: tipped(BASE.replace(magnetic_field=["0 T", "0 T", "0.5 T"])),
    "oblique": lambda: tipped(BASE.replace(magnetic_field=["0.2 T", "0 T", "0.1 T"]), 120, "y"),
    "three turns": lambda: tipped(BASE, 1080, fwhm=0.2),
    "one femtosecond": lambda: tipped(BASE, fwhm=0.001),
    "slow, seldom read": lambda: tipped(BASE.replace(stop="3 ps", step="1 ps"), 360, center=1.5, fwhm=0.8),
    "tight": lambda: tipped(BASE.replace(tolerance=1e-5)),
    "loose": lambda: tipped(BASE.replace(tolerance=1e-2, step="0.5 ps"), 270),
    "relaxation": lambda: tipped(BASE).including("spin-relaxation", electron_time="1 ps", hole_time="2 ps"),
    "oscillating": lambda: BASE.including(Giving(terahertz)),
    "two terms in turn": lambda: tipped(BASE.replace(stop="2 ps"), center=1.7).including(Giving(terahertz)),
}
QUICK = ("zero field", "under the light")


@pytest.mark.parametrize(
    "case", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in CASES]
)
def test_kicks_hold_the_tolerance(case):
    assert error(CASES[case]()) < 0.5


def test_a_run_resumes_in_the_middle_of_a_long_pulse(tmp_path):
    def interrupt(fraction):
        if fraction > 0.7:
            raise KeyboardInterrupt

    simulation, fractions = tipped(BASE.replace(step="10 fs"), fwhm=0.3), []
    saving = {"checkpoint": tmp_path / "run.checkpoint", "checkpoint_interval": 0}
    with pytest.raises(KeyboardInterrupt):
        simulation.run(progress=interrupt, **saving)
    assert simulation.run(resume=True, progress=fractions.append, **saving).identical(simulation.run())
    assert 0.5 < fractions[0] < 0.7


def test_channels_that_only_the_pulse_needs_are_skipped_before_it_and_after_it():
    with mock.patch.object(driven.Recurrence, "expand", autospec=True, side_effect=driven.Recurrence.expand) as expand:
        tipped(BASE).run()
    swept = [call.kwargs["channels"].sum() for call in expand.call_args_list if "channels" in call.kwargs]
    assert (swept[0], max(swept), swept[-1]) == (6, 12, 7)
