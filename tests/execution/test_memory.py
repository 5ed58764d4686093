"""The memory guard sees the limit of a batch job, which sits in a control group below the root."""

import sys

import numpy as np
import psutil
import pytest

import qkframework as qk
from qkframework.execution import memory
from tests.support import tiny


@pytest.mark.parametrize(
    ("own", "folder", "limit", "statistics"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7", "memory.max", "anon 1000"),
        ("4:memory:/slurm/job_7/step_0", "memory/slurm/job_7", "memory.limit_in_bytes", "total_rss 1000"),
    ],
)
def test_a_jobs_limit_counts(own, folder, limit, statistics, tmp_path, monkeypatch):
    (tmp_path / folder).mkdir(parents=True)
    for path, text in (
        (tmp_path / "own", own),
        (tmp_path / folder / limit, "5000"),
        (tmp_path / folder / "memory.stat", statistics),
    ):
        path.write_text(text, "utf-8")
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "ALL_GROUPS", tmp_path)
    assert memory.machine_memory() == 4000


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize(("name", "reserved"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_run_beyond_ulimit_is_refused_before_it_starts(name, reserved):
    simulation = tiny(stop="400 ps", cutoff="40 meV").at_level("quantum-kinetic", solver="direct")
    process, kind = psutil.Process(), getattr(psutil, name)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), reserved) + 10**9, before[1]))
    try:
        assert 0 < memory.machine_memory() < 10**9
        with pytest.raises(qk.InputError, match="this run needs"):
            simulation.run()
    finally:
        process.rlimit(kind, before)


def test_a_shortage_that_the_plan_did_not_foresee_is_explained():
    with pytest.raises(qk.QKError, match=r"memory ran out.*reduce output\.stop") as caught:
        tiny().run(progress=lambda fraction: np.empty(2**58))
    assert isinstance(caught.value, MemoryError)
