import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
import trimesh

from meshlod.dataset import open_dataset
from meshlod.dataset.reader import NotFoundError
from meshlod.errors import DatasetError
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding
from support.datasets import Parts, fragment, octahedron, write_dataset
from support.web import static_server

IDS = [5, 2**53 + 1, 2**64 - 1]
SEGMENTS = dict.fromkeys(IDS, octahedron())
NAMES = SegmentProperties(IDS, labels={5: "soma", 2**53 + 1: "7"})
layouts = pytest.mark.parametrize("sharding", [None, Sharding(2, 1)], ids=["unsharded", "sharded"])


def solid(mesh):
    return trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)


def assert_octahedra(dataset):
    assert dataset.ids() == IDS
    for key in IDS:
        for lod in (0, 1):
            mesh = solid(dataset.mesh(key, lod))
            assert (len(mesh.vertices), mesh.is_watertight) == (6, True)
            np.testing.assert_allclose(mesh.bounds, [[500] * 3, [1500] * 3], atol=0.05)


@layouts
def test_levels_come_back_welded_from_disk_and_from_a_plain_web_server(tmp_path, sharding):
    write_dataset(tmp_path, SEGMENTS, sharding, NAMES)
    assert_octahedra(open_dataset(tmp_path))
    with static_server(tmp_path) as address:
        assert_octahedra(open_dataset(f"precomputed://{address}"))
    with static_server(tmp_path, ranges=False) as address:
        assert_octahedra(open_dataset(address))


@layouts
def test_files_that_another_tool_gzipped_on_disk_are_read(tmp_path, sharding):
    write_dataset(tmp_path, SEGMENTS, sharding, NAMES)
    for path in [path for path in tmp_path.rglob("*") if path.is_file()]:
        path.with_name(path.name + ".gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    dataset = open_dataset(tmp_path)
    assert_octahedra(dataset)
    assert dataset.properties.labels[5] == "soma"


def test_whole_transform_and_vertex_offsets_apply_and_a_mirror_keeps_the_outside_out(tmp_path):
    parts = octahedron(10, origin=(100, 0, 0), offsets=[[0, 0, 0], [0, 0, 50]])
    swap = (0, 2, 0, 1e9, 3, 0, 0, 0, 0, 0, 1, -7)
    write_dataset(tmp_path, {1: parts}, vertex_quantization_bits=10, transform=swap, lod_scale_multiplier=2)
    dataset = open_dataset(tmp_path)
    for lod, z in ((0, 993), (-1, 1043)):
        mesh = solid(dataset.mesh(1, lod))
        np.testing.assert_allclose(mesh.bounds.mean(axis=0) - (1e9, 0, 0), (2000, 3300, z), atol=3)
        assert mesh.apply_translation((-1e9, 0, 0)).volume > 0
    assert dataset.errors(dataset.manifest(1)) == pytest.approx([6, 24])


def test_nodes_too_far_apart_for_one_integer_key_still_weld(tmp_path):
    far, top = 2**31, 65535
    left, right = [[0, 0, 0], [top, 0, 0], [top, 9, 0]], [[0, 0, 0], [9, 0, 0], [0, 9, 0]]
    level = [((0, 0, 0), fragment(left)), ((1, 0, 0), fragment(right)), ((far,) * 3, fragment(left))]
    mesh = open_dataset(write_dataset(tmp_path, {1: Parts([level], [1])})).mesh(1)
    assert (len(mesh.vertices), len(mesh.faces)) == (7, 3)


@pytest.mark.parametrize("mesh_folder", ["meshes", "../meshes"])
def test_a_volume_leads_to_its_meshes_and_its_properties(tmp_path, mesh_folder):
    volume = write_dataset(tmp_path / "volume", {}, properties=NAMES)
    write_dataset(volume / mesh_folder, SEGMENTS)
    members = {"scales": [], "mesh": mesh_folder, "segment_properties": "segment_properties"}
    (volume / "info").write_text(json.dumps(members))
    dataset = open_dataset(volume)
    assert_octahedra(dataset)
    assert dataset.find("soma") == 5


def test_segments_are_found_by_id_and_else_by_name(tmp_path):
    dataset = open_dataset(write_dataset(tmp_path, SEGMENTS, Sharding(), NAMES))
    assert [dataset.find(name) for name in ("5", "soma", "7")] == [5, 5, 2**53 + 1]
    assert len(dataset.mesh(np.uint64(2**64 - 1)).faces) == 8
    for ask, complaint in [
        (lambda: dataset.find("somma"), "did you mean 'soma'"),
        (lambda: dataset.mesh(6), "has no segment 6"),
        (lambda: dataset.mesh(2**64), "has no segment"),
        (lambda: dataset.mesh(5, 2), "no level 2: its coarsest is 1"),
    ]:
        with pytest.raises(NotFoundError, match=complaint):
            ask()


def test_walking_all_segments_reads_each_index_once(tmp_path, monkeypatch):
    dataset = open_dataset(write_dataset(tmp_path, dict.fromkeys(range(300), octahedron()), Sharding(1, 2)))
    reads, read_range = [], dataset.store.read_range
    monkeypatch.setattr(dataset.store, "read_range", lambda *span: reads.append(span) or read_range(*span))
    for key in dataset.ids():
        dataset.manifest(key)
    assert len(reads) == 2 + 2 * 4 + 300


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({}, "no such folder"),
        ({"a.ply": ""}, "it has no info file$"),
        ({"mesh/info": "{}"}, "did you mean .*/mesh"),
        ({"7:0": "{}"}, "legacy.*meshlod build"),
        ({"info": '{"@type": "neuroglancer_legacy_mesh"}'}, "legacy.*meshlod build"),
        ({"info": '{"scales": []}'}, "names no mesh folder"),
        ({"0.shard": ""}, "has not finished"),
        ({"info": "<html>"}, "info: not valid JSON"),
    ],
)
def test_what_is_not_a_dataset_is_explained(tmp_path, files, complaint):
    for name, text in files.items():
        (tmp_path / "d" / name).parent.mkdir(parents=True)
        (tmp_path / "d" / name).write_text(text)
    with pytest.raises(DatasetError, match=complaint):
        open_dataset(tmp_path / "d")


