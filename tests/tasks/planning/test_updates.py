import json
import os
import shutil

import pytest
import zstandard

from meshlod.dataset import open_dataset
from meshlod.errors import DatasetError
from support.neuro_writers import aims_mesh
from support.runs import identities, leftovers, meshlod, published, with_faults
from support.shapes import blob, sphere, write_mesh


def rewritten(out, before):
    after = identities(out)
    return sorted(name for name in after if after[name] != before.get(name) and not name.startswith("."))


def write_steps(path, count):
    ball = sphere(1)
    path.write_bytes(aims_mesh({step: (ball.vertices + step, ball.faces) for step in range(count)}))


def test_with_nothing_changed_no_mesh_is_read_and_no_file_written(build, sources, out, tmp_path):
    write_steps(sources / "several.mesh", 3)
    build(sources, out)
    before = identities(out)
    watch = {"event": "open", "path": r"\.(ply|mesh)$", "do": "die"}
    done = meshlod("build", sources, "-o", out, env=with_faults(tmp_path, watch))
    assert "15 found: 0 built, 15 unchanged" in done.stdout
    assert "Extent" in done.stdout
    assert not (tmp_path / "fault-0").exists()
    assert identities(out) == before


def test_an_update_rewrites_one_shard_and_equals_a_fresh_build(build, originals, sources, out, reference):
    write_mesh(sources / "3.ply", blob(3, 99))
    (sources / "soma.ply").unlink()
    build(sources, out)
    shutil.copy(originals / "soma.ply", sources)
    assert build(sources, out).built == 1
    shutil.copy(originals / "3.ply", sources)
    before = identities(out)
    report = build(sources, out)
    assert (report.built, report.unchanged) == (1, 11)
    assert rewritten(out, before) == [f"{open_dataset(out).info.sharding.locate(3)[0]}.shard"]
    assert published(out) == reference


def test_moved_sources_are_still_unchanged(build, sources, out, tmp_path):
    build(sources, out)
    assert build(sources.rename(tmp_path / "elsewhere"), out).unchanged == 12


def test_an_unreadable_source_keeps_its_mesh_even_when_pruning(build, sources, out):
    write_steps(sources / "several.mesh", 3)
    build(sources, out)
    before = identities(out)
    (sources / "3.ply").write_bytes(b"ply\n")
    (sources / "several.mesh").write_bytes(b"")
    report = build(sources, out, prune=True)
    assert [(os.path.basename(f.path), f.kept) for f in report.failures] == [
        ("3.ply", True),
        ("several.mesh", True),
    ]
    assert (report.segments, report.removed) == (15, 0)
    assert identities(out) == before


@pytest.mark.parametrize("layout", [{}, {"unsharded": True, "sharding": {}}])
def test_segments_without_a_source_go_only_on_request(build, sources, out, tmp_path, layout):
    build(sources, out, **layout)
    for path in list(sources.iterdir()):
        if path.name != "3.ply":
            path.unlink()
    report = build(sources, out, **layout)
    assert (report.gone, report.segments) == (11, 12)
    report = build(sources, out, prune=True, **layout)
    assert (report.removed, report.gone, report.segments, report.built) == (11, 0, 1, 0)
    build(sources, tmp_path / "fresh", **layout)
    assert published(out) == published(tmp_path / "fresh")


def test_a_change_of_labels_rewrites_only_the_properties(build, sources, out, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("id,label,depth,tags\n3,first,1.5,glia\n")
    build(sources, out, table=table)
    before = identities(out)
    table.write_text("id,label,depth,tags\n3,second,2.5,glia\n")
    assert build(sources, out, table=table).built == 0
    assert rewritten(out, before) == ["segment_properties/info"]
    properties = open_dataset(out).properties
    assert (properties.labels[3], properties.numbers["depth"][3], list(properties.tags[3])) == (
        "second",
        2.5,
        ["glia"],
    )


@pytest.mark.parametrize(
    "damage", [os.unlink, lambda path: os.truncate(path, 500), lambda path: os.truncate(path, 10**6)]
)
def test_a_missing_or_wrong_sized_shard_is_built_again(build, sources, out, reference, damage):
    build(sources, out)
    damage(out / "1.shard")
    before = identities(out)
    build(sources, out)
    assert rewritten(out, before) == ["1.shard"]
    assert published(out) == reference
    assert not leftovers(out)


def test_a_lost_file_of_an_unsharded_dataset_is_built_again(build, sources, out):
    build(sources, out, unsharded=True, sharding={})
    files = published(out)
    (out / "3.index").unlink()
    report = build(sources, out, unsharded=True, sharding={})
    assert report.built == 1 and "1 published segment missing or damaged" in report.notes[0]
    assert published(out) == files


def test_damage_is_not_copied_into_an_updated_shard(build, sources, out):
    build(sources, out, sharding={})
    files = published(out)
    with open(out / "0.shard", "r+b") as shard:
        shard.seek(100)
        shard.write(b"damage")
    (sources / "9.ply").touch()
    with pytest.raises(DatasetError, match=r"0\.shard is damaged: segment 1 "):
        build(sources, out, sharding={})
    assert build(sources, out, sharding={}).built == 1
    assert published(out) == files


def test_the_record_is_versioned_and_holds_no_path(build, sources, out, tmp_path):
    build(sources, out)
    files = [path for path in (out / ".meshlod").rglob("*") if path.is_file()]
    assert len(files) == 5
    for path in files:
        raw = path.read_bytes() if path.suffix == ".json" else zstandard.decompress(path.read_bytes())
        assert json.loads(raw.partition(b"\n")[0])["version"] == 2
        assert b"meshes" not in raw and tmp_path.name.encode() not in raw
