"""Figures about a stored dataset, or one of its segments, as plain data. Lengths are in nanometres."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from meshlod.dataset.reader import Dataset
from meshlod.dataset.segment_list import batches
from meshlod.errors import DatasetError


class DatasetFigures:
    """From the manifests alone, unless `count_triangles` has every fragment decoded. Ids are strings."""

    def __init__(self, dataset: Dataset, count_triangles: bool = False) -> None:
        self._dataset, self._ids = dataset, dataset.id_array()
        self._sizes, self._depths = np.zeros(len(self._ids), np.int64), np.zeros(len(self._ids), np.int32)
        sums: dict[int, Counter[str]] = defaultdict(Counter)
        errors: dict[int, array[float]] = defaultdict(lambda: array("d"))
        found = dataset.read_each(lambda segment: _levels(dataset, segment, count_triangles), self._ids)
        for row, levels in enumerate(found):
            self._sizes[row], self._depths[row] = sum(level["bytes"] for level in levels), len(levels)
            for level in levels:
                lod = level.pop("level")
                errors[lod].append(level.pop("error_nm"))
                sums[lod].update({"segments": 1, **level})
        info = dataset.info
        self.totals: dict[str, Any] = {
            "url": dataset.store.url,
            "vertex_quantization_bits": info.vertex_quantization_bits,
            "sharding": info.sharding.to_json() if info.sharding else None,
            "transform": list(info.transform),
            "segment_count": len(self._ids),
            "bytes": int(self._sizes.sum()),
            "levels": [
                {
                    "level": lod,
                    **sums[lod],
                    "median_error_nm": float(np.median(each)),
                    "max_error_nm": max(each),
                }
                for lod, each in errors.items()
            ],
        }

    def segments(self) -> Iterator[dict[str, Any]]:
        """All, by ascending id."""
        return self._described(np.argsort(self._ids))

    def largest(self, count: int) -> list[dict[str, Any]]:
        return list(self._described(np.lexsort((self._ids, -self._sizes))[:count]))

    def _described(self, rows: np.ndarray) -> Iterator[dict[str, Any]]:
        for some in batches(rows):
            ids, depths, sizes = (column[some].tolist() for column in (self._ids, self._depths, self._sizes))
            labels = self._dataset.listed.among(ids).labels
            for segment, levels, size in zip(ids, depths, sizes, strict=True):
                yield {"id": str(segment), "label": labels.get(segment), "levels": levels, "bytes": size}


def describe_segment(dataset: Dataset, segment: int) -> dict[str, Any]:
    manifest, finest = dataset.manifest(segment), dataset.mesh(segment).vertices
    return {
        "url": dataset.store.url,
        "id": str(segment),
        "properties": dataset.listed.among([segment]).of(segment),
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
