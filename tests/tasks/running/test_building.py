import json
import os
import pty
import subprocess
import sys
import warnings

import numpy as np
import pytest
import trimesh

from meshlod.dataset import open_dataset
from meshlod.errors import ConfigError
from meshlod.mesh import Mesh
from meshlod_tasks.planning import batches
from support.neuro_writers import aims_mesh
from support.runs import finish, leftovers, meshlod, published, start, with_faults
from support.shapes import blob, sphere, write_mesh


@pytest.mark.parametrize("workers", [1, 2])
def test_the_worker_count_does_not_change_a_byte(sources, out, reference, workers):
    done = meshlod("build", sources, "--output", out, "--shard-bits", 2, "--workers", workers)
    assert done.returncode == 0
    assert published(out) == reference
    assert not leftovers(out)
    assert "12 found: 12 built, 0 unchanged, 0 skipped, 0 failed" in done.stdout
    assert "100%  12/12 segments, 4/4 shards" in done.stderr
    assert "\x1b" not in done.stderr and "\r" not in done.stderr


def test_the_result_verifies_and_holds_every_id(build, sources, out):
    build(sources, out)
    assert meshlod("verify", out).returncode == 0
    dataset = open_dataset(out)
    (named,) = set(dataset.ids()) - {*range(1, 11), 2**64 - 2}
    assert dataset.properties.labels == {named: "soma"}


@pytest.mark.parametrize(
    "layout",
    [
        {"unsharded": True, "sharding": {}},
        {"sharding": {"hash": "identity", "minishard_bits": 2, "preshift_bits": 1, "shard_bits": 1}},
        {"sharding": {"data_encoding": "gzip", "minishard_index_encoding": "gzip"}},
    ],
)
def test_every_layout_holds_the_same_meshes_and_can_be_updated(build, sources, out, tmp_path, layout):
    build(sources, out, bits=10, **layout)
    write_mesh(sources / "3.ply", blob(3, 99))
    assert build(sources, out, bits=10, **layout).built == 1
    build(sources, tmp_path / "plain", bits=10)
    found, plain = open_dataset(out), open_dataset(tmp_path / "plain")
    assert found.info.vertex_quantization_bits == 10
    assert sorted(found.ids()) == sorted(plain.ids())
    for segment in plain.ids():
        assert np.array_equal(found.mesh(segment).vertices, plain.mesh(segment).vertices)
    assert not list(out.rglob("*.gz"))


