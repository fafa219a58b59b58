"""A site's copy may be the only one left, so a source that is unreadable or incomplete is not empty."""

import json
import shutil

import pytest
from click.testing import CliRunner

from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding
from meshlod_tasks.cli import main
from support.datasets import octahedron, write_dataset
from support.segmentations import change_info, write_linked

IDS = range(1, 13)


def site(dest, *options):
    return CliRunner().invoke(
        main, ["site", str(dest), "-o", "site", *map(str, options)], catch_exceptions=False
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def write(folder, sharding, ids=IDS, listed=True):
    properties = SegmentProperties(ids, {1: "one"}) if listed else None
    return write_dataset(folder, dict.fromkeys(ids, octahedron()), sharding, properties)


def removed(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink()


def halved(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def emptied(path):
    path.write_bytes(b"")


def zeroed(path):
    path.write_bytes(bytes(path.stat().st_size))


def dangling(path):
    removed(path)
    path.symlink_to("unmounted/nowhere")


def moved_out(path):
    path.symlink_to(path.rename(path.parent.parent / "elsewhere"))


def assert_is_spared(tmp_path, dest, damage, path, *options):
    assert site(dest, *options).exit_code == 0
    before = contents(tmp_path / "site")
    damage(path)
    result = site(dest, *options)
    assert contents(tmp_path / "site") == before
    assert result.exit_code != 0, result.output
    return result.stderr


@pytest.mark.parametrize("damage", [removed, halved, zeroed, dangling, moved_out])
def test_a_lost_shard(tmp_path, damage):
    dest = write(tmp_path / "mesh", Sharding(2))
    assert "1.shard" in assert_is_spared(tmp_path, dest, damage, dest / "1.shard")


def test_a_first_site_says_that_a_shard_is_missing(tmp_path):
    removed(write(tmp_path / "mesh", Sharding(2)) / "1.shard")
    assert "1.shard is missing" in site(tmp_path / "mesh").stderr


def test_a_lost_shard_of_a_dataset_without_a_list(tmp_path):
    dest = write(tmp_path / "mesh", Sharding(2), listed=False)
    assert "--prune" in assert_is_spared(tmp_path, dest, removed, dest / "1.shard")
    assert site(dest, "--prune").exit_code == 0
    assert not (tmp_path / "site/data/1.shard").exists()


@pytest.mark.parametrize("damage", [removed, halved])
@pytest.mark.parametrize("name", ["7", "7.index", "segment_properties/info"])
def test_a_lost_file_of_an_unsharded_dataset(tmp_path, name, damage):
    dest = write(tmp_path / "mesh", None)
    assert_is_spared(tmp_path, dest, damage, dest / name, "--segment", 1)


def test_segments_that_left_the_list_too_leave_the_site(tmp_path):
    assert site(write(tmp_path / "mesh", Sharding(2))).exit_code == 0
    removed(tmp_path / "mesh")
    assert site(write(tmp_path / "mesh", Sharding(2), [1])).exit_code == 0
    assert len(list((tmp_path / "site/data").glob("*.shard"))) == 1


@pytest.mark.parametrize("converted", [False, True])
@pytest.mark.parametrize("damage", [removed, emptied])
def test_a_lost_chunk(tmp_path, damage, converted):
    volume = write_linked(tmp_path / "seg")
    options = ["--volume", volume, "--voxel-size", "8,10,20"] * converted
    assert_is_spared(tmp_path, volume, damage, max((volume / "s0").iterdir()), *options)


def test_a_lost_scale(tmp_path):
    volume = write_linked(tmp_path / "seg")
    shutil.copytree(volume / "s0", volume / "s1")
    (scale,) = json.loads((volume / "info").read_text())["scales"]
    change_info(volume, scales=[scale, scale | {"key": "s1"}])
    assert "s1/" in assert_is_spared(tmp_path, volume, dangling, volume / "s1")


@pytest.mark.parametrize("name", ["s0", "info"])
def test_a_linked_volume_that_has_gone_stays_until_it_is_pruned(tmp_path, name):
    volume = write_linked(tmp_path / "seg")
    site(volume / "mesh")
    before = contents(tmp_path / "site/volume")
    removed(volume / name)
    for _ in range(2):
        assert "--prune removes it" in site(volume / "mesh").stderr
        assert contents(tmp_path / "site/volume") == before != {}
    site(volume / "mesh", "--prune")
    assert not (tmp_path / "site/volume").exists()
