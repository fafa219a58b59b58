"""Files of other people's tools, against the counts and boxes recorded beside them."""

import csv
import re

import nibabel
import numpy as np
import pytest

from meshlod.errors import InputError
from meshlod.sources.formats import freesurfer, gifti
from meshlod.sources.formats.aims import bck
from meshlod.sources.formats.loni import ucf
from support.neuro_reading import saved, surfaces
from support.surface_checks import area, is_closed, topology, volume


def recorded(samples, *folders):
    with open(samples / "SOURCES.tsv", newline="") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["file"].startswith(folders)]
    rows = [row for row in rows if row["bbox_min"]]
    assert rows
    for row in rows:
        row["box"] = np.array([row[key].split(",") for key in ("bbox_min", "bbox_max")], float)
    return rows


def box(found):
    points = np.concatenate([surface.mesh.vertices for surface in found])
    return np.array([points.min(axis=0), points.max(axis=0)])


def test_surfaces(samples):
    for row in recorded(samples, "aims_mesh", "aims_tex", "mni_obj", "gifti", "freesurfer"):
        if "dim=2" not in row["dialect"]:
            found = surfaces(samples / row["file"])
            triangles = int(row["faces"]) * (2 if "item_sizes=4" in row["details"] else 1)
            assert sum(len(s.mesh.faces) for s in found) == triangles, row["file"]
            assert sum(len(s.mesh.vertices) for s in found) == int(row["vertices_or_points"]), row["file"]
            np.testing.assert_allclose(box(found), row["box"], atol=1e-3, err_msg=row["file"])
            objects = re.search(r"steps=(\d+)|(\d+) objects|$", row["dialect"])
            assert len(found) == int(objects[1] or objects[2] or 1)


def test_curves(samples):
    for row in recorded(
        samples, "aims_mesh/filarcross", "aims_bundles", "loni_ucf", "mni_lines", "tracts", "vtk/tracks"
    ):
        (surface,) = surfaces(samples / row["file"], tube_radius=1e-3)
        assert is_closed(surface.mesh), row["file"]
        np.testing.assert_allclose(box([surface]), row["box"], atol=2e-3, err_msg=row["file"])
        if "item_sizes=2..2" not in row["details"]:
            assert surface.numbers["curves"] == int(row["curves"] or row["faces"]), row["file"]
        if row["file"].endswith("ucf"):
            assert len(ucf.parse((samples / row["file"]).read_bytes())[0][0]) == int(
                row["vertices_or_points"]
            )


def test_further_formats(samples):
    for row in recorded(samples, "vtp", "gltf", "amira", "mz3"):
        found = surfaces(samples / row["file"])
        regions = re.search(r"regions=(\d+)", row["details"])
        assert len(found) == (int(regions[1]) if regions else 1), row["file"]
        np.testing.assert_allclose(box(found), row["box"], atol=1e-3, err_msg=row["file"])
        whole = surfaces(samples / row["file"], steps="merged")[0].mesh
        assert len(whole.faces) == int(row["faces"]), row["file"]
        assert len(whole.vertices) == int(row["vertices_or_points"]) or "gltf" in row["file"], row["file"]


def test_buckets(samples):
    for row in recorded(samples, "aims_bck"):
        found = surfaces(samples / row["file"])
        size, steps = bck.parse((samples / row["file"]).read_bytes())
        assert f"voxel_size={size[0]:g},{size[1]:g},{size[2]:g}," in row["details"]
        assert f"empty_steps={len(steps) - len(found)} " in row["details"]
        assert row["dialect"].endswith(f"steps={len(steps)}")
        assert all(is_closed(surface.mesh) for surface in found)
        assert sum(volume(s.mesh) for s in found) == pytest.approx(
            int(row["vertices_or_points"]) * size.prod()
        )
        np.testing.assert_allclose(box(found), (row["box"] + [[-0.5], [0.5]]) * size)


def test_a_parcellation_with_a_scalar(samples):
    base = samples / "aims_tex" / "hiphop42-Left"
    found = surfaces(
        f"{base}.gii", label_files=[f"{base}_coarse_parcels.tex"], scalar_files=[f"{base}_lat.tex"]
    )
    assert [surface.id for surface in found] == list(range(1, 130, 2))
    assert sum(area(s.mesh) for s in found) == pytest.approx(area(surfaces(f"{base}.gii")[0].mesh))
    assert all(0.37 < surface.numbers["hiphop42_lat"] < 180 for surface in found)


def test_annotations_agree_with_nibabel(samples):
    path = samples / "freesurfer" / "lh.aparc.annot"
    labels, _, names = nibabel.freesurfer.read_annot(path)
    np.testing.assert_array_equal(
        freesurfer.read_annotation(path.read_bytes()).steps[0][:, 0], labels.clip(0)
    )
    found = surfaces(path.with_name("lh.white.gz"), label_files=[path], label_zero="drop")
    assert {s.id: s.label for s in found} == {n: names[n].decode() for n in np.unique(labels[labels > 0])}

    path = samples / "gifti" / "rh.aparc.annot.gii"
    values = gifti.read_values(path.read_bytes(), lambda name: None)
    np.testing.assert_array_equal(values.steps[0][:, 0], nibabel.load(path).agg_data())
    assert values.names[2647065] == "bankssts"


@pytest.mark.parametrize(
    ("name", "kind"), [("mni_not_a_surface/image.obj", "MNI image"), ("aims_mesh/Rbase.arg", "graph")]
)
def test_other_kinds_of_file_are_refused(samples, name, kind):
    with pytest.raises(InputError, match=kind):
        surfaces(samples / name)


def test_the_examples_of_the_specifications(samples, tmp_path):
    specs = {path.name[:4]: path.read_text() for path in (samples.parents[1] / "specs").iterdir()}
    meshes = re.findall(r"ascii\s+VOID\s+\d[\d\s(),.e-]*\)", specs["aims"] + specs["anat"])
    (texture,) = re.findall(r"ascii\s+POINT2DF[\d\s(),.e-]*\)", specs["aims"])
    assert len(meshes) == 4
    for text in meshes:
        assert topology(surfaces(saved(tmp_path, "a.mesh", text.encode()))[0].mesh) == (1, 0)
    scalars = [saved(tmp_path, "uv.tex", texture.encode())]
    assert len(surfaces(saved(tmp_path, "a.mesh", meshes[0].encode()), scalar_files=scalars)[0].numbers) == 4

    triangle = re.search(r"3 1\n[\d\s.]*-3", specs["loni"])[0]
    assert area(surfaces(saved(tmp_path, "a.tm", triangle.encode()))[0].mesh) == 0.5
    # The UCF example is printed with all but three points of each contour left out.
    contours = re.search(r"<width=>\s+512.*?<end>", specs["loni"], re.DOTALL)[0]
    contours = re.sub(r"\[.*\]", "", re.sub(r"(<point_num=>\s+)\d+", r"\g<1>3", contours))
    assert is_closed(surfaces(saved(tmp_path, "a.ucf", contours.encode()))[0].mesh)
