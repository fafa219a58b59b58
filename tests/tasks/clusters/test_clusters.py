import contextlib
import os
import shutil
import subprocess
import sys
import threading
from importlib import resources

import numpy as np
import psutil
import pytest
from distributed import Client

import meshlod_tasks
from meshlod.errors import ClusterError, ConfigError, StorageError
from meshlod_tasks.clusters.jobqueue import JobQueue
from meshlod_tasks.clusters.local import LocalCluster
from support.buckets import free_port
from support.runs import BIN, CONFIGS, finish, identities, meshlod, published, start, wait_until, with_faults
from support.segmentations import write_segmentation
from support.slurm import queue, slurm  # noqa: F401

LOOPBACK = {"scheduler_options": {"host": "127.0.0.1"}, "worker_extra_args": ["--host", "127.0.0.1"]}
JOB = {"cores": 2, "memory": "4GB", **LOOPBACK}


@contextlib.contextmanager
def dask(*arguments, **popen):
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    process = subprocess.Popen([BIN / "dask", *arguments, *local], stderr=subprocess.DEVNULL, **popen)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def scheduler():
    port = free_port()
    with dask("scheduler", "--port", str(port)) as process:
        yield f"tcp://127.0.0.1:{port}", process


def test_a_run_ends_when_all_workers_go_and_resumes_on_new_ones(sources, out, tmp_path, reference, scheduler):
    address, _ = scheduler
    arguments = "build", sources, "-o", out, "--shard-bits", 2, "--scheduler", address
    walltime = {"event": "rename", "path": r"\.shard$", "after": 1, "do": "die"}
    with Client(address, set_as_default=False) as watcher:
        with dask("worker", address, "--no-nanny", "--nthreads", "1", env=with_faults(tmp_path, walltime)):
            watcher.wait_for_workers(1, timeout=120)
            done = meshlod(*arguments, "--worker-timeout", 2)
        assert done.returncode == 1
        assert "all workers disappeared, and none came back within 2.0 s" in done.stderr
        finished = identities(out, "*.shard")
        assert len(finished) == 1
        with dask("worker", address, "--no-nanny", "--nthreads", "3"):
            assert meshlod(*arguments).returncode == 0
            assert watcher.submit(sum, [1, 2]).result() == 3
    assert published(out) == reference
    assert finished.items() <= identities(out).items()


def test_a_scheduler_that_dies_ends_the_run(sources, out, scheduler):
    address, server = scheduler
    Client(address, set_as_default=False).close()
    process = start("build", sources, "-o", out, "--scheduler", address)
    assert any("Waiting up to" in line for line in process.stderr)
    server.kill()
    done = finish(process)
    assert done.returncode == 1 and "Dask scheduler" in done.stderr


def test_an_address_where_no_scheduler_listens_is_named(sources, out):
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(ClusterError, match=f"no Dask scheduler answers at {address}"):
        meshlod_tasks.build(sources, out, scheduler=address, worker_timeout=0.3)
    assert not out.exists()


def test_the_callers_cluster_is_left_open_and_empty(build, client, sources, out, monkeypatch):
    monkeypatch.setattr("meshlod_tasks.planning.batches._MUST_SPREAD", 3000)
    (out / "2.shard").mkdir(parents=True)
    with pytest.raises(StorageError) as kept:
        build(sources, out)
    assert "2.shard" in str(kept.value)
    wait_until(lambda: not client.cluster.scheduler.tasks, 10)
    assert client.status == "running"


def test_local_workers_are_fresh_single_threaded_and_on_loopback(monkeypatch):
    def look():
        import numpy as np

        np.ones((300, 300)) @ np.ones((300, 300))
        native = psutil.Process().num_threads() - threading.active_count()
        return native, {"parents_own", "pydantic", "rich"} & set(sys.modules)

    monkeypatch.setitem(sys.modules, "parents_own", sys)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    us = psutil.Process()
    before, earlier = set(us.children(recursive=True)), us.net_connections()
    with LocalCluster(8) as cluster:
        client = cluster.client(useful=2)
        wait_until(lambda: cluster.threads() == 2)
        assert client.submit(look).result() == (0, set())
        family = set(us.children(recursive=True)) - before
        assert len(family) == 3
        sockets = [socket for process in (us, *family) for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket not in earlier} == {"127.0.0.1"}
    assert not any(process.is_running() for process in family)


@pytest.mark.parametrize("asked", [False, True])
def test_local_workers_use_huge_pages_only_on_request(monkeypatch, asked):
    def uses_huge_pages():
        import numpy as np

        return np._core.multiarray._get_madvise_hugepage()

    monkeypatch.delenv("NUMPY_MADVISE_HUGEPAGE", raising=False)
    if asked:
        monkeypatch.setenv("NUMPY_MADVISE_HUGEPAGE", "1")
    with LocalCluster(1) as cluster:
        assert cluster.client(useful=1).submit(uses_huge_pages).result() is asked


