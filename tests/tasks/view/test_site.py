import gzip
import json
import shutil

import pytest
from click.testing import CliRunner

from meshlod.dataset import open_dataset
from meshlod.precomputed.sharding import Sharding
from meshlod.storage.local import LocalStore
from meshlod_tasks.cli import main
from meshlod_tasks.view.site import copies
from support.segmentations import NAMES, write_box_meshes, write_linked
from support.web import static_server


def site(dest, output, *options):
    return CliRunner().invoke(main, ["site", str(dest), "--output", str(output), *map(str, options)])


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def meshes(tmp_path):
    return write_box_meshes(tmp_path / "meshes")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "site"


@pytest.mark.parametrize("suffix", [".gz", ".br"])
def test_it_holds_the_data_unpacked_the_licence_and_nothing_private(tmp_path, out, suffix):
    volume, plain = write_linked(tmp_path / "seg", suffix), contents(write_linked(tmp_path / "plain"))
    (volume / "mesh" / ".meshlod").mkdir()
    for name in (
        "mesh/.meshlod/info",
        "mesh/notes.txt",
        "mesh.report.json",
        "provenance",
        "s0/notes",
        "../key",
    ):
        (volume / name).write_text("keep-this-private")
    (volume / "s0" / "0-1_0-1_0-1").symlink_to(tmp_path / "key")
    (volume / "mesh" / "1.gz").write_bytes(gzip.compress(plain["mesh/1"]))
    (volume / "mesh" / "1").unlink()

    result = site(volume / "mesh", out)
    assert result.exit_code == 0, result.output
    assert "Volume  49.4 kB; --no-volume leaves it out" in result.stdout
    written = contents(out)
    expected = {
        name.replace("mesh/", "data/").replace("s0/", "volume/s0/"): raw for name, raw in plain.items()
    }
    del expected["info"]
    assert {
        name: raw for name, raw in written.items() if name.startswith(("data/", "volume/s0/"))
    } == expected
    assert "mesh" not in json.loads(written["volume/info"])
    assert b"Apache License" in written["v/LICENSE.txt"]
    assert not any(b"keep-this-private" in raw or bytes(tmp_path) in raw for raw in written.values())


def test_running_again_writes_what_changed_and_removes_only_its_own(meshes, out):
    out.mkdir()
    (out / "CNAME").write_text("theirs")
    assert site(meshes, out).exit_code == 0
    assert "; 0 of" in site(meshes, out).stdout

    (out / "data" / "7").write_text("theirs")
    (out / "data" / "2").write_text("edited")
    shutil.rmtree(meshes)
    result = site(write_box_meshes(meshes, Sharding()), out)
    assert "5 removed" in result.stdout
    assert "data/2: the site does not need it" in result.stderr
    assert contents(out / "data") == contents(meshes) | {"7": b"theirs", "2": b"edited"}
    assert (out / "CNAME").read_text() == "theirs"


def test_a_moved_copy_is_still_known_by_its_content(meshes, out, tmp_path):
    site(meshes, out)
    shutil.copytree(out, tmp_path / "copy", copy_function=shutil.copyfile)
    assert "; 0 of" in site(meshes, tmp_path / "copy").stdout


@pytest.mark.parametrize("name", ["index.html", "data/1", "data", ".meshlod-site"])
def test_another_file_in_the_way_stops_it_before_anything_is_written(meshes, out, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("theirs")
    result = site(meshes, out)
    assert (result.exit_code, contents(out)) == (2, {name: b"theirs"})
    assert name in result.stderr


def test_a_page_that_was_edited_is_not_replaced(meshes, out):
    site(meshes, out)
    (out / "index.html").write_text("edited")
    assert site(meshes, out, "--segment", "three").exit_code == 2
    assert (out / "index.html").read_text() == "edited"


def test_it_never_writes_into_or_around_the_dataset(meshes, out, tmp_path):
    site(meshes, out)
    shutil.rmtree(out / "data")
    (out / "data").symlink_to(meshes)
    (tmp_path / "alias").symlink_to(meshes)
    before = contents(tmp_path)
    for output in (meshes, meshes / "site", tmp_path, tmp_path / "alias" / "site", out, meshes / "info"):
        assert site(meshes, output).exit_code == 2, output
    assert contents(tmp_path) == before


def test_an_interrupted_run_is_finished_by_the_next(meshes, out, tmp_path, monkeypatch):
    write = LocalStore.write

    def write_then_stop(store, name, blocks):
        entry = write(store, name, blocks)
        if name == "data/2":
            raise KeyboardInterrupt
        return entry

    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "write", write_then_stop)
        assert site(meshes, out).exit_code == 130
    assert (out / "data" / "2").exists() and not (out / "index.html").exists()
    assert site(meshes, out).exit_code == 0
    assert contents(out / "data") == contents(meshes)


def test_large_files_are_read_in_blocks(tmp_path, out, monkeypatch):
    meshes, spans, read_range = write_box_meshes(tmp_path / "meshes", Sharding()), [], LocalStore.read_range
    with open(meshes / "0.shard", "ab") as shard:
        shard.write(bytes(50_000))
    monkeypatch.setattr(copies, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(
        LocalStore, "read_range", lambda *call: spans.append(call[3] - call[2]) or read_range(*call)
    )
    site(meshes, out)
    assert (contents(out / "data"), max(spans)) == (contents(meshes), 1000)
    assert sum(spans) > 50_000


def test_a_large_volume_is_copied_only_when_named(tmp_path, out, monkeypatch):
    volume = write_linked(tmp_path / "seg", ".gz")
    monkeypatch.setattr(copies, "LARGEST_UNASKED_VOLUME", 20_000)  # More than is stored, less than unpacked.
    refused = site(volume, out)
    assert (refused.exit_code, out.exists()) == (2, False)
    assert f"--no-volume, or copy it with --volume {volume}" in refused.stderr
    assert site(volume, out, "--volume", volume).exit_code == 0
    assert (out / "volume" / "info").exists()
    assert site(volume, out, "--no-volume").exit_code == 0
    assert not (out / "volume").exists()


@pytest.mark.parametrize("sharding", [None, Sharding(1, 1)])
def test_a_dataset_on_the_web_is_copied(tmp_path, out, sharding):
    meshes = write_box_meshes(tmp_path / "meshes", sharding)
    with static_server(tmp_path) as address:
        assert site(f"{address}/meshes", out).exit_code == 0
    assert contents(out / "data") == contents(meshes)
    assert open_dataset(out / "data").properties.labels == NAMES
