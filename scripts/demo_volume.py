#!/usr/bin/env python3
"""Paint the demo's cells into a precomputed segmentation, with a table of their names."""

import argparse
import csv
import json
from pathlib import Path

import numpy as np

from demo_meshes import VOXEL_NM, Twig, cells

STEP = 2
"""A voxel's edge, in the units of the twigs."""
THINNEST = 0.9  # voxels; anything thinner would break into beads
CHUNK = 32


def paint(cells: list[list[Twig]]) -> tuple[np.ndarray, np.ndarray]:
    """The (x, y, z) labels, which count the cells from 1, and the index of the first voxel."""
    ends = np.array([end for twigs in cells for twig in twigs for end in twig[:2]]) / STEP
    margin = max(twig.radius for twigs in cells for twig in twigs) / STEP + 3
    first = np.floor(ends.min(axis=0) - margin).astype(int)
    labels = np.zeros(np.ceil(ends.max(axis=0) + margin - first).astype(int), np.uint8)
    for label, twigs in enumerate(cells, 1):
        for twig in twigs:
            start, end = twig.start / STEP - first, twig.end / STEP - first
            along, radius = end - start, max(twig.radius / STEP, THINNEST)
            low, high = np.minimum(start, end) - radius, np.maximum(start, end) + radius + 1
            box = tuple(map(slice, low.astype(int), high.astype(int)))
            offsets = np.moveaxis(np.mgrid[box], 0, -1) + 0.5 - start
            share = np.clip(offsets @ along / (along @ along), 0, 1)
            labels[box][np.linalg.norm(offsets - share[..., None] * along, axis=-1) < radius] = label
    return labels, first


def write_precomputed(folder: Path, labels: np.ndarray, first: np.ndarray) -> None:
    """Chunks that hold no label are left out."""
    (folder / "voxels").mkdir(parents=True, exist_ok=True)
    for place in np.ndindex(*(-(-size // CHUNK) for size in labels.shape)):
        low = np.multiply(place, CHUNK)
        chunk = labels[tuple(map(slice, low, low + CHUNK))]
        if chunk.any():
            name = "_".join(f"{at}-{at + size}" for at, size in zip(low + first, chunk.shape, strict=True))
            (folder / "voxels" / name).write_bytes(chunk.tobytes("F"))
    scale = {
        "key": "voxels",
        "size": labels.shape,
        "voxel_offset": first.tolist(),
        "resolution": [STEP * VOXEL_NM] * 3,
        "chunk_sizes": [[CHUNK] * 3],
        "encoding": "raw",
    }
    info = {"type": "segmentation", "data_type": "uint8", "num_channels": 1, "scales": [scale]}
    (folder / "info").write_text(json.dumps({"@type": "neuroglancer_multiscale_volume", **info}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "demo" / "volume"
    parser.add_argument("out_dir", nargs="?", type=Path, default=default, help="default: demo/volume")
    folder = parser.parse_args().out_dir
    grown = {name: list(twigs) for name, twigs in cells().items()}
    labels, first = paint(list(grown.values()))
    write_precomputed(folder, labels, first)
    with open(folder / "names.csv", "w", newline="") as file:
        csv.writer(file).writerows([("id", "name"), *enumerate(grown, 1)])
    print(f"{folder}: {' x '.join(map(str, labels.shape))} voxels, {len(grown)} labels")


if __name__ == "__main__":
    main()
