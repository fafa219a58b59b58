"""What jobs ask of a batch queue, and what happens when their time is up."""

import os
import time
from types import SimpleNamespace

import pytest

from meshlod.errors import ClusterError
from meshlod_tasks.clusters import roster
from meshlod_tasks.clusters.dispatch import Dispatcher
from meshlod_tasks.clusters.jobqueue import JobQueue
from meshlod_tasks.clusters.task import Task
from support.runs import wait_until
from support.slurm import queue, slurm  # noqa: F401

LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
}


def test_a_job_that_reaches_its_walltime_on_a_real_slurm_is_replaced(slurm, tmp_path):  # noqa: F811
    def outlast_the_first_job():
        with open(tmp_path / "jobs", "a") as file:
            print(os.environ["SLURM_JOB_ID"], file=file)
        if len(set((tmp_path / "jobs").read_text().split())) == 1:
            time.sleep(600)
        return "done"

    results, notes = [], []
    # One more death that counted would convict it.
    task = Task("long", outlast_the_first_job, results.append, lambda: results.append("killer"), deaths=2)
    with JobQueue("slurm", {"cores": 2, "memory": "4GB", "walltime": "1", **LOOPBACK}, 2, 120) as cluster:
        cluster.note = notes.append
        Dispatcher(cluster, lambda: None).run([task], 2)
    assert results == ["done"]
    assert "Submitting 1 job to slurm in place of what has ended." in notes
    wait_until(lambda: not queue())


def test_jobs_that_finish_nothing_are_not_replaced_for_ever(tmp_path, monkeypatch):
    scripts = {"sbatch": 'cp "$1" job; echo >> submitted; sh job >/dev/null 2>&1 & echo 41', "scancel": ""}
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(roster, "EXPIRY_SECONDS", 0.1)
    monkeypatch.setattr(roster.Roster, "_due", lambda *_: True)
    task = Task("long", lambda: os._exit(1), pytest.fail, pytest.fail)
    options = {"cores": 1, "memory": "4GB", "nanny": False, **LOOPBACK}
    with (
        JobQueue("slurm", options, 1, 120) as cluster,
        pytest.raises(ClusterError, match=r"Raise .*walltime"),
    ):
        Dispatcher(cluster, lambda: None).run([task], 1)
    assert (tmp_path / "submitted").read_text() == "\n" * 3


@pytest.mark.parametrize(
    ("minute", "lost", "expired", "ended"),
    [(58, "ab", True, ["job"]), (58, "a", False, []), (10, "ab", False, ["job"]), (10, "a", False, [])],
)
def test_only_a_whole_job_lost_at_its_walltime_has_expired(monkeypatch, minute, lost, expired, ended):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(roster, "time", clock)
    jobs = roster.Roster(3600, processes=2)
    scheduler = SimpleNamespace(
        workers={"a": SimpleNamespace(name="job-0"), "b": SimpleNamespace(name="job-1")}
    )
    for worker in "ab":
        jobs.add_worker(scheduler, worker)
    clock.now = 60 * minute
    for worker in lost:
        jobs.remove_worker(scheduler, worker)
    assert jobs.newly_ended() == []
    clock.now += 60
    assert (jobs.expired("a"), jobs.newly_ended(), jobs.newly_ended()) == (expired, ended, [])


@pytest.mark.parametrize(
    ("kind", "text", "seconds"),
    [
        ("slurm", 90, 5400),
        ("slurm", "2:30", 150),
        ("slurm", "04:00:00", 14400),
        ("slurm", "1-2", 93600),
        ("slurm", "1-0:30", 88200),
        ("slurm", "infinite", None),
        ("lsf", "2:30", 9000),
        ("pbs", "2:30", 150),
        ("sge", "90", 90),
    ],
)
def test_walltimes_are_read_as_each_queue_reads_them(kind, text, seconds):
    assert roster.walltime_seconds(kind, text) == seconds


@pytest.mark.parametrize(
    ("more", "requests"),
    [
        ({}, ["-pe smp 4", "-l mem_free=2048M"]),
        (
            {"parallel_environment": "threads", "resource_spec": "h_vmem=2G"},
            ["-l h_vmem=2G", "-pe threads 4"],
        ),
        ({"job_extra_directives": ["-pe batch 4", "-l m_mem_free=2G"]}, ["-pe batch 4", "-l m_mem_free=2G"]),
        ({"parallel_environment": None, "job_directives_skip": ["mem_free"]}, []),
    ],
)
def test_sge_is_asked_for_cores_and_memory(more, requests):
    with JobQueue("sge", {"cores": 4, "memory": "8GiB", **LOOPBACK, **more}, 4, 1) as cluster:
        cluster.client(useful=0)
        lines = [line[3:] for line in cluster._cluster.job_header.splitlines()]
    assert [line for line in lines if "-pe" in line or "mem" in line] == requests


def test_a_worker_s_memory_is_its_share_of_the_job_s():
    assert JobQueue("slurm", {"cores": 8, "memory": "32GB"}, None, None).worker_memory() == 4 * 10**9
    assert (
        JobQueue("pbs", {"cores": 8, "memory": "32GB", "processes": 2}, None, None).worker_memory()
        == 16 * 10**9
    )
