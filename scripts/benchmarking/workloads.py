"""The inputs: three meshed from the cutout, and larger ones made by repeating those."""

import os
import subprocess
from pathlib import Path

import numpy as np

from meshlod import Mesh
from meshlod.sources import discover, list_segments, read_segments
from meshlod.sources.options import ReadOptions
from support.general_writers import ply


def read_mesh(path):
    options = ReadOptions()
    (source,) = discover([str(path)], options).sources
    (surface,) = read_segments(source, [segment.id for segment in list_segments(source, options)], options)
    return surface.mesh


def make_workloads(folder, cutout, igneous_python):
    if (folder / "complete").exists():
        return
    subprocess.run([igneous_python, Path(__file__).with_name("mesh_cutout.py"), cutout, folder], check=True)

    giant = read_mesh(next((folder / "giant" / "ply").iterdir()))
    pitch = np.ptp(giant.vertices, axis=0) + np.array([32, 32, 40], np.float32)
    places = [np.array([x, y, 0], np.float32) * pitch for x in range(5) for y in range(2)]
    (folder / "giant-x10" / "ply").mkdir(parents=True, exist_ok=True)
    tiled = Mesh.concatenate([Mesh(giant.vertices + place, giant.faces) for place in places])
    (folder / "giant-x10" / "ply" / "1.ply").write_bytes(ply(tiled))

    specks = sorted((folder / "specks" / "ply").iterdir())
    for times in (10, 100):
        copies = folder / f"specks-x{times}" / "ply"
        copies.mkdir(parents=True, exist_ok=True)
        for index, speck in enumerate(specks * times, start=1):
            (copies / f"{index}.ply").unlink(missing_ok=True)
            os.link(speck, copies / f"{index}.ply")
    (folder / "complete").touch()
