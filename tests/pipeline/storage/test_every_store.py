"""What folders and both kinds of bucket must do alike."""

import pytest

from meshlod.errors import StorageError
from meshlod.storage import locate, open_store


@pytest.fixture(params=["folder", "s3", "gcs"])
def store(request, tmp_path):
    root = tmp_path if request.param == "folder" else request.getfixturevalue(request.param).url
    return open_store(f"{root}/some where/meshes")


def names(entries):
    return sorted(entry.name for entry in entries)


def test_files_come_back_under_their_exact_names(store):
    files = {"info": b"{}", "5:0": b"colon", "é #?%20+.ply.gz": b"odd", "sub/deep/empty": b""}
    written = {name: store.write(name, data) for name, data in files.items()}
    assert {name: store.read(name) for name in files} == files
    assert {entry.name: entry for entry in store.entries()} == written
    assert {name: store.stat(name) for name in files} == written
    holder, name = locate(store.path("5:0"))
    assert holder.read(name) == b"colon"


def test_listings_keep_to_their_folder(store):
    for name in ("a", "sub/b", "sub/deep/c", "subway/d"):
        store.write(name, b"x")
    open_store(store.url + "-other").write("e", b"x")
    assert names(store.entries(recursive=False)) == ["a"]
    assert names(store.entries("sub")) == ["sub/b", "sub/deep/c"]
    assert names(store.entries("sub/", recursive=False)) == ["sub/b"]
    assert names(store.entries(enter=lambda folder: folder != "sub")) == ["a", "subway/d"]
    assert names(store.entries("absent")) == []


def test_folders_are_named_without_their_files(store):
    for name in ("a", "sub/b", "sub/deep/c", "sub/deep/er/d", "subway/e"):
        store.write(name, b"x")
    assert sorted(store.folders()) == ["sub", "subway"]
    assert list(store.folders("sub")) == list(store.folders("sub/")) == ["deep"]
    assert list(store.folders("subway")) == list(store.folders("absent")) == []


def test_ranges_are_exact_or_an_error(store):
    store.write("file", iter([b"01234", b"56789"]))
    assert [store.read_range("file", *span) for span in ((0, 1), (3, 10), (4, 4))] == [b"0", b"3456789", b""]
    for span in ((5, 11), (10, 12), (0, 2**62), (5, 2)):
        with pytest.raises(StorageError, match="file: the file is too short"):
            store.read_range("file", *span)
    with pytest.raises(StorageError, match="absent: no such file"):
        store.read_range("absent", 0, 1)


def test_missing_files_are_none_and_can_be_deleted(store):
    store.write("sub/file", b"x")
    assert [store.read("absent"), store.stat("absent"), store.read("sub"), store.stat("sub")] == [None] * 4
    store.delete(["sub/file", "absent"])
    assert names(store.entries()) == []


def test_the_stamp_follows_the_content(store):
    assert store.write("file", b"one").stamp != store.write("file", b"other").stamp


def test_a_write_that_breaks_off_leaves_the_old_file(store):
    def chunks():
        yield b"new"
        raise KeyboardInterrupt

    store.write("file", b"old")
    with pytest.raises(KeyboardInterrupt):
        store.write("file", chunks())
    assert names(store.entries()) == ["file"]
    assert store.read("file") == b"old"


def test_a_probe_leaves_nothing(store):
    store.probe(write=True)
    assert names(store.entries()) == []
    assert store.folder is None or not store.folder.parent.exists()


@pytest.mark.parametrize("store", ["folder", "s3"], indirect=True)
def test_names_cannot_lead_out(store):
    for name in ("../outside", "/outside", "a/../../outside", ""):
        for use in (store.read, store.stat, lambda name: store.write(name, b"x")):
            with pytest.raises(StorageError, match="not the name of a file inside"):
                use(name)
