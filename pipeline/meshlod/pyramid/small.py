"""Build the pyramids of many small meshes in one call, and return them as arrays."""

from typing import NamedTuple

import numpy as np

from meshlod.meshes import Meshes
from meshlod.pyramid.driver import pyramid_of
from meshlod.pyramid.options import PyramidOptions

LEVEL_ROW = np.dtype(
    [("mesh", np.int64), ("triangles", np.int64), ("bytes", np.int64), ("error", np.float32)]
)


class SmallPyramids(NamedTuple):
    """A mesh that failed has sizes of 0, and no levels."""

    data: bytes
    """Each mesh's fragments, end to end."""
    data_sizes: np.ndarray
    manifests: bytes
    manifest_sizes: np.ndarray
    bounds: np.ndarray
    """(n, 6) the least x, y and z of each source, and then the greatest."""
    source_triangles: np.ndarray
    levels: np.ndarray
    """A `LEVEL_ROW` for each level, by mesh and then finest first."""
    failures: dict[int, Exception]
    notes: dict[int, tuple[str, ...]]
    seconds: dict[str, float]


def small_pyramids(
    meshes: Meshes, options: PyramidOptions, source_errors: np.ndarray, source_slack: float | None
) -> SmallPyramids:
    """Each mesh gets the bytes that `pyramid_of` gives it, whatever else is in the batch."""
    count = len(source_errors)
    data, manifests, levels = [b""] * count, [b""] * count, []
    bounds, triangles = np.zeros((count, 6)), np.zeros(count, np.int64)
    failures, notes = {}, {}
    seconds: dict[str, float] = {}
    for index, error in enumerate(source_errors.tolist()):
        mesh = meshes.mesh(index)
        try:
            built = pyramid_of(mesh, options, source_error=error, source_slack=source_slack)
        except Exception as failure:  # Whatever one mesh does, the others go on.
            failures[index] = failure
            continue
        data[index], manifests[index] = built.data, built.manifest.to_bytes()
        bounds[index], triangles[index] = mesh.used_bounds(), built.source_triangles
        rows = zip(built.triangles, built.manifest.level_sizes, built.manifest.lod_scales, strict=True)
        levels += [(index, *row) for row in rows]
        if built.notes:
            notes[index] = built.notes
        for stage, spent in built.seconds.items():
            seconds[stage] = seconds.get(stage, 0.0) + spent
    return SmallPyramids(
        b"".join(data),
        np.fromiter(map(len, data), np.int64, count),
        b"".join(manifests),
        np.fromiter(map(len, manifests), np.int64, count),
        bounds,
        triangles,
        np.array(levels, LEVEL_ROW),
        failures,
        notes,
        seconds,
    )