def test_unsharded_meshes_on_the_web_cannot_be_listed_without_properties(tmp_path):
    with static_server(write_dataset(tmp_path, SEGMENTS)) as address:
        dataset = open_dataset(address)
        assert len(dataset.mesh(5).faces) == 8
        with pytest.raises(NotFoundError, match="cannot list"):
            dataset.ids()


def test_reading_needs_no_compiled_code_and_no_dask(tmp_path):
    script = (
        "import sys; from meshlod.dataset import open_dataset; open_dataset(sys.argv[1]).mesh(5);"
        "print(sorted({'numba', 'dask', 'trimesh', 'cloudfiles'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, write_dataset(tmp_path, SEGMENTS)]
    assert subprocess.check_output(command, text=True) == "[]\n"


def test_other_tools_datasets_match_the_meshes_they_were_made_from(samples):
    folder = samples / "ng_multilod"
    assert open_dataset(folder / "sharded_a").ids() == list(range(1, 22))
    assert open_dataset(folder / "sharded_b").manifest(1).levels == 3
    mesh = solid(open_dataset(folder / "unsharded").mesh(1))
    assert (len(mesh.vertices), len(mesh.faces), mesh.is_watertight) == (9848, 19652, True)
    np.testing.assert_allclose(mesh.bounds, [[80000, 83200, 0], [195200, 214400, 168840]], atol=3)


def test_one_segments_properties_come_as_a_plain_dict(tmp_path):
    properties = SegmentProperties(
        IDS, labels={5: "soma"}, tags={5: ["b", "a"]}, numbers={"voxels": {5: 12, IDS[1]: 3}}
    )
    write_dataset(tmp_path, SEGMENTS, None, properties)
    dataset = open_dataset(tmp_path)
    assert dataset.properties_of(np.uint64(5)) == {"label": "soma", "tags": ["a", "b"], "voxels": 12}
    assert dataset.properties_of(IDS[1]) == {"voxels": 3}
    assert dataset.properties_of(IDS[2]) == {}
