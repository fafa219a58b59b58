"""The viewer's first frame: which segments are selected, and a camera that they fill."""

import colorsys
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError
from meshlod.mesh import Mesh

_MOST_FIRST_BYTES = 30 * 2**20
_MOST_CANDIDATES = 20_000
_MOST_COLOURED = 12
_FOCAL_LENGTH = 1 / math.tan(math.pi / 8)  # the viewer's field of view is 45 degrees high
_NARROWEST_ASPECT = 1.1  # of the 3D panel, in a landscape window with the side panel open
_MARGIN = 1.08
_OUTLINE_ERROR = 0.02  # of the whole scene, and so within the margin
_HALF_ROOT = math.sqrt(0.5)
# For a view along x, y and z: the directions right, down and ahead, and the quaternion that turns to them.
_VIEWS = (
    ([[0, 1, 0], [0, 0, -1], [-1, 0, 0]], [-0.5, -0.5, 0.5, 0.5]),
    ([[1, 0, 0], [0, 0, -1], [0, 1, 0]], [-_HALF_ROOT, 0, 0, _HALF_ROOT]),
    ([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [0, 0, 0, 1]),
)
_HABIT = (1, 1, 1.5)  # the viewer's own direction wins unless another shows clearly more

Warn = Callable[[str], None]


def choose_segments(dataset: Dataset, ids: Sequence[int], most: int, warn: Warn) -> list[int]:
    """The largest of an even sample of the ids, as many as load quickly."""
    count = min(len(ids), max(most, _MOST_CANDIDATES if dataset.store.folder else 0))
    sample = [ids[place * len(ids) // count] for place in range(count)]
    sizes = _readable(dataset, lambda segment: dataset.manifest(segment).level_sizes, sample, warn)
    chosen: list[int] = []
    loaded = 0
    for segment in sorted(sizes, key=lambda segment: -sum(sizes[segment]))[:most]:
        loaded += sum(sizes[segment][-1:])
        if chosen and loaded > _MOST_FIRST_BYTES:
            break
        chosen.append(segment)
    return sorted(chosen)


def first_frame(
    dataset: Dataset, segments: Sequence[int], labels: Mapping[int, str], warn: Warn
) -> dict[str, Any]:
    """The viewer's state, all but the layer's source."""
    whole = _outlines(dataset, segments, warn)
    name = dataset.store.url.rstrip("/").rpartition("/")[2] or "meshes"
    layer = {"type": "segmentation", "name": name, "tab": "segments"}
    return {
        "dimensions": {axis: [1e-9, "m"] for axis in "xyz"},
        **fit_camera(whole),
        "layers": [layer | {"segments": list(map(str, segments)), "segmentColors": _colours(segments)}],
        "selectedLayer": {"layer": name, "visible": True, "size": _panel_width(labels, segments)},
        "layout": "3d",
        "showSlices": False,
        "showAxisLines": False,
    }


def fit_camera(mesh: Mesh) -> dict[str, Any]:
    """Face the broadest side, from as near as leaves every point in the picture."""
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    centre, size = (low + high) / 2, float((high - low).max())
    points, extent = (mesh.vertices - centre) / size, (high - low) / size
    a, b, c = (points[corner] for corner in mesh.faces.T)
    # The box alone would view a slanted sheet edge on; the surface alone, a row of objects end on.
    seen = np.abs(np.cross(b - a, c - a)).sum(axis=0) * np.roll(extent, 1) * np.roll(extent, 2)
    axes, orientation = _VIEWS[int(np.argmax(seen * _HABIT))]
    right, down, ahead = np.array(axes) @ points.T
    # What is nearer than the centre looks larger.
    half_height = np.maximum(np.abs(right) / _NARROWEST_ASPECT, np.abs(down)) - ahead / _FOCAL_LENGTH
    return {
        "position": centre.tolist(),
        "projectionOrientation": orientation,
        "projectionScale": 2 * _MARGIN * size * float(half_height.max()),
    }


def _colours(segments: Sequence[int]) -> dict[str, str]:
    """The viewer's own colours are hashes of the ids, which among a few often look alike."""
    if len(segments) > _MOST_COLOURED:
        return {}
    hues = {segment: (0.55 + place / len(segments)) % 1 for place, segment in enumerate(segments)}
    return {
        str(segment): "#" + bytes(round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.7, 1)).hex()
        for segment, hue in hues.items()
    }


def _panel_width(labels: Mapping[int, str], segments: Sequence[int]) -> int:
    """In pixels: room for the icons, and for the longest id and name, within reason."""
    characters = len(str(max(segments))) + max(len(labels.get(segment, "")) for segment in segments)
    return min(max(115 + 8 * characters, 300), 470)


def _outlines(dataset: Dataset, segments: Sequence[int], warn: Warn) -> Mesh:
    """Each segment at the coarsest level that is near enough to place a camera by."""
    level = cache(dataset.mesh)
    manifests = _readable(dataset, dataset.manifest, segments, warn)

    def outline(segment: int, tolerance: float) -> Mesh:
        manifest = manifests[segment]
        pairs = enumerate(zip(manifest.level_sizes, dataset.errors(manifest), strict=True))
        return level(
            segment, max((lod for lod, (size, error) in pairs if size and error <= tolerance), default=0)
        )

    rough = _readable(dataset, lambda segment: outline(segment, math.inf), list(manifests), warn)
    points = Mesh.concatenate(list(rough.values())).vertices
    if not len(points) or not (size := np.ptp(points, axis=0).max()):
        raise DatasetError(f"{dataset.store.url} has no mesh to show")
    fine = _readable(dataset, lambda segment: outline(segment, _OUTLINE_ERROR * size), list(rough), warn)
    return Mesh.concatenate(list((rough | fine).values()))


def _readable(dataset: Dataset, read: Callable[[int], Any], ids: Sequence[int], warn: Warn) -> dict[int, Any]:
    """One damaged segment should not keep the others from being seen."""
    errors: list[DatasetError] = []

    def attempt(segment: int) -> Any:
        try:
            return read(segment)
        except DatasetError as error:
            errors.append(error)
            return None

    results = dict(zip(ids, dataset.read_each(attempt, ids), strict=True))
    if errors:
        warn(f"Could not read {len(errors):,} of the segments (see meshlod verify). One cause: {errors[0]}")
    return {segment: result for segment, result in results.items() if result is not None}
