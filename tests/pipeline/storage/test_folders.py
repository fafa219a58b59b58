import errno
import os
import subprocess
import sys

import pytest

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import is_temporary, normalize, open_store
from meshlod.storage.store import UNREADABLE


def test_a_killed_write_leaves_the_old_file_and_a_leftover_that_is_swept(tmp_path):
    store = open_store(tmp_path)
    store.write("sub/file", b"old")
    script = (
        "import os, sys; from meshlod.storage import open_store\n"
        "chunks = (data or os.kill(os.getpid(), 9) for data in (b'new', None))\n"
        "open_store(sys.argv[1]).write('sub/file', chunks)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -9
    store.sweep(older_than_seconds=60)
    assert sorted(is_temporary(entry.name) for entry in store.entries()) == [False, True]
    store.sweep()
    assert {entry.name: store.read(entry.name) for entry in store.entries()} == {"sub/file": b"old"}


def test_a_full_disk_is_named_and_loses_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    store = open_store(tmp_path)
    store.write("file", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match=r"cannot write .*/file: the disk is full"):
        store.write("file", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"old"}


def test_files_follow_the_umask_and_keep_their_mode(tmp_path):
    (tmp_path / "usual").touch()
    (tmp_path / "info").touch(0o640)
    for name in ("new", "info"):
        open_store(tmp_path).write(name, b"x")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode
    assert (tmp_path / "info").stat().st_mode & 0o777 == 0o640


def test_links_are_followed_once_and_never_upwards(tmp_path):
    for name in ("root/real/a", "other/b", "neighbour"):
        open_store(tmp_path).write(name, b"x")
    links = {
        "again": "real",
        "out": "../other",
        "up": "..",
        "real/loop": "..",
        "c": "real/a",
        "d": "gone",
        "e": "e",
    }
    for name, target in links.items():
        (tmp_path / "root" / name).symlink_to(target)
    readable = {entry.name: entry.stamp != UNREADABLE for entry in open_store(tmp_path / "root").entries()}
    assert readable == {"real/a": True, "out/b": True, "c": True, "d": False, "e": False}


def test_a_file_in_the_way_fails_the_probe(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="a file stands where a folder should be"):
        open_store(tmp_path / "file" / "out").probe(write=True)


def test_spellings_of_one_folder_give_one_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    folder = tmp_path / "a b"
    spellings = ["a b/", "~/a b", folder.as_uri(), f"precomputed://file://{folder}"]
    spellings += [f"zarr2://{folder}", f"file://{folder}/|zarr3:", f"{folder}|neuroglancer-precomputed:"]
    assert {open_store(spelling) for spelling in spellings} == {open_store(folder)}


@pytest.mark.parametrize(
    "address",
    [
        "s3://http://key:hush@127.0.0.1/b",
        "s3://key:hu/hush@b/x",
        "http://me:hush@127.0.0.1/x",
        "http://127.0.0.1/x?k=hush",
    ],
)
def test_an_address_with_a_secret_is_refused_without_repeating_it(address):
    with pytest.raises(ConfigError) as raised:
        normalize(address)
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(
    "address", ["", "gs://", "gs:/bucket/x", "ftp://127.0.0.1/x", "s3://http://127.0.0.1:1"]
)
def test_a_malformed_address_is_a_usage_error(address):
    with pytest.raises(ConfigError):
        open_store(address)
