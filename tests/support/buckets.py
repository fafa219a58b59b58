"""Bucket emulators on 127.0.0.1. Import the fixtures `s3` and `gcs`; `bucket` runs a test on both.

They set environment variables, which worker processes and subprocesses started afterwards inherit.
"""

import logging
import re
import socket
import threading
import uuid
from dataclasses import dataclass

import pytest

from meshlod.storage import forget_stores, notices, remote

ACCESS_KEY = "AKIATESTACCESSKEY000"
SECRET_KEY = "test-secret-that-must-never-be-shown"


@dataclass
class Fault:
    method: str
    key: str
    times: float
    after: int
    status: int
    code: str
    lose_bytes: bool
    lose_answer: bool
    headers: dict
    hits: int = 0


class S3:
    """moto behind a gate that records requests and injects failures."""

    def __init__(self):
        import boto3
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.faults, self.requests, self._lock = [], [], threading.Lock()
        self.rule = lambda environ: None
        """May return a status and an error code with which to refuse a request."""
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", 0, self._gate, threaded=True)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self._server.server_port}"
        self.name = f"bucket-{uuid.uuid4().hex[:12]}"
        self.url = f"s3://{self.endpoint}/{self.name}"
        keys = {"aws_access_key_id": ACCESS_KEY, "aws_secret_access_key": SECRET_KEY}
        self.client = boto3.client("s3", "us-east-1", endpoint_url=self.endpoint, **keys)
        self.client.create_bucket(Bucket=self.name)

    def fail(
        self,
        method="PUT",
        key="",
        times=1,
        after=0,
        status=503,
        code="SlowDown",
        lose_bytes=False,
        lose_answer=False,
        headers=None,
    ):
        """Let `after` requests whose method and path match these patterns pass, then fail `times` of them.

        `times` may be `math.inf`; `faults.clear()` ends it. With `lose_bytes`, an upload succeeds but only
        half of it is stored. With `lose_answer`, the request is carried out before it fails.
        The returned fault counts its `hits`.
        """
        self.faults.append(
            Fault(method, key, times, after, status, code, lose_bytes, lose_answer, headers or {})
        )
        return self.faults[-1]

    def headers(self, key):
        """Content type, cache control and content encoding."""
        found = self.client.head_object(Bucket=self.name, Key=key)
        return found["ContentType"], found.get("CacheControl"), found.get("ContentEncoding")

    def put(self, key, data, encoding=None):
        more = {"ContentEncoding": encoding} if encoding else {}
        self.client.put_object(Bucket=self.name, Key=key, Body=data, **more)

    def is_public(self, key):
        import requests

        return requests.get(f"{self.endpoint}/{self.name}/{key}").status_code == 200

    def make_public(self, key):
        self.client.put_object_acl(Bucket=self.name, Key=key, ACL="public-read")

    def deny_listing(self):
        """As S3 does then, answer 403 for missing files too."""
        keys = {item["Key"] for item in self.client.list_objects_v2(Bucket=self.name)["Contents"]}
        for key in keys:
            self.make_public(key)
        paths = {f"/{self.name}/{key}" for key in keys}
        self.rule = lambda environ: None if environ["PATH_INFO"] in paths else (403, "AccessDenied")

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def _due(self, method, path):
        with self._lock:
            self.requests.append((method, path))
            for fault in self.faults:
                if (
                    re.fullmatch(fault.method, method)
                    and re.search(fault.key, path)
                    and fault.hits < fault.times
                ):
                    if fault.after <= 0:
                        fault.hits += 1
                        return fault
                    fault.after -= 1
        return None

    def _gate(self, environ, start_response):
        self.last_token = environ.get("HTTP_X_AMZ_SECURITY_TOKEN")
        fault = self._due(environ["REQUEST_METHOD"], environ["PATH_INFO"])
        if refusal := self.rule(environ):
            fault = Fault("", "", 1, 0, *refusal, False, False, {})
        if fault is None and ("HTTP_IF_MATCH" in environ or "HTTP_IF_NONE_MATCH" in environ):
            with self._lock:  # S3 checks a condition and writes in one step, and moto does not.
                return self._moto(environ, start_response)
        if fault is None:
            return self._moto(environ, start_response)
        length = int(environ.get("CONTENT_LENGTH") or 0)
        if fault.lose_bytes:
            environ.pop("HTTP_CONTENT_MD5", None)
            return self._moto(environ | {"CONTENT_LENGTH": str(length // 2)}, start_response)
        if fault.lose_answer:
            list(self._moto(environ, lambda *_: None))
        else:
            environ["wsgi.input"].read(length)
        start_response(
            f"{fault.status} Injected", [("Content-Type", "application/xml"), *fault.headers.items()]
        )
        # Like some real servers, it repeats what it was sent.
        return [
            f"<Error><Code>{fault.code}</Code><Message>{ACCESS_KEY} {SECRET_KEY}</Message></Error>".encode()
        ]


class Gcs:
    def __init__(self):
        from gcp_storage_emulator.server import create_server

        port = free_port()
        self.name = f"bucket-{uuid.uuid4().hex[:12]}"
        self.url = f"gs://{self.name}"
        self.endpoint = f"http://127.0.0.1:{port}"
        self._server = create_server("127.0.0.1", port, in_memory=True, default_bucket=self.name)
        self._server.start()

    def _bucket(self):
        from google.cloud.storage import Client

        return Client(project="test").bucket(self.name)

    def headers(self, key):
        blob = self._bucket().get_blob(key)
        return blob.content_type, blob.cache_control, blob.content_encoding

    def put(self, key, data, encoding=None):
        blob = self._bucket().blob(key)
        blob.content_encoding = encoding
        blob.upload_from_string(data, "application/octet-stream")

    def is_public(self, key):
        """The emulator keeps access lists, but does not enforce them."""
        return "READER" in self._bucket().blob(key).acl.all().get_roles()

    def make_public(self, key):
        self._bucket().blob(key).make_public()

    def stop(self):
        self._server.stop()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _serve(emulator, monkeypatch):
    monkeypatch.setattr(remote, "FIRST_WAIT_SECONDS", 0.002)
    monkeypatch.setenv("MESHLOD_RETRY_SECONDS", "0")
    forget_stores()
    notices.drain()
    yield emulator
    notices.drain()
    forget_stores()
    emulator.stop()


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """An empty bucket at `.url`, with keys in the usual variables and no session token."""
    for name in ("AWS_SESSION_TOKEN", "AWS_PROFILE"):
        monkeypatch.delenv(name, raising=False)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "no-aws-settings"))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", ACCESS_KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
    emulator = S3()
    monkeypatch.setenv(
        "AWS_ENDPOINT_URL", emulator.endpoint
    )  # So that no s3:// address can leave this machine.
    yield from _serve(emulator, monkeypatch)


@pytest.fixture
def gcs(monkeypatch):
    """An empty bucket at `.url`."""
    emulator = Gcs()
    monkeypatch.delenv("GOOGLE_APPLICATION_CREDENTIALS", raising=False)
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", emulator.endpoint)
    yield from _serve(emulator, monkeypatch)


@pytest.fixture(params=["s3", "gcs"])
def bucket(request):
    return request.getfixturevalue(request.param)
