#!/usr/bin/env python3
"""Make the inputs of the manual's three jobs. They are synthetic, and the same at every run."""

import argparse
import json
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import nibabel
import numpy as np
import trimesh
from scipy import ndimage, spatial

CHUNK = 64
FIRST_ROOT = 864691135000000001
REGIONS = """\
id,acronym,name,parent,color
1,BR,brain,,#c8ccd4
2,CTX,cerebral cortex,BR,#6fbf73
3,FL,frontal lobe,CTX,#4e8fe0
4,PL,parietal lobe,CTX,#f2c744
5,TL,temporal lobe,CTX,#5cbf6b
6,OL,occipital lobe,CTX,#e8635c
7,TH,thalamus,BR,#ff7080
8,THa,anterior thalamus,TH,#ff9f9f
9,THp,posterior thalamus,TH,#d9485f
10,STR,striatum,BR,#58b7f0
11,CAU,caudate,STR,#7fd4f5
12,PUT,putamen,STR,#3a86d4
13,HIP,hippocampus,BR,#f5c542
14,CB,cerebellum,BR,#b27fd9
15,BS,brain stem,BR,#e8995c
"""
Triple = tuple[float, float, float]


def branches(
    start: np.ndarray, heading: np.ndarray, steps: int, radius: float, forks: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """A winding tree, depth first. Each branch is an array of balls: x, y, z and radius, in voxels."""
    headings = heading / np.linalg.norm(heading) + random.normal(0, 0.06, (steps, 3)).cumsum(axis=0)
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    path = start + headings.cumsum(axis=0)
    yield np.column_stack([path, np.linspace(radius, 0.76 * radius, steps)])
    aside = np.cross(headings[-1], random.normal((0, 0, 1), 0.6))
    for side in (-0.65, 0.65) if forks else ():
        turned = headings[-1] + side * aside / np.linalg.norm(aside)
        yield from branches(path[-1], turned, int(0.8 * steps), 0.76 * radius, forks - 1, random)


def paint(labels: np.ndarray, balls: np.ndarray, label: int) -> None:
    """Voxels that have a label already keep it."""
    for *centre, radius in balls:
        low = np.clip(np.floor(centre - radius), 0, labels.shape).astype(int)
        box = tuple(map(slice, low, np.clip(np.ceil(centre + radius) + 1, 0, labels.shape).astype(int)))
        inside = sum((axis - at) ** 2 for axis, at in zip(np.ogrid[box], centre, strict=True)) < radius**2
        labels[box][inside & (labels[box] == 0)] = label


def ellipsoid(places: tuple[np.ndarray, ...], centre: Triple, radii: Triple) -> np.ndarray:
    """Below 1 inside the ellipsoid, and above 1 outside."""
    return np.sqrt(sum(((axis - at) / r) ** 2 for axis, at, r in zip(places, centre, radii, strict=True)))


def write_precomputed(folder: Path, voxels: np.ndarray, kind: str) -> None:
    (folder / "0").mkdir(parents=True)
    for low in product(*(range(0, side, CHUNK) for side in voxels.shape)):
        chunk = voxels[tuple(slice(start, start + CHUNK) for start in low)]
        name = "_".join(f"{start}-{start + side}" for start, side in zip(low, chunk.shape, strict=True))
        (folder / "0" / name).write_bytes(chunk.tobytes("F"))
    scale = {"key": "0", "encoding": "raw", "size": voxels.shape, "voxel_offset": [0, 0, 0]}
    scale |= {"resolution": [128] * 3, "chunk_sizes": [[CHUNK] * 3]}
    info = {"type": kind, "data_type": voxels.dtype.name, "num_channels": 1, "scales": [scale]}
    (folder / "info").write_text(json.dumps(info, indent=2))


def write_nifti(path: Path, voxels: np.ndarray, affine: np.ndarray) -> None:
    image = nibabel.Nifti1Image(voxels.astype(np.uint8), affine)
    image.header.set_xyzt_units("mm")
    image.to_filename(path)


def write_neurons(folder: Path, random: np.random.Generator) -> None:
    """Three neurons with a supervoxel for each branch, their micrograph, and two days of proofreading."""
    labels = np.zeros((384, 224, 96), "<u4")
    roots = {}
    for neuron, soma in enumerate(np.array([[100, 105, 46], [195, 120, 50], [290, 100, 48]])):
        angles = (np.arange(4) + random.uniform(0, 1)) * np.pi / 2
        headings = np.column_stack([np.cos(angles), np.sin(angles), random.normal(0, 0.1, 4)])
        # Balls that shrink along each dendrite's first steps draw the soma out towards it.
        body = [[*(soma + step * way), 15 - 0.5 * step] for way in headings for step in range(19)]
        trees = [branches(soma + 12 * way, way, 30, 6, 3, random) for way in headings]
        for balls in [np.array(body), *(branch for tree in trees for branch in tree)]:
            supervoxel = len(roots) + 1
            roots[supervoxel] = FIRST_ROOT + neuron
            paint(labels, balls, supervoxel)
    write_precomputed(folder / "supervoxels", labels, "segmentation")
    # At first one dendrite, of 15 branches, has not been joined to its neuron.
    unjoined = roots | dict.fromkeys(range(2, 17), FIRST_ROOT + 3)
    for name, mapping in (("roots.csv", unjoined), ("roots-merged.csv", roots)):
        rows = [("supervoxel_id", "root_id"), *mapping.items()]
        (folder / name).write_text("".join(f"{label},{root}\n" for label, root in rows))

    # Other cells fill the space between, and a dark membrane lies wherever two cells meet.
    seeds = spatial.KDTree(random.uniform(0, 1, (1500, 3)) * labels.shape)
    coarse = np.moveaxis(np.mgrid[tuple(slice(0, side, 2) for side in labels.shape)], 0, -1)
    others = seeds.query(coarse + 2.5 * np.sin(coarse[..., [1, 2, 0]] / 5))[1]
    cells = np.where(labels, -1, others.repeat(2, 0).repeat(2, 1).repeat(2, 2))
    membranes = sum(cells != np.roll(cells, 1, axis) for axis in range(3)) > 0
    grey = np.where(membranes, 30, 170 + cells * 7 % 45) + random.normal(0, 45, labels.shape)
    write_precomputed(folder / "em", ndimage.gaussian_filter(grey, 0.9).clip(1, 255).astype("u1"), "image")


def write_atlas(folder: Path, random: np.random.Generator) -> None:
    """A cartoon of a brain in voxels of 1.5 mm, its scan, and a hierarchy of its regions."""
    affine = nibabel.affines.from_matvec(1.5 * np.eye(3), (-75, -108, -78))
    x, y, z = nibabel.affines.apply_affine(affine, np.indices((101, 124, 108)).T).T
    sides = abs(x), y, z
    noise = ndimage.gaussian_filter(random.normal(size=x.shape), 3.5)
    folds = 0.09 * np.exp(-((noise / noise.std() / 0.4) ** 2))
    depth = ellipsoid(sides, (18, -15, 24), (50, 85, 50))
    cortex = (depth < 1 - folds) & (z > -14) & (abs(x) > 1)
    thalamus = ellipsoid(sides, (12, -20, 8), (10, 17, 10)) < 1
    stem = 11 + 0.07 * z + 4 * np.exp(-(((z + 28) / 11) ** 2))
    caudate = ellipsoid((abs(x) + y / 8, y, z + (y + 8) ** 2 / 70), (15, -4, 29), (6, 32, 6)) < 1
    parts = {
        8: thalamus & (y > -20),
        9: thalamus,
        11: caudate,
        12: ellipsoid(sides, (28, 6, 6), (6, 16, 11)) < 1,
        13: ellipsoid((abs(x), y, z - (y + 4) ** 2 / 80), (32, -20, -17), (7, 23, 6)) < 1,
        15: (np.hypot(x, y + 22 - 0.25 * z) < stem) & (abs(z + 35) < 35),
        5: ellipsoid(sides, (42, -14, -12), (26, 46, 22)) < 1 - 1.6 * folds,
        6: cortex & (y - 0.3 * z < -76),
        4: cortex & (y + 0.35 * z < -2),
        3: cortex,
        14: ellipsoid(sides, (16, -62, -28), (36, 30, 21)) < 1 - 0.04 * np.sin(0.9 * z - 0.3 * y),
    }
    labels = np.select(list(parts.values()), list(parts))
    write_nifti(folder / "atlas.nii.gz", labels, affine)
    white_matter = (ndimage.distance_transform_edt(labels) > 3) & ~np.isin(labels, (8, 9, 11, 12, 13))
    fluid = ndimage.binary_dilation(labels, iterations=2)
    scan = np.select([white_matter, labels > 0, fluid], [75, 125, 200]) * random.normal(1, 0.1, x.shape)
    write_nifti(folder / "scan.nii.gz", ndimage.gaussian_filter(scan, 0.7), affine)
    (folder / "regions.csv").write_text(REGIONS)


def write_organelles(folder: Path, random: np.random.Generator) -> None:
    """A nucleus with mitochondria around it, as PLY files in micrometres."""
    (folder / "organelles").mkdir()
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
        mesh = trimesh.Trimesh(points + 10, sphere.faces, process=False)
        mesh.export(folder / "organelles" / f"{name}.ply")


def write_organs(folder: Path, random: np.random.Generator) -> None:
    """A cartoon of a chest as four masks. The airways overlap the lungs."""
    (folder / "organs").mkdir()
    x, y, z = np.indices((128, 72, 128))
    heart = ellipsoid((x + 0.35 * (z - 38), y, z), (60, 46, 38), (17, 15, 20))
    lungs = ellipsoid((abs(x - 64) + 0.14 * (z - 20), y, z), (35, 34, 28), (25, 29, 80)) < 1
    lungs &= (heart > 1.15) & (ellipsoid((abs(x - 64), y, z), (26, 38, -8), (42, 44, 34)) > 1)
    lungs = ndimage.gaussian_filter(lungs.astype(float), 2) > 0.5
    airways = np.zeros(x.shape, np.uint8)
    paint(airways, np.array([[64, 32, height, 4.5] for height in range(86, 120)]), 1)
    for side, (rise, steps) in product((-1, 1), ((-0.35, 17), (-1.3, 24))):
        for balls in branches(np.array([64, 32, 86]), np.array([side, 0, rise]), steps, 4, 3, random):
            paint(airways, balls, 1)
    airways &= ndimage.binary_erosion(lungs, iterations=2) | (np.hypot(x - 64, z - 92) < 30)
    aorta = np.zeros(x.shape, np.uint8)
    arch = [(61 + 7 * np.cos(a), 34 + 15 * np.cos(a), 60 + 12 * np.sin(a), 5) for a in np.linspace(0, np.pi)]
    ends = [(68, 49, at, 5) for at in range(45, 60)] + [(54, 19, at, 5) for at in range(12, 60)]
    paint(aorta, np.array(arch + ends), 1)
    parts = ndimage.label(airways)[0]
    masks = {"airways": parts == parts[64, 32, 100], "heart": (heart < 1) | (aorta > 0)}
    for name, mask in (masks | {"lung_left": lungs & (x < 64), "lung_right": lungs & (x > 64)}).items():
        write_nifti(folder / "organs" / f"{name}.nii.gz", mask, np.diag([2, 2, 2, 1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to put them; what is there already stays")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    writers = {
        "organelles": write_organelles,
        "supervoxels": write_neurons,
        "atlas.nii.gz": write_atlas,
        "organs": write_organs,
    }
    for seed, (main_input, write) in enumerate(writers.items(), 1):
        if not (folder / main_input).exists():
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                write(Path(scratch), np.random.default_rng(seed))
                for made in list(Path(scratch).iterdir()):
                    if not (folder / made.name).exists():
                        made.rename(folder / made.name)
    print(f"The inputs are in {folder}")


if __name__ == "__main__":
    main()
