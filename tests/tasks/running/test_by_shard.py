"""A run goes shard by shard and tile by tile, so that no process holds every segment or all of one."""

import json
import pickle
from collections import Counter

import numpy as np
import pytest
import trimesh
from distributed import get_task_stream

import meshlod_tasks
from meshlod import open_dataset
from meshlod.errors import ConfigError
from meshlod.precomputed import sharding
from meshlod.pyramid.tiled import model
from meshlod.sources.pieces import blocks, index
from meshlod.storage.local import LocalStore
from meshlod_tasks.clusters.dispatch import Dispatcher
from meshlod_tasks.output import listing
from meshlod_tasks.output.record import files
from meshlod_tasks.report.summary import summary
from meshlod_tasks.work import spreading
from support.runs import leftovers, meshlod, published
from support.shapes import sphere, write_mesh
from support.stored import assert_verifies, segment_bytes
from support.volume_builds import labels, write_volume

KEYS = {"voxel_size": 8, "unit": "nm", "detail": "compact"}


def specks(count):
    """Label n has 1 + n % 3 voxels."""
    voxels = np.zeros((4 * 20, 2 * 10, 2 * count // 200), np.uint64)
    ids = np.arange(1, count + 1, dtype=np.uint64).reshape(20, 10, -1)
    for x in range(3):
        voxels[x::4, ::2, ::2] = ids * (ids % 3 >= x)
    return voxels


@pytest.fixture
def small_bins(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 32)
    for name, rows in {"SHEAF_ROWS": 100, "PAGE_ROWS": 16, "BIN_ROWS": 50}.items():
        monkeypatch.setattr(index, name, rows)


@pytest.mark.parametrize(
    "layout",
    [
        {"sharding": {"shard_bits": 1}},
        {"sharding": {"shard_bits": 5, "minishard_bits": 1}},
        {"sharding": {"shard_bits": 2, "hash": "identity", "preshift_bits": 2}},
        {"sharding": {}, "unsharded": True},
    ],
)
def test_any_layout_gets_every_segment_from_many_bins(build, out, request, layout):
    build(specks(400), "one bin", **KEYS, sharding={})
    request.getfixturevalue("small_bins")
    assert build(specks(400), out, **KEYS, **layout).built == 400
    assert len(list(out.rglob("bin-*"))) == 16 and not leftovers(out)
    assert segment_bytes(out) == segment_bytes("one bin")
    assert build(specks(400), out, **KEYS, **layout).unchanged == 400


def test_what_reaches_the_client_and_what_an_update_reads_do_not_follow_the_segments(build, monkeypatch):
    sizes, settle, reads = Counter(), Dispatcher._settle, Counter()

    def weighed(dispatcher, future):
        sizes[count] += len(pickle.dumps(future.result()))
        settle(dispatcher, future)

    def counted(read):
        return lambda *arguments: reads.update([count]) or read(*arguments)

    for count in (200, 2200):
        with monkeypatch.context() as patch:
            patch.setattr(Dispatcher, "_settle", weighed)
            build(specks(count), str(count), **KEYS)
        with monkeypatch.context() as patch:
            for name in ("read", "read_range", "stat"):
                patch.setattr(LocalStore, name, counted(getattr(LocalStore, name)))
            assert build(specks(count), str(count), **KEYS).unchanged == count
    assert 0 < sizes[2200] - sizes[200] < 60 * 2000
    assert reads[2200] == reads[200] > 0


def test_an_update_with_no_change_reads_no_ledger_and_says_the_same_as_one_that_does(build, out, monkeypatch):
    def said(report):
        return report.to_json() | {"seconds": 0}

    build(specks(400), out, min_voxels=2, **KEYS)
    with monkeypatch.context() as patch:
        patch.setattr(
            files,
            "load",
            lambda store, name, parse, load=files.load: (
                load(store, name, parse) if "ledger" not in name else 1 / 0
            ),
        )
        quick = build(specks(400), out, min_voxels=2, **KEYS)
    (memo,) = out.rglob("settled")
    memo.unlink()
    assert said(quick) == said(build(specks(400), out, min_voxels=2, **KEYS)) and quick.unchanged == 267
    assert build(specks(400), out, **KEYS).built == 133
    (out / "segment_properties/info").unlink()
    build(specks(400), out, **KEYS)
    assert len(open_dataset(out).properties.ids) == 400


def test_labels_that_are_left_out_are_counted_and_only_the_first_are_listed(build, out):
    report = build(specks(2200), out, min_voxels=3, **KEYS)
    assert (report.found, report.built, report.skipped, len(report.skipped_files)) == (2200, 733, 1467, 1000)


def test_past_the_limit_the_named_and_the_largest_are_listed(build, out, monkeypatch, tmp_path):
    monkeypatch.setattr(listing, "MOST_LISTED", 100)
    (tmp_path / "names.csv").write_text("id,label\n3,least\n")
    report = build(specks(400), out, table="names.csv", **KEYS)
    properties = open_dataset(out).properties
    assert properties.labels == {3: "least"} and 95 < len(properties.ids) <= 101
    assert {properties.numbers["voxels"][segment] for segment in properties.ids if segment != 3} == {3}
    assert f"lists {len(properties.ids)} of the 400 segments" in summary(report)
    before = published(out)
    assert not build(specks(400), out, **KEYS).property_changes and published(out) == before


def test_a_file_and_a_volume_that_give_one_id_are_both_named(build, out, tmp_path):
    with pytest.raises(ConfigError, match=r"3\.ply and .*volume both give segment 3"):
        build([write_volume("volume", labels()), write_mesh(tmp_path / "3.ply", sphere(1))], out)
    assert not published(out)


def test_the_scheduler_sees_the_stages_by_name_and_a_shard_waits_for_its_batches(
    build, client, out, monkeypatch
):
    monkeypatch.setattr(sharding, "_SHARD_SEGMENTS", 600)
    submit, needs = client.submit, []
    monkeypatch.setattr(
        client,
        "submit",
        lambda call, *more, key: needs.extend((key, one.key) for one in more) or submit(call, *more, key=key),
    )
    with get_task_stream(client) as stream:
        build(specks(2200), out, **KEYS, sharding={})
    stages = [task["key"].partition("-")[0] for task in stream.data]
    assert list(dict.fromkeys(stages)) == ["extract", "index", "plan", "encode", "publish"]
    assert {(a.partition("-")[0], b.partition("-")[0]) for a, b in needs} == {("publish", "encode")}


@pytest.mark.slow
@pytest.mark.parametrize("detail", ["compact", "smooth"])
def test_a_large_segment_is_built_in_tiles_and_is_closed_at_every_level(build, out, monkeypatch, detail):
    x, y, z = np.mgrid[:96, :32, :32] / 3.0
    voxels = (np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x) > 0.9).astype(np.uint8)
    voxels[0, 0, 0] = 2
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 32)
    monkeypatch.setattr(model, "WHOLE_TRIANGLES", 2000)
    monkeypatch.setattr(model, "TILE_TRIANGLES", 1000)
    tiles, loaders = [], spreading.tile_loaders
    monkeypatch.setattr(spreading, "tile_loaders", lambda *args: tiles.extend(made := loaders(*args)) or made)
    keys = {**KEYS, "detail": detail}
    assert build(voxels, out, **keys).built == 2 and len(tiles) == 3 and not leftovers(out)
    dataset = open_dataset(out)
    assert dataset.manifest(1).levels > 1 and dataset.properties_of(1)["voxels"] == (voxels == 1).sum()
    for lod in range(dataset.manifest(1).levels):
        edges = trimesh.Trimesh(
            *(lambda mesh: (mesh.vertices, mesh.faces))(dataset.mesh(1, lod)), process=False
        ).edges
        assert Counter(map(tuple, edges.tolist())) == Counter(map(tuple, edges[:, ::-1].tolist()))
    assert_verifies(out)
    assert meshlod_tasks.verify(out, voxels, quiet=True, workers=1).ok
    build(voxels, "limited", memory="800MB", **keys)
    assert published("limited") == published(out) and build(voxels, out, **keys).unchanged == 2


