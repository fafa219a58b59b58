"""Small datasets put together fragment by fragment, so that a test can damage any part."""

from dataclasses import dataclass, field
from itertools import groupby, product

import numpy as np

from meshlod.precomputed.draco import encode_fragment
from meshlod.precomputed.info import Info
from meshlod.precomputed.manifest import Manifest
from meshlod.precomputed.properties import PROPERTIES_FOLDER
from meshlod.precomputed.shard import ShardItem, shard_chunks


def fragment(triangles):
    """Encode an (n, 3, 3) array of lattice corners."""
    points, faces = np.unique(np.reshape(triangles, (-1, 3)), axis=0, return_inverse=True)
    return encode_fragment(points, faces.reshape(-1, 3))


@dataclass
class Parts:
    """A segment, with the same `manifest` and `data` as a pyramid."""

    levels: list[list[tuple[tuple[int, int, int], bytes]]]
    scales: list[float] = field(default_factory=lambda: [1.0, 4.0])
    cell: tuple = (1000, 1000, 1000)
    origin: tuple = (0, 0, 0)
    offsets: list | None = None

    @property
    def manifest(self):
        return Manifest(
            np.float32(self.cell),
            np.float32(self.origin),
            np.float32(self.scales),
            np.float32(self.offsets or np.zeros((len(self.levels), 3))),
            tuple(np.uint32([node for node, _ in level]).reshape(-1, 3) for level in self.levels),
            tuple(np.uint32([len(raw) for _, raw in level]) for level in self.levels),
        )

    @property
    def data(self):
        return b"".join(raw for level in self.levels for _, raw in level)


def octahedron_faces(centre, radius):
    """Outward triangles, one for each octant, in Z-order."""
    signs = [np.array([x, y, z]) for z, y, x in product((-1, 1), repeat=3)]
    return np.array([(centre + radius * np.diag(sign))[:: sign.prod()] for sign in signs])


def octahedron(bits=16, **fields):
    """Two levels, about half a cell in radius, around the corner that eight finest cells share."""
    top, half = 2**bits - 1, 2 ** (bits - 1)
    nodes = [(x, y, z) for z, y, x in product((0, 1), repeat=3)]
    faces = octahedron_faces(top, half)
    finest = [
        (node, fragment(face - np.multiply(node, top))) for node, face in zip(nodes, faces, strict=True)
    ]
    return Parts([finest, [((0, 0, 0), fragment(octahedron_faces(half, half // 2)))]], **fields)


def write_dataset(folder, segments, sharding=None, properties=None, **info):
    """`segments` maps ids to anything with `manifest` and `data`."""
    folder.mkdir(parents=True, exist_ok=True)
    if sharding:
        shard_of = {key: sharding.locate(key)[0] for key in segments}
        for shard, keys in groupby(sorted(segments, key=shard_of.get), shard_of.get):
            items = [
                ShardItem(key, segments[key].manifest.to_bytes(), len(segments[key].data)) for key in keys
            ]
            chunks = shard_chunks(sharding, items, lambda key: segments[key].data)
            (folder / sharding.file_name(shard)).write_bytes(b"".join(chunks))
    else:
        for key, segment in segments.items():
            (folder / f"{key}.index").write_bytes(segment.manifest.to_bytes())
            (folder / str(key)).write_bytes(segment.data)
    if properties:
        (folder / PROPERTIES_FOLDER).mkdir(exist_ok=True)
        (folder / PROPERTIES_FOLDER / "info").write_bytes(properties.to_bytes())
        info["segment_properties"] = PROPERTIES_FOLDER
    (folder / "info").write_bytes(Info(sharding=sharding, **info).to_bytes())
    return folder
