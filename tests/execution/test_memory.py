"""The memory guard sees the limit of a batch job, which sits in a control group below the root."""

import pytest

from qkframework.execution import memory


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
