import numpy as np
import pytest

from meshlod.errors import InputError
from support import neuro_writers as write
from support.neuro_reading import saved, surfaces
from support.shapes import sphere
from support.surface_checks import area, topology, volume

ORDERS = [None, "<", ">"]
BALL = sphere(1, 10.0)
STEP = (BALL.vertices, BALL.faces)
EMPTY = (np.empty((0, 3)), np.empty((0, 3), int))
TETRAHEDRON = "4 (0,0,0) (2e0, 0, 0) (0 ,3 ,0) (0,0,4)\n0\n0\n4 (0,2,1) (0,1,3) (1,2,3) (0,3,2)"


@pytest.mark.parametrize("normals", [False, True])
@pytest.mark.parametrize("order", ORDERS)
def test_a_mesh_reads_in_every_mode(tmp_path, order, normals):
    (surface,) = surfaces(saved(tmp_path, "7.mesh", write.aims_mesh({1: STEP}, order, normals)))
    assert (surface.id, surface.unit) == (7, "mm")
    np.testing.assert_allclose(surface.mesh.vertices, BALL.vertices, atol=1e-5)
    np.testing.assert_array_equal(surface.mesh.faces, BALL.faces)


@pytest.mark.parametrize("step_header", ["1\n0\n", ""])
def test_a_tetrahedron_reads_with_or_without_its_step_header(tmp_path, step_header):
    (surface,) = surfaces(saved(tmp_path, "a.mesh", f"ascii\nVOID\n3\n{step_header}{TETRAHEDRON}".encode()))
    assert volume(surface.mesh) == pytest.approx(4)


@pytest.mark.parametrize("order", ORDERS)
def test_quads_become_triangles_and_segments_one_tube(tmp_path, order):
    points = np.array([[0, 0, 0], [2, 0, 0], [2, 3, 0], [0, 3, 0]], float)
    (quad,) = surfaces(saved(tmp_path, "q.mesh", write.aims_mesh({0: (points, [[0, 1, 2, 3]])}, order)))
    assert area(quad.mesh) == 6
    path = saved(tmp_path, "s.mesh", write.aims_mesh({0: (points, [[2, 3], [0, 1], [2, 1]])}, order))
    (tube,) = surfaces(path, tube_radius=0.1, tube_sides=4)
    assert topology(tube.mesh) == (1, 0)
    assert volume(tube.mesh) == pytest.approx(7 * 0.02)


def test_a_texture_inside_a_mesh_is_stepped_over(tmp_path):
    body = TETRAHEDRON.replace("\n0\n0\n", "\n0\n4 (0,1) (0,1) (0,1) (0,1)\n")
    (surface,) = surfaces(saved(tmp_path, "a.mesh", f"ascii POINT2DF 3 1 0 {body}".encode()))
    assert volume(surface.mesh) == pytest.approx(4)


def test_steps_are_segments_or_merged_or_chosen(tmp_path):
    path = saved(
        tmp_path, "f.mesh", write.aims_mesh({1: STEP, 2: EMPTY, 5: (BALL.vertices + 50, BALL.faces)})
    )
    each = surfaces(path)
    assert [surface.label for surface in each] == ["f/1", "f/5"]
    assert each[0].notes == ("1 of 3 steps are empty and give no segment: 2",)
    (merged,) = surfaces(path, steps="merged")
    assert topology(merged.mesh) == (2, 0)
    (chosen,) = surfaces(path, steps="5")
    assert chosen.mesh.vertices.min() == 40
    with pytest.raises(InputError, match="no step 3; the file has: 1, 2, 5"):
        surfaces(path, steps="3")
    with pytest.raises(InputError, match="step 2 is empty"):
        surfaces(path, steps="2")


def test_steps_with_one_instant_are_all_kept(tmp_path):
    text = f"ascii VOID 3 2 0 {TETRAHEDRON} 0 {TETRAHEDRON}"
    assert len(surfaces(saved(tmp_path, "a.mesh", text.encode()))) == 2


def test_a_bad_index_cannot_reach_into_the_next_step_when_merged(tmp_path):
    path = saved(tmp_path, "a.mesh", write.aims_mesh({0: (BALL.vertices, BALL.faces + 1), 1: STEP}))
    with pytest.raises(InputError, match="out of range"):
        surfaces(path, steps="merged")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            write.aims_mesh({0: STEP})[:-5],
            r"byte \d+: truncated: expected 960 bytes for the polygons, found 955",
        ),
        (write.aims_mesh({0: STEP})[:29] + b"\xff" * 8, "expected 51,539,607,540 bytes for the vertices"),
        (
            b"ascii\nVOID\n3\n1\n0\n1 (0,zero,0)\n0 0 0",
            "line 6: expected a number for the vertices, found 'zero'",
        ),
        (b"ascii\nVOID\n7\n", "line 3: expected a polygon dimension of 2, 3 or 4, found 7"),
        (b"MeshVersionFormatted 2\n", "expected ascii, binarDCBA or binarABCD"),
        (f"ascii VOID 3 1 0 {TETRAHEDRON} (0,1,2)".encode(), "expected the end of the file"),
        (write.aims_mesh({0: EMPTY}), "nothing to draw"),
    ],
)
def test_a_damaged_mesh_is_refused_with_place_and_cause(tmp_path, data, message):
    with pytest.raises(InputError, match=rf"bad\.mesh.*{message}"):
        surfaces(saved(tmp_path, "bad.mesh", data))


