"""`--rebuild`, and datasets of another encoder."""

import json

import pytest

from meshlod import open_dataset
from meshlod.errors import ConfigError, StorageError
from meshlod_tasks.work import assembly
from support.runs import identities, leftovers, published
from support.stored import assert_verifies


def test_every_rebuild_encodes_everything_and_changes_no_byte(build, sources, out, reference):
    build(sources, out)
    assert [build(sources, out, rebuild=True).built for _ in range(2)] == [12, 12]
    assert build(sources, out).unchanged == 12
    assert published(out) == reference and not leftovers(out)


@pytest.mark.parametrize("resumed_with", [{"rebuild": True}, {}])
def test_a_rebuild_stays_readable_and_resumes(build, sources, out, tmp_path, monkeypatch, resumed_with):
    build(sources, out)
    before, write, written = identities(out, "*.shard"), assembly._write_shard, []

    def two_only(*arguments):
        assert len(open_dataset(out).ids()) == 12
        if len(written) == 2:
            raise StorageError("stopped")
        written.append(write(*arguments))
        return written[-1]

    with monkeypatch.context() as patch, pytest.raises(StorageError):
        patch.setattr(assembly, "_write_shard", two_only)
        build(sources, out, rebuild=True, levels=1)
    assert_verifies(out)
    finished = identities(out, "*.shard").items() - before.items()
    assert len(finished) == 2
    assert 0 < build(sources, out, levels=1, **resumed_with).built < 12
    assert finished <= identities(out, "*.shard").items()
    build(sources, tmp_path / "fresh", levels=1)
    assert published(out) == published(tmp_path / "fresh")


def test_a_rebuild_in_parts(build, finalize, sources, out, reference):
    build(sources, out, levels=1)
    assert sum(build(sources, out, rebuild=True, part=f"{index}/2").built for index in range(2)) == 12
    assert finalize(sources, out, rebuild=True).built == 12
    assert published(out) == reference and build(sources, out).unchanged == 12


def test_what_stands_in_info_cannot_change_in_place(build, sources, out):
    build(sources / "1.ply", out)
    with pytest.raises(ConfigError, match="bits was 16") as refusal:
        build(sources, out, rebuild=True, bits=10)
    assert "--rebuild" not in str(refusal.value)
    with pytest.raises(ConfigError, match=r"unit was unset.*--rebuild"):
        build(sources, out, unit="um")


def test_a_dataset_of_a_later_encoder_is_left_alone(build, sources, out):
    build(sources / "1.ply", out)
    path = out / ".meshlod" / "record.json"
    record = json.loads(path.read_text())
    record["settings"]["algorithm"] += 1
    path.write_text(json.dumps(record))
    with pytest.raises(ConfigError, match="a newer meshlod"):
        build(sources, out)
