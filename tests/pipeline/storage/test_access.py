"""Who may read a file stays as it was when we replace it."""

import os

import pytest

from meshlod.storage import bucket as bucket_module
from meshlod.storage import notices, open_store

FRIEND = "f" * 64


def grants(s3, key):
    listed = s3.client.get_object_acl(Bucket=s3.name, Key=key)["Grants"]
    return {(grant["Grantee"].get("ID"), grant["Permission"]) for grant in listed}


def test_a_replaced_file_stays_public_or_private(bucket):
    store = open_store(f"{bucket.url}/mesh")
    for name in ("info", "0.shard", "1.shard"):
        bucket.put(f"mesh/{name}", b"old")
    for name in ("info", "0.shard"):
        bucket.make_public(f"mesh/{name}")
    store.write("0.shard", b"new")
    store.write("1.shard", b"new")
    assert store.replace("info", b"newer", store.write("info", b"new"))
    assert [bucket.is_public(f"mesh/{name}") for name in ("info", "0.shard", "1.shard")] == [
        True,
        True,
        False,
    ]
    assert notices.drain() == []


def test_files_added_to_a_public_dataset_are_public_but_for_the_record(bucket, monkeypatch):
    monkeypatch.setattr(bucket_module, "PART_BYTES", 5 << 20)
    bucket.put("info", b"{}")
    bucket.make_public("info")
    files = {"0.shard": bytes(9 << 20), "segment_properties/info": b"{}", ".meshlod/scratch/a": b""}
    for name, data in files.items():
        open_store(bucket.url).write(name, data)
    assert list(map(bucket.is_public, files)) == [True, True, False]


def test_access_can_be_carried_to_other_files(bucket):
    volume, meshes = open_store(bucket.url), open_store(f"{bucket.url}/mesh")
    volume.write("info", b"{}")
    meshes.write("0.shard", b"")
    assert volume.access("info") is volume.access("absent") is None
    bucket.make_public("info")
    assert not bucket.is_public("mesh/0.shard")
    meshes.grant(["0.shard", "absent"], volume.access("info"))
    assert bucket.is_public("mesh/0.shard")


def test_grants_to_named_accounts_are_kept(s3):
    s3.put("info", b"old")
    ((owner, _),) = grants(s3, "info")
    s3.client.put_object_acl(
        Bucket=s3.name, Key="info", GrantRead=f"id={FRIEND}", GrantFullControl=f"id={owner}"
    )
    open_store(s3.url).write("info", b"new")
    assert grants(s3, "info") == {(FRIEND, "READ"), (owner, "FULL_CONTROL")}


def test_a_bucket_without_lists_costs_one_request(s3):
    rules = {"Rules": [{"ObjectOwnership": "BucketOwnerEnforced"}]}
    s3.client.put_bucket_ownership_controls(Bucket=s3.name, OwnershipControls=rules)
    s3.requests.clear()
    for name in ("info", "info", "0.shard"):
        open_store(s3.url).write(name, b"x")
    assert [method for method, _ in s3.requests] == ["GET", *["PUT", "HEAD"] * 3]


@pytest.mark.parametrize("may_read_lists", [True, False])
@pytest.mark.parametrize("may_write_lists", [True, False])
def test_access_is_kept_or_its_loss_is_told(s3, may_read_lists, may_write_lists):
    def rule(request):
        reads = request["REQUEST_METHOD"] == "GET" and request["QUERY_STRING"] in ("acl", "ownershipControls")
        if (reads and not may_read_lists) or ("HTTP_X_AMZ_ACL" in request and not may_write_lists):
            return 403, "AccessDenied"

    s3.put("info", b"old")
    s3.make_public("info")
    s3.rule = rule
    store = open_store(s3.url)
    store.write("0.shard", b"new")
    store.write("info", b"new")
    assert store.read("info") == b"new"
    assert s3.is_public("info") is s3.is_public("0.shard") is may_write_lists
    assert [note[:25] for note in notices.drain()] == (
        [] if may_write_lists else ["Could not keep the access"]
    )


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to any group")
def test_a_file_on_disk_keeps_its_mode_and_group(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    store, path = open_store(tmp_path), tmp_path / "info"
    store.write("info", b"old")
    os.chown(path, 1234, 5678)
    path.chmod(0o640)
    assert store.replace("info", b"newer", store.write("info", b"new"))
    assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode & 0o777) == (1234, 5678, 0o640)
    notices.drain()
    monkeypatch.setattr(os, "chown", refuse)
    store.write("info", b"newest")
    assert "could not keep their group (5678)" in notices.drain()[0]
