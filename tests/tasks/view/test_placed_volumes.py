"""Volumes of every kind are drawn where their meshes lie."""

import json
from contextlib import nullcontext

import numpy as np
import pytest
import tensorstore
from click.testing import CliRunner
from nibabel import Nifti1Image, affines

from meshlod_tasks.cli import main
from support.browser import file_server, state_in, viewing
from support.scenes import scene_of, state_of
from support.segmentations import (
    BOXES,
    COLOURS,
    OFFSET,
    VOXEL_SIZE,
    change_info,
    three_boxes,
    write_box_meshes,
    write_segmentation,
)
from support.web import static_server

CORNER = np.multiply(OFFSET, VOXEL_SIZE)
PIXEL = 1.5  # nm
TOLERANCE = 2.5  # nm. A mesh's outermost pixel is dark, and half a voxel is at least 4 nm.
WINDOW = (700, 400)


def write_array(path, driver, voxels, **metadata):
    spec = {"driver": driver, "kvstore": f"file://{path}/", "metadata": metadata}
    tensorstore.open(spec, create=True, dtype=voxels.dtype, shape=voxels.shape).result()[...] = voxels


def multiscale(kinds):
    """In micrometres, with the last three axes z, y and x."""
    axes = [{"name": kind[0], "type": kind} for kind in kinds]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    size, centre = np.divide(VOXEL_SIZE, 1000)[::-1], (CORNER + np.divide(VOXEL_SIZE, 2))[::-1] / 1000
    changes = [
        {"type": "scale", "scale": [1] * len(kinds) + size.tolist()},
        {"type": "translation", "translation": [0] * len(kinds) + centre.tolist()},
    ]
    return {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": changes}]}


def ome_zarr2(folder, compressor="blosc"):
    """Its second time point is empty."""
    voxels = np.stack([three_boxes().T, 0 * three_boxes().T])[:, None]
    write_array(folder / "0", "zarr", voxels, chunks=[1, 1, 16, 16, 16], compressor={"id": compressor})
    (folder / ".zgroup").write_text('{"zarr_format": 2}')
    attributes = {"multiscales": [multiscale(["time", "channel"]) | {"version": "0.4"}]}
    (folder / ".zattrs").write_text(json.dumps(attributes))
    return folder


def ome_zarr3(folder):
    """Sharded, and within the labels of an image."""
    codecs = [{"name": "sharding_indexed", "configuration": {"chunk_shape": [8, 8, 8]}}]
    grid = {"name": "regular", "configuration": {"chunk_shape": [16, 16, 16]}}
    write_array(folder / "labels/cells/0", "zarr3", three_boxes().T, codecs=codecs, chunk_grid=grid)
    groups = {"": {}, "labels": {"labels": ["cells"]}, "labels/cells": {"multiscales": [multiscale([])]}}
    for path, members in groups.items():
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"ome": {"version": "0.5"} | members}}
        (folder / path / "zarr.json").write_text(json.dumps(group))
    return folder


def n5(folder):
    """Its offset is ignored by `build` and by the viewer, so it begins at the origin."""
    place = {"resolution": VOXEL_SIZE, "units": ["nm"] * 3, "offset": CORNER.tolist()}
    write_array(
        folder / "cells", "n5", three_boxes(), blockSize=[16] * 3, compression={"type": "gzip"}, **place
    )
    (folder / "attributes.json").write_text('{"n5": "2.0.0"}')
    return folder / "cells"


def precomputed(folder):
    """As CloudVolume stores it."""
    return write_segmentation(folder, three_boxes(), ".gz")


def nifti(folder):
    """Its axes run up, to the left and to the front, so that the viewer has to turn and mirror it."""
    size, centre = np.divide(VOXEL_SIZE, 1000), (CORNER + np.divide(VOXEL_SIZE, 2)) / 1000
    image = Nifti1Image(three_boxes().astype(np.uint8), affines.from_matvec(np.diag(size), centre))
    image = image.as_reoriented([[1, -1], [2, 1], [0, 1]])
    image.header.set_xyzt_units("micron")
    image.to_filename(path := folder.with_suffix(".nii.gz"))
    return path


