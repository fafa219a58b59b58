import gzip
import os
import unicodedata

import pytest

from meshlod.errors import ConfigError, InputError
from meshlod.parsing.ids import identify
from meshlod.sources import (
    NotASurface,
    ReadOptions,
    default_unit,
    discover,
    known_segments,
    list_segments,
    read_segments,
)
from meshlod.sources.formats.names import stem
from meshlod.storage import open_store
from meshlod.storage.local import LocalStore
from support.general_writers import obj, ply
from support.neuro_writers import mni_object
from support.shapes import sphere

BALL = sphere(0)
PLY = ply(BALL)
OPTIONS = ReadOptions()


def fill(root, *names):
    for name in names:
        open_store(root).write(name, PLY)
    return root


def names(*locations, **more):
    return [source.path.rpartition("/in/")[2] for source in discover(locations, OPTIONS, **more).sources]


@pytest.fixture(params=["folder", "s3", "gcs"])
def root(request, tmp_path):
    return f"{tmp_path if request.param == 'folder' else request.getfixturevalue(request.param).url}/in"


def test_every_file_of_a_folder_is_accounted_for(root, surfaces):
    fill(
        root, "2.ply", "1.PLY", "deep/3.ply", "._1.ply", ".git/4.ply", "notes.txt", "README", "a.mtl", "a.ima"
    )
    found = discover([root], OPTIONS)
    assert [source.name for source in found.sources] == ["1.PLY", "2.ply", "deep/3.ply"]
    assert {path.removeprefix(f"{root}/"): reason.split(",")[0] for path, reason in found.skipped} == {
        ".git": "a hidden folder",
        "._1.ply": "a hidden file",
        "notes.txt": "not a known surface format",
        "README": "not a known surface format",
        "a.mtl": "Wavefront materials",
        "a.ima": "a volume",
    }
    assert not found.failed
    assert {id: len(surface.mesh.faces) for id, surface in surfaces(root).items()} == {1: 20, 2: 20, 3: 20}


def test_a_file_of_no_known_format_is_told_what_is_read(tmp_path):
    (tmp_path / "labels.xyz").write_bytes(bytes(100))
    ((_, reason),) = discover([tmp_path / "labels.xyz"], OPTIONS).failed
    assert ".ply" in reason and "NIfTI" in reason


def test_the_spatial_index_of_igneous_is_skipped_as_what_it_is(tmp_path):
    (tmp_path / "0.0-4096.0_0.0-4096.0_0.0-5120.0.spatial.gz").write_bytes(gzip.compress(b"{}"))
    ((_, reason),) = discover([fill(tmp_path, "1.ply")], OPTIONS).skipped
    assert reason.startswith("igneous's index")


def test_patterns_work_as_in_a_shell(root):
    fill(root, "1.ply", ".2.ply", "3.stl", "s1/4.ply", "s1/surf/5.ply", "s2/surf/6.ply", "t/7.ply")
    assert names(f"{root}/*.ply") == ["1.ply"]
    assert names(f"{root}/s[12]/surf") == ["s1/surf/5.ply", "s2/surf/6.ply"]
    assert names(f"{root}/?/*.ply") == ["t/7.ply"]
    assert names(f"{root}/**/[1-5].ply") == ["1.ply", "s1/4.ply", "s1/surf/5.ply"]
    assert names(f"{root}/s1/**") == ["s1/4.ply", "s1/surf/5.ply"]
    with pytest.raises(ConfigError, match="nothing matches"):
        names(f"{root}/*.obj")


def test_a_mistyped_path_is_a_usage_error(root):
    fill(root, "cells/1.ply")
    for wrong in ("cell", "cells/2.ply"):
        with pytest.raises(ConfigError, match=f"{wrong}: no such file or folder"):
            names(f"{root}/{wrong}")


def test_the_nearest_name_is_suggested(tmp_path):
    with pytest.raises(ConfigError, match=r"did you mean .*/meshes/1\.ply\?"):
        names(fill(tmp_path, "meshes/1.ply") / "mehses" / "1.ply")


def test_a_wrong_bucket_is_a_usage_error(bucket):
    with pytest.raises(ConfigError, match="there is no such bucket"):
        names(f"{bucket.url}x/in")


def test_sources_keep_the_order_given_and_count_once(tmp_path):
    root = fill(tmp_path / "in", "1.ply", "2.ply", "set [a]/3.ply")
    assert names(root / "2.ply", root / "set [a]", root) == ["2.ply", "set [a]/3.ply", "1.ply"]


