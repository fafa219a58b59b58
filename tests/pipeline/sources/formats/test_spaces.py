"""What files declare about their place: noted by default, and applied with `space: ras`."""

import nibabel
import numpy as np
import pytest
from nibabel.gifti import GiftiCoordSystem, GiftiImage

from support import neuro_writers as neuro
from support.further_writers import BOX, vtp
from support.general_writers import obj, ply, stl, stl_text, vtk
from support.neuro_reading import saved, surfaces
from support.surface_checks import volume

CENTRE = np.array([5, -18, 22])
SHIFT = nibabel.affines.from_matvec(np.eye(3), CENTRE)
FLIP = nibabel.affines.from_matvec(-np.eye(3), CENTRE)


def freesurfer(directions=("-1 0 0", "0 0 -1", "0 1 0"), real=0, valid=1):
    lines = "".join(
        f"{axis}ras   = {row}\n" for axis, row in zip("xyzc", [*directions, "5 -18 22"], strict=True)
    )
    trailer = np.array([2, real, 20], ">i4").tobytes() + f"valid = {valid}  # volume info\n{lines}".encode()
    return neuro.freesurfer_surface(BOX.vertices, BOX.faces) + trailer


def gifti(source=0, target=0, matrix=None, centre=False):
    image = GiftiImage.from_bytes(neuro.gifti_surface(BOX.vertices, BOX.faces))
    image.darrays[0].coordsys = GiftiCoordSystem(source, target, matrix)
    if centre:
        image.darrays[0].meta.update({f"VolGeomC_{a}": str(v) for a, v in zip("RAS", CENTRE, strict=True)})
    return image.to_bytes()


LPS = b"3D Slicer output. SPACE=LPS"
FIELD = '<FieldData><Array type="String" Name="SPACE" format="ascii">76 80 83 0</Array></FieldData>'
MINF = neuro.minf(
    referentials=["Talairach-MNI template-SPM", "Scanner-based anatomical coordinates"],
    transformations=[(2 * FLIP).ravel().tolist(), FLIP.ravel().tolist()],
)
TURNED = BOX.vertices * [-1, -1, 1]
MOVES = {
    "c_ras": ({"lh.white": freesurfer()}, "surface RAS", "RAS", BOX.vertices + CENTRE),
    "gifti matrix": ({"a.gii": gifti(0, 1, SHIFT, True)}, "surface RAS", "RAS", BOX.vertices + CENTRE),
    "gifti c_ras": ({"a.gii": gifti(0, 3, FLIP, True)}, "surface RAS", "RAS", BOX.vertices + CENTRE),
    "gifti mirror": ({"a.gii": gifti(0, 4, FLIP)}, "AIMS", "LPI", CENTRE - BOX.vertices),
    "vtk": ({"a.vtk": vtk(BOX, True).replace(b"shape", LPS)}, "LPS", "LPS", TURNED),
    "vtp": ({"a.vtp": vtp(BOX, field=FIELD)}, "LPS", "LPS", TURNED),
    "ply": ({"a.ply": ply(BOX).replace(b"element", b"comment SPACE=LPS\nelement", 1)}, "LPS", "LPS", TURNED),
    "obj": ({"a.obj": b"# %s\n" % LPS + obj(BOX)}, "LPS", "LPS", TURNED),
    "stl": ({"a.stl": stl(BOX, LPS)}, "LPS", "LPS", TURNED),
    "stl text": ({"a.stl": stl_text(BOX).replace(b"shape", LPS)}, "LPS", "LPS", TURNED),
    "minf": (
        {"a.mesh": neuro.aims_mesh({0: (BOX.vertices, BOX.faces)}), "a.mesh.minf": MINF},
        "AIMS",
        "LPI",
        CENTRE - BOX.vertices,
    ),
}


def points(vertices):
    return np.unique(vertices, axis=0).tolist()


@pytest.mark.parametrize(("files", "space", "axes", "in_ras"), MOVES.values(), ids=MOVES)
def test_a_declared_place_is_noted_and_applied_on_request(tmp_path, files, space, axes, in_ras):
    for name, data in files.items():
        saved(tmp_path, name, data)
    (stored,), (moved,) = surfaces(tmp_path), surfaces(tmp_path, space="ras")
    assert (points(stored.mesh.vertices), stored.space, stored.axes) == (points(BOX.vertices), space, axes)
    assert "not applied (see --space ras)" in stored.notes[-1]
    assert (points(moved.mesh.vertices), moved.space, moved.axes) == (points(in_ras), "RAS", "RAS")
    assert (moved.unit, volume(moved.mesh)) == ("mm", pytest.approx(192))


@pytest.mark.parametrize(
    ("name", "data", "space"),
    [
        ("lh.white", freesurfer(real=1), "RAS"),
        ("lh.white", freesurfer(valid=0), None),
        ("a.gii", gifti(1, 1, centre=True), "RAS"),
        ("a.gii", gifti(), None),
        ("a.ply", ply(BOX), None),
        ("a.mesh", neuro.aims_mesh({0: (BOX.vertices, BOX.faces)}), "AIMS"),
    ],
    ids=range(6),
)
def test_nothing_moves_that_is_in_ras_already_or_declares_no_way_there(tmp_path, name, data, space):
    (surface,) = surfaces(saved(tmp_path, name, data), space="ras")
    assert (surface.mesh.vertices.tolist(), surface.space) == (BOX.vertices.tolist(), space)
    assert any("no way into RAS" in note for note in surface.notes) == (space != "RAS")


def test_a_surface_lies_on_an_oblique_volume_as_nibabel_places_it(tmp_path):
    directions = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    header = nibabel.freesurfer.mghformat.MGHHeader()
    header.set_data_shape((64, 48, 32))
    header["Mdc"], header["Pxyz_c"], header["delta"] = directions, CENTRE, [1, 2, 3]
    matrix = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    path = saved(tmp_path, "lh.white", freesurfer([" ".join(map(str, row)) for row in directions]))
    expected = nibabel.affines.apply_affine(matrix, BOX.vertices)
    np.testing.assert_allclose(surfaces(path, space="ras")[0].mesh.vertices, expected, atol=1e-4)


def test_a_header_that_cannot_be_read_fails_only_a_move(tmp_path):
    saved(tmp_path, "a.mesh", neuro.aims_mesh({0: (BOX.vertices, BOX.faces)}))
    saved(tmp_path, "a.mesh.minf", b"<minf/>")
    assert surfaces(tmp_path)[0].space == "AIMS"
    with pytest.raises(ValueError, match=r"a\.mesh\.minf: line 1"):
        surfaces(tmp_path, space="ras")


def test_regions_keep_the_place_of_their_surface(tmp_path):
    labels = saved(tmp_path, "a.tex", neuro.aims_tex({0: np.repeat([1, 2], 4)}))
    low, high = surfaces(saved(tmp_path, "lh.white", freesurfer()), label_files=[labels], space="ras")
    assert (low.space, low.axes, low.tiled) == ("RAS", "RAS", True)
    assert (low.mesh.vertices[:, 0].min(), high.mesh.vertices[:, 0].max()) == (15, 19)
