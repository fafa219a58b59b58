"""Figures about a stored dataset, or one of its segments, as plain data. Lengths are in nanometres."""

import math
import statistics
from collections import defaultdict
from typing import Any

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError


def describe_dataset(dataset: Dataset, count_triangles: bool = False) -> dict[str, Any]:
    """From the manifests alone, unless `count_triangles` has every fragment decoded. Ids are strings."""
    ids, info, labels = dataset.ids(), dataset.info, dataset.properties.labels
    segments, by_level = [], defaultdict(list)
    for segment, levels in zip(
        ids, dataset.read_each(lambda segment: _levels(dataset, segment, count_triangles), ids), strict=True
    ):
        size = sum(level["bytes"] for level in levels)
        segments.append(
            {"id": str(segment), "label": labels.get(segment), "levels": len(levels), "bytes": size}
        )
        for level in levels:
            by_level[level["level"]].append(level)
    return {
        "url": dataset.store.url,
        "vertex_quantization_bits": info.vertex_quantization_bits,
        "sharding": info.sharding.to_json() if info.sharding else None,
        "transform": list(info.transform),
        "segment_count": len(ids),
        "bytes": sum(segment["bytes"] for segment in segments),
        "levels": [_total(levels) for levels in by_level.values()],
        "segments": segments,
    }


def describe_segment(dataset: Dataset, segment: int) -> dict[str, Any]:
    manifest, finest = dataset.manifest(segment), dataset.mesh(segment).vertices
    return {
        "url": dataset.store.url,
        "id": str(segment),
        "properties": dataset.properties.of(segment),
        "bytes": manifest.data_size,
        "bounds_nm": [finest.min(axis=0).tolist(), finest.max(axis=0).tolist()] if len(finest) else None,
        "cell_size_nm": (np.linalg.norm(dataset.info.matrix[:, :3], axis=0) * manifest.chunk_shape).tolist(),
        "levels": _levels(dataset, segment, count_triangles=True),
    }


def _levels(dataset: Dataset, segment: int, count_triangles: bool) -> list[dict[str, Any]]:
    manifest = dataset.manifest(segment)
    levels = []
    for lod, (size, error) in enumerate(zip(manifest.level_sizes, dataset.errors(manifest), strict=True)):
        if not math.isfinite(error):
            raise DatasetError(f"{dataset.store.url}: segment {segment}, level {lod}: its scale is {error}")
        level = {
            "level": lod,
            "fragments": int(np.count_nonzero(manifest.fragment_sizes[lod])),
            "bytes": size,
        }
        if count_triangles:
            level["triangles"] = len(dataset.mesh(segment, lod).faces)
        levels.append(level | {"error_nm": error})
    return levels


def _total(levels: list[dict[str, Any]]) -> dict[str, Any]:
    errors = [level["error_nm"] for level in levels]
    counts = [name for name in ("fragments", "bytes", "triangles") if name in levels[0]]
    return {
        "level": levels[0]["level"],
        "segments": len(levels),
        **{name: sum(level[name] for level in levels) for name in counts},
        "median_error_nm": statistics.median(errors),
        "max_error_nm": max(errors),
    }
