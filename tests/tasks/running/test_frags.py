"""igneous's `.frags`, as a source."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from mapbuffer import MapBuffer

from meshlod import Mesh
from meshlod.storage import open_store
from meshlod_tasks.output.record.ledger import recorded_rows
from support.general_writers import fragment
from support.runs import identities, published
from support.shapes import blob, write_mesh
from support.stored import assert_verifies


def write_frags(folder, **options):
    """Two blocks, each with half of two segments. Returns the folder of the same segments as whole files."""
    Path(folder).mkdir(parents=True)
    halves = [{}, {}]
    for segment in (7, 2**64 - 1):
        mesh = blob(2, segment % 5)
        write_mesh(Path(f"whole/{segment}.ply"), mesh)
        for half, faces in zip(halves, np.array_split(mesh.faces, 2), strict=True):
            half[segment] = fragment(Mesh(mesh.vertices, faces))
    for name, half in zip(("0-1", "1-2", "2-3"), [*halves, {}], strict=True):
        Path(folder, f"{name}_0-1_0-1.frags").write_bytes(MapBuffer(half, **options).tobytes())
    return "whole"


@pytest.mark.parametrize("options", [{"compress": "br"}, {"compress": "gzip", "compute_crc": False}, {}])
def test_pieces_are_welded_into_what_whole_files_give(build, out, options):
    build(write_frags("mesh", **options), "expected")
    before = identities(Path("mesh"))
    assert build("mesh", out).built == 2
    assert published(out) == published("expected") and identities(Path("mesh")) == before
    assert build("mesh/*.frags", out).unchanged == 2
    assert build(sorted(Path("mesh").iterdir()), out).unchanged == 2


def test_they_are_read_although_the_merge_has_run(build, out):
    build(write_frags("mesh"), "merged", bits=10, levels=1)
    shutil.copytree("merged", "mesh", dirs_exist_ok=True)
    assert ".frags are read" in build("mesh", out).notes[0]
    build("whole", "expected")
    assert published(out) == published("expected")


def test_damage_fails_the_segments_that_it_may_touch(build, out):
    write_frags("mesh", compress="br")
    path = Path("mesh/0-1_0-1_0-1.frags")
    whole = path.read_bytes()
    path.write_bytes(whole[:-9])
    report = build("mesh", out)
    assert report.failures and all(path.name in failure.reason for failure in report.failures)
    path.write_bytes(whole[:20])
    (failure,) = build("mesh", out).failures
    assert "truncated" in failure.reason and path.name in failure.reason


@pytest.mark.parametrize(
    ("kind", "triangles", "low", "high"),
    [
        ("raw", 25078, [9590.544, 3197.426, 11988.93], [11649.7, 5249.732, 13289.44]),
        # Draco's rounding has given 310 of the triangles two equal corners.
        ("draco", 25078 - 310, [9592, 3190, 11990], [11660, 5258, 13288]),
    ],
)
def test_igneous_s_own_files(build, samples, out, kind, triangles, low, high):
    report = build(samples / "igneous_frags" / kind, out)
    assert (report.built, report.ok) == (29, True)
    assert report.bounds_nm == [pytest.approx(low, abs=1), pytest.approx(high, abs=1)]
    assert sum(rows.table["triangles"].sum() for rows in recorded_rows(open_store(out))) == triangles
    assert_verifies(out)
