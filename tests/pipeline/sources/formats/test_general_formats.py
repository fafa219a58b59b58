"""What holds for every general format."""

import gzip
import os
import re
import struct
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources import ReadOptions, declared_triangles, discover
from meshlod.storage import packing
from support.general_writers import TEXT_WRITERS, WRITERS, ply, stl
from support.shapes import blob, write_mesh

SHAPE = blob(1)
SHAPE = Mesh(np.round(SHAPE.vertices * 8) / 8, SHAPE.faces)  # Exact in float32 and in nine digits.
every_format = pytest.mark.parametrize(("ending", "write"), WRITERS.values(), ids=WRITERS)


def corners(mesh):
    return mesh.vertices[mesh.faces].tolist()


@every_format
def test_a_mesh_comes_back_exactly(load, ending, write):
    surface = load(f"42{ending}", write(SHAPE))
    assert corners(surface.mesh) == corners(SHAPE)
    assert (surface.id, surface.label, surface.unit, surface.notes) == (42, None, "nm", ())
    assert surface.mesh.faces.dtype == np.int32
    assert surface.mesh.vertices.dtype in (np.float32, np.float64)


@pytest.mark.parametrize("ending", [".ply", ".obj", ".stl", ".off", ".glb"])
def test_files_written_by_trimesh(tmp_path, surfaces, ending):
    assert corners(surfaces(write_mesh(tmp_path / f"1{ending}", SHAPE))[1].mesh) == corners(SHAPE)


@every_format
def test_gzip_and_capitals_change_nothing(load, ending, write):
    plain = load(f"côte 1{ending}", write(SHAPE))
    packed = load(f"côte 1{ending.upper()}.GZ", gzip.compress(write(SHAPE)))
    assert (packed.id, packed.label, corners(packed.mesh)) == (plain.id, "côte 1", corners(SHAPE))


SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank-lines": lambda text: ("\n" + text.replace("\n", " \n\n  ")).encode(),
    "no-final-newline": lambda text: text.rstrip().encode(),
    "exponents": lambda text: re.sub(r"\d+\.\d{2,}", lambda match: f"{float(match[0]):.9E}", text).encode(),
    "code-page": lambda text: text.replace("shape", "forme é").encode("cp1252"),
}


@pytest.mark.parametrize(("ending", "write"), TEXT_WRITERS.values(), ids=TEXT_WRITERS)
@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_text_as_people_save_it(load, ending, write, save):
    assert corners(load(f"a{ending}", save(write(SHAPE).decode())).mesh) == corners(SHAPE)


@every_format
def test_an_empty_file_fails_by_name(load, ending, write):
    with pytest.raises(InputError, match=f"7{ending}: the file is empty"):
        load(f"7{ending}", b"")
    with pytest.raises(InputError, match=f"7{ending}: the mesh has no"):
        load(
            f"7{ending}",
            write(Mesh(SHAPE.vertices, SHAPE.faces[:0]))
            if ending != ".glb"
            else write(SHAPE, lambda tree: tree.update(scenes=[{}])),
        )


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("obj", "legacy")])
def test_a_file_with_counts_fails_wherever_it_is_cut(load, name):
    ending, write = WRITERS[name]
    data = write(SHAPE)
    # Within the last number or the closing name, a cut leaves a valid file.
    for size in range(1, len(data) - 8, 23):
        with pytest.raises(InputError, match=f"7{ending}: "):
            load(f"7{ending}", data[:size])


@every_format
def test_truncation_is_named(load, ending, write):
    data = write(SHAPE)
    cut = data.rindex(b" ", 0, len(data) - 30) if write in [w for _, w in TEXT_WRITERS.values()] else -31
    with pytest.raises(InputError, match="truncated"):
        load(f"7{ending}", data[:cut])
    with pytest.raises(InputError, match="truncated: the gzip stream"):
        load(f"7{ending}.gz", gzip.compress(data)[:-20])


@every_format
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_coordinate_that_is_not_finite_fails(load, ending, write, bad):
    vertices = SHAPE.vertices.copy()
    vertices[5, 1] = bad
    with pytest.raises(
        InputError, match=rf"7{ending}: (line \d+: a vertex|vertex \d+) has a NaN or infinite"
    ):
        load(f"7{ending}", write(Mesh(vertices, SHAPE.faces)))


