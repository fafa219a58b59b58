"""Each check, on a dataset that is damaged in that one way."""

import gzip
import json
import random
import struct

import DracoPy
import numpy as np
import pytest

from meshlod.dataset import open_dataset
from meshlod.mesh import Mesh
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding
from meshlod.verify.folder import check_folder
from meshlod.verify.segment import check_segment
from meshlod.verify.web import check_server
from support.datasets import Parts, fragment, octahedron, octahedron_faces, write_dataset
from support.web import static_server

HALF, TOP = 2**15, 2**16 - 1
ROOT = (0, 0, 0)
COARSE = octahedron_faces(HALF, HALF // 2)
SOURCE = Mesh(octahedron_faces(1000.0, 500).reshape(-1, 3), np.arange(24).reshape(-1, 3))
SIX = dict.fromkeys(range(1, 7), octahedron())


def findings_in(folder, source=None):
    dataset = open_dataset(folder)
    ids, findings = check_folder(dataset)
    return findings + [each for key in ids for each in check_segment(dataset, key, source).findings]


def checks_failed(folder):
    return [finding.check for finding in findings_in(folder)]


@pytest.fixture
def found(tmp_path):
    """(check, level, node) of what is wrong with one segment."""

    def run(parts, source=None, **info):
        findings = findings_in(write_dataset(tmp_path, {7: parts}, Sharding(), **info), source)
        assert all(finding.segment == 7 for finding in findings)
        return [(finding.check, finding.level, finding.node) for finding in findings]

    return run


def with_coarse(raw):
    parts = octahedron()
    parts.levels[1] = [(ROOT, raw)]
    return parts


@pytest.mark.parametrize("bits", [10, 16])
@pytest.mark.parametrize("source", [None, SOURCE])
def test_sound_segment_has_no_findings(found, bits, source):
    assert found(octahedron(bits), source, vertex_quantization_bits=bits) == []


def test_positions_through_dracos_quantizer(found):
    points, faces = np.unique(COARSE.reshape(-1, 3), axis=0, return_inverse=True)
    grid = {"quantization_bits": 16, "quantization_range": TOP, "quantization_origin": [0, 0, 0]}
    raw = DracoPy.encode(points.astype(np.float32), faces.reshape(-1, 3), **grid)
    assert found(with_coarse(raw)) == [("float-positions", 1, ROOT)]


def test_signed_integer_positions_are_fine(found):
    points, faces = np.unique(COARSE.reshape(-1, 3), axis=0, return_inverse=True)
    assert found(with_coarse(DracoPy.encode(points.astype(np.int32), faces.reshape(-1, 3)))) == []


def test_position_beyond_the_lattice(found):
    for last, expected in ((1023, []), (1024, [("position-range", 0, ROOT)])):
        parts = Parts([[(ROOT, fragment([[0, 0, 0], [last, 0, 0], [0, 5, 0]]))]], [1])
        assert found(parts, vertex_quantization_bits=10) == expected


def test_cut_on_the_wrong_side_of_the_middle(found):
    parts = with_coarse(fragment(octahedron_faces(np.array([HALF - 1, HALF, HALF]), HALF // 2)))
    assert found(parts) == [("crossing-triangles", 1, ROOT)]


def test_nodes_out_of_z_order(found):
    parts = octahedron()
    parts.levels[0][1:3] = parts.levels[0][2:0:-1]
    assert found(parts) == [("z-order", 0, (1, 0, 0))]


def test_z_order_is_not_row_order_on_a_larger_grid(found):
    def code(node):
        return sum((node[axis] >> bit & 1) << (3 * bit + axis) for bit in range(3) for axis in range(3))

    nodes, raw = sorted(np.ndindex(5, 5, 5), key=code), fragment(np.eye(3, dtype=int) + 1)
    assert found(Parts([[(node, raw) for node in nodes]], [1])) == []
    assert found(Parts([[(node, raw) for node in [*nodes, nodes[-1]]]], [1]))[0] == ("z-order", 0, (4, 4, 4))
    by_rows = sorted(nodes, key=lambda node: node[::-1])
    assert ("z-order", 0, (0, 1, 0)) in found(Parts([[(node, raw) for node in by_rows]], [1]))


def test_node_without_its_parent_even_above_an_empty_one(found):
    parts = octahedron(scales=[1, 9000, 9000])
    parts.levels.append([(ROOT, fragment(COARSE // 2))])
    parts.levels[0].append(((4, 0, 0), fragment(COARSE)))
    assert found(parts) == [("missing-parent", 0, (4, 0, 0))]
    parts.levels[1].append(((2, 0, 0), b""))
    assert found(parts) == [("missing-parent", 1, (2, 0, 0))]


def test_occupied_octant_without_its_child_and_the_empty_node_that_cures_it(found):
    parts = octahedron()
    del parts.levels[0][3]
    assert found(parts) == [("missing-child", 1, ROOT)]
    parts.levels[0].insert(3, ((1, 1, 0), b""))
    assert found(parts) == []


def test_triangle_within_an_octant_plane_needs_the_lower_child(found):
    flat = fragment([[HALF, 0, 0], [HALF, 9, 0], [HALF, 0, 9]])
    upper = ((1, 0, 0), fragment([[0, 0, 0], [0, 18, 0], [0, 0, 18]]))
    assert found(Parts([[upper], [(ROOT, flat)]])) == [("missing-child", 1, ROOT)]
    assert found(Parts([[(ROOT, b""), upper], [(ROOT, flat)]])) == []


def test_empty_node_that_nothing_needs(found):
    parts = octahedron()
    parts.levels[1].append(((1, 0, 0), b""))
    assert found(parts) == [("needless-node", 1, (1, 0, 0))]


@pytest.mark.parametrize(("scales", "level"), [([0, 4], 0), ([4, 1], 1), ([1, -4], 1), ([1, np.nan], 1)])
def test_bad_scales(found, scales, level):
    assert found(octahedron(scales=scales)) == [("lod-scale", level, None)]


def test_scales_that_are_not_lengths_show_without_sources(found):
    assert found(with_coarse(fragment(octahedron_faces(HALF, HALF // 4)))) == [("understated-error", 1, None)]


def test_cells_far_from_cubic_count_after_the_transform(tmp_path):
    def warnings(height, stretch=1):
        transform = (1, 0, 0, 0, 0, 1, 0, 0, 0, 0, stretch, 0)
        write_dataset(tmp_path, {1: octahedron(cell=(1000, 1000, height))}, transform=transform)
        return [(finding.check, finding.warning) for finding in findings_in(tmp_path)]

    assert warnings(100) == [("cell-shape", True)]
    assert warnings(10) == [("cell-shape", False)]
    assert warnings(10, stretch=100) == []


@pytest.mark.parametrize(
    "parts",
    [octahedron(cell=(1, 0, 1)), octahedron(origin=(0, np.inf, 0)), Parts([], [])],
    ids=["flat", "infinite", "no levels"],
)
def test_unusable_grid(found, parts):
    assert found(parts) == [("grid", None, None)]


def test_empty_level(found):
    assert found(with_coarse(b"")) == [("empty-level", 1, None)]


def test_crack_at_a_coarse_level(found):
    assert found(with_coarse(fragment(COARSE[1:]))) == [("crack", 1, ROOT)]


def test_seam_of_one_step_between_finest_fragments(found):
    parts = octahedron()
    face = octahedron_faces(TOP, HALF)[0]
    face[face < TOP] += 1
    parts.levels[0][0] = (ROOT, fragment(face))
    assert found(parts) == [("seam", 0, None)]
    assert found(parts, SOURCE) == [("crack", 0, node) for node in (ROOT, (0, 0, 1), (0, 1, 0), (1, 0, 0))]


def test_open_source_may_have_open_levels(found):
    parts = with_coarse(fragment(COARSE[:4]))
    del parts.levels[0][4:]
    assert found(parts) == found(parts, Mesh(SOURCE.vertices, SOURCE.faces[:4])) == []


def test_error_larger_than_declared(found):
    grown = Mesh((SOURCE.vertices - 1000) * 1.006 + 1000, SOURCE.faces)  # its tips lie 3 nm out
    assert found(octahedron(), grown) == [("understated-error", 0, None)]


@pytest.mark.parametrize(
    "raw", [b"junk", fragment(COARSE)[:-9], gzip.compress(fragment(COARSE), mtime=0)], ids=len
)
def test_corrupt_fragment(found, raw):
    assert found(with_coarse(raw)) == [("corrupt-fragment", 1, ROOT)]


@pytest.mark.parametrize(
    ("name", "damage", "check"),
    [
        ("3.index", lambda raw: raw[:-4], "unreadable-segment"),
        ("3", lambda raw: raw[:-1], "unreadable-segment"),
        ("3", lambda raw: raw + b"x", "data-length"),
        ("3", None, "unreadable-segment"),
        ("3.index", None, "stray-file"),
    ],
)
def test_damaged_unsharded_files(tmp_path, name, damage, check):
    path = write_dataset(tmp_path, SIX) / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    assert checks_failed(tmp_path) == [check]


def test_files_gzipped_on_disk(tmp_path):
    write_dataset(tmp_path, SIX, properties=SegmentProperties(list(SIX)))
    for name in ("2", "3.index", "info", "segment_properties/info"):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
        (tmp_path / name).unlink()
    assert checks_failed(tmp_path) == ["compressed-file"] * 4


def test_truncated_shard_leaves_the_others_checked(tmp_path):
    write_dataset(tmp_path, SIX | {2: with_coarse(b"")}, Sharding(1, hash="identity"))
    (tmp_path / "1.shard").write_bytes((tmp_path / "1.shard").read_bytes()[:-10])
    assert checks_failed(tmp_path) == ["shard", "empty-level"]


def test_lost_shard_shows_through_the_properties(tmp_path):
    write_dataset(tmp_path, SIX, Sharding(1, hash="identity"), SegmentProperties(list(SIX)))
    (tmp_path / "1.shard").rename(tmp_path / "01.shard")
    expected = [*(("missing-segment", key) for key in (1, 3, 5)), ("stray-file", None)]
    assert [(finding.check, finding.segment) for finding in findings_in(tmp_path)] == expected


def test_segments_filed_by_another_hash(tmp_path):
    write_dataset(tmp_path, SIX, Sharding(0, 4, hash="identity"))
    info = json.loads((tmp_path / "info").read_text())
    (tmp_path / "info").write_text(json.dumps(info | {"sharding": Sharding(0, 4).to_json()}))
    assert "the viewer looks in minishard" in findings_in(tmp_path)[0].message


def test_shard_entry_that_covers_the_fragments_too(tmp_path):
    parts = octahedron()
    entry = parts.data + parts.manifest.to_bytes()
    write_dataset(tmp_path, {}, Sharding())
    table, index = struct.pack("<2Q", len(entry), len(entry) + 24), struct.pack("<3Q", 1, 0, len(entry))
    (tmp_path / "0.shard").write_bytes(table + entry + index)
    assert checks_failed(tmp_path) == ["unreadable-segment"]


def test_faults_of_the_whole_dataset(tmp_path):
    write_dataset(tmp_path, {}, segment_properties="absent", transform=(0,) * 12)
    assert checks_failed(tmp_path) == ["no-segments", "info", "properties"]


@pytest.mark.filterwarnings("error")
def test_any_damage_to_a_shard_ends_in_findings(tmp_path):
    path = write_dataset(tmp_path, {1: octahedron()}, Sharding()) / "0.shard"
    whole, rng, seen = path.read_bytes(), random.Random(0), set()
    for _ in range(600):
        raw = bytearray(whole)
        for _ in range(rng.choice([1, 1, 4])):
            raw[rng.randrange(len(raw))] = rng.choice([0, 127, 255, rng.randrange(256)])
        path.write_bytes(raw)
        seen.update(checks_failed(tmp_path))
    assert seen >= {"shard", "unreadable-segment", "corrupt-fragment", "z-order", "missing-parent"}


@pytest.mark.parametrize("sharding", [None, Sharding(3)], ids=["unsharded", "sharded"])
@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({}, []),
        ({"cors": "https://viewer.example"}, []),
        ({"cors": None}, ["http-cors"] * 3),
        ({"cors": "https://other.example"}, ["http-cors"] * 3),
        ({"ranges": False}, ["http-range"]),
        ({"slip": 1}, ["http-range"]),
        ({"encoding": "gzip"}, ["http-encoding"]),
        ({"preflight": False}, ["http-preflight"]),
    ],
    ids=str,
)
def test_web_server_faults(tmp_path, sharding, fault, expected):
    write_dataset(tmp_path, {5: octahedron()}, sharding, SegmentProperties([5]))
    with static_server(tmp_path, **fault) as address:
        findings = check_server(open_dataset(address), "https://viewer.example")
        assert [finding.check for finding in findings] == expected
