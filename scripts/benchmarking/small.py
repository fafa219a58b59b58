"""The short measurements: reading each format, one call of the library, and `--help`."""

import statistics
import subprocess
import time

from benchmarking.workloads import read_mesh
from meshlod import build_pyramid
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


def reading_speeds(folder):
    """Triangles a second, from a file in the page cache to checked arrays."""
    mesh = blob(7)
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


def measure_small(folder, meshlod):
    mesh = blob(3)
    return {
        "reading": reading_speeds(folder),
        "call_triangles": len(mesh.faces),
        "call_seconds": median_seconds(lambda: build_pyramid(mesh.vertices, mesh.faces), 101),
        "help_seconds": median_seconds(
            lambda: subprocess.run([meshlod, "--help"], capture_output=True, check=True), 9
        ),
    }