def test_a_referential_is_applied_only_on_request(tmp_path):
    path = saved(tmp_path, "a.mesh", write.aims_mesh({0: STEP}))
    with pytest.raises(InputError, match=r"there is no a\.mesh\.minf"):
        surfaces(path, referential="MNI")
    mirror = [-1, 0, 0, 100, 0, -1, 0, 200, 0, 0, -1, 300, 0, 0, 0, 1]
    names = ["Talairach-AC/PC-Anatomist", "Talairach-MNI template-SPM"]
    header = write.minf(referentials=names, transformations=[np.eye(4).ravel().tolist(), mirror], te=np.nan)
    saved(tmp_path, "a.mesh.minf", header)
    assert surfaces(path)[0].mesh.vertices.max() == 10
    for name in (names[1], "mni"):
        (moved,) = surfaces(path, referential=name)
        np.testing.assert_allclose(moved.mesh.vertices.mean(axis=0), [100, 200, 300])
        assert volume(moved.mesh) == pytest.approx(volume(BALL))
    with pytest.raises(InputError, match="fits several"):
        surfaces(path, referential="Talairach")
    with pytest.raises(InputError, match="not among the referentials: 'Talairach-AC"):
        surfaces(path, referential="Scanner")


def test_a_minf_is_never_executed(tmp_path):
    path = saved(tmp_path, "a.mesh", write.aims_mesh({0: STEP}))
    saved(
        tmp_path,
        "a.mesh.minf",
        f"attributes = {{'referentials': [open({str(tmp_path / 'ran')!r}, 'w')]}}".encode(),
    )
    with pytest.raises(InputError, match="expected a plain value"):
        surfaces(path, referential="MNI")
    assert not (tmp_path / "ran").exists()


VOXELS = [[0, 0, 0], [1, 0, 0], [-4, 2, 9]]


@pytest.mark.parametrize("type_name", write.VALUE_KINDS)
@pytest.mark.parametrize(
    ("order", "coordinate"), [(None, "i4"), ("<", "i2"), (">", "i2"), ("<", "i4"), (">", "i4")]
)
def test_a_bucket_reads_in_every_mode_and_type(tmp_path, order, coordinate, type_name):
    values = [[3, 1], [3, 1], [9, 4]] if type_name == "POINT2DF" else [3, 3, 9]
    data = write.aims_bucket({0: (VOXELS, values)}, type_name, order, (0.5, 1, 4), coordinate)
    found = surfaces(saved(tmp_path, "b.bck", data))
    if type_name[0] in "US":
        assert {surface.id: volume(surface.mesh) for surface in found} == pytest.approx({3: 4, 9: 2})
    else:
        means = {"VOID": {}, "POINT2DF": {"value_u": 5, "value_v": 2}}.get(type_name, {"value": 5})
        assert [surface.numbers for surface in found] == [{"voxels": 3, **means}]
        assert volume(found[0].mesh) == pytest.approx(6)
    assert found[-1].mesh.vertices.min(axis=0)[0] == -2.25


def test_bucket_steps_and_labels(tmp_path):
    steps = {0: ([*VOXELS, VOXELS[0]], [5, 1, 0, 2]), 1: ([], []), 2: (VOXELS[:1], [1])}
    path = saved(tmp_path, "b.bck", write.aims_bucket(steps, "S16"))
    assert [s.label for s in surfaces(path)] == ["b/0/label 0", "b/0/label 1", "b/0/label 2", "b/2/label 1"]
    assert [s.id for s in surfaces(path, steps="0", label_zero="drop")] == [1, 2]
    assert min(s.id for s in surfaces(path, steps="0", bck_split="named-labels")) > 2
    assert [s.label for s in surfaces(path, bck_split="steps")] == ["b/0", "b/2"]
    assert len(surfaces(path, bck_split="steps", steps="merged")) == 1


def test_a_truncated_bucket_is_refused(tmp_path):
    with pytest.raises(InputError, match="expected 18 bytes for the voxels, found 17"):
        surfaces(saved(tmp_path, "b.bck", write.aims_bucket({0: (VOXELS, None)})[:-1]))


BUNDLES = {
    "arcuate": [np.array([[0, 0, 0], [5, 0, 0], [10, 0, 0.0]]), np.array([[0, 2, 0], [10, 2, 0.0]])],
    "unused": [],
    "fornix é": [np.array([[0, 0, 5], [0, 0, 10.5]])],
}


def saved_bundles(folder, header, data):
    saved(folder, "t.bundlesdata", data)
    return saved(folder, "t.bundles", header)


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize(
    "form", [("<", "f4"), (">", "f4"), ("<", "f8"), (">", "f8"), (None, "f4", True), (None, "f4", False)]
)
def test_each_named_bundle_is_a_segment(tmp_path, form, bare):
    header, data = write.aims_bundles(BUNDLES, *form)
    expected = {"t/arcuate": 20 * 0.02, "t/fornix é": 5.5 * 0.02}
    if bare:
        header, expected = write.minf(format="bundles_1.0", curves_count=3), {"t": sum(expected.values())}
    found = surfaces(saved_bundles(tmp_path, header, data), tube_radius=0.1, tube_sides=4)
    assert {surface.label: volume(surface.mesh) for surface in found} == pytest.approx(expected)


def test_damaged_bundles_are_refused(tmp_path):
    header, data = write.aims_bundles(BUNDLES)
    with pytest.raises(InputError, match=r"t\.bundlesdata, which is not beside it"):
        surfaces(saved(tmp_path, "t.bundles", header))
    with pytest.raises(InputError, match="byte 68: truncated: expected 3 curves, found 2"):
        surfaces(saved_bundles(tmp_path, header, data[:-4]))
    with pytest.raises(InputError, match="data_file_name"):
        surfaces(saved_bundles(tmp_path, header.replace(b"*", b"../*"), data))
    with pytest.raises(InputError, match="line 1: expected commas only between points"):
        surfaces(saved_bundles(tmp_path, write.minf(curves_count=1), b"0,5 1,5 2,5\n"))
