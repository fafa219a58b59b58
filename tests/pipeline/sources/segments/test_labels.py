import numpy as np
import pytest
from nibabel import freesurfer

from meshlod.errors import ConfigError, InputError
from meshlod.mesh import Mesh
from meshlod.sources import ReadOptions, discover
from meshlod.sources.segments.pairing import hemisphere, pair_labels
from meshlod.sources.surfacing.regions import split_by_label
from support import neuro_writers as write
from support.neuro_reading import saved, surfaces
from support.shapes import sphere, write_mesh
from support.surface_checks import area, topology, volume

BALL = sphere(2, 10.0)
HEIGHT = BALL.vertices[:, 2]
BANDS = np.digitize(HEIGHT, [-4, 4])


def ball(folder, name="ball.mesh"):
    writers = {
        "mesh": lambda *step: write.aims_mesh({0: step}),
        "gii": write.gifti_surface,
        "tm": write.loni_tm,
    }
    writer = writers.get(name.rpartition(".")[2], write.freesurfer_surface)
    return saved(folder, name, writer(BALL.vertices, BALL.faces))


def annot(folder, name, labels=BANDS):
    colours = np.array([[25, 5, 25, 0], [1, 2, 3, 0], [200, 0, 0, 0]])
    freesurfer.write_annot(folder / name, labels, colours, ["unknown", "belt", "crown"])
    return folder / name


@pytest.mark.parametrize("seed", range(4))
def test_the_parts_tile_the_surface_and_no_label_is_lost(seed):
    labels = np.random.default_rng(seed).integers(-1, 3 + 20 * seed, len(BALL.vertices))
    parts = split_by_label(BALL, labels)
    assert set(parts) == set(labels)
    whole = Mesh.concatenate(list(parts.values()))
    assert topology(whole) == (1, 0)
    assert (area(whole), volume(whole)) == pytest.approx((area(BALL), volume(BALL)))
    assert all(
        point in parts[label].vertices.tolist()
        for label, point in zip(labels, BALL.vertices.tolist(), strict=True)
    )


@pytest.mark.parametrize("type_name", ["S16", "U32", "FLOAT"])
@pytest.mark.parametrize("order", [None, "<", ">"])
def test_a_texture_gives_ids(tmp_path, order, type_name):
    labels = saved(tmp_path, "parts.tex", write.aims_tex({0: BANDS * 20 + 3}, type_name, order))
    found = surfaces(ball(tmp_path), label_files=[labels])
    assert [surface.id for surface in found] == [3, 23, 43]
    assert found[0].mesh.vertices[:, 2].max() < 0 < found[2].mesh.vertices[:, 2].min()


@pytest.mark.parametrize("name", ["a.gii", "a.tm", "lh.white", "a.ply", "a.obj", "a.off"])
def test_labels_split_a_surface_of_any_format(tmp_path, name):
    path = write_mesh(tmp_path / name, BALL) if name[-3:] in ("ply", "obj", "off") else ball(tmp_path, name)
    labels = saved(
        tmp_path, "p.label.gii", write.gifti(("label", BANDS + 1), names={1: "sole", 3: "<b>crown"})
    )
    found = surfaces(path, label_files=[labels])
    assert [(s.id, s.label) for s in found[::2]] == [(1, "sole"), (3, "<b>crown")]
    assert found[2].mesh.vertices[:, 2].min() > 2


def test_label_zero_is_kept_under_another_id_or_dropped(tmp_path):
    path, labels = (
        ball(tmp_path, "lh.white"),
        annot(tmp_path, "lh.aparc.annot", np.where(HEIGHT < -9, -1, BANDS)),
    )
    kept = surfaces(path, label_files=[labels])
    assert [surface.label for surface in kept] == ["unknown", "belt", "crown"]
    assert kept[0].id > 2**32
    assert sum(area(surface.mesh) for surface in kept) == pytest.approx(area(BALL))
    assert [surface.id for surface in surfaces(path, label_files=[labels], label_zero="drop")] == [1, 2]


def test_two_hemispheres_with_the_same_labels(tmp_path):
    paths = [ball(tmp_path, "rh.white"), ball(tmp_path, "lh.white")]
    labels = [annot(tmp_path, "lh.aparc.annot"), annot(tmp_path, "rh.aparc.annot")]

    def ids(files, **options):
        return {s.label: s.id for s in surfaces(*paths, label_files=files, label_zero="drop", **options)}

    assert (
        ids(labels) == ids(labels[::-1]) == {"lh belt": 1, "lh crown": 2, "rh belt": 1001, "rh crown": 1002}
    )
    assert sorted(ids(labels, label_offsets=(1000, 2000)).values()) == [1001, 1002, 2001, 2002]
    assert len({surface.id for surface in surfaces(tmp_path, label_files=labels)}) == 6


def test_surfaces_of_one_name_in_two_folders_share_no_id(tmp_path):
    paths = [ball(tmp_path / subject, "lh.white") for subject in "ab"]
    labels = [annot(tmp_path / subject, "lh.aparc.annot") for subject in "ab"]
    assert len({surface.id for surface in surfaces(*paths, label_files=labels)}) == 6


