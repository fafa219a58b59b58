#!/usr/bin/env python3
"""Make the inputs of docs/tutorial.md. They are synthetic, and the same at every run."""

import argparse
import json
from itertools import product
from pathlib import Path

import nibabel
import numpy as np
import trimesh
from scipy import ndimage, spatial

CHUNK = 64
REGIONS = {
    1: ("frontal lobe", "#4e8fe0"),
    2: ("parietal lobe", "#f2c744"),
    3: ("temporal lobe", "#5cbf6b"),
    4: ("occipital lobe", "#e8635c"),
    5: ("cerebellum", "#b27fd9"),
    6: ("brain stem", "#e8995c"),
    7: ("unknown", "#19051a"),
}


def write_organelles(folder: Path, random: np.random.Generator) -> None:
    """A nucleus with mitochondria around it, as PLY files in micrometres."""
    folder.mkdir()
    sphere = trimesh.creation.icosphere(5)

    def bumpy(waves: int, frequency: float, height: float) -> np.ndarray:
        phases = sphere.vertices @ random.normal(0, frequency, (3, waves)) + random.uniform(0, 6, waves)
        return sphere.vertices * (1 + height * np.sin(phases).sum(axis=1, keepdims=True) / np.sqrt(waves))

    shapes = {"nucleus": bumpy(30, 3, 0.05) * (3.6, 3, 2.6)}
    for number in range(5):
        # A long ellipsoid, bent around the nucleus.
        along, outwards, z = (bumpy(20, 5, 0.07) * (random.uniform(0.35, 0.5), 0.6, 0.6)).T
        angle = along + 2 * np.pi * number / 5
        radius = random.uniform(4.4, 5.2) - outwards + 0.25 * np.sin(9 * angle)
        points = [1.3 * radius * np.cos(angle), radius * np.sin(angle), z]
        shapes[f"mitochondrion_{'abcde'[number]}"] = np.column_stack(points)
    for name, points in shapes.items():
        trimesh.Trimesh(points + 10, sphere.faces, process=False).export(folder / f"{name}.ply")


def write_segmentation(folder: Path, random: np.random.Generator) -> None:
    """Winding fibres that cross a block of tissue, as a precomputed volume of 32 nm voxels."""
    shape, fibres, steps = np.array([128, 96, 96]), 12, np.linspace(0, 1, 200)[:, None]
    paths = []
    for fibre in range(fibres):
        start, end = random.uniform(0.15, 0.85, (2, 3))
        start[fibre % 3], end[fibre % 3] = 0, 1
        winding = 0.06 * np.sin(steps * random.uniform(4, 9, 3) + random.uniform(0, 6, 3))
        paths.append((start + steps * (end - start) + winding) * shape)
    radii = np.concatenate([7 + 2 * np.sin(steps[:, 0] * random.uniform(8, 16) + n) for n in range(fibres)])
    voxels = np.indices(shape).reshape(3, -1).T + 0.5
    distances, nearest = spatial.KDTree(np.concatenate(paths)).query(voxels, distance_upper_bound=9)
    inside = distances < np.append(radii, 0)[nearest]
    labels = np.where(inside, 101 + nearest // len(steps), 0).reshape(shape).astype("<u4")

    (folder / "32_32_32").mkdir(parents=True)
    for low in product(*(range(0, side, CHUNK) for side in shape)):
        chunk = labels[tuple(slice(start, start + CHUNK) for start in low)]
        name = "_".join(f"{start}-{start + side}" for start, side in zip(low, chunk.shape, strict=True))
        (folder / "32_32_32" / name).write_bytes(chunk.tobytes("F"))
    scale = {"key": "32_32_32", "encoding": "raw", "size": shape.tolist(), "voxel_offset": [0, 0, 0]}
    scale |= {"resolution": [32, 32, 32], "chunk_sizes": [[CHUNK] * 3]}
    info = {"type": "segmentation", "data_type": "uint32", "num_channels": 1, "scales": [scale]}
    (folder / "info").write_text(json.dumps(info, indent=2))


def write_atlas(folder: Path, random: np.random.Generator) -> None:
    """A cartoon of a brain as a NIfTI volume of 1.5 mm voxels, and a table of its regions."""
    affine = nibabel.affines.from_matvec(1.5 * np.eye(3), (-75, -108, -78))
    x, y, z = nibabel.affines.apply_affine(affine, np.indices((101, 124, 108)).T).T
    noise = ndimage.gaussian_filter(random.normal(size=x.shape), 3.5)
    folds = 0.09 * np.exp(-((noise / noise.std() / 0.4) ** 2))

    def within(centre: tuple[int, int, int], radii: tuple[int, int, int], dents: np.ndarray) -> np.ndarray:
        offsets = [(axis - at) / size for axis, at, size in zip((abs(x), y, z), centre, radii, strict=True)]
        return np.linalg.norm(offsets, axis=0) < 1 - dents

    cortex = within((18, -15, 24), (50, 85, 50), folds) & (z > -14) & (abs(x) > 1)
    temporal = within((42, -14, -12), (26, 46, 22), 1.6 * folds)
    parts = {
        7: cortex & (abs(x) < 12) & within((0, -15, 10), (40, 36, 20), 0 * folds),
        3: temporal,
        4: cortex & (y - 0.3 * z < -76),
        2: cortex & (y + 0.35 * z < -2),
        1: cortex,
        5: within((16, -62, -28), (36, 30, 21), 0.04 * np.sin(0.9 * z - 0.3 * y)),
        6: (np.hypot(x, y + 22 - 0.25 * z) < 14 + 0.07 * z) & (z > -72) & (z < 0),
    }
    image = nibabel.Nifti1Image(np.select(list(parts.values()), list(parts)).astype(np.uint8), affine)
    image.header.set_xyzt_units("mm")
    image.to_filename(folder / "atlas.nii.gz")
    rows = [("index", "name", "color"), *((str(label), *row) for label, row in REGIONS.items())]
    (folder / "atlas.tsv").write_text("".join("\t".join(row) + "\n" for row in rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder that does not exist yet")
    folder = parser.parse_args().folder
    if folder.exists():
        parser.error(f"{folder} exists already; remove it or give another name")
    folder.mkdir(parents=True)
    write_organelles(folder / "organelles", np.random.default_rng(1))
    write_segmentation(folder / "fibres", np.random.default_rng(2))
    write_atlas(folder, np.random.default_rng(3))
    print(f"Made organelles, fibres, atlas.nii.gz and atlas.tsv in {folder}")


if __name__ == "__main__":
    main()