def test_the_destination_is_never_searched(tmp_path):
    root = fill(tmp_path / "in", "1.ply", "out/2.ply")
    (tmp_path / "alias").symlink_to(root / "out")
    for location in (root, f"{root}/**/*.ply", f"{root}/*"):
        assert names(location, exclude=tmp_path / "alias") == ["1.ply"]
    with pytest.raises(ConfigError, match="cannot be the destination"):
        names(root, exclude=root)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("a.ima", "a volume"), ("a.hie", "hierarchy"), ("a.xyz", ".ply")],
)
def test_a_file_that_is_no_surface_is_refused_by_name(tmp_path, name, reason):
    (tmp_path / name).write_text("1 2 3")
    ((path, cause),) = discover([tmp_path / name], OPTIONS).failed
    assert path == str(tmp_path / name)
    assert reason in cause


def test_an_mni_image_is_skipped_in_a_folder_and_refused_by_name(tmp_path):
    (tmp_path / "image.obj").write_bytes(b"X 0 2 1\n0 0\n")
    for location, kind in ((tmp_path, NotASurface), (tmp_path / "image.obj", InputError)):
        with pytest.raises(InputError, match=r"image\.obj: an MNI image") as raised:
            list_segments(discover([location], OPTIONS).sources[0], OPTIONS)
        assert raised.type is kind


def test_files_of_known_extensions_are_not_opened(tmp_path, monkeypatch):
    fill(tmp_path, "1.ply", "cell.stl.gz", "2.obj", "named.obj", "3.mesh")
    opened, read = [], LocalStore._read
    monkeypatch.setattr(LocalStore, "_read", lambda *args: opened.append(args[1]) or read(*args))
    known = {source.name: known_segments(source, OPTIONS) for source in discover([tmp_path], OPTIONS).sources}
    assert set(opened) <= {"info", "info.gz"}
    assert [name for name, segments in known.items() if segments is None] == ["3.mesh", "named.obj"]


def test_obj_files_are_told_apart_by_content(tmp_path, surfaces):
    (tmp_path / "a.obj").write_bytes(obj(BALL))
    (tmp_path / "b.obj.gz").write_bytes(gzip.compress(mni_object(BALL.vertices, BALL.faces, None)))
    (tmp_path / "5.obj").write_bytes(mni_object(BALL.vertices, BALL.faces, "<") * 2)
    found = {
        surface.label or id: (surface.unit, len(surface.mesh.faces))
        for id, surface in surfaces(tmp_path).items()
    }
    assert found == {"a": ("nm", 20), "b": ("mm", 20), 5: ("mm", 40)}
    assert list(map(default_unit, discover([tmp_path], OPTIONS).sources)) == ["mm", "nm", "mm"]


def test_a_side_file_is_part_of_the_stamp(tmp_path):
    stamps = []
    for side in (None, b"attributes = {}", b"attributes = {'a': 1}"):
        if side:
            (tmp_path / "a.mesh.minf").write_bytes(side)
        else:
            fill(tmp_path, "a.mesh")
        (in_folder,), (by_name,) = (discover([at], OPTIONS).sources for at in (tmp_path, tmp_path / "a.mesh"))
        assert in_folder.stamp == by_name.stamp
        stamps.append(in_folder.stamp)
    assert len(set(stamps)) == 3
    assert not discover(sorted(tmp_path.iterdir()), OPTIONS).failed


def test_broken_links_pipes_and_vanished_files_fail_alone(tmp_path):
    fill(tmp_path, "1.ply", "4.ply")
    (tmp_path / "2.ply").symlink_to("gone")
    os.mkfifo(tmp_path / "3.ply")
    os.mkfifo(tmp_path / "pipe")
    good, *bad = discover([tmp_path], OPTIONS).sources
    (tmp_path / "4.ply").unlink()
    assert len(next(read_segments(good, [1], OPTIONS)).mesh.faces) == 20
    for source, cause in zip(
        bad, ("a link to a file that is not there", "a pipe", "no such file"), strict=True
    ):
        with pytest.raises(InputError, match=f"{source.name}: .*{cause}"):
            list(read_segments(source, [known_segments(source, OPTIONS)[0].id], OPTIONS))


def test_an_integer_name_keeps_its_id():
    assert [identify(stem(name)) for name in ("007.ply", f"a/{2**64 - 1}.OBJ.gz")] == [
        (7, None),
        (2**64 - 1, None),
    ]


@pytest.mark.parametrize("name", ["0", str(2**64), "-1", "1.5", "٣", "²", "lh.white", "9" * 5000])
def test_any_other_name_becomes_the_label_and_gets_fifteen_digits(name):
    id, label = identify(stem(f"{name}.ply"))
    assert (len(str(id)), label) == (15, name)


def test_the_id_of_a_name_never_changes():
    assert identify("cube") == (910388249145484, "cube")
    spellings = ["é.ply", "deep/é.PLY.gz", unicodedata.normalize("NFD", "é.obj"), os.fsdecode(b"\xe9.stl")]
    assert {identify(stem(name)) for name in spellings} == {identify("é")}
