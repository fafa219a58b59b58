"""Draco data of other tools: through the quantizer, and with counts that it cannot hold."""

import DracoPy
import numpy as np
import pytest

from meshlod.errors import DatasetError
from meshlod.precomputed.draco import decode_fragment, decode_mesh
from support.shapes import blob

SHAPE = blob(2)
LATTICE = np.rint((SHAPE.vertices - SHAPE.vertices.min()) / np.ptp(SHAPE.vertices) * 1000 + 11)


def rows(points):
    return sorted(points.tolist())


@pytest.mark.parametrize("level", [0, 1, 7, 10])
@pytest.mark.parametrize(("bits", "step", "low"), [(16, 25.0, -300.0), (10, 0.125, 0.0), (14, 40.3, 1e6)])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"create_metadata": True},
        {"normals": SHAPE.vertices / np.linalg.norm(SHAPE.vertices, axis=1)[:, None]},
        {"colors": (LATTICE % 256).astype(np.uint8), "tex_coord": LATTICE[:, :2] / 1011},
    ],
    ids=["plain", "metadata", "normals", "colours"],
)
def test_a_quantized_fragment_gives_the_integers_that_the_viewer_draws(level, bits, step, low, more):
    points = LATTICE * step + low
    raw = DracoPy.encode(
        points,
        SHAPE.faces,
        quantization_bits=bits,
        quantization_range=step * (2**bits - 1),
        quantization_origin=[low] * 3,
        compression_level=level,
        **more,
    )
    assert rows(decode_fragment(raw).vertices) == rows(LATTICE)
    np.testing.assert_allclose(rows(decode_mesh(raw).vertices), rows(points), rtol=1e-6, atol=1e-3)


HUGE = b"\xff\xff\xff\x7f"


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (b"\2\2\1\1\0\0\0" + HUGE * 2 + b"\0" + HUGE, "268,435,455 triangles"),
        (b"\2\2\1\0\0\0\0" + HUGE, "268,435,455 points"),
        (b"\2\2\1\1\0\x80" + b"\0\1\1k\1v\1\1s\0\0" + b"\0\3" + HUGE, "268,435,455 triangles"),
        (b"\1\1\1\0\0\0" + HUGE * 2, "2,147,483,647 triangles"),
        (b"\2\2\1\1\0\0\0\3\1\xff", "256 attributes"),
        (b"\2\3\0\0\0\0" + HUGE, "point cloud"),
        (b"\2\2\1\1\0\x80" + HUGE, "ends within its header"),
    ],
)
def test_counts_beyond_the_data_never_reach_the_decoder(monkeypatch, header, message):
    monkeypatch.setattr(DracoPy, "decode", lambda raw: pytest.fail("it was decoded"))
    with pytest.raises(DatasetError, match=message):
        decode_fragment(b"DRACO" + header + bytes(40))
