"""BrainVISA graphs."""

import csv
import re

import nibabel
import numpy as np
import pytest
from nibabel.gifti import GiftiImage

from meshlod.errors import ConfigError, InputError
from meshlod.sources import ReadOptions, discover
from support import neuro_writers as neuro
from support.further_writers import BOX, graph
from support.neuro_reading import saved, surfaces
from support.surface_checks import volume

# The instants are neither the nodes' ids nor the steps' places in their file.
STEPS = {instant: (BOX.vertices + 100 * instant, BOX.faces) for instant in (3, 1, 2)}
NODES = {
    1: {"name": "S.C. left", "label": "x", "Tmtktri_label": 2, "ss_label": 2, "bottom_label": 2},
    2: {"name": "S.C. left", "label": "x", "Tmtktri_label": 3, "ss_label": 3},
    3: {"name": "new+INSULA", "label": "x", "Tmtktri_label": 1, "ss_label": 1},
}
GLOBAL = {
    "voxel_size": "1 2 3",
    "filename_base": "*",
    "type.global.tri": "fold.global.tri",
    "type.global.bck": "fold.global.bck",
    "fold.global.tri": "fold all.mesh Tmtktri_label",
    "fold.global.bck": "fold ss ss_label bottom bottom_label",
    "fold.tri": "fold Tmtktri_filename",
}
HIERARCHY = b"""*BEGIN TREE hierarchy
*BEGIN TREE fold_name
name brain
color 0 0 255
*BEGIN TREE fold_name
name S.C. left
color 255 16 0
*END
*BEGIN TREE fold_name
name INSULA
*END
*END
*END
"""


def make(folder, attributes=GLOBAL, nodes=NODES, files=None, data="g.data", **more):
    for name, content in ({"all.mesh": neuro.aims_mesh(STEPS)} if files is None else files).items():
        saved(folder, f"{data}/{name}", content)
    return saved(folder, "g.arg", graph(attributes, nodes, **more))


def spans(found):
    return {s.label: (s.mesh.vertices[:, 0].min(), s.mesh.vertices[:, 0].max()) for s in found}


BY_NAME = {"S.C. left": (210, 314), "new+INSULA": (110, 114)}


def test_nodes_are_merged_by_name_or_kept_apart(tmp_path):
    found = surfaces(make(tmp_path))
    assert spans(found) == BY_NAME
    assert [(s.numbers["nodes"], s.unit, s.axes) for s in found] == [(2, "mm", "LPI"), (1, "mm", "LPI")]
    assert spans(surfaces(tmp_path / "g.arg", graph_split="nodes")) == {
        "S.C. left (1)": (210, 214),
        "S.C. left (2)": (310, 314),
        "new+INSULA (3)": (110, 114),
    }


def test_the_names_are_those_asked_for_else_declared_else_varying(tmp_path):
    path = make(tmp_path, GLOBAL | {"label_property": "label"})
    assert spans(surfaces(path)) == {"x": (110, 314)}
    assert spans(surfaces(path, graph_names="name")) == BY_NAME
    automatic = {id: node | {"name": "unknown", "label": node["name"]} for id, node in NODES.items()}
    assert spans(surfaces(make(tmp_path, nodes=automatic))) == BY_NAME


def test_gifti_steps_go_by_their_timestep(tmp_path):
    arrays = [
        array for points, faces in STEPS.values() for array in (("pointset", points), ("triangle", faces))
    ]
    image = GiftiImage.from_bytes(neuro.gifti(*arrays))
    for array, instant in zip(image.darrays, np.repeat(list(STEPS), 2), strict=True):
        array.meta["Timestep"] = str(instant)
    attributes = GLOBAL | {"fold.global.tri": "fold all.gii Tmtktri_label"}
    assert spans(surfaces(make(tmp_path, attributes, files={"all.gii": image.to_bytes()}))) == BY_NAME


def voxel_file(steps, order="<"):
    return neuro.aims_bucket({n: (voxels, None) for n, voxels in steps.items()}, order=order, size=(1, 2, 3))