def test_bad_inputs_fail_by_name_and_the_rest_are_published(sources, out, reference):
    (sources / "20.ply").write_bytes(b"")
    (sources / "21.ply").write_bytes((sources / "1.ply").read_bytes()[:900])
    (sources / "22.obj").write_text("v 0 0 nan\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    (sources / "red\x1b[31m.mesh").write_text("not a mesh")
    (sources / "notes.txt").write_text("hello")
    done = meshlod("build", sources, "-o", out, "--shard-bits", 2)
    assert done.returncode == 1
    assert "17 found: 12 built, 0 unchanged, 1 skipped, 4 failed" in done.stdout
    for text in ("20.ply: the file is empty", "21.ply: ", "22.obj: ", "red\\x1b[31m.mesh", "notes.txt"):
        assert text in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    assert published(out) == reference


def test_nothing_is_published_when_every_input_fails(build, tmp_path, out):
    (tmp_path / "1.ply").write_bytes(b"ply")
    report = build(tmp_path / "1.ply", out)
    assert (report.found, report.failed, report.published) == (1, 1, False)
    assert not out.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["empty", "-o", "new/out"], "found no meshes in"),
        (["mseshes", "-o", "new/out"], "mseshes"),
        (["meshes"], "--output"),
        (["-o", "new/out"], "SOURCE"),
        (
            ["meshes", "-o", "new/out", "--unit", "inch"],
            "unit must be 'nm', 'um', 'mm', 'm' or 'voxel', found 'inch'",
        ),
        (["meshes", "-o", "meshes/1.ply/out"], "a file stands where a folder should be"),
    ],
)
def test_bad_usage_is_status_2_and_writes_nothing(sources, tmp_path, arguments, message):
    (tmp_path / "empty").mkdir()
    done = meshlod("build", *arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert sorted(os.listdir(tmp_path)) == ["empty", "meshes"]


def test_two_inputs_with_one_id_are_both_named(build, sources, out):
    write_mesh(sources / "more" / "3.stl", sphere(1))
    with pytest.raises(ConfigError, match=r"3\.ply and .*more/3\.stl both give segment 3"):
        build(sources, out)
    assert not out.exists()


def test_unit_scale_offset_and_a_mirror_give_known_bounds(build, tmp_path, out):
    box = trimesh.creation.box(bounds=[[0, 0, 0], [1, 2, 3]])
    source = write_mesh(tmp_path / "1.ply", Mesh(box.vertices, box.faces))
    mirror = [[-1, 0, 0, 100], [0, 1, 0, 0], [0, 0, 1, 0]]
    report = build(source, out, unit="um", scale=(4, 4, 40), offset=(10, 20, 30), affine=mirror)
    bounds = [[86e3, 20e3, 30e3], [90e3, 28e3, 150e3]]
    assert (report.bounds_nm, report.units) == (bounds, {"um": 1})
    mesh = open_dataset(out).mesh(1)
    stored = trimesh.Trimesh(mesh.vertices, mesh.faces)
    assert np.allclose(stored.bounds, bounds, atol=5)
    assert stored.volume == pytest.approx(4e3 * 8e3 * 120e3, rel=1e-3)


def test_a_huge_extent_raises_no_warning(build, tmp_path, out):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        report = build(write_mesh(tmp_path / "1.ply", sphere(2, 5e5)), out, unit="um")
    assert report.built == 1
    assert report.bounds_nm[1] == pytest.approx([5e8] * 3)


def test_a_file_of_several_objects_gives_segments_in_its_own_unit(build, tmp_path, out):
    steps = {step: (ball.vertices, ball.faces) for step in range(3) for ball in [sphere(2, step + 1.0)]}
    (tmp_path / "parts.mesh").write_bytes(aims_mesh(steps))
    report = build(tmp_path / "parts.mesh", out)
    assert (report.found, report.built, report.units) == (3, 3, {"mm": 3})
    assert report.bounds_nm[1] == pytest.approx([3e6] * 3)


def test_a_mesh_spread_over_workers_has_the_same_bytes(build, tmp_path, out, monkeypatch):
    import meshlod_tasks
    from meshlod_tasks.running import graph

    source = write_mesh(tmp_path / "1.ply", blob(7))
    build(source, tmp_path / "whole", sharding={})
    spread, original = [], graph.encode_spread
    monkeypatch.setattr(graph, "encode_spread", lambda *args: spread.append(1) or original(*args))
    meshlod_tasks.build(source, out, workers=2, quiet=True)
    assert spread
    assert published(out) == published(tmp_path / "whole")


def test_a_spread_mesh_that_is_bad_fails_alone(build, sources, out, reference, monkeypatch):
    monkeypatch.setattr(batches, "_MUST_SPREAD", 3000)
    (sources / "20.ply").write_bytes((sources / "2.ply").read_bytes()[:-9])
    report = build(sources, out)
    assert [failure.id for failure in report.failures] == [20]
    assert published(out) == reference


def test_a_mesh_too_large_for_the_memory_is_refused_unread(build, sources, out, reference, monkeypatch):
    from meshlod_tasks.work import loading

    write_mesh(sources / "20.ply", blob(6))
    read, original = [], loading.read_segments
    monkeypatch.setattr(loading, "read_segments", lambda *args: read.append(args[0].name) or original(*args))
    for dry_run in (True, False):
        (failure,) = build(sources, out, memory="3MB", dry_run=dry_run).failures
        assert failure.path.endswith("20.ply")
        assert "81,920 triangles need about" in failure.reason and "3 MB is allowed" in failure.reason
    assert len(read) == 12 and "20.ply" not in read
    assert published(out) == reference


def test_a_mesh_past_the_limit_is_refused(build, sources, out, monkeypatch):
    monkeypatch.setattr("meshlod_tasks.work.limits.MAX_TRIANGLES", 2000)
    report = build(sources, out)
    assert (report.built, report.failed) == (4, 8)
    assert report.failures[0].reason == "it has 5,120 triangles, and the limit is 2,000"


def test_a_dry_run_prints_the_plan_and_writes_nothing(build, sources, out, tmp_path):
    done = meshlod("build", sources, "-o", out, "--dry-run", "--unit", "um", "--shard-bits", 2)
    assert done.returncode == 0
    for text in ("12 to build", "kB of sources", "read as um", "4 of 4 to write"):
        assert text in done.stdout
    assert os.listdir(tmp_path) == ["meshes"]
    build(sources, out)
    write_mesh(sources / "3.ply", sphere(1))
    plan = build(sources, out, dry_run=True).plan
    assert (plan.changed, plan.new, plan.shards_written, plan.examples) == (1, 0, 1, [str(sources / "3.ply")])


def test_a_log_shows_progress_within_one_shard(sources, out, tmp_path):
    stall = {"event": "open", "path": r"\.ply$", "after": 11, "do": "hang"}
    process = start("build", sources, "-o", out, "--workers", 1, env=with_faults(tmp_path, stall))
    line = next(line for line in process.stderr if "%" in line and " 0%" not in line)
    process.terminate()
    assert "/12 segments, 0/1 shards" in line
    assert finish(process).returncode == 130


def test_a_terminal_shows_a_bar_and_stdout_stays_json(sources, out):
    ours, theirs = pty.openpty()
    process = start("build", sources, "-o", out, "--json", stderr=theirs, env={**os.environ, "TERM": "xterm"})
    os.close(theirs)
    drawn = b""
    with pytest.raises(OSError), open(ours, "rb", buffering=0) as terminal:
        while True:
            drawn += terminal.read(4096)
    assert json.loads(process.communicate()[0])["built"] == 12
    assert b"/12 segments" in drawn
    assert drawn.rindex(b"\x1b[?25h") > drawn.rindex(b"\x1b[?25l"), "the cursor stays hidden"


def test_a_script_needs_no_main_guard_and_its_folder_shadows_nothing(sources, out, tmp_path, reference):
    (tmp_path / "numba.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "script.py").write_text(
        "import meshlod_tasks\n"
        "print(meshlod_tasks.build('meshes', 'out', sharding={'shard_bits': 2}, quiet=True).built)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("12\n", "")
    assert published(out) == reference
