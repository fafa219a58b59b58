import gzip
import json
import math
import os
import subprocess
import sys
import traceback

import numpy as np
import pytest

from meshlod.errors import StorageError
from meshlod.storage import bucket as bucket_module
from meshlod.storage import open_store, remote
from meshlod.storage.store import NoRanges
from support.buckets import ACCESS_KEY, SECRET_KEY, free_port

PART = 5 << 20  # The least that S3 takes.


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(bucket_module, "PART_BYTES", PART)
    return np.random.default_rng(0).bytes(2 * PART + 1)


def test_headers(bucket):
    kinds = {
        "info": "application/json",
        "names/info": "application/json",
        "0.shard": "application/octet-stream",
    }
    for name, kind in kinds.items():
        open_store(bucket.url).write(name, b"{}")
        assert bucket.headers(name) == (kind, "no-cache", None)


def test_uploads_of_every_size_around_the_part_size(bucket, large):
    store = open_store(bucket.url)
    for size in (0, 1, PART - 1, PART, PART + 1, len(large)):
        data = large[:size]
        assert store.write("0.shard", (data[at : at + 10**6] for at in range(0, size, 10**6))).size == size
        assert store.read("0.shard") == data
        assert bucket.headers("0.shard") == ("application/octet-stream", "no-cache", None)


def test_a_failed_part_is_sent_again_whole(s3, large):
    fault = s3.fail("PUT", after=1, times=2)
    open_store(s3.url).write("0.shard", iter([large]))
    assert fault.hits == 2
    assert open_store(s3.url).read("0.shard") == large


def test_an_upload_that_keeps_failing_leaves_the_old_object_and_no_parts(s3, large):
    store = open_store(s3.url)
    store.write("0.shard", b"old")
    s3.fail("PUT", after=1, times=math.inf)
    with pytest.raises(StorageError, match=rf"cannot write .*0\.shard: .*tried {remote.ATTEMPTS} times"):
        store.write("0.shard", large)
    assert store.read("0.shard") == b"old"
    assert "Uploads" not in s3.client.list_multipart_uploads(Bucket=s3.name)


def test_the_stored_size_is_checked(s3):
    store = open_store(s3.url)
    s3.fail("PUT", lose_bytes=True)
    store.write("a", b"12345678")
    assert store.read("a") == b"12345678"
    s3.fail("PUT", times=math.inf, lose_bytes=True)
    with pytest.raises(StorageError, match="8 bytes were sent, but 4 were stored"):
        store.write("b", b"12345678")


def test_passing_errors_are_retried_for_every_request(s3):
    store = open_store(s3.url)
    uses = [
        lambda: store.write("a", b"123").size == 3,
        lambda: store.read("a") == b"123",
        lambda: store.read_range("a", 1, 2) == b"2",
        lambda: store.stat("a").size == 3,
        lambda: len(list(store.entries())) == 1,
        lambda: store.delete(["a"]) is store.read("a"),
    ]
    for use in uses:
        fault = s3.fail(".*", times=3, status=500, code="InternalError")
        assert use()
        assert fault.hits == 3


@pytest.mark.parametrize(
    ("method", "code", "cause"),
    [
        ("GET", "InvalidAccessKeyId", "does not know the access key"),
        ("GET", "SignatureDoesNotMatch", "the secret key is wrong"),
        ("PUT", "AccessDenied", "cannot write to .*access is denied"),
    ],
)
def test_a_wrong_credential_fails_at_once_and_is_not_shown(s3, method, code, cause):
    fault = s3.fail(method, times=math.inf, status=403, code=code)
    with pytest.raises(StorageError, match=cause) as raised:
        open_store(s3.url).probe(write=True)
    assert fault.hits == 1
    shown = "".join(traceback.format_exception(raised.value))
    assert ACCESS_KEY not in shown
    assert SECRET_KEY not in shown


def test_a_wrong_bucket_is_named_and_nothing_is_printed(bucket, capfd):
    with pytest.raises(StorageError, match=f"{bucket.name}x/out: there is no such bucket$"):
        open_store(f"{bucket.url}x/out").probe(write=True)
    assert capfd.readouterr().out == ""


def test_an_endpoint_that_is_not_there(s3, monkeypatch):
    endpoint = f"http://127.0.0.1:{free_port()}"
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", endpoint)
    for url in (f"s3://{endpoint}/bucket", "gs://bucket"):
        with pytest.raises(StorageError, match=r"the connection failed.*tried 3 times"):
            open_store(url).probe(write=True)


@pytest.mark.parametrize("token", [None, "temporary"])
def test_the_usual_aws_variables_work_with_and_without_a_session_token(s3, monkeypatch, token):
    if token:
        monkeypatch.setenv("AWS_SESSION_TOKEN", token)
    open_store(f"s3://{s3.name}/out").write("a", b"x")
    assert s3.last_token == token
    assert open_store(s3.url).read("out/a") == b"x"


def test_the_secrets_folder_of_cloud_files_is_used(s3, tmp_path):
    keys = {"AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b", "AWS_SESSION_TOKEN": "from-the-file"}
    open_store(tmp_path).write("secrets/aws-secret.json", json.dumps(keys).encode())
    script = f"from meshlod.storage import open_store; open_store({s3.url!r}).probe(True)"
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"CLOUD_VOLUME_DIR": str(tmp_path)}, check=True
    )
    assert s3.last_token == "from-the-file"


def test_without_credentials_public_files_are_read_and_the_rest_says_what_to_set(s3, monkeypatch):
    s3.client.put_object(Bucket=s3.name, Key="public", Body=b"x", ACL="public-read")
    s3.put("private", b"x")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    assert open_store(s3.url).read("public") == b"x"
    with pytest.raises(StorageError, match="no credentials were found: set AWS_ACCESS_KEY_ID"):
        open_store(s3.url).read("private")


def test_a_content_encoding_is_undone_and_rules_out_ranges(s3):
    s3.put("a", gzip.compress(b"plain"), "gzip")
    assert open_store(s3.url).read("a") == b"plain"
    with pytest.raises(NoRanges, match="Content-Encoding 'gzip'"):
        open_store(s3.url).read_range("a", 0, 2)


def test_listings_go_through_every_page_and_leave_out_folder_marks(s3, monkeypatch):
    store = open_store(s3.url)
    for name in ("a", "b", "c/", "c/d", "e"):
        s3.put(name, b"")
    page = store._page
    monkeypatch.setattr(
        store, "_page", lambda prefix, recursive, token, limit: page(prefix, recursive, token, 2)
    )
    assert [entry.name for entry in store.entries()] == ["a", "b", "c/d", "e"]


@pytest.mark.parametrize(
    ("status", "tries", "cause"), [(503, remote.ATTEMPTS, "answered HTTP 503"), (403, 1, "access is denied")]
)
def test_google_s_passing_errors_are_retried_and_its_refusals_are_not(s3, monkeypatch, status, tries, cause):
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", s3.endpoint)  # Only its gate answers.
    store = open_store("gs://bucket")
    uses = (
        store.read,
        store.stat,
        lambda name: store.write(name, b"x"),
        lambda name: list(store.entries(name)),
    )
    for use in uses:
        s3.faults.clear()
        fault = s3.fail(".*", key="/o(/a)?$", times=math.inf, status=status)
        with pytest.raises(StorageError, match=cause) as raised:
            use("a")
        assert fault.hits == tries
        assert SECRET_KEY not in str(raised.value)
