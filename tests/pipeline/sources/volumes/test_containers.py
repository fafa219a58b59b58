"""What Zarr, N5 and precomputed volumes, and the groups around them, say about place, unit and names."""

import json
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import zarr

from support.chunked_volumes import LAYOUTS, as_n5, as_precomputed, as_zarr
from support.volumes import assert_holds, assert_placed, assert_refused, noted, opened, patches
from support.web import static_server

SIZED = {"unit": "nm", "voxel_size": (8, 8, 40)}
BARE = [{"name": name, "type": "space"} for name in "zyx"]
AXES = [axis | {"unit": "micrometer"} for axis in BARE]
SCALE = {"type": "scale", "scale": [5, 3, 2]}
SHIFT = {"type": "translation", "translation": [30, 20, 10]}
TURN = [[1, 0, 0], [0, 0, 1], [0, -1, 0]]


def image(path, transform=SCALE, **pyramid):
    datasets = [{"path": "0", "coordinateTransformations": [transform]}]
    ome = {"multiscales": [{"datasets": datasets, **pyramid}]}
    zarr.create_group(path, attributes={"ome": ome}, overwrite=True)
    zarr.create_array(f"{path}/0", data=patches().T)
    return path


def systems(*names, axes=AXES):
    return [{"name": name, "axes": axes} for name in names]


def edit(path, **members):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | members))


def centre_of(volume, index=(1, 1, 1)):
    return (volume.affine @ (*np.add(index, 0.5), 1)).round(6).tolist()


@pytest.mark.parametrize(
    ("transform", "centre"),
    [
        (SHIFT, [12, 23, 35]),
        ({"type": "rotation", "rotation": TURN}, [-3, 2, 5]),
        ({"type": "affine", "affine": [[*row, 1] for row in TURN]}, [-2, 3, 6]),
        ({"type": "mapAxis", "mapAxis": [1, 2, 0]}, [5, 2, 3]),
        ({"type": "sequence", "transformations": [SHIFT, SCALE]}, [24, 69, 175]),
        ({"type": "bijection", "forward": SHIFT, "inverse": {}}, [12, 23, 35]),
        (
            {
                "type": "byDimension",
                "transformations": [
                    {
                        "transformation": {"type": "scale", "scale": [2]},
                        "input_axes": [0],
                        "output_axes": [0],
                    },
                    {"transformation": {"type": "identity"}, "input_axes": [1, 2], "output_axes": [2, 1]},
                ],
            },
            [3, 2, 10],
        ),
    ],
)
def test_further_coordinate_systems_are_named_and_applied_on_request(transform, centre):
    further = [transform | {"input": {"name": "own"}, "output": {"name": "atlas"}}]
    image("v", coordinateSystems=systems("own", "atlas"), coordinateTransformations=further)
    assert centre_of(volume := opened("v")) == [2, 3, 5] and volume.placed_anew is None
    assert noted(volume, "into atlas are not applied (see --referential)")
    assert centre_of(opened("v", referential="atlas")) == centre
    assert_refused("v", "it has own, atlas", referential="other")


def test_a_system_of_indices_leads_on_to_one_with_units():
    indices = systems("array", axes=[{"name": f"dim_{at}", "type": "array"} for at in range(3)])
    further = [SCALE | {"input": "array", "output": "lab"}]
    own = {"type": "identity", "output": "array"}
    image("v", own, coordinateSystems=systems("lab") + indices, coordinateTransformations=further)
    assert_placed(opened("v"), (2, 3, 5), (0, 0, 0), "um")


@pytest.mark.parametrize(("ends", "sign"), [(("input", "output"), -1), (("output", "input"), 1)])
def test_a_transform_between_an_image_and_its_labels(ends, sign):
    link = SHIFT | dict(zip(ends, ({"name": "own"}, {"name": "own", "path": "labels/a"}), strict=True))
    image("v", coordinateSystems=systems("own"), coordinateTransformations=[link])
    volume = opened(image("v/labels/a", coordinateSystems=systems("own")))
    assert_placed(volume, (2, 3, 5), np.multiply(sign, (10, 20, 30)), "um")
    assert volume.placed_anew and noted(volume, "placed in its image's")


def test_a_transform_that_cannot_be_applied_is_named():
    link = {"type": "displacements", "input": "own", "output": "labels/a"}
    image("v", coordinateSystems=systems("own"), coordinateTransformations=[link])
    assert noted(opened(image("v/labels/a", coordinateSystems=systems("own"))), "'displacements'")


def test_spatialdatas_transforms_are_alternatives():
    def leading(transform, name):
        return transform | {"input": {"name": "zyx", "axes": BARE}, "output": {"name": name, "axes": BARE}}

    both = {"type": "sequence", "transformations": [leading(SCALE, "any"), leading(SHIFT, "any")]}
    offered = [leading(both, "aligned"), leading(SCALE, "global")]
    volume = opened(image("v", {"type": "identity"}, axes=BARE, coordinateTransformations=offered))
    assert_placed(volume, (2, 3, 5), (0, 0, 0), "nm")
    assert noted(volume, "'global'") and noted(volume, "aligned") and volume.placed_anew
    assert_placed(opened("v", referential="aligned"), (2, 3, 5), (10, 20, 30), "nm")
    image("v", {"type": "identity"}, axes=BARE, coordinateTransformations=offered[1:])
    assert opened("v").placed_anew is None


