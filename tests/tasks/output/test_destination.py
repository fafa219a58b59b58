import json
import shutil

import pytest

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import open_store
from meshlod_tasks.output.claim import exclusive
from meshlod_tasks.running import graph
from support.runs import identities, published

VOLUME = {"@type": "neuroglancer_multiscale_volume", "type": "segmentation", "scales": [{"key": "4_4_40"}]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bits": 10}, "bits was 16 and is now 10"),
        ({"unit": "um"}, "unit was unset and is now um"),
        ({"tube_sides": 8}, "tube_sides was 6 and is now 8"),
        ({"sharding": {"shard_bits": 1}}, "shard_bits was 2 and is now 1"),
        ({"unsharded": True, "sharding": {}}, "unsharded was false and is now true"),
    ],
)
def test_other_settings_are_refused_without_overwrite(build, sources, out, change, message):
    build(sources / "1.ply", out)
    before = identities(out)
    with pytest.raises(ConfigError, match=f"{message}.*--overwrite"):
        build(sources, out, **change)
    assert identities(out) == before


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (".meshlod/record.json", '{"version": 3}', "format version 3"),
        (".meshlod/record.json", "{", "is damaged"),
        (".meshlod/ledgers/0.ledger", "junk", "is damaged"),
        (".meshlod/record.json", None, "no build record"),
        (".meshlod/ledgers/0.ledger", None, "0.shard is not in the build record"),
        ("info", '{"@type": "neuroglancer_multilod_draco"}', "was changed since"),
    ],
)
def test_a_record_that_cannot_be_trusted_needs_overwrite(
    build, sources, out, reference, name, content, message
):
    build(sources, out)
    (out / name).write_text(content) if content else (out / name).unlink()
    with pytest.raises(ConfigError, match=message):
        build(sources, out)
    assert build(sources, out, overwrite=True).built == 12
    assert published(out) == reference


def test_overwrite_removes_only_what_belongs_to_a_mesh_dataset(build, sources, out, reference):
    theirs = {"thesis.tex": b"mine", "2024": b"a year", "figures/1.index": b"a", "figures/info": b"b"}
    store = open_store(out)
    store.write("figures/info", b"b")
    with pytest.raises(ConfigError, match="other files, such as figures/info"):
        build(sources, out)
    for name, content in theirs.items():
        store.write(name, content)
    build(sources, out, overwrite=True, unsharded=True, sharding={})
    store.write("77:0", b"{}")
    build(sources, out, overwrite=True)
    assert published(out) == {**reference, **theirs}
    assert build(sources, out).unchanged == 12


def test_overwrite_rebuilds_everything_and_drops_what_has_no_source(build, sources, out):
    build(sources, out)
    (sources / "3.ply").unlink()
    report = build(sources, out, overwrite=True)
    assert (report.built, report.segments) == (11, 11)


def test_overwrite_removes_nothing_until_it_has_something_to_publish(
    build, sources, out, tmp_path, reference
):
    build(sources, out)
    (tmp_path / "1.ply").write_text("junk")
    assert not build(tmp_path / "1.ply", out, overwrite=True).published
    assert published(out) == reference


def test_a_foreign_file_named_like_a_segment_is_not_replaced(build, sources, out):
    open_store(out).write("3", b"mine")
    with pytest.raises(ConfigError, match="3 is not ours"):
        build(sources, out, overwrite=True, unsharded=True, sharding={})


@pytest.mark.parametrize("info", [VOLUME, {"@type": "neuroglancer_skeletons"}])
def test_an_info_of_another_kind_is_never_replaced(build, sources, out, info):
    open_store(out).write("info", json.dumps(info).encode())
    with pytest.raises(ConfigError, match=r"is a volume|does not describe meshes"):
        build(sources, out, overwrite=True)


def test_sources_are_never_written_over(build, sources, tmp_path):
    (tmp_path / "link").symlink_to(sources)
    before = identities(sources)
    for source, output in [
        (sources, sources),
        (sources, tmp_path),
        ("link", sources),
        (sources / "*.ply", "link"),
    ]:
        with pytest.raises(ConfigError, match="holds the source"):
            build(source, output, overwrite=True)
    assert identities(sources) == before


def test_a_destination_within_the_sources_is_not_taken_for_one(build, sources):
    build(sources, sources / "mesh")
    report = build(sources, sources / "mesh")
    assert (report.unchanged, report.built, report.failed) == (12, 0, 0)


def test_a_second_run_on_a_folder_is_refused(build, sources, out):
    with exclusive(open_store(out)), pytest.raises(ConfigError, match="another meshlod run"):
        build(sources, out)


def test_a_run_stops_when_another_takes_over(build, sources, out, monkeypatch):
    received = graph.Graph._received

    def taken_over(*arguments):
        open_store(out).write(".meshlod/scratch/owner", b"another run")
        received(*arguments)

    monkeypatch.setattr(graph.Graph, "_received", taken_over)
    with pytest.raises(StorageError, match="another run has taken over"):
        build(sources, out)
    assert not published(out)
    assert (out / ".meshlod/scratch/owner").read_bytes() == b"another run"


def test_linking_keeps_the_rest_of_the_volume_info(build, sources, tmp_path):
    volume = open_store(tmp_path / "volume")
    original = {**VOLUME, "mesh": "old", "skeletons": "skel", "mine": {"big": 2**64 - 1, "name": "é"}}
    volume.write("info", json.dumps(original).encode())
    report = build(sources, "volume/lod/mesh", link_volume="volume")
    links = {"mesh": "lod/mesh", "segment_properties": "lod/mesh/segment_properties"}
    assert json.loads(volume.read("info")) == {**original, **links}
    assert report.notes == ["The volume's `mesh` was 'old', and is now 'lod/mesh'."]
    assert report.report_files == [str(tmp_path / "volume.report.json")]


@pytest.mark.parametrize(
    ("info", "output", "message"),
    [
        (None, "volume/mesh", "does not exist"),
        ({**VOLUME, "type": "image"}, "volume/mesh", "not describe a segmentation"),
        (VOLUME, "elsewhere", "within the volume"),
    ],
)
def test_a_link_that_cannot_work_is_refused_before_the_build(build, sources, tmp_path, info, output, message):
    if info:
        open_store(tmp_path / "volume").write("info", json.dumps(info).encode())
    with pytest.raises(ConfigError, match=message):
        build(sources, output, link_volume="volume")
    assert not (tmp_path / output).exists()


def test_a_copy_of_a_dataset_can_be_updated(build, sources, out, tmp_path):
    build(sources, out)
    assert build(sources, shutil.copytree(out, tmp_path / "copy", copy_function=shutil.copy)).unchanged == 12
