import gzip
import json
from collections import Counter

import DracoPy
import numpy as np
import pytest

from meshlod.errors import ConfigError, InputError
from meshlod.mesh import Mesh
from meshlod.precomputed.info import Info
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.shard import ShardItem, shard_chunks
from meshlod.precomputed.sharding import Sharding
from meshlod.pyramid.driver import build_pyramid
from meshlod.sources import ReadOptions, discover
from meshlod.storage import open_store
from support.general_writers import fragment
from support.shapes import blob

BALL = blob(1)
LEFT, RIGHT = (fragment(Mesh(BALL.vertices, faces)) for faces in (BALL.faces[:30], BALL.faces[30:]))
OPTIONS = ReadOptions()


def manifest(*names):
    return json.dumps({"fragments": names}).encode()


def fill(root, files):
    for name, data in files.items():
        open_store(root).write(name, data)
    return root


def sizes(found):
    return {id: len(surface.mesh.faces) for id, surface in found.items()}


LAYOUTS = {
    "any names": {"7:0": manifest("left.ngmesh", "right"), "left.ngmesh": LEFT, "right": RIGHT},
    "gzipped": {
        "7:0.gz": gzip.compress(manifest("a", "b")),
        "a.gz": gzip.compress(LEFT),
        "b": gzip.compress(RIGHT),
    },
    "named like manifests": {"7:0": manifest("8:0", "9:0"), "8:0": LEFT, "9:0.gz": gzip.compress(RIGHT)},
    "in a subfolder": {"7:0": manifest("./parts/1.ngmesh", "b"), "parts/1.ngmesh": LEFT, "b": RIGHT},
    "no manifest": {"7:0:-8-0_0-8_0-8": LEFT, "7:0:0-8_0-8_0-8.gz": gzip.compress(RIGHT)},
    "draco": {"7:0": manifest("a", "b"), "a": LEFT, "b": DracoPy.encode(BALL.vertices, BALL.faces[30:])},
    "an empty fragment": {"7:0": manifest("a", "b", "c"), "a": LEFT, "b": RIGHT, "c": bytes(4)},
    "utf-16": {"7:0": manifest("a", "b").decode().encode("utf-16"), "a": LEFT, "b": RIGHT},
}


@pytest.mark.parametrize("files", LAYOUTS.values(), ids=LAYOUTS)
def test_the_fragments_of_a_legacy_mesh_make_one_segment(tmp_path, surfaces, files):
    fill(tmp_path, files)
    for locations in ([tmp_path], [tmp_path / name for name in files if "/" not in name]):
        found = discover(locations, OPTIONS)
        assert (len(found.sources), found.skipped, found.failed) == (1, [], [])
        assert sizes(surfaces(*locations)) == {7: 80}


def test_legacy_meshes_in_a_bucket(bucket, surfaces):
    fill(bucket.url, LAYOUTS["any names"] | {"8:0:box": LEFT})
    assert sizes(surfaces(bucket.url)) == {7: 80, 8: 30}
    assert sizes(surfaces(f"{bucket.url}/7:0")) == {7: 80}


def test_fragments_stored_with_a_content_encoding(s3, surfaces):
    s3.put("7:0", gzip.compress(manifest("8:0")), "gzip")
    s3.put("8:0", gzip.compress(fragment(blob(3))), "gzip")
    assert sizes(surfaces(s3.url)) == {7: 1280}


@pytest.mark.parametrize("count", [ord("{"), 0x088B1F])
def test_a_vertex_count_that_looks_like_json_or_gzip(tmp_path, surfaces, count):
    fill(tmp_path, {"7:0": fragment(Mesh(np.zeros((count, 3)), BALL.faces))})
    assert len(surfaces(tmp_path)[7].mesh.vertices) == count


WILD = fragment(Mesh(BALL.vertices, BALL.faces + 1))
FAULTS = [
    ({"7:0": manifest("a", "b"), "a": LEFT}, "fragment 'b': there is no such file"),
    ({"7:0": manifest("a"), "a": LEFT[:-5]}, "fragment 'a': .*truncated"),
    ({"7:0": manifest("a", "b"), "a": WILD, "b": RIGHT}, "fragment 'a': .*out of range"),
    ({"7:0": manifest("a"), "a": b"DRACO\2\2"}, "fragment 'a': not a readable Draco mesh"),
    ({"7:0": manifest("a")[:-3]}, "not valid JSON"),
    ({"7:0": b'{"fragments": "a"}'}, "expected a manifest of the form"),
    ({"7:0": manifest()}, "lists no fragments"),
    ({"7:0": b""}, "the file is empty"),
]


