"""Build the pyramids of many small meshes in one call, and return them as arrays.

Most are specks: one level in one node, with no rims. Those take no Python each but the call to Draco.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from meshlod.geometry.grid import CELL, OFFSET, ORIGIN
from meshlod.geometry.specks import Specks, place_specks
from meshlod.meshes import Meshes
from meshlod.precomputed.draco import encode_fragment
from meshlod.pyramid.assembly import SCALE_MARGIN
from meshlod.pyramid.driver import FEWEST_IN_SOURCE, pyramid_of
from meshlod.pyramid.executor import Stage
from meshlod.pyramid.finest import longest_step
from meshlod.pyramid.options import PyramidOptions
from meshlod.pyramid.storing import SPECK_ERRORS

LEVEL_ROW = np.dtype(
    [("mesh", np.int64), ("triangles", np.int64), ("bytes", np.int64), ("error", np.float32)]
)
_ONE_NODE = np.dtype(
    [
        ("cell", "<f4", 3),
        ("origin", "<f4", 3),
        ("levels", "<u4"),
        ("scale", "<f4"),
        ("offset", "<f4", 3),
        ("nodes", "<u4"),
        ("position", "<u4", 3),
        ("size", "<u4"),
    ]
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
    began, count = perf_counter(), len(source_errors)
    errors = np.asarray(source_errors, np.float64)
    specks = _place(meshes, options, errors, source_slack)
    placed, done = perf_counter(), specks.done.nonzero()[0]
    data, manifests = [b""] * count, [b""] * count
    vertices, faces = meshes.vertex_starts.tolist(), meshes.face_starts.tolist()
    points, corners = specks.points, np.ascontiguousarray(meshes.faces, np.int32).view(np.uint32)
    for at in done.tolist():
        data[at] = encode_fragment(
            points[vertices[at] : vertices[at + 1]], corners[faces[at] : faces[at + 1]]
        )
    bounds, triangles = specks.bounds.reshape(-1, 6), np.diff(meshes.face_starts) * specks.done
    finest = np.zeros(len(done), LEVEL_ROW)
    finest["mesh"], finest["triangles"], finest["bytes"] = (
        done,
        triangles[done],
        np.fromiter(map(len, data), np.int64, count)[done],
    )
    steps = specks.axes[done, CELL].max(axis=1, initial=0) * (1 / (2**options.bits - 1))
    finest["error"] = np.maximum(errors[done] + specks.displacements[done], steps / 10) * SCALE_MARGIN
    for at, manifest in zip(done.tolist(), _manifests(specks.axes[done], finest), strict=True):
        manifests[at] = manifest
    seconds = {Stage.CUT.value: placed - began, Stage.ENCODE.value: perf_counter() - placed}

    levels, failures, notes = [], {}, {}
    for at in (~specks.done).nonzero()[0].tolist():
        mesh = meshes.mesh(at)
        try:
            built = pyramid_of(mesh, options, source_error=float(errors[at]), source_slack=source_slack)
        except Exception as failure:  # Whatever one mesh does, the others go on.
            failures[at] = failure
            continue
        data[at], manifests[at] = built.data, built.manifest.to_bytes()
        bounds[at], triangles[at] = mesh.used_bounds(), built.source_triangles
        rows = zip(built.triangles, built.manifest.level_sizes, built.manifest.lod_scales, strict=True)
        levels += [(at, *row) for row in rows]
        if built.notes:
            notes[at] = built.notes
        for stage, spent in built.seconds.items():
            seconds[stage] = seconds.get(stage, 0.0) + spent
    bounds[list(failures)] = 0
    table = np.concatenate([finest, np.array(levels, LEVEL_ROW)])
    return SmallPyramids(
        b"".join(data),
        np.fromiter(map(len, data), np.int64, count),
        b"".join(manifests),
        np.fromiter(map(len, manifests), np.int64, count),
        bounds,
        triangles,
        table[table["mesh"].argsort(kind="stable")],
        failures,
        notes,
        seconds,
    )


def _place(meshes: Meshes, options: PyramidOptions, errors: np.ndarray, slack: float | None) -> Specks:
    most = int(min(FEWEST_IN_SOURCE - 1, 1.5 * options.cell_triangles))
    if options.levels not in (None, 1) or options.cell_size or options.max_error or options.weld_tolerance:
        most = 0
    # A little less, since the extent is rounded differently once it is counted from the grid's origin.
    widest = np.where(errors > 0, 0.999 * SPECK_ERRORS * errors, np.inf)
    return place_specks(meshes, widest, most, options.bits, longest_step(None, slack))


def _manifests(axes: np.ndarray, finest: np.ndarray) -> list[bytes]:
    """What `Manifest.to_bytes` gives for one level whose only node lies at the origin."""
    rows = np.zeros(len(axes), _ONE_NODE)
    rows["cell"], rows["origin"], rows["offset"] = axes[:, CELL], axes[:, ORIGIN], axes[:, OFFSET]
    rows["levels"], rows["scale"], rows["nodes"], rows["size"] = 1, finest["error"], 1, finest["bytes"]
    return rows.view(f"V{_ONE_NODE.itemsize}").tolist()
