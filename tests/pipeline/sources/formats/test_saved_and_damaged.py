"""Every format as editors save it, and as accidents damage it.

MESHLOD_FUZZ_RUNS sets how many damaged copies of each file are tried.
"""

import gzip
import os
import random
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from nibabel import freesurfer

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from support import further_writers as further
from support import neuro_writers as write
from support.neuro_reading import saved, surfaces
from support.shapes import sphere

BALL = sphere(0, 10.0)
POINTS, FACES = BALL.vertices.round(3), BALL.faces
LABELS = np.arange(12) % 3
SQUARE = np.array([[0, 0, 0], [2, 0, 0], [2, 3, 0], [0, 3, 0]], float)
UP = np.array([0, 0, 1.5])
SURFACE = {"x.tm": write.loni_tm(POINTS, FACES)}


def by_nibabel(writer, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        writer(Path(folder, "file"), *arguments)
        return Path(folder, "file").read_bytes()


def files_in(order):
    """By case: the files, the source first, and the options."""
    header, curves = write.aims_bundles({"a": [POINTS[:4]], "b": [POINTS[4:7], POINTS[7:]]}, order)
    voxels = {0: (FACES[:5], LABELS[:5]), 1: (FACES[5:8], LABELS[:3])}
    lines = write.mni_object(POINTS, [[0, 1, 2], [3, 4]], order, lines=True)
    return {
        "mesh": ({"x.mesh": write.aims_mesh({0: (POINTS, FACES), 1: (POINTS, FACES[:3])}, order)}, {}),
        "quads": ({"x.mesh": write.aims_mesh({0: (SQUARE, [[0, 1, 2, 3]])}, order)}, {}),
        "segments": ({"x.mesh": write.aims_mesh({0: (POINTS, FACES[:9, :2])}, order)}, {}),
        "bucket": ({"x.bck": write.aims_bucket(voxels, "S16", order)}, {}),
        "float bucket": ({"x.bck": write.aims_bucket(voxels, "FLOAT", order)}, {}),
        "bundles": ({"x.bundles": header, "x.bundlesdata": curves}, {}),
        "mni": ({"x.obj": write.mni_object(POINTS, FACES, order) + lines}, {}),
        "labels": (SURFACE | {"x.tex": write.aims_tex({0: LABELS}, "S16", order)}, {"label_files": "x.tex"}),
        "scalars": (
            SURFACE | {"x.tex": write.aims_tex({0: POINTS[:, :2]}, "POINT2DF", order)},
            {"scalar_files": "x.tex"},
        ),
    }


MINF = write.minf(referentials=["MNI"], transformations=[np.diag([2.5, 1, 1, 1]).ravel().tolist()])
STACK = [[SQUARE * 3 - 1, SQUARE], [SQUARE + UP, SQUARE + UP + [3, 0, 0]], [SQUARE + 2 * UP]]
LABEL_GIFTI = write.gifti(("label", LABELS), names={1: "région"})
MESH = Mesh(POINTS, FACES)
PATCHES = [("a", "b", FACES[:5]), ("b", "Exterior", FACES[5:])]
GRAPH = further.graph(
    {"voxel_size": "1.0 1.0 2.0", "fold.global.tri": "fold x.mesh step", "fold.global.bck": "fold x.bck step"}
    | {
        "Talairach_rotation": "1 0 0 0 1 0 0 0 1",
        "Talairach_scale": "1 1 1",
        "Talairach_translation": "1 2 3",
    },
    {1: {"name": "a", "step": 0}, 2: {"name": "b", "step": 1}},
)
GRAPH_DATA = {
    "x.mesh": write.aims_mesh({0: (POINTS, FACES)}),
    "x.bck": write.aims_bucket({1: (FACES[:5], None)}),
}
TEXT = files_in(None) | {
    "vtp text": ({"x.vtp": further.vtp(MESH)}, {}),
    "vtp base64": ({"x.vtp": further.vtp(MESH, form="binary", compressor="ZLib")}, {}),
    "gltf": ({"x.gltf": further.gltf(MESH)}, {}),
    "amira": ({"x.surf": further.amira(POINTS, PATCHES, "a { Color 1 0.5 0 }")}, {}),
    "asc": ({"x.asc": further.freesurfer_text(MESH)}, {}),
    "collada": ({"x.dae": further.collada(MESH)}, {}),
    "swc": ({"x.swc": b"# a fork\n1 1 0 0 0 4 -1\n2 3 9.5 0 0 1 1\n3 3 20 0 0 1 2\n4 3 9 12 0 0.5 2\n"}, {}),
    "tm": (SURFACE, {}),
    "ucf stack": ({"x.ucf": write.loni_ucf(STACK)}, {}),
    "ucf curve": ({"x.ucf": write.loni_ucf([[np.c_[POINTS, LABELS]]])}, {}),
    "ucf sheet": (
        {"x.ucf": write.loni_ucf([[np.outer(range(4), [1, 0, 0]) + n * UP] for n in range(3)])},
        {},
    ),
    "minf": (
        {"x.mesh": write.aims_mesh({0: (POINTS, FACES)}, None), "x.mesh.minf": MINF},
        {"referential": "MNI"},
    ),
    "gifti": ({"x.gii": write.gifti_surface(POINTS, FACES)}, {}),
    "gifti text": ({"x.gii": write.gifti_surface(POINTS, FACES, "ASCII")}, {}),
    "gifti labels": (SURFACE | {"x.label.gii": LABEL_GIFTI}, {"label_files": "x.label.gii"}),
}
ANNOT = by_nibabel(freesurfer.write_annot, LABELS, np.arange(12).reshape(3, 4), list("abc"))
CASES = TEXT | {
    **{f"{name} {order}": case for order in "<>" for name, case in files_in(order).items()},
    **{
        f"vtp {name}": ({"x.vtp": further.vtp(MESH, form="raw", compressor=name)}, {})
        for name in (None, "LZ4", "LZMA")
    },
    "amira binary": ({"x.surf": further.amira(POINTS, PATCHES, binary=True)}, {}),
    "mz3": ({"x.mz3": further.mz3(MESH, np.ones((12, 4)), LABELS)}, {}),
    "mz3 lookup": (
        {
            "x.mz3": further.mz3(
                MESH, None, LABELS, dict.fromkeys("RGBI", (0, 1, 2)) | {"labels": ["a", "b", "c"]}
            )
        },
        {},
    ),
    "trk": ({"x.trk": further.tracts([POINTS[:5], POINTS[5:]], ".trk")}, {}),
    "tck": ({"x.tck": further.tracts([POINTS[:5], POINTS[5:]], ".tck")}, {}),
    "3mf": ({"x.3mf": further.three_mf(MESH)}, {}),
    "graph": ({"x.arg": GRAPH, **GRAPH_DATA}, {"referential": "Talairach"}),
    "freesurfer": ({"x.white": write.freesurfer_surface(POINTS, FACES)}, {}),
    "annot": (SURFACE | {"x.annot": ANNOT}, {"label_files": "x.annot"}),
    "curv": (
        SURFACE | {"x.curv": by_nibabel(freesurfer.write_morph_data, LABELS)},
        {"scalar_files": "x.curv"},
    ),
}


def read(folder, files, options, rename=str):
    paths = [saved(folder, rename(name), data) for name, data in files.items()]
    options = {
        key: [folder / rename(value)] if key.endswith("files") else value for key, value in options.items()
    }
    return surfaces(paths[0], **options)


SAVED = {
    "crlf": (lambda data: data.replace(b"\n", b"\r\n"), str),
    "bom": (lambda data: b"\xef\xbb\xbf" + data, str),
    "utf-16": (lambda data: data.decode().encode("utf-16"), str),
    "tabs": (lambda data: re.sub(rb"(?<=\d) (?=[-\d])", b"\t", data), str),
    "blank lines": (lambda data: b"\n" + data.replace(b"\n", b" \n\n"), str),
    "exponents": (lambda data: re.sub(rb"(?<=[\s(,-])(\d+\.\d+)", rb"\1E+00", data), str),
    "no final newline": (bytes.rstrip, str),
    "upper case": (bytes, str.upper),
    "gzip": (gzip.compress, "{}.gz".format),
    "accents": (bytes, "côté gauche {}".format),
}


@pytest.mark.parametrize("case", TEXT)
def test_text_reads_the_same_however_it_was_saved(tmp_path, case):
    files, options = TEXT[case]
    clean = read(tmp_path, files, options)
    for way, (change, rename) in SAVED.items():
        found = read(tmp_path / way, {name: change(data) for name, data in files.items()}, options, rename)
        for surface, expected in zip(found, clean, strict=True):
            np.testing.assert_array_equal(surface.mesh.vertices, expected.mesh.vertices, way)
            np.testing.assert_array_equal(surface.mesh.faces, expected.mesh.faces, way)
            assert list(surface.numbers.values()) == list(expected.numbers.values()), way


WORDS = [
    b"0",
    b"-1",
    b"1",
    b"2",
    b"4294967295",
    b"9" * 30,
    b"nan",
    b"inf",
    b"1e308",
    b"1e38",
    b"1e-320",
    b".5",
    b"",
    b"[]",
]
BYTES = [
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\x7f\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\x80\x7f",
    b"\1\0\0\0",
]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, to = sorted(rng.randrange(len(data) + 1) for _ in range(2))
        number = rng.choice([*re.finditer(rb"-?[\d.]+", data), *re.finditer(rb"\Z", data)])
        data = rng.choice(
            [
                data[:to],
                data[:at] + data[to:],
                data[:to] + data[at:],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[:at] + rng.choice(BYTES) + data[at + 4 :],
                *[data[: number.start()] + rng.choice(WORDS) + data[number.end() :]] * 3,
            ]
        )
    return data


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", CASES)
def test_damage_ends_in_a_mesh_or_a_clear_error(tmp_path, case):
    files, options = CASES[case]
    assert read(tmp_path, files, options)
    runs, refused = int(os.environ.get("MESHLOD_FUZZ_RUNS", 100)), 0
    for seed in range(runs):
        rng = random.Random(f"{case} {seed}")
        name = rng.choice(list(files) if case.startswith(("bundles", "graph")) else list(files)[-1:])
        try:
            found = read(tmp_path, files | {name: damaged(files[name], rng)}, options)
        except InputError:
            refused += 1
        else:
            for surface in found:
                surface.mesh.check()
                assert np.isfinite(list(surface.numbers.values())).all()
    assert refused