def meshlod(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def site(tmp_path, volume, *options):
    meshes = tmp_path / "meshes"
    if not meshes.exists():
        write_box_meshes(meshes)
    return meshlod("site", meshes, "-o", tmp_path / "site", "--volume", volume, *options)


def assert_drawn_on_the_boxes(tab, panel, offset=OFFSET):
    """Looks along z and along y, with `panel` being the slice or the meshes."""
    wanted = np.add(list(BOXES.values()), offset) * VOXEL_SIZE
    position = np.add(offset, (16, 12, 8))  # The slices cut all three boxes in z, and two of them in y.
    layout = {"type": "3d", "orthographicProjection": True} if panel == "meshes" else "xy"
    for axes, turn, labels in (([0, 1], [0, 0, 0, 1], 3), ([0, 2], [0.5**0.5, 0, 0, 0.5**0.5], 2)):
        tab.change(
            layout=layout,
            position=position.tolist(),
            crossSectionOrientation=turn,
            projectionOrientation=turn,
            crossSectionScale=PIXEL / min(VOXEL_SIZE),
            projectionScale=tab.panel_height() * PIXEL / min(VOXEL_SIZE),
        )
        masks = tab.coloured(COLOURS.values())[:labels]
        covered = [np.argwhere(mask.T) - np.divide(mask.T.shape, 2) for mask in masks]
        drawn = np.array([[each.min(axis=0), each.max(axis=0) + 1] for each in covered]) * PIXEL
        assert drawn + (position * VOXEL_SIZE)[axes] == pytest.approx(wanted[:labels, :, axes], abs=TOLERANCE)


@pytest.mark.parametrize("write", [precomputed, ome_zarr2, nifti])
def test_meshes_built_from_a_volume_lie_on_its_slices(tmp_path, open_tab, write):
    volume, meshes, table = write(tmp_path / "volume"), tmp_path / "meshes", tmp_path / "table.csv"
    table.write_text("id,color\n" + "".join(f"{label},{colour}\n" for label, colour in COLOURS.items()))
    exact = ["--no-smooth", "--max-error", "0.05voxel", "--levels", "1", "--workers", "1"]
    built = meshlod("build", volume, "-o", meshes, "--table", table, *exact)
    assert built.exit_code == 0, built.output
    tab = open_tab(viewing(meshes, "--volume", volume), size=WINDOW)
    assert_drawn_on_the_boxes(tab, "slice")
    assert_drawn_on_the_boxes(tab, "meshes")


def test_a_site_holds_the_slices_and_no_other_file_of_the_volume(tmp_path, open_tab):
    volume = n5(tmp_path / "volume")
    (volume / "notes.txt").write_text("private")
    assert site(tmp_path, volume).exit_code == 0
    assert not list((tmp_path / "site").rglob("notes.txt"))
    with file_server(tmp_path / "site") as address:
        assert_drawn_on_the_boxes(open_tab(nullcontext(address), size=WINDOW), "slice", (0, 0, 0))


def test_a_link_shows_the_slices_that_a_site_has_copied(tmp_path, open_tab):
    assert site(tmp_path, ome_zarr3(tmp_path / "volume")).stderr == ""
    with file_server(tmp_path / "site") as address:
        places = ["--url", f"{address}/data", "--volume", f"{address}/volume"]
        link = meshlod("link", tmp_path / "meshes", *places, "--viewer", f"{address}/v/viewer.html")
        assert_drawn_on_the_boxes(open_tab(nullcontext(link.stdout.strip()), size=WINDOW), "slice")


def test_what_the_viewer_cannot_decode_is_converted_for_a_site_and_left_out_of_a_link(tmp_path):
    volume = ome_zarr2(tmp_path / "volume", "bz2")
    assert site(tmp_path, volume).exit_code == 0
    copy = tensorstore.open({"driver": "zarr3", "kvstore": f"file://{tmp_path}/site/volume/"}).result()
    assert np.array_equal(copy.read().result(), three_boxes())
    assert site(tmp_path, volume, "--frame", 1).exit_code == 0
    assert not tensorstore.open(copy.spec()).result().read().result().any()
    with static_server(volume) as address:
        result = meshlod("link", tmp_path / "meshes", "--url", address, "--volume", address)
    assert "no slices: the viewer cannot decode the bz2 encoding" in result.stderr
    assert state_in(result.stdout)["layout"] == "3d"


def test_a_plain_array_needs_its_voxel_size_and_an_image_gets_a_layer_of_its_own(tmp_path):
    noise = np.random.default_rng(0).integers(100, 900, (20, 20, 20), np.uint16)
    write_array(tmp_path / "em", "zarr", noise)
    refused = site(tmp_path, tmp_path / "em")
    assert refused.exit_code == 2 and "--voxel-size" in refused.stderr
    slices = (
        scene_of(tmp_path / "meshes", [], volume=tmp_path / "em", voxel_size=(4, 5, 6), unit="um")
        .volumes[0]
        .slices
    )
    assert slices.is_image and slices.bounds.tolist() == [[0, 0, 0], [80_000, 100_000, 120_000]]
    assert slices.contrast == pytest.approx((100, 900), abs=5)


def test_a_site_changes_to_a_volume_whose_files_stand_where_the_last_had_folders(tmp_path):
    four, three = tmp_path / "four", tmp_path / "three"
    labels = three_boxes()[None]
    write_array(four, "zarr3", labels, dimension_names=list("txyz"))
    write_array(three, "zarr3", labels[0], dimension_names=list("xyz"))
    for volume, chunk in ((four, "c/0/0/0/0"), (three, "c/0/0/0"), (four, "c/0/0/0/0")):
        assert site(tmp_path, volume, "--voxel-size", 8, "--unit", "nm").exit_code == 0
        assert (tmp_path / "site/volume" / chunk).read_bytes() == (volume / chunk).read_bytes()
    (mine := tmp_path / "site/volume/c/0/0/0/mine").write_text("mine")
    assert str(mine) in site(tmp_path, three, "--voxel-size", 8, "--unit", "nm").stderr
    assert mine.exists()


def test_a_left_handed_volume_is_reversed_with_its_meshes(tmp_path):
    meshes = change_info(write_box_meshes(tmp_path / "meshes"), anatomical_axes="LPI")
    volume = ome_zarr3(tmp_path / "volume")
    stored = scene_of(meshes, volume=volume).volumes[0].slices.transform
    of_meshes, of_volume = (
        each["transform"] for each in state_of(meshes, volume=volume)["layers"][0]["source"]
    )
    assert np.diag(of_meshes["matrix"]).tolist() == [-1, 1, 1]
    assert list(of_volume["outputDimensions"]) == list("zyx")
    assert np.array_equal(of_volume["matrix"], np.multiply(stored["matrix"], [[1], [1], [-1]]))
