"""Threads leave the process as they found it, and give way on a busy machine."""

import multiprocessing
import time

import pytest
import threadpoolctl

import qkframework as qk
from qkframework.execution import threads
from tests.support import tiny


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NUMBA_NUM_THREADS"])
@pytest.mark.parametrize(("value", "cores"), [("3", 3), ("64", 8), ("0", 8), ("", 8), ("2(x3)", 8)])
def test_the_cores_of_a_batch_job_count(name, value, cores, monkeypatch):
    monkeypatch.setattr(threads.loky, "cpu_count", lambda: 8)
    monkeypatch.setattr(threads.os, "environ", {name: value})
    assert threads.available_cores() == cores


def test_runs_that_overlap_give_blas_its_threads_back():
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    first, second = threads.limited(1), threads.limited(1)
    with threads._controller().limit(limits=2, user_api="blas"):
        before = counts()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_a_crew_that_gets_no_cores_shrinks_and_later_tries_again(monkeypatch):
    crew, calls = threads.Crew(3), []

    def members_of_next_job():
        calls.clear()
        crew.run(lambda *place: (calls.append(place), time.sleep(0.05)), release=lambda: None)
        return sorted(calls)

    assert members_of_next_job() == [(0, 3), (1, 3), (2, 3)]
    assert members_of_next_job() == [(0, 1)]
    monkeypatch.setattr(threads.time, "perf_counter", lambda now=time.perf_counter: now() + 3600)
    assert len(members_of_next_job()) == 3


def threaded_run(_=None):
    return tiny(stop="25 ps", cutoff="40 meV").run(threads=2).electron_spin.values[-1, 2]


def small_sweep():
    return qk.sweep(tiny(level="mean-field"), {"well.width": ["5 nm", "10 nm"]}).population.size


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.slow
def test_a_pool_of_forked_processes_works_after_a_threaded_run():
    expected = threaded_run()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_run).get(120) == expected
        assert pool.apply_async(small_sweep).get(120) > 0
