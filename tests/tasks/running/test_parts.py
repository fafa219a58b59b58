import pytest

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import open_store
from meshlod.storage.parcels import unwrap
from meshlod_tasks.output.packs import read_pack
from meshlod_tasks.running import parts
from support.runs import finish, identities, leftovers, meshlod, published, start
from support.shapes import blob, write_mesh


def test_three_parts_at_once_equal_one_build(sources, out, reference):
    arguments = sources, "-o", out, "--shard-bits", 2, "--workers", 1
    running = [start("build", *arguments, "--part", f"{index}/3") for index in range(3)]
    assert [finish(process).returncode for process in running] == [0, 0, 0]
    assert not published(out)
    done = meshlod("finalize", *arguments)
    assert done.returncode == 0 and "12 found: 12 built" in done.stdout
    assert published(out) == reference
    assert not leftovers(out)


def test_finalize_names_missing_parts_and_publishes_nothing(build, finalize, sources, out, reference):
    with pytest.raises(ConfigError, match="no part is waiting"):
        finalize(sources, out)
    build(sources, out, part="2/4")
    build(sources, out, part="0/4")
    with pytest.raises(ConfigError, match="parts 1/4, 3/4 have not finished"):
        finalize(sources, out)
    with pytest.raises(ConfigError, match="built with other settings"):
        finalize(sources, out, bits=10)
    assert not published(out)
    build(sources, out, part="3/4")
    build(sources, out, part="1/4")
    finalize(sources, out)
    assert published(out) == reference
    assert finalize(sources, out).unchanged == 12


@pytest.mark.parametrize("count", [3, 14])
def test_parts_share_one_shard_and_their_counts_add_up(build, finalize, sources, out, tmp_path, count):
    (sources / "notes.txt").write_text("skipped")
    reports = [build(sources, out, part=f"{index}/{count}", sharding={}) for index in range(count)]
    assert sum(report.found for report in reports) == 13
    assert max(report.built for report in reports) < 8
    finalize(sources, out, sharding={})
    build(sources, tmp_path / "whole", sharding={})
    assert published(out) == published(tmp_path / "whole")


def test_a_part_s_failures_reach_finalize_without_their_paths(build, finalize, sources, out, tmp_path):
    (sources / "20.ply").write_bytes(b"")
    assert sorted(build(sources, out, part=f"{index}/2").failed for index in range(2)) == [0, 1]
    receipts = list(out.rglob("receipt"))
    assert len(receipts) == 2
    tables = [read_pack(open_store(path.parent), path.name).rows.details for path in out.rglob("*.pack")]
    assert tables and str(tmp_path) not in repr([tables, *(unwrap(path.read_bytes()) for path in receipts)])
    report = finalize(sources, out)
    assert (report.built, report.ok) == (12, False)
    assert [(f.path, f.reason) for f in report.failures] == [(str(sources / "20.ply"), "the file is empty")]


def test_a_source_changed_after_its_part_is_not_published_stale(build, finalize, sources, out, tmp_path):
    for index in range(2):
        build(sources, out, part=f"{index}/2")
    write_mesh(sources / "3.ply", blob(4, 99))
    with pytest.raises(ConfigError, match=r"part ./2 has to be run again.*3\.ply"):
        finalize(sources, out)
    pieces = identities(out, "*.pack")
    for index in range(2):
        build(sources, out, part=f"{index}/2")
    assert len(identities(out, "*.pack").keys() - pieces.keys()) == 1
    finalize(sources, out)
    build(sources, tmp_path / "whole")
    assert published(out) == published(tmp_path / "whole")


def test_parts_update_and_overwrite_without_touching_what_is_published(
    build, finalize, sources, out, reference
):
    build(sources, out, bits=10)
    for settings, built in (({"overwrite": True}, 12), ({}, 1)):
        (sources / "3.ply").touch()
        before = published(out)
        assert sum(build(sources, out, part=f"{index}/2", **settings).built for index in range(2)) == built
        assert published(out) == before
        assert finalize(sources, out, **settings).built == built
        assert published(out) == reference


def test_finalize_resumes_after_breaking_off(build, finalize, sources, out, reference, monkeypatch):
    from meshlod_tasks.work import assembly

    for index in range(2):
        build(sources, out, part=f"{index}/2")
    write, written = assembly._write_shard, []

    def failing(workspace, sharding, shard, *more):
        if len(written) == 2:
            raise StorageError("stopped")
        written.append(shard)
        return write(workspace, sharding, shard, *more)

    with monkeypatch.context() as patch, pytest.raises(StorageError):
        patch.setattr(assembly, "_write_shard", failing)
        finalize(sources, out)
    assert 0 < finalize(sources, out).built < 12
    assert published(out) == reference
    assert not (out / parts.PARTS).exists()
