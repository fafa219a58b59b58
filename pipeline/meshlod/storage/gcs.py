"""Google Cloud Storage."""

import contextlib
import http.client
import io
import os
import warnings
from functools import lru_cache
from typing import IO, Any
from urllib.parse import quote

import google.api_core.exceptions as api
import google.auth.exceptions as auth
import requests
import urllib3
from cloudfiles.secrets import google_credentials
from google.cloud.storage import Client
from google.cloud.storage.exceptions import DataCorruption, InvalidResponse

from meshlod.storage import bucket
from meshlod.storage.remote import CONNECT_SECONDS, READ_SECONDS, Download
from meshlod.storage.store import Entry
from meshlod.storage.trouble import Trouble, server_time

_ONCE: dict[str, Any] = {"retry": None, "timeout": (CONNECT_SECONDS, READ_SECONDS)}


class GcsStore(bucket.BucketStore):
    def __init__(self, url: str) -> None:
        super().__init__(url, "gs")
        self._connection: tuple[Any, bool] | None = None

    @property
    def _bucket(self) -> Any:
        if self._connection is None:
            settings = tuple(map(os.environ.get, ("STORAGE_EMULATOR_HOST", "GOOGLE_APPLICATION_CREDENTIALS")))
            self._connection = _connect(self.address.bucket, settings)
        return self._connection[0]

    def viewer_url(self) -> str:
        return f"precomputed://gs://{self.address.bucket}/{quote(self.root)}".rstrip("/")

    def _page(
        self, prefix: str, recursive: bool, token: str | None, limit: int
    ) -> tuple[list[Entry], str | None]:
        listing = self._bucket.list_blobs(
            prefix=prefix, delimiter=None if recursive else "/", page_token=token, page_size=limit, **_ONCE
        )
        return [_entry(blob.name, blob) for blob in next(listing.pages)], listing.next_page_token

    def _head(self, name: str) -> Entry | None:
        blob = self._bucket.get_blob(self.root + name, **_ONCE)
        return blob and _entry(name, blob)

    def _get(self, name: str, span: tuple[int, int] | None) -> Download | None:
        blob = self._bucket.blob(self.root + name)
        wanted = {"start": span[0], "end": span[1] - 1, "checksum": None} if span else {}
        try:
            data = blob.download_as_bytes(raw_download=True, **wanted, **_ONCE)
        except api.NotFound:
            return None
        except api.RequestRangeNotSatisfiable:
            return Download(b"")
        return Download(data, None if blob.content_encoding == "identity" else blob.content_encoding)

    def _put(self, name: str, content: IO[bytes], size: int) -> None:
        blob = self._bucket.blob(self.root + name, chunk_size=bucket.PART_BYTES)
        blob.cache_control = bucket.CACHE_CONTROL
        blob.upload_from_file(content, size=size, content_type=bucket.content_type(name), **_ONCE)

    def _put_if(self, name: str, data: bytes, expected: Entry | None) -> Entry | None:
        found = self._bucket.get_blob(self.root + name, **_ONCE)
        if (found and _entry(name, found).stamp) != (expected and expected.stamp):
            return None
        blob = self._bucket.blob(self.root + name)
        blob.cache_control = bucket.CACHE_CONTROL
        generation = found.generation if found else 0
        try:
            blob.upload_from_string(data, bucket.content_type(name), if_generation_match=generation, **_ONCE)
        except api.PreconditionFailed:
            return None
        return _entry(name, blob)

    def _age(self, name: str) -> float | None:
        answers: list[requests.Response] = []
        hooks = self._bucket.client._http.hooks["response"]  # The library itself shows no headers.
        hooks.append(hook := lambda answer, **_: answers.append(answer))
        try:
            blob = self._bucket.get_blob(self.root + name, **_ONCE)
        finally:
            hooks.remove(hook)
        return blob and server_time(answers[-1].headers if answers else {}) - blob.time_created.timestamp()

    def _remove(self, name: str) -> None:
        with contextlib.suppress(api.NotFound):
            self._bucket.delete_blob(self.root + name, **_ONCE)

    def _diagnose(self, error: Exception) -> Trouble | None:
        if isinstance(error, api.NotFound):
            return Trouble("there is no such bucket")
        if (
            isinstance(error, api.Unauthorized | api.Forbidden)
            and self._connection
            and not self._connection[1]
        ):
            return Trouble(
                "access is denied, and no credentials were found: set GOOGLE_APPLICATION_CREDENTIALS, "
                "or run `gcloud auth application-default login`",
                denied=True,
            )
        if isinstance(error, api.GoogleAPICallError):
            return Trouble.of_status(int(error.code or 500), getattr(error.response, "headers", {}))
        if isinstance(error, DataCorruption | InvalidResponse):
            return Trouble("the data was damaged on the way", passing=True)
        broken = (requests.RequestException, urllib3.exceptions.HTTPError, http.client.HTTPException)
        if isinstance(error, (*broken, auth.TransportError, ConnectionError)):
            return Trouble.of_connection(error)
        if isinstance(error, auth.GoogleAuthError):
            return Trouble("Google does not accept the credentials: log in again, or renew the key")
        return None


@lru_cache(maxsize=16)
def _connect(name: str, environment: tuple[str | None, ...]) -> tuple[Any, bool]:
    """A bucket, and whether it has credentials; without any, a public bucket can still be read."""
    try:
        # cloud-files prints advice on stdout, which is kept for results.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            project, credentials = google_credentials(name)
            client, signed = Client(project=project, credentials=credentials), True
    except auth.DefaultCredentialsError:
        if environment[1]:
            raise Trouble("GOOGLE_APPLICATION_CREDENTIALS does not name a valid key file") from None
        client, signed = Client.create_anonymous_client(), False
    except (OSError, ValueError, KeyError):
        raise Trouble("the Google secrets file of cloud-files is not a valid key file") from None
    try:
        return client.bucket(name), signed
    except ValueError:
        raise Trouble("that is not a valid bucket name") from None


def _entry(name: str, blob: Any) -> Entry:
    return Entry(name, int(blob.size or 0), str(blob.md5_hash or blob.etag))