@pytest.mark.parametrize("name", [name for name in WRITERS if "stl" not in name])
@pytest.mark.parametrize("bad", [len(SHAPE.vertices), -1000])
def test_an_index_out_of_range_fails(load, name, bad):
    ending, write = WRITERS[name]
    faces = SHAPE.faces.copy()
    faces[9, 2] = bad
    with pytest.raises(InputError, match=f"7{ending}: .*vertex index out of range"):
        load(f"7{ending}", write(Mesh(SHAPE.vertices, faces)))


@every_format
def test_one_triangle_is_a_mesh(load, ending, write):
    triangle = Mesh(np.eye(3), np.array([[0, 1, 2]]))
    assert corners(load(f"1{ending}", write(triangle)).mesh) == corners(triangle)


@every_format
def test_damaged_files_end_in_a_mesh_or_in_our_error(load, ending, write):
    """MESHLOD_FUZZ sets how many are tried."""
    rng, data = np.random.default_rng(0), write(Mesh(SHAPE.vertices[:12], blob(0).faces))
    words = [
        b"-1",
        b"0",
        b"4",
        b"1e999",
        b"9" * 30,
        b"nan",
        b"\n",
        b" ",
        b"",
        b"[]",
        b"null",
        b"\xff" * 4,
        b"\0" * 4,
    ]
    refused = 0
    for _ in range(int(os.environ.get("MESHLOD_FUZZ", 250))):
        damaged = bytearray(data)
        for _ in range(rng.integers(1, 4)):
            at, word = rng.integers(len(damaged)), words[rng.integers(len(words))]
            numbers = list(re.finditer(rb"\d+", bytes(damaged)))
            match rng.integers(4):
                case 0 if numbers:
                    start, end = numbers[rng.integers(len(numbers))].span()
                    damaged[start:end] = word[: end - start].ljust(end - start) if ending == ".glb" else word
                case 1:
                    damaged[at : at + rng.integers(12)] = word
                case 2:
                    damaged[at : at + len(word)] = word
                case _:
                    damaged[at] = rng.integers(256)
        try:
            load(f"a{ending}", bytes(damaged)).mesh.check()
        except InputError:
            refused += 1
    assert refused > 50


def test_unpacking_stops_at_the_limit(load, monkeypatch):
    monkeypatch.setattr(packing, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match="more than the limit of 10,000 bytes"):
        load("1.ply.gz", gzip.compress(bytes(20_000)))


def test_the_triangle_count_comes_from_the_header_unless_the_file_cannot_hold_it(tmp_path):
    (tmp_path / "1.ply.gz").write_bytes(gzip.compress(ply(SHAPE)))
    (tmp_path / "2.stl").write_bytes(stl(SHAPE))
    (tmp_path / "3.stl").write_bytes(bytes(80) + struct.pack("<I", 4_000_000_000) + bytes(416))
    sources = discover([tmp_path], ReadOptions()).sources
    assert [declared_triangles(source, ReadOptions()) for source in sources] == [80, 80, 10]


def test_a_binary_ply_loads_in_about_twice_its_size(tmp_path, surfaces):
    faces = np.arange(1_500_000).reshape(-1, 3) % 250_000
    size = (tmp_path / "1.ply").write_bytes(ply(Mesh(np.zeros((250_000, 3)), faces)))
    tracemalloc.start()
    try:
        mesh = surfaces(tmp_path / "1.ply")[1].mesh
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert mesh.vertices.dtype == np.float32
    assert held < 1.1 * size
    assert peak < 2.2 * size


def test_reading_a_local_ply_loads_no_slow_library(tmp_path):
    (tmp_path / "1.ply").write_bytes(ply(SHAPE))
    script = (
        "import sys; from meshlod.sources import *\n"
        "list(read_segments(discover([sys.argv[1]], ReadOptions()).sources[0], [1], ReadOptions()))\n"
        "print({'numba', 'trimesh', 'cloudfiles', 'scipy', 'nibabel', 'requests'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True) == "set()\n"
