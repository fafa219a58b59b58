"""Nothing is lost, mixed or left stale when a volume, or what we keep of it, is not as it was."""

import json
import os
import shutil
from pathlib import Path

import dask.array
import nibabel
import numpy as np
import pytest

from meshlod import open_dataset
from meshlod.errors import ConfigError, StorageError
from meshlod.sources.pieces import blocks, renewing
from meshlod.sources.volumes.labelled import LabelVolume
from meshlod_tasks.report.summary import summary
from meshlod_tasks.running import run
from support.runs import identities, leftovers, published
from support.shapes import sphere, write_mesh
from support.stored import segment_bytes
from support.volume_builds import extract, labels, meshed, warnings, write_volume  # noqa: F401

# ruff: noqa: F811


@pytest.fixture(autouse=True)
def volume(monkeypatch, in_scratch_folder):
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 16)
    return write_volume("volume", labels())


def edited():
    voxels = labels()
    voxels[2:40, 4:12, 3:9] = 1
    return voxels


def edit_unnoticeably():
    """As a copy that keeps times does."""
    times = {path: path.stat().st_mtime_ns for path in Path("volume/s").iterdir()}
    write_volume("volume", edited())
    for path, time in times.items():
        os.utime(path, ns=(time, time))


def during_block(monkeypatch, number, action):
    calls, mesh = [], renewing._meshed

    def hooked(*arguments):
        calls.append(None)
        if len(calls) == number:
            action()
        return mesh(*arguments)

    monkeypatch.setattr(renewing, "_meshed", hooked)