def test_a_cold_compile_is_announced(sources, out, tmp_path):
    # Code that `meshlod compile` has stored within the installation serves whatever NUMBA_CACHE_DIR says.
    fresh = tmp_path / "install"
    library = resources.files("meshlod")
    shutil.copytree(
        library, fresh / "meshlod", ignore=shutil.ignore_patterns("__pycache__", "*.loop", "*.receipt")
    )
    path = os.pathsep.join(filter(None, [str(fresh), os.environ.get("PYTHONPATH")]))
    cold = {**os.environ, "PYTHONPATH": path, "NUMBA_CACHE_DIR": str(tmp_path / "cold")}
    process = start("build", sources, "-o", out, env=cold)
    assert any("Compiling" in line for line in process.stderr)
    process.terminate()
    assert finish(process).returncode == 130


def fake_tool(tmp_path, monkeypatch, name, script):
    (tmp_path / "bin").mkdir(exist_ok=True)
    (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")


@pytest.mark.parametrize(
    ("kind", "submit", "cancel"),
    [
        ("slurm", "sbatch", "scancel"),
        ("pbs", "qsub", "qdel"),
        ("sge", "qsub", "qdel"),
        ("lsf", "bsub", "bkill"),
    ],
)
def test_jobs_that_never_start_time_out_and_are_cancelled(
    sources, out, tmp_path, monkeypatch, kind, submit, cancel
):
    fake_tool(tmp_path, monkeypatch, submit, 'cat "$@" >> submitted; echo 41')
    fake_tool(tmp_path, monkeypatch, cancel, 'echo "$@" >> cancelled')
    options = {**JOB, "queue": "express", "log_directory": "logs", "job_script_prologue": ["module load x"]}
    with pytest.raises(ClusterError, match=f"no worker arrived within 1.0 s.*logs are in {tmp_path}/logs"):
        meshlod_tasks.build(
            sources, out, cluster={"kind": kind, "options": options}, workers=99, worker_timeout=1
        )
    script = (tmp_path / "submitted").read_text()
    for text in ("express", "module load x", "export OPENBLAS_NUM_THREADS=1", "--nthreads 1", "--nworkers 2"):
        assert text in script
    assert script.count("--nworkers") == 2, "this little work keeps only three workers busy"
    assert (tmp_path / "cancelled").read_text() == "41\n" * 2


def test_a_refused_job_ends_the_run_with_the_queues_words(sources, out, tmp_path, monkeypatch):
    fake_tool(tmp_path, monkeypatch, "sbatch", "echo 'invalid partition' >&2; exit 1")
    with pytest.raises(ClusterError, match="slurm accepted no job: invalid partition"):
        meshlod_tasks.build(sources, out, cluster={"kind": "slurm", "options": JOB})


@pytest.mark.parametrize(
    ("options", "message"),
    [({**JOB, "waltime": "1"}, "is 'walltime'"), ({"cores": 2}, "`cores` and `memory`")],
)
def test_a_queues_options_are_checked_at_once(options, message):
    with pytest.raises(ConfigError, match=message):
        JobQueue("slurm", options, None, None)


def test_dask_jobqueue_on_a_real_slurm(slurm, sources, out, reference):  # noqa: F811
    options = {**JOB, "worker_extra_args": [*JOB["worker_extra_args"], "--dashboard-address", "127.0.0.1:0"]}
    options.update(security=True, shared_temp_directory=".")
    report = meshlod_tasks.build(
        sources,
        out,
        config=CONFIGS / "slurm.yaml",
        sharding={"shard_bits": 2},
        cluster={"options": options},
        worker_timeout=120,
    )
    assert report.built == 12
    assert published(out) == reference
    wait_until(lambda: not queue())


def test_the_array_script_on_a_real_slurm(slurm, sources, tmp_path, reference):  # noqa: F811
    (sources / "20.ply").write_bytes(b"")
    out = tmp_path / "with space"
    environment = {**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}", "MESHLOD_SBATCH": "--cpus-per-task=1"}
    arguments = CONFIGS / "slurm-array.sh", "3", sources, "--output", out, "--shard-bits", "2"
    subprocess.run(["bash", *arguments], env=environment, check=True, capture_output=True)
    wait_until(lambda: not queue(), 240)
    (log,) = tmp_path.glob("*-finalize.log")
    assert "13 found: 12 built, 0 unchanged, 0 skipped, 1 failed" in log.read_text()
    assert len(list(tmp_path.glob("*-part-*.log"))) == 3
    assert published(out) == reference


def test_the_volume_script_on_a_real_slurm(slurm, tmp_path):  # noqa: F811
    labels = np.zeros((144, 16, 16), np.uint32)
    labels[100:140, 2:9, 3:8], labels[3:9, 2:9, 3:8], labels[0, 0, 0] = 1, 2, 3
    write_segmentation(tmp_path / "volume", labels)
    environment = {**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}", "MESHLOD_SBATCH": "--cpus-per-task=1"}
    environment["MESHLOD_BUILD"] = "--link-volume volume"
    arguments = CONFIGS / "slurm-volume.sh", "2", "volume", "pieces", "volume/mesh", "--min-voxels", "2"
    subprocess.run(["bash", *arguments], env=environment, check=True, capture_output=True)
    wait_until(lambda: not queue(), 240)
    (log,) = tmp_path.glob("*-finalize.log")
    assert "3 found: 2 built, 0 unchanged, 1 skipped" in log.read_text()
    meshlod("build", "volume", "--voxels", "-o", "whole", "--min-voxels", "2")
    assert published(tmp_path / "volume" / "mesh") == published("whole")
