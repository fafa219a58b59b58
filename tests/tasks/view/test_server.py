import gzip
import json
import os
import socket
import sys
import time
from http.client import HTTPConnection
from urllib.parse import unquote, urlsplit

import brotli
import psutil
import pytest
from click.testing import CliRunner

from meshlod.dataset import open_dataset
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding
from meshlod.verify.web import check_server
from meshlod_tasks.cli import main
from support.browser import running, viewing
from support.datasets import octahedron, write_dataset
from support.scenes import scene_of, state_of
from support.segmentations import write_linked

SEGMENTS = dict.fromkeys([1, 2, 3], octahedron())
NAMES = SegmentProperties([1, 2, 3], {2: "two"})


def ask(link, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(link).netloc, timeout=30)
    connection.request(method, path, headers=headers)
    answer = connection.getresponse()
    answer.body = answer.read()
    connection.close()
    return answer


def state_at(link, **headers):
    return json.loads(unquote(ask(link, "/", **headers).headers["Location"].partition("#!")[2]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    outside = tmp_path_factory.mktemp("served")
    folder = write_dataset(outside / "mesh", SEGMENTS, properties=NAMES)
    (folder / ".meshlod").mkdir()
    for path in (outside / "info", folder / ".meshlod" / "info", folder / "notes.txt"):
        path.write_text("private")
    (outside / "packed").write_bytes(gzip.compress(b"private"))
    links = {"4": "../info", "5.gz": "../packed", "6": ".meshlod/info", "7": "1", "up": "..", "8": "8"}
    for name, target in links.items():
        (folder / name).symlink_to(target)
    (folder / "9.gz").write_bytes(gzip.compress(b"0123456789"))
    return folder


@pytest.fixture(scope="module")
def link(folder):
    with viewing(folder) as printed:
        yield printed


@pytest.mark.parametrize("name", ["info", "segment_properties/info", "1", "1.index", "7"])
def test_files_are_served_as_stored(link, folder, name):
    answer = ask(link, f"/data/{name}")
    assert (answer.status, answer.body) == (200, (folder / name).read_bytes())
    assert ask(link, f"/data/{name}", "HEAD").headers["Content-Length"] == str(len(answer.body))


@pytest.mark.parametrize(
    ("wanted", "status", "told", "body"),
    [
        ("2-4", 206, "2-4/10", b"234"),
        ("7-", 206, "7-9/10", b"789"),
        ("-2", 206, "8-9/10", b"89"),
        ("8-99", 206, "8-9/10", b"89"),
        ("0-9", 206, "0-9/10", b"0123456789"),
        ("10-12", 416, "*/10", b""),
    ],
)
def test_ranges_also_of_a_file_gzipped_on_disk(link, wanted, status, told, body):
    answer = ask(link, "/data/9", Range=f"bytes={wanted}", **{"Accept-Encoding": "gzip"})
    assert (answer.status, answer.headers["Content-Range"], answer.body) == (status, f"bytes {told}", body)
    assert "Content-Encoding" not in answer.headers


def test_nothing_but_the_dataset_is_served(link):
    names = [
        "",
        "../info",
        "%2e%2e/info",
        ".meshlod/info",
        "notes.txt",
        "4",
        "5",
        "5.gz",
        "6",
        "8",
        "up/info",
    ]
    for path in [*(f"/data/{name}" for name in names), "/v/meshlod/../__init__.py"]:
        answer = ask(link, path)
        assert answer.status in (403, 404), path
        assert b"private" not in answer.body
    assert ask(link, "/data/1", "PUT").status == 405


def test_listens_on_loopback_only_and_answers_only_to_loopback_names(link):
    port = urlsplit(link).port
    sockets = [each for child in psutil.Process().children() for each in child.net_connections()]
    assert {each.laddr.ip for each in sockets if each.laddr.port == port} == {"127.0.0.1"}
    for path in ("/", "/data/info", "/v/meshlod/"):
        assert ask(link, path, Host=f"other.example:{port}").status == 403
    assert (
        state_at(link, Host="localhost:1234")["layers"][0]["source"]
        == "precomputed://http://localhost:1234/data"
    )


def test_other_origins_read_only_on_request(link, folder):
    allowed = "https://viewer.example"
    assert "Access-Control-Allow-Origin" not in ask(link, "/data/info", Origin=allowed).headers
    with viewing(folder, "--allow-origin", allowed + "/") as shared:
        assert list(check_server(open_dataset(f"{shared}data"), allowed)) == []
        assert ask(shared, "/data/99", Origin=allowed).headers["Access-Control-Allow-Origin"] == allowed
        assert (
            "Access-Control-Allow-Origin"
            not in ask(shared, "/data/1", Origin="https://other.example").headers
        )


def test_a_dataset_without_properties_gets_a_list_for_the_side_panel(tmp_path):
    with viewing(write_dataset(tmp_path, SEGMENTS, Sharding())) as link:
        assert open_dataset(f"{link}data").properties.ids == [1, 2, 3]


def test_the_browser_is_opened_on_the_link_and_named_segments_are_selected(folder, tmp_path):
    opener, opened = tmp_path / "browser", tmp_path / "opened"
    opener.write_text(f'#!/bin/sh\necho "$1" > {opened}.tmp && mv {opened}.tmp {opened}\n')
    opener.chmod(0o755)
    with running("view", folder, "--segment", "two", env=os.environ | {"BROWSER": str(opener)}) as link:
        assert state_at(link)["layers"][0]["segments"] == ["2"]
        deadline = time.monotonic() + 30
        while not opened.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
    assert opened.read_text().strip() == link


def test_the_largest_readable_segments_are_chosen(tmp_path):
    small = octahedron()
    del small.levels[0][4:]
    write_dataset(tmp_path, {1: small, 2: octahedron(), 3: octahedron(), 4: octahedron(origin=(8000, 0, 0))})
    (tmp_path / "3.index").write_bytes(b"")
    warnings = []
    assert scene_of(tmp_path, warnings, max_segments=2).meshes[0].selected == [2, 4]
    assert "segment 3" in warnings[0]
    assert state_of(tmp_path, segment=(2, 4))["position"] == pytest.approx([5000, 1000, 1000], abs=1)


def test_a_few_segments_get_distinct_colours(link):
    colours = state_at(link)["layers"][0]["segmentColors"]
    assert (list(colours), len(set(colours.values()))) == (["1", "2", "3"], 3)


def test_a_port_in_use_is_explained(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = CliRunner().invoke(main, ["view", str(folder), "--port", str(taken.getsockname()[1])])
    assert (result.exit_code, result.stdout) == (2, "")
    assert "try another --port" in result.stderr


def test_without_the_extra_it_says_what_to_install(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "neuroglancer", None)
    result = CliRunner().invoke(main, ["view", str(folder)])
    assert result.exit_code == 2
    assert "meshlod[view]" in result.stderr


def test_a_volume_is_served_with_its_encodings_and_without_its_other_files(tmp_path):
    volume, plain = write_linked(tmp_path / "seg", ".gz"), write_linked(tmp_path / "plain")
    first, second = sorted(path.name for path in (plain / "s0").iterdir())[:2]
    (volume / "s0" / f"{second}.gz").unlink()
    (volume / "s0" / f"{second}.br").write_bytes(brotli.compress((plain / "s0" / second).read_bytes()))
    for name in ("provenance", "s0/notes", "0-1_0-1_0-1"):
        (volume / name).write_text("private")
    (volume / "s0" / "0-1_0-1_0-1").symlink_to(plain / "info")

    with viewing(volume / "mesh") as link:
        for name, suffix, encoding in ((first, "gz", "gzip"), (second, "br", "br")):
            packed = ask(link, f"/volume/s0/{name}", **{"Accept-Encoding": "gzip, br"})
            assert packed.headers["Content-Encoding"] == encoding
            assert packed.body == (volume / "s0" / f"{name}.{suffix}").read_bytes()
            assert ask(link, f"/volume/s0/{name}").body == (plain / "s0" / name).read_bytes()
        for name in ("provenance", "s0/notes", "0-1_0-1_0-1", "s0/0-1_0-1_0-1", "mesh/1", "../plain/info"):
            assert ask(link, f"/volume/{name}").status == 404, name


def test_a_state_too_long_for_a_redirect_is_fetched_by_the_viewer(tmp_path):
    colours = dict.fromkeys(range(1, 3001), "#123456")
    write_dataset(tmp_path, SEGMENTS, properties=SegmentProperties(list(colours), strings={"color": colours}))
    with viewing(tmp_path) as link:
        assert ask(link, "/").headers["Location"] == f"/v/meshlod/#!{link}state.json"
        assert len(json.loads(ask(link, "/state.json").body)["layers"][0]["segmentColors"]) == 3000
