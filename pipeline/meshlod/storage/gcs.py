"""Google Cloud Storage."""

import contextlib
import os
from functools import cached_property
from typing import IO, Any
from urllib.parse import quote

import google.api_core.exceptions as api

from meshlod.storage import bucket as buckets
from meshlod.storage import gcs_client, options
from meshlod.storage.gcs_access import BlobWithAccess, GcsAccess
from meshlod.storage.gcs_client import once
from meshlod.storage.remote import Download, Opener
from meshlod.storage.store import Access, Entry
from meshlod.storage.trouble import Trouble, server_time


class GcsStore(buckets.BucketStore):
    def __init__(self, url: str, open_other: Opener) -> None:
        super().__init__(url, open_other, "gs")
        self._keeper = GcsAccess(self, self.bucket, self.root)

    def bucket(self, signed: bool = True) -> Any:
        """Without credentials, a public bucket can still be read."""
        if signed and not self._why_unsigned():
            client, payer = self._signed_client, self._payer()
        else:
            client, payer = gcs_client.anonymous_client(os.environ.get("STORAGE_EMULATOR_HOST")), None
        try:
            return client.bucket(self.address.bucket, user_project=payer)
        except ValueError:
            raise Trouble("that is not a valid bucket name") from None

    def viewer_url(self) -> str:
        return f"precomputed://gs://{self.address.bucket}/{quote(self.root)}".rstrip("/")

    @cached_property
    def _signed_client(self) -> Any:
        settings = map(os.environ.get, ("STORAGE_EMULATOR_HOST", "GOOGLE_APPLICATION_CREDENTIALS"))
        return gcs_client.signed_client(self.address.bucket, *settings)

    def _why_unsigned(self) -> str | None:
        if self._is_anonymous():
            return buckets.ANONYMOUS
        if self._signed_client is None:
            return (
                "no credentials were found: set GOOGLE_APPLICATION_CREDENTIALS, "
                "or run `gcloud auth application-default login`"
            )
        return None

    def _payer(self) -> str | None:
        settings = options.current()
        if settings.billing_project or not settings.requester_pays:
            return settings.billing_project or None
        if self._signed_client.project in (None, "<none>"):
            raise Trouble("the credentials name no project to pay for requests: set billing_project")
        return self._signed_client.project

    def _page(
        self, prefix: str, recursive: bool, token: str | None, limit: int
    ) -> tuple[list[Entry], str | None]:
        listing = self.bucket().list_blobs(
            prefix=prefix, delimiter=None if recursive else "/", page_token=token, page_size=limit, **once()
        )
        files = [_entry(blob.name, blob) for blob in next(listing.pages)]
        return [*files, *(Entry(folder, 0, "") for folder in listing.prefixes)], listing.next_page_token

    def _describe(self, name: str) -> Any:
        return self.bucket().get_blob(self.root + name, **once())

    def _head(self, name: str) -> Entry | None:
        blob = self._describe(name)
        return blob and _entry(name, blob)

    def _age(self, name: str) -> float | None:
        answers: list[Any] = []
        hooks = self.bucket().client._http.hooks["response"]  # The library itself shows no headers.
        hooks.append(hook := lambda answer, **_: answers.append(answer))
        try:
            blob = self._describe(name)
        finally:
            hooks.remove(hook)
        return blob and server_time(answers[-1].headers if answers else {}) - blob.time_created.timestamp()

    def _get(self, name: str, span: tuple[int, int] | None) -> Download | None:
        blob = self.bucket().blob(self.root + name)
        wanted = {"start": span[0], "end": span[1] - 1, "checksum": None} if span else {}
        try:
            data = blob.download_as_bytes(raw_download=True, **wanted, **once())
        except api.NotFound:
            return None
        except api.RequestRangeNotSatisfiable:
            return Download(b"")
        return Download(data, None if blob.content_encoding == "identity" else blob.content_encoding)

    def _new_blob(self, name: str, access: Access | None) -> BlobWithAccess:
        blob = BlobWithAccess(self.root + name, self.bucket(), chunk_size=buckets.PART_BYTES)
        blob.cache_control, blob.access = buckets.CACHE_CONTROL, access
        return blob

    def _put(self, name: str, content: IO[bytes], size: int, access: Access | None) -> None:
        kind = buckets.content_type(name)
        self._new_blob(name, access).upload_from_file(content, size=size, content_type=kind, **once(size))

    def _put_if(self, name: str, data: bytes, expected: Entry | None, access: Access | None) -> Entry | None:
        found = self._describe(name)
        if (found and _entry(name, found).stamp) != (expected and expected.stamp):
            return None
        blob, kind = self._new_blob(name, access), buckets.content_type(name)
        try:
            blob.upload_from_string(
                data, kind, if_generation_match=found.generation if found else 0, **once(len(data))
            )
        except api.PreconditionFailed:
            return None
        return _entry(name, blob)

    def _remove(self, name: str) -> None:
        with contextlib.suppress(api.NotFound):
            self.bucket().delete_blob(self.root + name, **once())

    def _diagnose(self, error: Exception) -> Trouble | None:
        answered = isinstance(error, api.GoogleAPICallError)
        return gcs_client.diagnose(error, self._why_unsigned() if answered else None)


def _entry(name: str, blob: Any) -> Entry:
    return Entry(name, int(blob.size or 0), str(blob.md5_hash or blob.etag))