@pytest.mark.slow
def test_memory_limits_the_workers_or_refuses_before_starting(out):
    arguments = "build", write_volume("volume", labels()), "-o", out, "--workers", 2, "--memory"
    refused = meshlod(*arguments, "550MB")
    assert refused.returncode == 2 and "needs at least" in refused.stderr and not out.exists()
    done = meshlod(*arguments, "700MB")
    assert done.returncode == 0 and "Using 1 of 2 workers" in done.stderr


@pytest.mark.slow
def test_a_dry_run_foresees_the_sizes_and_writes_nothing(build, out, tmp_path):
    voxels = (
        np.random.default_rng(0)
        .integers(1, 40, (20, 20, 8), np.uint16)
        .repeat(13, 0)
        .repeat(13, 1)
        .repeat(4, 2)
    )
    np.save("cubes.npy", voxels)
    done = meshlod(
        "build",
        "cubes.npy",
        "-o",
        out,
        "--dry-run",
        "--json",
        "--voxel-size",
        8,
        "--unit",
        "nm",
        "--detail",
        "compact",
    )
    forecast = json.loads(done.stdout)["forecast"]
    assert [path.name for path in tmp_path.iterdir()] == ["cubes.npy"] and forecast["blocks_sampled"] < 9
    build("cubes.npy", out, **KEYS)
    dataset = sum(map(len, published(out).values()))
    kept = sum(path.stat().st_size for path in (out / ".meshlod").rglob("*") if path.is_file())
    assert (
        0.5 < forecast["dataset_bytes"] / dataset < 2
        and 0.5 < forecast["scratch_bytes"] / (kept + dataset) < 2
    )
    assert build("cubes.npy", out, dry_run=True, **KEYS).forecast is None
