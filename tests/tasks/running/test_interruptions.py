import itertools
import os
import shutil
import signal

import psutil
import pytest

from meshlod.dataset import open_dataset
from meshlod.errors import StorageError
from meshlod.storage.local import LocalStore
from support.neuro_writers import aims_mesh
from support.runs import finish, identities, leftovers, meshlod, published, start, wait_until, with_faults
from support.shapes import sphere, write_mesh


def command(sources, out, *more):
    return "build", sources, "-o", out, "--shard-bits", 2, *more


@pytest.mark.parametrize(
    ("stop", "whom", "status"),
    [(signal.SIGKILL, os.kill, -9), (signal.SIGKILL, os.killpg, -9), (signal.SIGINT, os.killpg, 130)],
    ids=["client killed", "all killed", "ctrl-c"],
)
def test_the_same_command_finishes_without_redoing_shards(
    sources, out, tmp_path, reference, stop, whom, status
):
    # The second shard is in place, and its ledger is not.
    stall = {"event": "rename", "path": r"ledgers/\d\.ledger", "after": 1, "do": "hang"}
    arguments = command(sources, out, "--workers", 1, "--overwrite")
    environment = {**with_faults(tmp_path, stall), "TMPDIR": str(tmp_path)}
    process = start(*arguments, env=environment, start_new_session=True)
    wait_until(lambda: (tmp_path / "fault-0").exists() and (tmp_path / "fault-0").stat().st_size == 2)
    family = psutil.Process(process.pid).children(recursive=True)
    whom(process.pid, stop)
    assert finish(process).returncode == status
    wait_until(lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in family), 10)
    finished = identities(out, "*.shard")
    assert len(finished) == 2 and not (out / "info").exists()

    assert meshlod(*arguments).returncode == 0
    assert finished.items() <= identities(out).items()
    assert published(out) == reference
    assert not leftovers(out)


def test_a_full_disk_ends_the_run_plainly_and_harms_nothing(build, sources, out, tmp_path, reference):
    build(sources, out)
    for path in sources.iterdir():
        path.touch()
    full = {"event": "rename", "path": r"\.shard$", "after": 1, "do": "fill the disk"}
    done = meshlod(*command(sources, out), env=with_faults(tmp_path, full))
    assert done.returncode == 1
    assert "the disk is full" in done.stderr and "the same command" in done.stderr
    assert published(out) == reference
    assert not (out / ".meshlod" / "scratch").exists()
    assert 0 < build(sources, out).built < 12


@pytest.mark.parametrize("layout", [{"sharding": {"shard_bits": 1}}, {"unsharded": True, "sharding": {}}])
@pytest.mark.parametrize("reverted", [False, True], ids=["carried on", "sources restored"])
def test_an_update_can_stop_at_any_write(build, tmp_path, monkeypatch, layout, reverted):
    """No write or removal succeeds from the n-th on, for every n."""
    for name, radii in (("old", {1: 1, 2: 2, 3: 3, 4: 4}), ("new", {1: 1, 2: 5, 4: 6, 7: 7})):
        for segment, radius in radii.items():
            os.utime(write_mesh(tmp_path / name / f"{segment}.ply", sphere(1, radius)), (radius, radius))
        build(tmp_path / name, tmp_path / f"{name}-mesh", **layout)
    budget = [float("inf")]

    def rationed(operation):
        def call(store, *arguments):
            budget[0] -= 1
            if budget[0] < 0:
                raise StorageError("stopped")
            return operation(store, *arguments)

        return call

    monkeypatch.setattr(LocalStore, "write", rationed(LocalStore.write))
    monkeypatch.setattr(LocalStore, "delete", rationed(LocalStore.delete))
    final = "old" if reverted else "new"
    for allowed in itertools.count():
        out = shutil.copytree(tmp_path / "old-mesh", tmp_path / f"out{allowed}")
        budget[0] = allowed
        try:
            build(tmp_path / "new", out, prune=True, **layout)
            break
        except StorageError:
            budget[0] = float("inf")
        dataset = open_dataset(out)
        for segment, radii in {1: (1,), 2: (2, 5), 4: (4, 6)}.items():
            assert round(dataset.mesh(segment).vertices.max()) in radii
        build(tmp_path / final, out, prune=True, **layout)
        assert published(out) == published(tmp_path / f"{final}-mesh"), allowed
        assert not leftovers(out)
    assert allowed > 10


@pytest.mark.parametrize(
    "moment",
    [{"event": "open", "path": r"/5\.ply$"}, {"event": "rename", "path": r"ledgers/\d\.ledger"}],
    ids=["encoding", "writing"],
)
def test_a_worker_killed_mid_run_changes_nothing(sources, out, tmp_path, reference, moment):
    done = meshlod(*command(sources, out), env=with_faults(tmp_path, {**moment, "times": 1, "do": "die"}))
    assert done.returncode == 0
    assert (tmp_path / "fault-0").stat().st_size > 1
    assert published(out) == reference
    assert not leftovers(out)


@pytest.mark.parametrize("workers", [1, 2])
def test_meshes_that_kill_their_workers_are_named_and_fail_alone(
    build, sources, out, tmp_path, reference, workers
):
    ball = sphere(1)
    (sources / "listed.mesh").write_bytes(aims_mesh({0: (ball.vertices, ball.faces)}))
    killers = {"event": "open", "path": r"/(5\.ply|7\.ply|listed\.mesh)$", "do": "die"}
    done = meshlod(*command(sources, out, "--workers", workers), env=with_faults(tmp_path, killers))
    assert done.returncode == 1
    assert "13 found: 10 built, 0 unchanged, 0 skipped, 3 failed" in done.stdout
    for name in ("5.ply", "7.ply", "listed.mesh"):
        assert f"{name}: it killed its worker" in done.stdout
    (sources / "listed.mesh").unlink()
    assert build(sources, out).built == 2
    assert published(out) == reference
