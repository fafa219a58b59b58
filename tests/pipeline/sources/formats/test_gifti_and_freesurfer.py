import base64
import gzip
import re
import zlib

import numpy as np
import pytest
from nibabel import freesurfer

from meshlod.errors import InputError
from meshlod.sources import ReadOptions, discover
from support import neuro_writers as write
from support.neuro_reading import saved, surfaces
from support.shapes import sphere
from support.surface_checks import area

BALL = sphere(1, 10.0)


def assert_is_ball(path):
    (surface,) = surfaces(path)
    assert surface.unit == "mm"
    np.testing.assert_allclose(surface.mesh.vertices, BALL.vertices, atol=1e-5)
    np.testing.assert_array_equal(surface.mesh.faces, BALL.faces)


@pytest.mark.parametrize("encoding", ["ASCII", "B64BIN", "B64GZ"])
def test_gifti_encodings(tmp_path, encoding):
    assert_is_ball(saved(tmp_path, "a.surf.gii", write.gifti_surface(BALL.vertices, BALL.faces, encoding)))


def external_gifti(name):
    arrays = "".join(
        f'<DataArray Intent="NIFTI_INTENT_{intent}" DataType="NIFTI_TYPE_{kind}" Dimensionality="2" '
        f'Dim0="{rows}" Dim1="3" ArrayIndexingOrder="ColumnMajorOrder" Encoding="ExternalFileBinary" '
        f'Endian="BigEndian" ExternalFileName="{name}" ExternalFileOffset="{offset}"><Data/></DataArray>'
        for intent, kind, rows, offset in (("POINTSET", "FLOAT32", 42, 0), ("TRIANGLE", "INT32", 80, 504))
    )
    return f'<GIFTI Version="1.0">{arrays}</GIFTI>'.encode()


def test_external_gifti_data_is_read_only_from_beside_the_file(tmp_path):
    saved(tmp_path, "a.dat", BALL.vertices.T.astype(">f4").tobytes() + BALL.faces.T.astype(">i4").tobytes())
    assert_is_ball(saved(tmp_path, "a.gii", external_gifti("a.dat")))
    with pytest.raises(InputError, match="not a file beside it"):
        surfaces(saved(tmp_path, "sub/a.gii", external_gifti("../a.dat")))


def test_gifti_data_is_not_unpacked_past_its_declared_size(tmp_path):
    swollen = b"<Data>" + base64.b64encode(zlib.compress(bytes(10**7)))
    data = re.sub(rb"<Data>[^<]*", swollen, write.gifti_surface(BALL.vertices, BALL.faces))
    with pytest.raises(InputError, match="data array 1: expected 504 bytes of data, found more"):
        surfaces(saved(tmp_path, "a.gii", data))


def test_freesurfer_surfaces_are_known_by_content(tmp_path):
    freesurfer.write_geometry(tmp_path / "lh.pial", BALL.vertices, BALL.faces, "by a test")
    assert_is_ball(tmp_path / "lh.pial")
    assert_is_ball(
        saved(tmp_path, "rh.white.gz", gzip.compress((tmp_path / "lh.pial").read_bytes() + b"trailer"))
    )


@pytest.mark.parametrize(
    ("magic", "kind", "scale"), [(b"\xff\xff\xff", ">i2", 100), (b"\xff\xff\xfd", ">f4", 1)]
)
def test_freesurfer_quads(tmp_path, magic, kind, scale):
    points = (np.array([[0, 0, 0], [2, 0, 0], [2, 3, 0], [0, 3, 0]]) * scale).astype(kind).tobytes()
    data = magic + b"\0\0\4\0\0\1" + points + b"".join(n.to_bytes(3) for n in range(4))
    assert area(surfaces(saved(tmp_path, "lh.orig", data))[0].mesh) == 6


def test_per_vertex_files_in_a_folder_are_skipped(tmp_path):
    saved(tmp_path, "lh.white", write.freesurfer_surface(BALL.vertices, BALL.faces))
    freesurfer.write_morph_data(tmp_path / "lh.curv", np.ones(42), 80)
    for name in ("a.label.gii", "a.tex", "a.tex.minf", "lh.a.annot", "a.bundlesdata"):
        saved(tmp_path, name, b"anything")
    found = discover([str(tmp_path)], ReadOptions())
    assert ([source.name for source in found.sources], len(found.skipped), found.failed) == (
        ["lh.white"],
        6,
        [],
    )
