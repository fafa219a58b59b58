"""One place under several spellings."""

import os

import pytest

from meshlod.storage import identity, open_store
from meshlod.storage.identity import Witness
from support.web import static_server


@pytest.mark.parametrize("write", [True, False])
def test_links_and_folders_on_disk(tmp_path, write):
    for folder in ("volume/mesh/deep", "volume/mesh2", "other"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "alias").symlink_to("volume")
    (tmp_path / "other/deep").symlink_to("../volume/mesh/deep")
    (tmp_path / "other/1.ply").symlink_to("../alias/mesh/1.ply")
    (tmp_path / "loop").symlink_to("loop")
    with Witness(open_store(tmp_path / "alias/mesh"), write) as witness:
        for inside in ("volume/mesh", "volume/mesh/*/*.ply", "other/deep", "other/deep/2.ply", "other/1.ply"):
            assert witness.holds(tmp_path / inside), inside
        for outside in ("volume", "volume/mesh2", "other", "other/2.ply", "absent/x", "loop/x"):
            assert not witness.holds(tmp_path / outside), outside
        assert witness.holds_file(f"{tmp_path}/other/1.ply")
        assert not witness.holds_file(f"{tmp_path}/other/2.ply")
        outers = ("volume", "volume/mesh", "other", "")
        assert [witness.relative_to(open_store(tmp_path / outer)) for outer in outers] == [
            "mesh", "", None, "volume/mesh",
        ]  # fmt: skip
    assert os.listdir(tmp_path / "volume/mesh") == ["deep"]


def test_a_destination_that_does_not_exist_is_not_made(tmp_path):
    with Witness(open_store(tmp_path / "a/b"), True) as witness:
        assert witness.holds(tmp_path / "a/b/c")
        assert not witness.holds(tmp_path / "a")
        assert witness.relative_to(open_store(tmp_path)) == "a/b"
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("write", [True, False])
def test_spellings_of_a_bucket(s3, write):
    by_name = s3.url.replace("127.0.0.1", "localhost")
    with Witness(open_store(f"s3://{s3.name}/v/x"), write) as witness:
        for top in (f"s3://{s3.name}/", s3.url, by_name, f"{s3.endpoint}/{s3.name}"):
            assert witness.holds(f"{top}/v/x")
            assert witness.holds(f"{top}/v/x/deep/*.ply")
            assert not witness.holds(f"{top}/v/xy")
            assert not witness.holds(f"{top}/x")
            assert witness.relative_to(open_store(f"{top}/v")) == "x"
            assert witness.relative_to(open_store(f"{top}/w")) is None
    assert write or {method for method, _ in s3.requests[1:]} <= {"GET", "HEAD"}
    assert list(open_store(s3.url).entries()) == []


def test_the_probe_alone_tells_and_costs_few_requests(s3, monkeypatch):
    monkeypatch.setattr(identity, "_place", lambda store: (store.url,))
    with Witness(open_store(f"s3://{s3.name}/v/x"), True) as witness:
        assert not any(
            witness.holds_file(f"{s3.url}/in/{number % 200}/{number}.ply") for number in range(999)
        )
        assert len(s3.requests) < 12
        open_store(f"{s3.url}/v/x").sweep()  # As another run might.
        assert witness.holds_file(f"{s3.url}/v/x/1.ply")
        assert witness.relative_to(open_store(s3.url)) == "v/x"


def test_a_folder_seen_through_a_web_server(tmp_path):
    (tmp_path / "mesh").mkdir()
    with static_server(tmp_path) as url, Witness(open_store(tmp_path / "mesh"), True) as witness:
        assert witness.holds(f"{url}/mesh/1.ply")
        assert not witness.holds(f"{url}/other/1.ply")
        assert witness.relative_to(open_store(url)) == "mesh"


@pytest.mark.parametrize(
    ("bucket_url", "web_url"),
    [
        ("gs://b/x", "https://storage.googleapis.com/b/x"),
        ("s3://b.c/x y", "https://b.c.s3.eu-west-1.amazonaws.com/x%20y"),
    ],
)
def test_a_dry_run_knows_the_web_addresses_of_the_clouds(s3, monkeypatch, bucket_url, web_url):
    monkeypatch.delenv("AWS_ENDPOINT_URL")  # A dry run sends no request.
    with Witness(open_store(bucket_url), False) as witness:
        assert witness.holds(f"{web_url}/1.ply")
        assert not witness.holds(f"{web_url}z/1.ply")
