import json
import struct

import numpy as np
import pytest

from meshlod.errors import DatasetError
from meshlod.precomputed.info import Info
from meshlod.precomputed.manifest import Manifest
from meshlod.precomputed.sharding import Sharding
from support.datasets import Parts

PARTS = Parts(
    [[((1, 2, 3), b"abc"), ((4, 5, 6), b"")], [((7, 8, 9), b"de")]],
    scales=[0.5, 8],
    cell=(10, 20, 30),
    origin=(-1, -2, -3),
    offsets=[[0, 0, 0], [0.25, 0.5, 0.75]],
)
STORED = b"".join(
    [
        struct.pack("<6fI", 10, 20, 30, -1, -2, -3, 2),
        struct.pack("<8f2I", 0.5, 8, 0, 0, 0, 0.25, 0.5, 0.75, 2, 1),
        struct.pack("<12I", 1, 4, 2, 5, 3, 6, 3, 0, 7, 8, 9, 2),
    ]
)


def test_manifest_has_the_layout_of_the_specification():
    assert PARTS.manifest.to_bytes() == STORED
    manifest = Manifest.from_bytes(STORED)
    assert manifest.fragment_positions[0].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert (manifest.levels, manifest.level_sizes, manifest.data_size) == (2, [3, 2], 5)
    assert manifest.to_bytes() == STORED


def test_manifest_of_any_other_length_is_refused():
    for raw in [STORED + bytes(4), *(STORED[:end] for end in range(len(STORED)))]:
        with pytest.raises(DatasetError, match="the manifest"):
            Manifest.from_bytes(raw)


def test_absurd_level_count_is_refused_before_anything_is_allocated():
    with pytest.raises(DatasetError, match="1,800,000,000 levels"):
        Manifest.from_bytes(STORED[:24] + struct.pack("<I", 1_800_000_000) + STORED[28:])


def test_data_size_does_not_wrap_at_32_bits():
    manifest = Manifest.from_bytes(STORED[:-24] + struct.pack("<6I", 2**32 - 1, 2**32 - 1, 7, 8, 9, 2))
    assert manifest.data_size == 2**33


def test_info_round_trips():
    info = Info(
        10, Sharding(3, 4, 5, "identity", "gzip", "gzip"), "names", tuple(np.arange(12.0).tolist()), 2.5
    )
    assert Info.from_bytes(info.to_bytes()) == info
    assert info.matrix[1].tolist() == [4, 5, 6, 7]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"@type": "neuroglancer_skeletons"}, "@type"),
        ({"vertex_quantization_bits": 12}, "10 or 16"),
        ({"transform": [1] * 9}, "12 finite numbers"),
        ({"transform": [10**400] * 12}, "12 finite numbers"),
        ({"lod_scale_multiplier": 0}, "above 0"),
        ({"lod_scale_multiplier": float("nan")}, "bare NaN"),
        ({"segment_properties": 3}, "name a folder"),
        ({"sharding": {}}, "@type"),
        ({"sharding": Sharding().to_json() | {"hash": "md5"}}, "hash must be"),
        ({"sharding": Sharding().to_json() | {"minishard_bits": 99}}, "minishard_bits"),
        ({"sharding": Sharding().to_json() | {"data_encoding": ["gzip"]}}, "data_encoding"),
    ],
)
def test_info_that_the_viewer_would_refuse_is_refused(change, complaint):
    with pytest.raises(DatasetError, match=complaint):
        Info.from_bytes(json.dumps(json.loads(Info().to_bytes()) | change).encode())
