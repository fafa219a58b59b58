"""Only what is provably a mesh dataset is removed or replaced, and only on request."""

import json
import os
import shutil
import subprocess

import pytest

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import open_store
from meshlod.storage.local import LocalStore
from meshlod_tasks.running import parts
from support.buckets import bucket, gcs, s3  # noqa: F401
from support.general_writers import fragment
from support.runs import identities, published
from support.shapes import blob, sphere, write_mesh

# ruff: noqa: F811

UNSHARDED = {"unsharded": True, "sharding": {}}


def write_legacy(location):
    store = open_store(location)
    store.write("info", b'{"@type": "neuroglancer_legacy_mesh"}')
    for segment in (1, 2, 3):
        store.write(f"{segment}:0:box", fragment(sphere(1, segment)))
    return published(location)


def test_a_bucket_under_another_spelling_is_not_overwritten(s3, build):
    before = write_legacy(f"{s3.url}/x")
    for spelling in (f"s3://{s3.name}/x", f"s3://{s3.name}//x", f"s3://{s3.endpoint}/{s3.name}/x"):
        with pytest.raises(ConfigError, match="holds the source"):
            build(spelling, f"{s3.url}/x", overwrite=True)
        with pytest.raises(ConfigError, match="holds the source"):
            build(f"{s3.url}/x", spelling, overwrite=True)
    assert {e.name for e in open_store(f"{s3.url}/x").entries()} == before.keys()


def test_a_bind_mount_is_not_overwritten(build, tmp_path, out):
    before = write_legacy(out)
    (tmp_path / "mount").mkdir()
    if (
        not shutil.which("mount")
        or subprocess.run(["mount", "--bind", out, "mount"], capture_output=True).returncode
    ):
        pytest.skip("this user cannot make a bind mount")
    try:
        with pytest.raises(ConfigError, match="holds the source"):
            build("mount", out, overwrite=True)
    finally:
        subprocess.run(["umount", "mount"], check=True)
    assert published(out) == before


def test_links_to_the_files_of_the_destination_are_sources_too(build, sources, out, tmp_path):
    before = write_legacy(out)
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "1:0").write_text('{"fragments": ["1:0:box"]}')
    (tmp_path / "links" / "1:0:box").symlink_to(out / "1:0:box")
    with pytest.raises(ConfigError, match=r"holds the source .*1:0:box"):
        build("links", out, overwrite=True)
    assert published(out) == before

    build(sources, "ours")
    (tmp_path / "mirror").mkdir()
    for path in (tmp_path / "ours").glob("[0-9is]*"):
        (tmp_path / "mirror" / path.name).symlink_to(path)
    with pytest.raises(ConfigError, match="holds the source"):
        build("mirror", "ours", overwrite=True)


@pytest.mark.parametrize("name", ["0.shard", "1f.shard", "segment_properties/info"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_files_that_no_mesh_info_describes_are_never_replaced(build, sources, out, name, overwrite):
    open_store(out).write(name, b"voxels")
    with pytest.raises(ConfigError, match="never replaced") as refusal:
        build(sources, out, overwrite=overwrite)
    assert "--overwrite" not in str(refusal.value)
    assert published(out) == {name: b"voxels"}


def test_overwrite_keeps_files_that_are_only_named_like_meshes(build, sources, out, reference):
    theirs = {"20": b"a", "20.index": b"b", "30:0": b"c"}
    for name, content in theirs.items():
        open_store(out).write(name, content)
    build(sources, out, overwrite=True)
    assert published(out) == reference | theirs
    del theirs["30:0"]  # Beside a mesh info, this name is a legacy mesh.
    theirs["ff.shard"] = b"d"
    (out / "ff.shard").write_bytes(b"d")
    build(sources, out, overwrite=True, **UNSHARDED)
    build(sources, out, overwrite=True)
    assert published(out) == reference | theirs


def test_an_overwrite_that_stops_while_removing_is_finished(build, sources, out, reference, monkeypatch):
    build(sources, out, bits=10)
    delete = LocalStore.delete

    def not_shards(store, names):
        if any(name.endswith(".shard") for name in names):
            raise StorageError("stopped")
        delete(store, names)

    with monkeypatch.context() as patch, pytest.raises(StorageError):
        patch.setattr(LocalStore, "delete", not_shards)
        build(sources, out, overwrite=True)
    assert (out / "0.shard").exists() and not (out / "info").exists()
    build(sources, out, overwrite=True)
    assert published(out) == reference


@pytest.mark.parametrize("name", ["20", "20.index"])
def test_an_update_keeps_a_file_that_is_named_like_a_new_segment(build, sources, out, name):
    build(sources / "1.ply", out, **UNSHARDED)
    (out / name).write_text("mine")
    for keys in ({}, {"overwrite": True}):
        with pytest.raises(ConfigError, match=f"{name} is not ours"):
            build(write_mesh(sources / "20.ply", blob(1)), out, **UNSHARDED, **keys)
    assert (out / name).read_text() == "mine"


def test_a_source_that_gives_nothing_prunes_only_when_confirmed(build, sources, out, tmp_path):
    share = write_mesh(tmp_path / "share" / "20.ply", blob(1)).parent
    build([sources, share], out)
    (share / "20.ply").unlink()
    report = build([sources, share], out, prune=True)
    assert (report.removed, report.gone) == (0, 1) and "--allow-empty-source" in report.notes[0]
    with pytest.raises(ConfigError, match="--allow-empty-source"):
        build([sources, share], out, overwrite=True)
    assert build([sources, share], out, prune=True, allow_empty_source=True).removed == 1
    with pytest.raises(ConfigError, match="found no meshes"):
        build(share, out, prune=True)
    assert build(share, out, prune=True, allow_empty_source=True).removed == 12


def test_other_builds_leave_finished_parts_alone(build, finalize, sources, out, reference):
    build(sources / "1.ply", out)
    for index in range(2):
        build(sources, out, part=f"{index}/2")
    waiting = identities(out / parts.PARTS)
    assert "waiting for `meshlod finalize`" in build(sources / "1.ply", out).notes[0]
    finalize(sources / "1.ply", out)
    os.utime(sources / "1.ply")
    build(sources / "1.ply", out)
    assert identities(out / parts.PARTS) == waiting
    assert finalize(sources, out).built == 11
    assert published(out) == reference and not (out / parts.PARTS).exists()


def test_the_report_replaces_only_a_report_and_stays_out_of_a_volume(build, sources, out, tmp_path):
    (tmp_path / "out.report.json").write_text('{"mine": 1}')
    assert "not one of ours" in build(sources / "1.ply", out).notes[0]
    assert json.loads((tmp_path / "out.report.json").read_text()) == {"mine": 1}
    open_store("volume").write("info", b"{}")
    for _ in range(2):
        assert build(sources / "1.ply", "volume/mesh").report_files == [str(tmp_path / "volume.report.json")]


def test_a_public_dataset_stays_public_when_overwritten(s3, build, sources):
    url = f"{s3.url}/mesh"
    build(sources / "1.ply", url)
    s3.make_public("mesh/info")
    build(sources, url, overwrite=True)
    assert all(s3.is_public(f"mesh/{name}") for name in published(url))