def test_labels_take_from_their_image_what_they_leave_out():
    image("v", {"type": "sequence", "transformations": [SCALE, SHIFT]}, axes=AXES)
    assert_placed(volume := opened(image("v/labels/a", axes=BARE)), (2, 3, 5), (0, 0, 0), "um")
    assert "unit" in volume.placed_anew and opened("v/labels/a", "um").placed_anew is None
    image("v/labels/a", {"type": "scale", "scale": [1, 1, 1]}, axes=BARE)
    assert_placed(opened("v/labels/a"), (2, 3, 5), (10, 20, 30), "um")
    assert_placed(opened("v/labels/a", **SIZED), (8, 8, 40), (0, 0, 0), "nm")


@pytest.mark.parametrize(
    "words", [("anterior-to-posterior", "superior-to-inferior"), ("rostral-to-caudal", "dorsal-to-ventral")]
)
def test_anatomical_orientation(words):
    values = zip(AXES, (*words, "left-to-right"), strict=True)
    image("v", axes=[axis | {"orientation": {"type": "anatomical", "value": word}} for axis, word in values])
    stored, turned = opened("v"), opened("v", space="ras")
    assert (centre_of(stored), stored.axes, stored.placed_anew) == ([2, 3, 5], "RIP", None)
    assert (centre_of(turned), turned.axes) == ([2, -5, -3], "RAS") and turned.placed_anew


def test_nifti_zarr():
    header = nibabel.Nifti1Image(
        patches(), np.array([[-2, 0, 0, 90], [0, 3, 0, 7], [0, 0, 5, 0], [0, 0, 0, 1]])
    ).header
    zarr.create_array(f"{image('v', axes=AXES)}/nifti", data=np.frombuffer(header.binaryblock, "u1"))
    assert noted(opened("v"), "--space ras")
    assert_placed(opened("v", space="ras"), (-2, 3, 5), (90, 7, 0), "um")


def test_dimension_units():
    Path(as_zarr(patches()), ".zattrs").write_text('{"dimension_units": ["5 um", [3000, "nm"], "um"]}')
    assert_placed(opened("v"), (1, 3, 5), (0.5, 1.5, 2.5), "um")


def test_nested_chunks_that_the_metadata_does_not_declare(tmp_path):
    edit(Path(as_zarr(patches(), separator="/"), ".zarray"), dimension_separator=None)
    with static_server(tmp_path) as url:
        for location in ("v", f"{url}/v"):
            assert_holds(opened(location, **SIZED), patches())


def test_n5_from_zarr_python_and_from_cosem():
    transform = {"axes": list("zyx"), "scale": [5, 3, 2], "translate": [300, 200, 100], "units": ["nm"] * 3}
    as_n5(patches(), compression={"type": "zstd", "level": 3}, transform=transform)
    edit("v/attributes.json", compression={"type": "zstd", "id": "zstd", "level": 3, "checksum": False})
    assert_holds(volume := opened("v"), patches())
    assert noted(volume, "--offset 100,200,300")


def test_bigdataviewers_xml():
    shutil.move(as_n5(patches(), downsamplingFactors=[2, 2, 1]), "a.n5/setup1/timepoint0/s0")
    setup = "<ViewSetup><id>1</id><voxelSize><unit>µm</unit><size>2 3 5</size></voxelSize></ViewSetup>"
    moved = "<ViewTransform><affine>2 0 0 7 0 3 0 0 0 0 5 0</affine></ViewTransform>"
    view = f'<ViewRegistration timepoint="0" setup="1">{moved}</ViewRegistration>'
    Path("a.xml").write_bytes(f"<SpimData>{setup}{view}</SpimData>".encode())
    assert_placed(volume := opened("a.n5"), (4, 6, 5), (2, 3, 2.5), "um")
    assert noted(volume, "--affine=1,0,0,7,0,1,0,0,0,0,1,0")


@pytest.mark.parametrize("layout", ["zarr", "nested zarr", "sharded zarr", "n5", "precomputed"])
def test_a_server_that_denies_what_is_absent(layout, tmp_path):
    shutil.move(LAYOUTS[layout](patches()), name := "all.n5/v/s0" if layout == "n5" else "all/v")
    with static_server(tmp_path, missing=403) as url:
        assert_holds(opened(f"{url}/{name.removesuffix('/s0')}", **SIZED), patches())


def test_finding_the_array_in_a_bucket_lists_no_chunks(s3):
    for path in Path(as_zarr(patches())).iterdir():
        s3.put(f"a.zarr/deep/v/{path.name}", path.read_bytes())
    s3.put("a.zarr/.zgroup", b'{"zarr_format": 2}')
    queries = []
    s3.rule = lambda environ: queries.append(environ["QUERY_STRING"])
    assert noted(opened(f"{s3.url}/a.zarr", **SIZED), "deep/v is meshed")
    listings = [query for query in queries if "prefix=" in query]
    assert listings and all("delimiter" in query for query in listings)


def test_a_precomputed_volumes_own_names():
    def names(folder, label, **more):
        inline = {"ids": ["7"], "properties": [{"id": "label", "type": "label", "values": [label]}]}
        Path("v", folder).mkdir(parents=True)
        members = {"@type": "neuroglancer_segment_properties", "inline": inline, **more}
        Path("v", folder, "info").write_text(json.dumps(members))
        edit("v/info", segment_properties=folder)
        return [entry.label for entry in opened("v").properties.values()]

    edit(f"{as_precomputed(patches())}/info", segment_properties="names", mesh="lod")
    assert "names are left out" in opened("v").warnings[0]
    assert names("names", "own") == ["own"]
    assert names("lod/volume_properties", "merged", merged_from="../names") == ["own"]
    assert names("lod/segment_properties", "ours") == []
