"""A real scheduler and two worker processes, on loopback only."""

import os
import subprocess
import sys
import threading

import pytest
import xarray as xr

import qkframework as qk
from tests.support import TINY, command, scripted, tiny, wait_for

pytestmark = pytest.mark.slow  # starting a cluster takes many seconds

distributed = pytest.importorskip("distributed")
ACT = "levels.scripted.act"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The workers start elsewhere and have no nanny: they cannot import these tests, and stay dead once killed."""
    folder = tmp_path_factory.mktemp("cluster")
    options = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as scheduler,
        distributed.Client(scheduler, set_as_default=False) as client,
    ):
        start = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--no-nanny"]
        start += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        workers = [subprocess.Popen(start, cwd=folder, env=environment, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, {str(worker.pid): worker for worker in workers}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_sweep_with_a_script_plugin_survives_a_killed_worker(cluster, tmp_path):
    client, workers = cluster
    plugin, simulation = scripted(tmp_path)

    def kill_the_one_that_hangs():
        (process,) = wait_for(lambda: [process for act, process in plugin.solves() if act == "hang"])
        (tmp_path / "mended").touch()
        workers[process].kill()

    killer = threading.Thread(target=kill_the_one_that_hangs)
    killer.start()
    values = {ACT: ["a", "hang", "b", "c"]}
    swept = qk.sweep(simulation, values, client=client)
    killer.join()
    assert {process for act, process in plugin.solves() if act == "hang"} == set(workers)
    xr.testing.assert_allclose(swept, qk.sweep(simulation, values, workers=1), atol=1e-12)


def test_errors_and_warnings_come_back_from_a_cluster(cluster, tmp_path):
    _, simulation = scripted(tmp_path)
    with pytest.warns(qk.QKWarning, match="take care"), pytest.warns(qk.QKWarning, match="Singular matrix"):
        swept = qk.sweep(simulation, {ACT: ["warn", "raise"]}, client=cluster[0])
    assert swept.error.values.tolist() == ["", "LinAlgError: Singular matrix"]


@pytest.mark.slow
def test_qk_run_takes_a_scheduler_address(cluster, tmp_path):
    (tmp_path / "run.toml").write_text(TINY + '[sweep]\n"well.width" = ["5 nm", "10 nm"]')
    assert command("run", tmp_path / "run.toml", "--scheduler", cluster[0].scheduler.address) == 0
    xr.testing.assert_allclose(qk.load(tmp_path / "run.nc"), qk.sweep(tmp_path / "run.toml", workers=1), atol=1e-12)


def test_a_wrong_client_or_a_missing_extra_is_explained(monkeypatch):
    with pytest.raises(qk.InputError, match="expected a dask Client"):
        qk.sweep(tiny(), {"well.width": ["5 nm"]}, client=4)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(qk.InputError, match=r"\[cluster\]"):
        qk.sweep(tiny(), {"well.width": ["5 nm"]}, client=4)
