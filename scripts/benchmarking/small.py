"""Print the short measurements as JSON, in meshlod's environment: small.py MANY_MESHES SCRATCH

The project's tests/ folder must be on the import path, for its writers of each format.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from meshlod import build_pyramid
from meshlod.sources import discover, list_segments, read_segments
from meshlod.sources.options import ReadOptions
from support import neuro_writers
from support.general_writers import BINARY_WRITERS, TEXT_WRITERS
from support.shapes import blob


def median_seconds(call, times):
    call()
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def read_mesh(path):
    options = ReadOptions()
    (source,) = discover([str(path)], options).sources
    (surface,) = read_segments(source, [segment.id for segment in list_segments(source, options)], options)
    return surface.mesh


def reading_speeds(mesh, folder):
    """Triangles a second, from a file in the page cache to checked arrays."""
    arrays = mesh.vertices, mesh.faces
    files = {
        kind: {
            name.removesuffix("-text"): (extension, write(mesh))
            for name, (extension, write) in writers.items()
        }
        for kind, writers in (("binary", BINARY_WRITERS), ("text", TEXT_WRITERS))
    }
    for kind, order in (("binary", ">"), ("text", None)):
        files[kind]["aims"] = ".mesh", neuro_writers.aims_mesh({0: arrays}, order)
        files[kind]["mni"] = ".obj", neuro_writers.mni_object(*arrays, order)
    files["binary"]["freesurfer"] = ".white", neuro_writers.freesurfer_surface(*arrays)
    files["text"]["loni"] = ".tm", neuro_writers.loni_tm(*arrays)
    files["text"]["gifti"] = ".gii", neuro_writers.gifti_surface(*arrays)
    speeds = {kind: {} for kind in files}
    for kind, formats in files.items():
        for name, (extension, data) in formats.items():
            path = folder / f"1{extension}"
            path.write_bytes(data)
            speeds[kind][name] = len(mesh.faces) / median_seconds(lambda path=path: read_mesh(path), 3)
    return speeds


def measure_small(many_meshes, scratch):
    def meshlod(*words):
        subprocess.run([Path(sys.executable).with_name("meshlod"), *words], capture_output=True, check=True)

    small, large = blob(3), blob(7)
    plan = ["build", many_meshes, "--output", scratch / "output", "--dry-run"]
    return {
        "reading": reading_speeds(large, scratch),
        "reading_triangles": len(large.faces),
        "call_triangles": len(small.faces),
        "call_seconds": median_seconds(lambda: build_pyramid(small.vertices, small.faces), 101),
        "help_seconds": median_seconds(lambda: meshlod("--help"), 9),
        "planning_files": len(os.listdir(many_meshes)),
        "planning_seconds": median_seconds(lambda: meshlod(*plan), 1),
    }


if __name__ == "__main__":
    print(json.dumps(measure_small(*map(Path, sys.argv[1:]))))