def test_without_meshes_a_fold_is_the_union_of_its_buckets(tmp_path):
    files = {
        "ss.bck": voxel_file({1: [[9, 0, 0]], 2: [[1, 0, 0], [2, 0, 0]], 3: [[3, 0, 0]]}),
        "bottom.bck": voxel_file({2: [[0, 0, 0], [1, 0, 0]]}),
    }
    found = surfaces(make(tmp_path, files=files))
    assert spans(found) == {"S.C. left": (-0.5, 3.5), "new+INSULA": (8.5, 9.5)}
    assert (volume(found[0].mesh), len(found[0].mesh.faces)) == (pytest.approx(24), 36)
    assert "1 of the graph's files are missing: all.mesh" in found[0].notes


def test_the_oldest_graphs_have_a_file_for_each_node(tmp_path):
    old = b"-om " + voxel_file({0: [[4, 0, 0]]}, None).replace(b"-dx", b"-sx").replace(b"-dy", b"-sy")
    files = {"ss/1.bck": old.replace(b"-dz", b"-sz"), "2.mesh": neuro.aims_mesh({0: STEPS[1]})}
    nodes = {1: {"name": "a", "ss_filename": "ss/1.bck"}, 2: {"name": "b", "Tmtktri_filename": "2.mesh"}}
    path = make(tmp_path, {"filename_base": "old"}, nodes, files, data="old")
    path.write_bytes(path.read_bytes().replace(b"GRAPH CorticalFoldArg", b"BINARYGRAPH 1.0 graphe_sillon"))
    assert spans(surfaces(path)) == {"a": (3.5, 4.5), "b": (110, 114)}


@pytest.mark.parametrize("base", ["renamed.data", "/elsewhere/g.data", "../g.data"])
def test_a_folder_that_is_gone_or_outside_gives_way_to_the_one_beside_the_graph(tmp_path, base):
    saved(tmp_path, "g.data/all.mesh", b"not this one")
    assert spans(surfaces(make(tmp_path / "in", GLOBAL | {"filename_base": base}))) == BY_NAME


VALUES = np.array([0, 0, -1, 5], "<i2").reshape(4, 1, 1)


@pytest.mark.parametrize(
    "files",
    [
        {"v.nii": nibabel.Nifti1Image(VALUES[::-1], np.eye(4)).to_bytes()},
        {"v.dim": b"4 1 1 1\n-type S16\n-bo DCBA\n-om binar\n", "v.ima": VALUES.tobytes()},
        {"v.dim": b"4 1 1\n-type S32\n-bo ABCD\n", "v.ima": VALUES.astype(">i4").tobytes()},
        {"v.dim": b"4 1 1 1\n-type S16\n-om ascii\n", "v.ima": b"0 0 -1 5\n"},
    ],
    ids=["nifti", "gis", "big-endian gis", "text gis"],
)
def test_regions_in_a_volume_start_at_the_bounding_box(tmp_path, files):
    attributes = {
        "voxel_size": "2 1 1",
        "boundingbox_min": "10 0 0",
        "type.global.vol": "roi.global.vol",
        "roi.global.vol": "roi v roi_label",
    }
    nodes = {1: {"name": "a", "roi_label": 0}, 2: {"roi_label": 5}}
    found = surfaces(make(tmp_path, attributes, nodes, files, node_type="roi"))
    assert spans(found) == {"a": (19, 23), "roi 2": (25, 27)}


def test_talairach_shifts_then_turns_then_scales_unless_the_minf_says_otherwise(tmp_path):
    talairach = {"translation": "-100 -100 -100", "rotation": "0 1 0 -1 0 0 0 0 1", "scale": "2 3 4"}
    path = make(tmp_path, GLOBAL | {f"Talairach_{key}": value for key, value in talairach.items()})
    expected = BOX.vertices[:, [1, 0, 2]] * [2, -3, 4]
    assert surfaces(path, referential="Talairach")[1].mesh.vertices.tolist() == expected.tolist()
    in_ras = surfaces(path, referential="Talairach", space="ras")[1]
    assert (in_ras.mesh.vertices.tolist(), in_ras.space) == ((-expected).tolist(), "RAS")
    minf = neuro.minf(
        referentials=["Talairach-AC/PC-Anatomist"], transformations=[np.eye(4).ravel().tolist()]
    )
    saved(tmp_path, "g.arg.minf", minf)
    assert spans(surfaces(path, referential="Talairach")) == BY_NAME


