import gzip
import json
import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding
from meshlod_tasks.checking import on_workers as work
from meshlod_tasks.cli import main
from support.browser import viewing
from support.buckets import bucket, gcs, s3  # noqa: F401
from support.datasets import octahedron, write_dataset
from support.shapes import blob, write_mesh
from support.web import static_server

BIG = 2**63 + 1


def meshlod(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def verdict(*arguments):
    result = meshlod("verify", *arguments, "--json", "--workers", 1)
    figures = json.loads(result.stdout)
    assert result.exit_code == (not figures["ok"])
    return figures


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    for seed, name in enumerate(["1", "2", "soma"]):
        write_mesh(folder / "sources" / f"{name}.ply", blob(3, seed, radius=2))
    (folder / "build.yaml").write_text(
        "sources: sources\noutput: mesh\nunit: um\nscale: [1, -2, 3]\nworkers: 1\n"
    )
    assert meshlod("build", "--config", folder / "build.yaml").exit_code == 0
    return folder


def test_faults_are_reported_by_segment_level_and_node(tmp_path):
    stuck = octahedron()
    del stuck.levels[0][7]
    write_dataset(tmp_path, {1: octahedron(), BIG: stuck}, Sharding())
    result = meshlod("verify", tmp_path)
    assert result.exit_code == 1
    assert result.stdout.startswith(f"segment {BIG}, level 1, node (0, 0, 0): a coarse patch")
    assert result.stdout.endswith("1 fault: missing-child (1).\n")
    (finding,) = verdict(tmp_path)["findings"]
    assert (finding["segment"], finding["level"], finding["node"]) == (str(BIG), 1, [0, 0, 0])


def test_a_broken_info_is_a_finding(tmp_path):
    (tmp_path / "info").write_text("{")
    assert verdict(tmp_path)["faults"] == {"info": 1}


def test_a_segment_that_kills_its_worker_is_a_finding_and_the_rest_are_checked(tmp_path, monkeypatch):
    def crashing(url, ids):
        from meshlod_tasks.checking.on_workers import check_alone

        return os._exit(1) if 20 in ids else check_alone(url, ids)

    monkeypatch.setattr(work, "check_alone", crashing)
    figures = verdict(write_dataset(tmp_path, dict.fromkeys(range(40), octahedron()), Sharding()))
    assert [(finding["check"], finding["segment"]) for finding in figures["findings"]] == [("crash", "20")]
    assert (figures["checked"], figures["levels"]) == (40, 78)


def test_sources_are_read_with_the_recorded_settings_unless_a_flag_says_otherwise(built):
    figures = verdict(built / "mesh", "--sources", *(built / "sources").iterdir())
    assert (figures["findings"], figures["measured"]) == ([], 3)
    assert 0.5 < figures["error_over_declared"]["max"] <= 1.25

    result = meshlod("verify", built / "mesh", "--sources", built / "sources", "--unit", "nm")
    assert result.exit_code == 1
    assert "understated-error" in result.stdout
    assert "Are --unit" in result.stdout


def test_simplified_surfaces_are_held_to_the_recorded_max_error(build, tmp_path):
    write_mesh(tmp_path / "sources" / "1.ply", blob(4, radius=100))
    build("sources", "mesh", max_error="3nm")
    assert verdict("mesh", "--sources", "sources")["findings"] == []
    assert verdict("mesh", "--sources", "sources", "--max-error", "0.3nm")["faults"] == {"max-error": 1}


def test_igneous_frags_serve_as_the_source(build, samples):
    frags = samples / "igneous_frags" / "raw"
    count = build(frags, "mesh").built
    figures = verdict("mesh", "--sources", frags)
    assert (figures["faults"], figures["measured"]) == ({}, count)


def test_the_config_is_enough_and_a_seed_decides_the_sample(built):
    first, again = (verdict("--config", built / "build.yaml", "--sample", 2, "--seed", 5) for _ in range(2))
    assert (first["ok"], first["segments"], first["checked"], first["measured"]) == (True, 3, 2, 2)
    assert first == again


def test_sources_and_segments_that_do_not_pair_up_are_accounted_for(built, tmp_path):
    write_mesh(tmp_path / "1.ply", blob(3, 0, radius=2))
    write_mesh(tmp_path / "9.ply", blob(1))
    (tmp_path / "2.ply").write_text("ply")
    figures = verdict(built / "mesh", "--sources", tmp_path)
    assert (figures["faults"], figures["warnings"]) == (
        {"missing-segment": 1, "unreadable-source": 1},
        {"no-source": 1},
    )
    assert (figures["checked"], figures["measured"]) == (3, 1)
    assert (
        "none of the sources' ids"
        in meshlod("verify", built / "mesh", "--sources", tmp_path / "9.ply").stderr
    )


@pytest.mark.parametrize("arguments", [["--unit", "um"], ["--sources"], ["another"], ["--sources", "absent"]])
def test_bad_usage(built, arguments):
    result = meshlod("verify", built / "mesh", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")


def test_a_server_without_ranges_or_cors_is_told_apart_from_its_sound_data(built):
    with static_server(built / "mesh", ranges=False, cors=None) as address:
        figures = verdict(address)
    assert (figures["faults"], figures["checked"]) == ({"http-cors": 3, "http-range": 1}, 3)


def upload(bucket, folder):  # noqa: F811
    write_dataset(folder, dict.fromkeys([1, 2], octahedron()), properties=SegmentProperties([1, 2]))
    for path in filter(Path.is_file, folder.rglob("*")):
        bucket.put(f"mesh/{path.relative_to(folder)}", path.read_bytes())
    return f"{bucket.url}/mesh"


def test_a_bucket_is_verified_directly_and_as_view_serves_it(bucket, tmp_path):  # noqa: F811
    url = upload(bucket, tmp_path)
    with viewing(url, "--allow-origin", "*") as link:
        for figures in (verdict(url), verdict(f"{link}data")):
            assert (figures["findings"], figures["triangles"]) == ([], 32)


def test_an_object_with_a_content_encoding_is_read_and_reported(s3, tmp_path):  # noqa: F811
    url = upload(s3, tmp_path)
    s3.put("mesh/2", gzip.compress((tmp_path / "2").read_bytes()), encoding="gzip")
    figures = verdict(url)
    assert (figures["faults"], figures["triangles"]) == ({"compressed-file": 1}, 32)


def test_another_tools_dataset_has_no_fault_but_shows_its_torn_seams(samples):
    figures = verdict(samples / "ng_multilod" / "sharded_b")
    assert (figures["faults"], figures["triangles"]) == ({}, 1_180_937)
    assert [(found["check"], found["warning"]) for found in figures["findings"]] == [("seam", True)]