@pytest.fixture
def killed(build, client, monkeypatch):
    """A build in which no block is meshed after the first two."""

    def run(*arguments, **keys):
        calls, mesh = [], renewing._meshed

        def two_only(*arguments):
            if len(calls) == 2:
                raise StorageError("killed")
            return calls.append(None) or mesh(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(renewing, "_meshed", two_only)
            with pytest.raises(StorageError):
                build(*arguments, **keys)
            client.submit(int, pure=False).result()  # The one worker has ended what it had begun.

    return run


def assert_fresh(build, out, source="volume", **keys):
    assert build(source, "fresh", overwrite=True, **keys).ok
    assert published(out) == published("fresh") and not leftovers(out)


@pytest.mark.parametrize(
    "change", [{"box": "160,0,0,192,32,16"}, {"voxel_size": 3}, {"smooth": False}, {"detail": "compact"}]
)
def test_a_setting_that_decides_the_meshes_changes_only_on_request(build, out, change):
    build("volume", out)
    before = identities(out)
    with pytest.raises(ConfigError, match=f"{next(iter(change))} was .*--rebuild"):
        build("volume", out, **change)
    assert identities(out) == before
    build("volume", out, rebuild=True, prune=True, **change)
    assert_fresh(build, out, **change)
    assert build("volume", out, **change).built == 0


@pytest.mark.parametrize("keys", [{"mapping": {1: 9, 3: 9}}, {"parents": True, "table": "regions.csv"}])
def test_a_grouping_that_is_forgotten_is_refused(build, out, keys):
    Path("regions.csv").write_text("id,name,parent_id\n1,whole,\n3,part,1\n")
    build("volume", out, **keys)
    before = identities(out)
    with pytest.raises(ConfigError, match=f"--{next(iter(keys))} was given, and now is not"):
        build("volume", out, prune=True)
    assert identities(out) == before
    build("volume", out, prune=True, rebuild=True)
    assert segment_bytes(out) == (build("volume", "fresh") and segment_bytes("fresh"))


def test_another_scale_is_refused(build, out):
    info = json.loads(Path("volume/info").read_text())
    info["scales"].append({**info["scales"][0], "resolution": [16, 16, 40]})
    Path("volume/info").write_text(json.dumps(info))
    build("volume", out)
    with pytest.raises(ConfigError, match="mip was 0 and is now 1"):
        build("volume", out, mip=1)


def test_mesh_files_can_join_a_volume_s_segments_without_its_settings(build, out):
    build("volume", out, voxel_size=3)
    assert build(write_mesh(Path("9.ply"), sphere(1)), out).segments == 5
    assert build("volume", out, voxel_size=3).unchanged == 4


def test_chunks_that_go_away_during_a_build_are_not_background(build, out, monkeypatch):
    def read_and_lose(*arguments):
        voxels = read(*arguments)
        if not os.path.exists("away"):
            os.rename("volume/s", "away")
        return voxels

    read = LabelVolume.read
    with monkeypatch.context() as patch:
        patch.setattr(LabelVolume, "read", read_and_lose)
        assert not build("volume", out).ok and not published(out)
    os.rename("away", "volume/s")
    assert build("volume", out).built == 4
    assert_fresh(build, out)


@pytest.mark.parametrize("gone", ["volume/s", "volume/s/160-176_0-16_0-16"])
def test_overwrite_keeps_the_segments_of_a_volume_that_cannot_be_read(build, out, gone):
    sources = ["volume", write_mesh(Path("9.ply"), sphere(1))]
    build(sources, out)
    before = published(out)
    os.rename(gone, "away")
    os.symlink("nowhere", gone)
    with pytest.raises(ConfigError, match="Nothing was overwritten"):
        build(sources, out, overwrite=True)
    assert published(out) == before


@pytest.mark.parametrize("keys", [{}, {"rebuild": True}, {"overwrite": True}])
def test_chunks_that_vanish_are_counted_and_most_of_them_are_refused(build, out, keys):
    build("volume", out)
    before, chunks = identities(out), sorted(Path("volume/s").iterdir())
    for chunk in chunks[1:5]:
        chunk.rename(chunk.name)
    with pytest.raises(ConfigError, match=r"of the 6 chunks .* 4 went.*--allow-empty-source"):
        build("volume", out, **keys)
    assert identities(out) == before
    for chunk in chunks[1:3]:
        Path(chunk.name).rename(chunk)
    (warning,) = warnings(build("volume", out, **keys))
    assert "of the 6 chunks" in warning and "2 went" in warning
    assert not warnings(build("volume", out))
    assert chunks[3].name in build("volume", out, require_chunks=True).failures[0].reason
    for chunk in chunks[:3]:
        chunk.unlink()
    assert build("volume", out, allow_empty_source=True, prune=True).ok
    assert_fresh(build, out)


def test_overwrite_uses_no_old_piece_and_yet_resumes(build, out, killed, meshed):
    build("volume", out)
    everything = len(meshed)
    edit_unnoticeably()
    killed("volume", out, overwrite=True)
    build("volume", out, overwrite=True)
    assert len(meshed) == 2 * everything
    assert build("volume", out).unchanged == 4 and len(meshed) == 2 * everything
    assert_fresh(build, out)


def test_a_rebuild_that_is_killed_while_extracting_is_carried_on(build, out, killed):
    build("volume", out)
    edit_unnoticeably()
    killed("volume", out, rebuild=True)
    assert "carries it on" in summary(build("volume", out))
    assert_fresh(build, out)


def test_without_stamps_a_killed_build_resumes_only_on_the_same_voxels(build, out, killed):
    keys = {"voxel_size": 8, "unit": "nm"}
    first, second = (dask.array.from_array(voxels, chunks=20) for voxels in (labels(), edited()))
    killed(first, out, **keys)
    build(second, out, **keys)
    assert_fresh(build, out, second, **keys)
    assert build(second, out, **keys).volumes[0].blocks_meshed == 0


def test_an_edit_while_the_volume_is_read_is_told_and_taken_in(build, out, monkeypatch):
    during_block(monkeypatch, 2, lambda: write_volume("volume", edited()))
    assert "changed while it was read" in warnings(build("volume", out))[0]
    assert_fresh(build, out)


def test_an_edit_after_the_volume_was_read_is_told(build, out, monkeypatch):
    encode = run.encode_groups
    monkeypatch.setattr(
        run, "encode_groups", lambda *args: write_volume("volume", edited()) and encode(*args)
    )
    assert "changed during the build" in warnings(build("volume", out))[0]


def test_a_volume_is_not_built_from_the_meshes_that_we_made_of_it(build, out):
    build("volume", "volume/mesh", link_volume="volume")
    write_volume("volume", edited(), **json.loads(Path("volume/info").read_text()))
    assert "--voxels" in build("volume", out).notes[0]
    assert_fresh(build, out, voxels=True)


def test_a_volume_that_now_lies_elsewhere_is_not_mixed_with_its_old_segments(build, out):
    def save(voxels, shift):
        nibabel.save(
            nibabel.Nifti1Image(voxels.astype(np.uint8), np.eye(4) + shift * np.eye(4, k=3)), "atlas.nii"
        )

    save(labels(), 0)
    build("atlas.nii", out)
    save(labels() * (labels() != 3), 9)
    with pytest.raises(ConfigError, match=r"1 published segment .* would stay where it lay"):
        build("atlas.nii", out)
    assert "origin" in warnings(build("atlas.nii", out, prune=True))[0]
    assert_fresh(build, out, "atlas.nii")


def flip(path, at):
    raw = bytearray(path.read_bytes())
    raw[at] ^= 0xFF
    path.write_bytes(raw)


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "removed": lambda path: path.unlink(),
    "early": lambda path: flip(path, 30),
    "late": lambda path: flip(path, -6),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("files", ["bin-*", "bins", "*.pieces", "grouped"])
def test_what_we_keep_is_made_again_and_costs_no_segment(build, out, files, damage):
    build("volume", out)
    damaged = list(out.rglob(files))
    assert damaged
    for path in damaged:
        time = path.stat().st_mtime_ns
        DAMAGE[damage](path)
        if path.exists():
            os.utime(path, ns=(time, time))
    before = published(out)
    for shard in out.glob("*.shard"):
        shard.unlink()
    report = build("volume", out, prune=True)
    assert (report.ok, report.removed, report.built) == (True, 0, 4)
    assert published(out) == before and not leftovers(out)


def test_extract_mends_its_folder(build, extract, out):
    extract("volume", "-o", "pieces")
    flip(sorted(Path("pieces/blocks").iterdir())[0], -6)
    assert "damaged" in build("pieces", out).failures[0].reason
    assert "1 meshed" in extract("volume", "-o", "pieces").output
    build("pieces", out)
    assert_fresh(build, out)


@pytest.mark.parametrize("linked_by", ["this release", "an earlier one"])
def test_linking_again_after_the_meshes_were_deleted_keeps_the_volume_s_names(build, linked_by):
    column = {"id": "label", "type": "label", "values": ["no mesh"]}
    names = {"@type": "neuroglancer_segment_properties", "inline": {"ids": ["77"], "properties": [column]}}
    write_volume("volume", labels(), segment_properties="names")
    for folder in ["names", "old names"][: 1 + (linked_by == "this release")]:
        Path("volume", folder).mkdir()
        Path("volume", folder, "info").write_text(json.dumps(names))
    build("volume", "volume/mesh", link_volume="volume")
    shutil.rmtree("volume/mesh")
    if linked_by == "an earlier one":
        write_volume("volume", labels(), mesh="mesh", segment_properties="mesh/volume_properties")
    build(write_mesh(Path("9.ply"), sphere(1)), "volume/mesh", link_volume="volume")
    named = json.loads(Path("volume/info").read_text())["segment_properties"]
    assert "no mesh" in Path("volume", named, "info").read_text()


@pytest.mark.parametrize(("key", "name"), [("report", "r.json"), ("report_html", "r.html")])
def test_a_report_replaces_only_an_earlier_report(build, out, key, name):
    for _ in range(2):
        assert os.path.abspath(name) in build("volume", out, **{key: name}).report_files
    Path(name).write_text('{"mine": 1}')
    with pytest.raises(ConfigError, match="not an earlier report"):
        build("volume", out, **{key: name})
    with pytest.raises(ConfigError, match=r"record\.json"):
        build("volume", out, report=out / ".meshlod/record.json")
    assert Path(name).read_text() == '{"mine": 1}' and build("volume", out).unchanged == 4


def test_choosing_ids_uses_the_stored_pieces_and_does_not_advise_pruning(build, out, meshed):
    build("volume", out)
    before, everything = identities(out, "*.pieces"), len(meshed)
    text = summary(build("volume", out, ids=[1]))
    assert "3 segments not among the chosen ids" in text and "--prune" not in text
    assert build("volume", out, ids=[1], prune=True).removed == 3 and open_dataset(out).ids() == [1]
    assert build("volume", out).built == 3
    assert len(meshed) == everything and identities(out, "*.pieces") == before