def test_hemispheres_with_distinct_labels_keep_them(tmp_path):
    paths = [ball(tmp_path, f"s_{side}white.mesh") for side in "LR"]
    labels = [saved(tmp_path, f"{n}.tex", write.aims_tex({0: 2 * BANDS + n})) for n in (1, 2)]
    assert [surface.id for surface in surfaces(*paths, label_files=labels)] == [1, 3, 5, 2, 4, 6]


@pytest.mark.parametrize(
    ("name", "side"),
    [
        ("x/lh.white", "lh"),
        ("x/sub-01_hemi-R_pial.surf.gii", "rh"),
        ("x/100307.L.aparc.32k_fs_LR.label.gii", "lh"),
        ("x/sujet01_Rhemi.mesh", "rh"),
        ("x/atlas42-Left_parcels.tex", "lh"),
        ("right/white.gii", "rh"),
        ("x/Region_Labels.tex", None),
    ],
)
def test_hemispheres_are_told_from_names(name, side):
    assert hemisphere(name) == side


def test_pairing_goes_by_words_and_folders_and_refuses_to_guess():
    assert pair_labels(["d/bob_gyri.tex"], ["d/ann.mesh", "d/bob.mesh"]) == [1]
    assert pair_labels(
        ["b/label/lh.x.annot", "a/label/lh.x.annot"], ["a/surf/lh.white", "b/surf/lh.white"]
    ) == [1, 0]
    with pytest.raises(ConfigError, match=r"any of lh\.white, lh\.pial"):
        pair_labels(["lh.aparc.annot"], ["lh.white", "lh.pial", "rh.white"])
    with pytest.raises(ConfigError, match="only one way"):
        pair_labels(["a.tex", "b.tex"], ["a.mesh"])


def test_scalars_are_area_weighted_means(tmp_path):
    points = np.array([[0, 0, 0], [3, 0, 0], [0, 2, 0], [9, 0, 0], [10, 0, 0], [9, 2, 0]], float)
    path = saved(tmp_path, "a.mesh", write.aims_mesh({0: (points, [[0, 1, 2], [3, 4, 5]])}))
    depth = saved(tmp_path, "depth.tex", write.aims_tex({0: [1, 1, 1, 5, 5, 5]}, "FLOAT"))
    uv = saved(tmp_path, "uv.tex", write.aims_tex({0: [[1, 2]] * 6, 4: [[3, np.nan]] * 6}, "POINT2DF", None))
    (surface,) = surfaces(path, scalar_files=[depth, uv])
    assert surface.numbers == pytest.approx({"depth": 2, "uv_0_u": 1, "uv_0_v": 2, "uv_4_u": 3})


def test_each_region_gets_its_own_mean(tmp_path):
    freesurfer.write_morph_data(tmp_path / "lh.thickness", BANDS + 1.5)
    scalars = [
        tmp_path / "lh.thickness",
        saved(tmp_path, "lh.sulc.shape.gii", write.gifti(("shape", -1.0 * BANDS))),
    ]
    found = surfaces(
        ball(tmp_path, "lh.white"), label_files=[annot(tmp_path, "lh.a.annot")], scalar_files=scalars
    )
    assert [s.numbers for s in found] == [pytest.approx({"thickness": n + 1.5, "sulc": -n}) for n in range(3)]


def test_texture_steps(tmp_path):
    labels = saved(tmp_path, "p.tex", write.aims_tex({0: BANDS + 1, 1: BANDS + 11}))
    first = surfaces(ball(tmp_path), label_files=[labels])
    assert first[0].id == 1
    assert "step 0 of the 2" in first[0].notes[0]
    assert surfaces(ball(tmp_path), label_files=[labels], label_step=1)[0].id == 11
    steps = {0: (BALL.vertices, BALL.faces), 1: (BALL.vertices + 50, BALL.faces)}
    two = saved(tmp_path, "two.mesh", write.aims_mesh(steps))
    assert [s.id for s in surfaces(two, label_files=[labels], steps="1")] == [11, 12, 13]
    assert [s.id for s in surfaces(two, label_files=[labels])] == [1, 2, 3, 11, 12, 13]
    low, high = surfaces(two, scalar_files=[labels])
    assert high.numbers["p"] == pytest.approx(low.numbers["p"] + 10)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (write.aims_tex({0: BANDS[1:]}), "it has 161 values, but the surface has 162 vertices"),
        (write.aims_tex({0: HEIGHT}, "FLOAT"), "labels must be whole numbers"),
        (write.aims_tex({0: BANDS})[:-1], "byte 28: truncated"),
        (b"1,2,3", "expected a .tex, GIFTI"),
    ],
)
def test_unfit_labels_fail_their_surface_by_name(tmp_path, data, message):
    with pytest.raises(InputError, match=rf"ball\.mesh.*p\.tex: {message}"):
        surfaces(ball(tmp_path), label_files=[saved(tmp_path, "p.tex", data)])


def test_the_stamp_follows_the_label_file(tmp_path):
    path, labels = ball(tmp_path), tmp_path / "p.tex"

    def stamp(**options):
        return discover([str(path)], ReadOptions(label_files=(str(labels),), **options)).sources[0].stamp

    with pytest.raises(ConfigError, match=r"p\.tex"):
        stamp()
    labels.write_bytes(write.aims_tex({0: BANDS}))
    before = stamp()
    assert before == stamp() != stamp(label_offsets=(5,))
    labels.write_bytes(write.aims_tex({0: BANDS}, "U32"))
    assert stamp() != before
