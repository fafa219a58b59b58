"""SWC skeletons, and legacy manifests that are named by their id alone."""

import json
import math

import numpy as np
import pytest
import trimesh

from meshlod.errors import InputError
from meshlod.sources.finding.discovery import discover
from meshlod.sources.formats import swc
from meshlod.sources.formats.reading import SourceFile
from meshlod.sources.options import ReadOptions
from meshlod.sources.segments.loading import read_segments

FORK = "1 1 10 20 30 4 -1\n2 3 20 20 30 1 1\n3 3 30 20 30 1 2\n4 3 20 32 30 0.5 2\n"


def surface(text, **options):
    (shape,) = swc.read(SourceFile("7.swc", text.encode(), ReadOptions(**options)))
    mesh = shape.mesh()
    mesh.check()
    solid = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    assert solid.is_volume
    return solid, shape.notes


def test_a_fork_in_a_folder(tmp_path):
    (tmp_path / "7.swc").write_text(FORK)
    (source,) = discover([tmp_path], ReadOptions()).sources
    (found,) = read_segments(source, [7], ReadOptions())
    assert found.unit == "um" and found.numbers == {"nodes": 4, "cable_length": 32}
    assert surface(FORK)[0].bounds.ravel() == pytest.approx((6, 16, 26, 31, 32.5, 34), abs=0.01)


def test_volumes_follow_the_radii():
    cone = math.pi * 100 * (4 + 2 + 1) / 3 + 2 / 3 * math.pi * (8 + 1)
    assert surface("0 3 0 0 0 2 -1\n1 3 0 60 80 1 0", tube_sides=64)[0].volume == pytest.approx(
        cone, rel=0.01
    )
    for soma in ("1 1 0 0 0 3 -1", "1 1 0 0 0 3 -1\n2 1 0 -3 0 3 1\n3 1 0 3 0 3 1", "5 3 0 0 0 3 0"):
        assert surface(soma)[0].volume == pytest.approx(36 * math.pi, rel=0.04)


@pytest.mark.parametrize("seed", range(8))
def test_any_forest_is_closed_and_holds_its_nodes(seed):
    """Its nodes lie on a lattice, so that they repeat, turn back and close rings."""
    random = np.random.default_rng(seed)
    points, radii = random.integers(0, 3, (60, 3)), random.choice([0.05, 0.3, 2], 60)
    rows = [
        f"{at},{random.integers(1, 4)},{x},{y},{z},{radii[at]},{max(at - random.integers(1, 3), -1)},extra"
        for at, (x, y, z) in enumerate(points)
    ]
    solid, _ = surface("\r\n".join(["id,type,x,y,z,r,parent", *random.permutation(rows)]))
    assert (solid.bounds[0] < points).all() and (points < solid.bounds[1]).all()
    assert np.abs(solid.bounds - 1).max() < 1 + 2 * 1.7


def test_what_is_assumed_is_noted():
    header = '# OFFSET 5 6 7.5\n# Meta: {"units": "8 nanometer"}\n'
    notes = " ".join(surface(header + FORK + "5 3 0 0 0 0 99\n6 3 0 0 9 nan 5")[1])
    for words in ("--offset 5,6,7.5", "8 nanometer", "parent is missing", "without a radius are given 1 "):
        assert words in notes
    assert surface(FORK, tube_radius=2)[0].bounds[1, 0] == pytest.approx(32, abs=0.02)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FORK + "5 3 1 2", "line 5: a node needs"),
        (FORK + "4 3 0 0 0 1 1", "line 5: the id 4 is used twice"),
        (FORK + "5 3 0 0 0 1 6\n6 3 0 0 1 1 5", "loop"),
        (FORK + "5 3 inf 0 0 1 1", "line 5"),
        ("# nothing", "no nodes"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        surface(text)


def test_a_real_neuron(samples):
    solid, notes = surface((samples.parent / "volumes/real/cortical_neuron.swc").read_text(), tube_sides=24)
    assert solid.bounds.ravel() == pytest.approx(
        (-64.50, -1401.75, -16.64, 320.02, -867.58, 106.65), abs=0.06
    )
    assert not notes


@pytest.mark.parametrize("fragment", ["7:0:a", "part.bin"])
def test_a_legacy_manifest_named_by_its_id(fragment, tmp_path):
    data = np.uint32(3).tobytes() + np.eye(3, dtype="<f4").tobytes() + np.arange(3, dtype="<u4").tobytes()
    for name in (fragment, "8"):
        (tmp_path / name).write_bytes(data)
    (tmp_path / "7").write_text(json.dumps({"fragments": [fragment]}))
    found = discover([tmp_path], ReadOptions())
    assert [(source.name, source.format) for source in found.sources] == [("7", "legacy"), ("8", "ngmesh")]
    assert len(next(read_segments(found.sources[0], [7], ReadOptions())).mesh.faces) == 1