@pytest.mark.parametrize(("files", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_bad_legacy_mesh_fails_by_name(tmp_path, surfaces, files, message):
    with pytest.raises(InputError, match=f"7:0: .*{message}"):
        surfaces(fill(tmp_path, files))


@pytest.mark.parametrize(
    "name", ["../outside", "a/../../outside", "{}/outside", "..\\outside", "", ".", "a\0"]
)
def test_fragment_names_cannot_lead_out_of_the_folder(tmp_path, surfaces, name):
    fill(tmp_path, {"outside": LEFT, "mesh/a/x": b"", "mesh/7:0": manifest(name.format(tmp_path))})
    with pytest.raises(InputError, match="not that of a file in the manifest's folder"):
        surfaces(tmp_path / "mesh")


def test_the_stamp_follows_the_fragments_and_a_stale_one_is_skipped(tmp_path):
    (before,) = discover([fill(tmp_path, LAYOUTS["any names"])], OPTIONS).sources
    found = discover([fill(tmp_path, {"right": LEFT, "7:0:old": LEFT})], OPTIONS)
    assert found.sources[0].stamp != before.stamp
    assert found.skipped == [(f"{tmp_path}/7:0:old", "not listed in its segment's manifest")]


def test_a_volume_leads_to_its_meshes_and_their_names(tmp_path, surfaces):
    fill(tmp_path / "mesh_mip_2", LAYOUTS["any names"])
    info = {"scales": [], "mesh": "mesh_mip_2", "segment_properties": "names"}
    names = SegmentProperties([7], labels={7: "basket"}).to_bytes()
    fill(tmp_path, {"info": json.dumps(info).encode(), "names/info": names, "8_8_8/9.ngmesh": LEFT})
    assert sizes(surfaces(tmp_path)) == {7: 80}
    assert discover([tmp_path], OPTIONS).properties[7].label == "basket"
    with pytest.raises(ConfigError, match="names no mesh folder"):
        surfaces(fill(tmp_path, {"info": b'{"scales": []}'}))


def multilod(root, shape, sharding):
    pyramid = build_pyramid(shape.vertices, shape.faces, cell_triangles=300)
    assert len(pyramid.manifest.fragment_sizes[0]) > 4
    id, index = 2**63 + 5, pyramid.manifest.to_bytes()
    files = {f"{id}": pyramid.data, f"{id}.index": index}
    if sharding:
        files = {
            "0.shard": shard_chunks(
                sharding, [ShardItem(id, index, len(pyramid.data))], lambda _: pyramid.data
            )
        }
    files["info"] = Info(16, sharding, segment_properties="names").to_bytes()
    files["names/info"] = SegmentProperties([id], labels={id: "ball"}, numbers={"n": {id: 3}}).to_bytes()
    fill(root, files)
    return id


@pytest.mark.parametrize("sharding", [None, Sharding()], ids=["unsharded", "sharded"])
def test_a_multi_resolution_dataset_gives_its_finest_level_without_cracks(tmp_path, surfaces, sharding):
    for shape in (blob(4), blob(4, seed=1, radius=50)):  # The second round overwrites the first.
        id = multilod(tmp_path, shape, sharding)
        mesh = surfaces(tmp_path)[id].mesh
        edges = Counter(edge for a, b, c in mesh.faces.tolist() for edge in ((a, b), (b, c), (c, a)))
        assert edges == Counter((b, a) for a, b in edges.elements())
        np.testing.assert_allclose(np.ptp(mesh.vertices, axis=0), np.ptp(shape.vertices, axis=0), rtol=1e-3)
    assert discover([tmp_path], OPTIONS).properties[id][:3] == ("ball", None, {"n": 3})


def test_an_earlier_output_inside_a_source_folder_is_skipped(tmp_path):
    multilod(tmp_path / "old", blob(4), None)
    found = discover([fill(tmp_path, {"1.ngmesh": LEFT})], OPTIONS)
    assert [source.name for source in found.sources] == ["1.ngmesh"]
    assert [path for path, _ in found.skipped] == [f"{tmp_path}/old"]


def test_a_multi_resolution_dataset_in_a_bucket(tmp_path, bucket, surfaces):
    id = multilod(tmp_path, blob(4), Sharding())
    multilod(f"{bucket.url}/mesh", blob(4), Sharding())
    assert np.array_equal(
        surfaces(f"{bucket.url}/mesh")[id].mesh.vertices, surfaces(tmp_path)[id].mesh.vertices
    )


def test_damaged_manifests_end_in_a_mesh_or_in_our_error(tmp_path, surfaces):
    fill(tmp_path, {"a": LEFT, "b.gz": gzip.compress(RIGHT)})
    rng, refused = np.random.default_rng(0), 0
    words = [
        b"",
        b"/",
        b".",
        b"..",
        b"\\ud800",
        b"\\u0000",
        b"[" * 5000,
        b"x" * 5000,
        b'"',
        b"1",
        b"\xff",
        b"a/",
    ]
    for _ in range(300):
        data = bytearray(manifest("a", "b"))
        at = rng.integers(len(data))
        data[at : at + rng.integers(3)] = words[rng.integers(len(words))]
        (tmp_path / "7:0").write_bytes(data)
        try:
            assert sizes(surfaces(tmp_path))[7] in (30, 50, 80)
        except InputError:
            refused += 1
    assert refused > 100
