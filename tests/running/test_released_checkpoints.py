"""Checkpoints that commit 1724780 wrote halfway through these runs, compressed with numpy.savez_compressed."""

import shutil

import pytest
import xarray as xr

import qkframework as qk
from qkframework.contracts.history import choices_of
from qkframework.running.plan import Plan
from qkframework.running.simulation import solve
from tests.support import SAMPLES, tiny


def stored_runs():
    short = tiny(time_step="0.05 ps", stop="0.5 ps", cutoff="6 meV", tolerance=1e-2, temperature="20 K")
    along_z = short.replace(magnetic_field=["0 T", "0 T", "0.3 T"])
    lossy = along_z.including("radiative-decay", lifetime="2 ps", refractive_index=3)
    lossy = lossy.including("spin-relaxation", hole_time="3 ps")
    return {
        "direct": lossy,
        "tipped": along_z.including("tipping-pulse", angle="60 deg", center="0.3 ps", fwhm="50 fs"),
        "plain": along_z.at_level("quantum-kinetic", solver="plain"),
        "markov": lossy.including("acoustic-phonons").at_level("markov"),
        "full": along_z.replace(stop="0.3 ps").at_level("full", type_iii=False),
        "laplace": tiny(stop="200 ps", step="5 ps", tolerance=1e-2).at_level("quantum-kinetic", solver="laplace"),
    }


@pytest.mark.filterwarnings("ignore:model.level. .* emission is negative")
@pytest.mark.parametrize("name", ["direct", "tipped", "plain", "full", "laplace"])
def test_a_checkpoint_of_the_latest_release_resumes(name, tmp_path):
    simulation, fractions = stored_runs()[name], []
    path = shutil.copy(SAMPLES / f"checkpoint-1724780-{name}.npz", tmp_path)
    resumed = simulation.run(checkpoint=path, resume=True, progress=fractions.append, threads=1)
    assert min(fraction for fraction in fractions if fraction) > 0.5
    xr.testing.assert_allclose(resumed, simulation.run(threads=1), atol=simulation.tolerance / 100)


def test_a_checkpoint_whose_phonons_left_the_coherence_resumes_and_says_so(tmp_path):
    simulation, fractions = stored_runs()["markov"], []
    path = shutil.copy(SAMPLES / "checkpoint-1724780-markov.npz", tmp_path)
    with pytest.warns(qk.QKWarning, match="leave the coherence undamped"):
        resumed = simulation.run(checkpoint=path, resume=True, progress=fractions.append, threads=1)
        unbroken = solve(Plan.of(simulation, choices_of(1)), threads=1, progress=False)
    assert min(fraction for fraction in fractions if fraction) > 0.5
    xr.testing.assert_allclose(resumed, unbroken, atol=simulation.tolerance / 100)
