import threading
from types import SimpleNamespace

import pytest
from werkzeug import Request, Response
from werkzeug.serving import make_server

from meshlod.errors import ConfigError, StorageError
from meshlod.sources import ReadOptions, discover, read_segments
from meshlod.storage import open_relative, open_store, remote
from support.general_writers import ply
from support.shapes import sphere

FILES = {"/data/a #é": b"0123456789", "/data/empty": b"", "/data/5.ply": ply(sphere(0))}


@pytest.fixture
def site(monkeypatch):
    state = SimpleNamespace(ranges=True, statuses=[], awake=threading.Event())
    state.awake.set()

    @Request.application
    def application(request):
        state.awake.wait(5)
        if state.statuses or request.path not in FILES:
            return Response(status=state.statuses.pop() if state.statuses else 404)
        data = FILES[request.path]
        return Response(data).make_conditional(request, state.ranges, len(data) if state.ranges else None)

    monkeypatch.setattr(remote, "FIRST_WAIT_SECONDS", 0.001)
    monkeypatch.setenv("MESHLOD_RETRY_SECONDS", "0")
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    state.store = open_store(f"http://127.0.0.1:{server.server_port}/data/")
    yield state
    state.awake.set()
    server.shutdown()
    server.server_close()


def test_files_sizes_and_ranges(site):
    store = site.store
    assert (store.read("a #é"), store.read_range("a #é", 2, 5)) == (b"0123456789", b"234")
    assert (store.stat("a #é").size, store.stat("empty").size) == (10, 0)
    assert store.read("absent") is store.stat("absent") is None
    for span in ((8, 11), (20, 30)):
        with pytest.raises(StorageError, match="too short"):
            store.read_range("a #é", *span)


def test_a_server_that_ignores_ranges_is_named(site):
    site.ranges = False
    assert site.store.stat("a #é").size == 10
    with pytest.raises(StorageError, match="ignores Range requests"):
        site.store.read_range("a #é", 0, 10)


def test_passing_errors_are_retried_and_a_refusal_is_not_taken_for_a_missing_file(site):
    site.statuses += [503, 429]
    assert site.store.read("empty") == b""
    site.statuses += [403]
    with pytest.raises(StorageError, match="access is denied"):
        site.store.read("empty")


def test_a_silent_server_times_out(site, monkeypatch):
    monkeypatch.setattr(remote, "READ_SECONDS", 0.02)
    site.awake.clear()
    with pytest.raises(StorageError, match="did not answer in time"):
        site.store.probe(write=False)


def test_it_cannot_be_written(site):
    with pytest.raises(StorageError, match="give a folder, or a gs:// or s3:// address"):
        site.store.probe(write=True)


def test_a_file_on_the_web_is_a_source_but_a_folder_is_not(site):
    (source,) = discover([site.store.path("5.ply")], ReadOptions()).sources
    assert len(next(read_segments(source, [5], ReadOptions())).mesh.faces) == 20
    with pytest.raises(ConfigError, match="web folders cannot be listed"):
        discover([site.store.url], ReadOptions())


def test_a_relative_path_stays_on_its_host(site):
    host = site.store.url.removesuffix("/data")
    assert open_relative(site.store, "./a/b/").url == f"{host}/data/a/b"
    assert open_relative(site.store, "../../../elsewhere/x").url == f"{host}/elsewhere/x"
