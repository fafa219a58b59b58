"""Writing only if a file is absent or unchanged, which is how one of two runs wins."""

import errno
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from meshlod.storage import disk, open_store


@pytest.fixture(params=["folder", "folder without links", "s3", "gcs"])
def store(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    if request.param == "folder without links":
        monkeypatch.setattr(os, "link", refuse)
    root = tmp_path if "folder" in request.param else request.getfixturevalue(request.param).url
    return open_store(f"{root}/meshes")


def test_a_file_is_created_once_and_replaced_only_as_last_seen(store):
    assert store.age("run/owner") is None
    first = store.create("run/owner", b"one")
    assert first == store.stat("run/owner")
    assert store.create("run/owner", b"two") is store.create("run/owner", b"one") is None
    second = store.replace("run/owner", b"two", first)
    assert second == store.stat("run/owner") != first
    assert store.replace("run/owner", b"six", first) is None
    assert store.read("run/owner") == b"two"
    assert 0 <= store.age("run/owner") < 60
    store.delete(["run/owner"])
    assert store.replace("run/owner", b"six", second) is None
    assert list(store.entries()) == []


@pytest.mark.parametrize("store", ["folder", "folder without links", "s3"], indirect=True)
def test_one_of_simultaneous_writers_wins(store):
    start, entry = threading.Barrier(4), None

    def write(data):
        start.wait()
        return store.replace("owner", data, entry) if entry else store.create("owner", data)

    with ThreadPoolExecutor(4) as pool:
        for turn in range(5):
            contents = [f"{turn}{writer}".encode() for writer in range(4)]
            results = zip(contents, list(pool.map(write, contents)), strict=True)
            ((content, entry),) = [(content, result) for content, result in results if result]
            assert store.read("owner") == content
    assert [entry.name for entry in store.entries()] == ["owner"]


def test_our_own_write_is_recognised_after_a_lost_answer(s3):
    store = open_store(s3.url)
    s3.fail("PUT", lose_answer=True)
    entry = store.create("owner", b"one")
    s3.fail("PUT", lose_answer=True)
    assert store.replace("owner", b"two", entry) == store.stat("owner")
    assert [fault.hits for fault in s3.faults] == [1, 1]


def test_a_link_that_nfs_made_twice_is_ours(tmp_path, monkeypatch):
    link = os.link
    monkeypatch.setattr(os, "link", lambda *names: (link(*names), link(*names)))
    assert open_store(tmp_path).create("owner", b"one")
    assert open_store(tmp_path).create("owner", b"two") is None


def test_a_writer_killed_in_its_turn_does_not_block_the_next(tmp_path, monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    store = open_store(tmp_path)
    entry = store.create("owner", b"one")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(disk, "put_in_place", die)
        store.replace("owner", b"two", entry)
    monkeypatch.setattr(disk, "TURN_SECONDS", 0.05)
    assert store.replace("owner", b"six", entry)
    store.sweep()
    assert os.listdir(tmp_path) == ["owner"]


@pytest.mark.parametrize(("status", "code"), [(501, "NotImplemented"), (400, "InvalidArgument")])
def test_a_server_that_rejects_conditions_gets_a_plain_write(s3, status, code):
    store = open_store(s3.url)
    s3.fail("PUT", status=status, code=code)
    assert store.create("owner", b"one")
    assert store.create("owner", b"two") is None
    assert store.read("owner") == b"one"


def test_age_does_not_depend_on_this_machine_s_clock(tmp_path, monkeypatch):
    store, now = open_store(tmp_path), time.time()
    store.write("owner", b"one")
    os.utime(tmp_path / "owner", (now - 100, now - 100))
    monkeypatch.setattr(time, "time", lambda: now + 5000)
    assert 99 < store.age("owner") < 160