def test_a_hierarchy_gives_colours_and_tags(tmp_path):
    hierarchy = str(saved(tmp_path, "h.hie", HIERARCHY))
    found = surfaces(make(tmp_path), hierarchy=hierarchy)
    assert [(s.strings["color"], s.tags) for s in found] == [("#ff1000", ("brain",)), ("#0000ff", ("brain",))]
    saved(tmp_path, "h.hie", HIERARCHY.replace(b"INSULA", b"other"))
    assert "no colour: new+INSULA" in " ".join(surfaces(tmp_path / "g.arg", hierarchy=hierarchy)[1].notes)
    saved(tmp_path, "h.hie", b"nonsense")
    with pytest.raises(ConfigError, match=r"h\.hie: line 1"):
        surfaces(tmp_path / "g.arg", hierarchy=hierarchy)


@pytest.mark.parametrize("changed", ["g.data/all.mesh", "h.hie"])
def test_the_stamp_covers_the_data_and_the_hierarchy(tmp_path, changed):
    path, options = make(tmp_path), ReadOptions(hierarchy=str(saved(tmp_path, "h.hie", HIERARCHY)))
    before = discover([path], options).sources[0].stamp
    saved(tmp_path, changed, (tmp_path / changed).read_bytes() + b"\n")
    assert discover([path], options).sources[0].stamp != before


def test_a_graph_is_read_only_when_named(tmp_path):
    make(tmp_path)
    found = discover([tmp_path], ReadOptions())
    assert [source.name for source in found.sources] == ["g.data/all.mesh"]
    assert "only when it is named" in found.skipped[0][1]
    assert spans(surfaces(f"{tmp_path}/*.arg")) == BY_NAME


def test_a_graph_in_a_bucket(tmp_path, bucket):
    from meshlod.storage import open_store

    store = open_store(bucket.url)
    store.write("g.arg", graph(GLOBAL, NODES))
    store.write("g.data/all.mesh", neuro.aims_mesh(STEPS))
    assert spans(surfaces(f"{bucket.url}/g.arg")) == BY_NAME


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"*END\n*END\n", b"*END\n", "truncated"),
        (b"fold 2", b"fold 1", "line 18: expected an edge, or a node with a new id"),
        (b"Tmtktri_label   2", b"Tmtktri_label   two", "node 1: expected an integer for Tmtktri_label"),
        (b"all.mesh", b"gone.mesh", r"missing: gone\.mesh.*g\.data"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    path = make(tmp_path)
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        surfaces(path)


def assert_figures(found, text):
    """`text` is like `55v/106f min=1,2,3 max=4,5,6`, where the counts may be absent."""
    counts, low, high = re.match(r"(?:(\S+) )?min=(\S+) max=([^\s;]+)", text).groups()
    points = np.concatenate([surface.mesh.vertices for surface in found])
    assert counts in (None, f"{len(points)}v/{sum(len(surface.mesh.faces) for surface in found)}f")
    expected = np.array([low.split(","), high.split(",")], float)
    np.testing.assert_allclose([points.min(axis=0), points.max(axis=0)], expected, atol=1e-3)


@pytest.mark.parametrize(("name", "names"), [("Rbase", 113), ("L100307_default_session_auto", 59)])
def test_real_graphs(samples, name, names):
    with open(samples / "SOURCES.tsv") as table:
        row = next(r for r in csv.DictReader(table, delimiter="\t") if r["file"] == f"aims_arg/{name}.arg")
    path, details = samples / row["file"], row["details"]
    found = surfaces(path, hierarchy=str(samples / "aims_hie/sulcal_root_colors.hie"))
    assert len(found) == names
    assert sum("color" in surface.strings for surface in found) >= names - 3
    assert_figures(
        found, f"{row['vertices_or_points']}v/{row['faces']}f min={row['bbox_min']} max={row['bbox_max']}"
    )
    sulci = re.findall(r'"(\S+?)" nodes=(\d+) ([^;]+)', details)
    assert len(sulci) == 2
    for label, nodes, figures in sulci:
        (sulcus,) = (surface for surface in found if surface.label == label)
        assert sulcus.numbers["nodes"] == int(nodes)
        assert_figures([sulcus], figures)
    assert_figures(surfaces(path, graph_split="nodes")[:1], re.search(r"step \d+: (.*)", details)[1])
    assert_figures(surfaces(path, referential="Talairach"), details.partition("all in Talairach ")[2])
