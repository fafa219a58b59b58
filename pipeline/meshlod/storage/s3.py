"""Amazon S3, and servers that speak its protocol."""

import base64
import contextlib
import hashlib
import os
from functools import cached_property, partial
from typing import IO, Any
from urllib.parse import quote

import botocore.exceptions as boto
from cloudfiles.interfaces import S3_ACLS

from meshlod.storage import bucket, notices, options, remote, s3_access, s3_addresses, s3_client
from meshlod.storage.remote import Download, Opener
from meshlod.storage.s3_client import CAUSES, PASSING, code, status
from meshlod.storage.store import Access, Entry
from meshlod.storage.trouble import Trouble, server_time

_UNKNOWN_KEYS = ("InvalidAccessKeyId", "InvalidToken")


class S3Store(bucket.BucketStore):
    def __init__(self, url: str, open_other: Opener) -> None:
        super().__init__(url, open_other, "s3")
        self._keeper = s3_access.S3Access(self, self.client, self.target)
        self._keys_unknown: bool | None = None
        """Whether the keys at hand belong to another server, in which case we read without them."""

    def client(self, signed: bool = True, upload_bytes: int = 0) -> Any:
        """Without credentials, it can still read public buckets."""
        signed = signed and not self._why_unsigned()
        return s3_client.connect(self._session, self.address.host, signed, remote.timeouts(upload_bytes))

    def target(self, name: str) -> dict[str, str]:
        """The parameters that name an object in a request."""
        return {**self._bucket(), "Key": self.root + name}

    def viewer_url(self) -> str:
        return self._viewer_url(ask=True)

    def usual_viewer_url(self) -> str:
        return self._viewer_url(ask=False)

    def probe(self, write: bool) -> None:
        if write:
            self._keys_unknown = False  # Writing needs them, so there is no point in going without.
        super().probe(write)

    def _viewer_url(self, ask: bool) -> str:
        client = self.attempt("read", "", lambda: self.client(signed=False))
        top = s3_addresses.bucket_address(client, self.address.bucket, self.address.host, ask)
        return f"precomputed://{top}/{quote(self.root)}".rstrip("/")

    @cached_property
    def _session(self) -> Any:
        keys = s3_client.stored_keys(self.address.bucket, self.address.alias or "s3")
        environment = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
        return s3_client.session(keys, environment)

    def _why_unsigned(self) -> str | None:
        if self._is_anonymous():
            return bucket.ANONYMOUS
        if self._keys_unknown:
            return CAUSES["InvalidAccessKeyId"]
        if not s3_client.has_credentials(self._session):
            return (
                "no credentials were found: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
            )
        return None

    def _bucket(self) -> dict[str, str]:
        payer = {"RequestPayer": "requester"} if options.current().requester_pays else {}
        return {"Bucket": self.address.bucket, **payer}

    def _reading(self, operation: str, **parameters: Any) -> dict[str, Any]:
        """Send a request, and again without the keys if the server turns out not to know them."""
        signed = not self._why_unsigned()
        try:
            return getattr(self.client(signed), operation)(**parameters)
        except boto.ClientError as error:
            if not signed or status(error) not in (400, 403) or not self._disowns_keys(error):
                raise
        answer = getattr(self.client(signed=False), operation)(**parameters)
        notices.say(f"{self.server} does not know the access key at hand, so it is read without one.")
        return answer

    def _disowns_keys(self, refusal: boto.ClientError) -> bool:
        if self._keys_unknown is None:
            reason = code(refusal)
            if reason.isdecimal():  # The answer to HEAD has no body, so another request must tell why.
                try:
                    self.client().list_objects_v2(**self._bucket(), Prefix=self.root, MaxKeys=1)
                except boto.ClientError as error:
                    if status(error) not in (400, 403):
                        raise
                    reason = code(error)
            self._keys_unknown = reason in _UNKNOWN_KEYS
        return self._keys_unknown

    def _page(
        self, prefix: str, recursive: bool, token: str | None, limit: int
    ) -> tuple[list[Entry], str | None]:
        more = ({} if recursive else {"Delimiter": "/"}) | ({"ContinuationToken": token} if token else {})
        page = self._reading("list_objects_v2", **self._bucket(), Prefix=prefix, MaxKeys=limit, **more)
        if not page.keys() & {"IsTruncated", "KeyCount", "Contents", "Name"}:
            raise Trouble("the server's answer is not the listing of a bucket")
        following = page.get("NextContinuationToken")
        if page.get("IsTruncated") and not following and limit > 1:
            raise Trouble(bucket.CUT_SHORT)
        files = [Entry(item["Key"], item["Size"], _stamp(item)) for item in page.get("Contents", ())]
        return [*files, *(Entry(item["Prefix"], 0, "") for item in page.get("CommonPrefixes", ()))], following

    def _describe(self, name: str) -> dict[str, Any] | None:
        try:
            return self._reading("head_object", **self.target(name))
        except boto.ClientError as error:
            if status(error) == 404:
                return None
            raise

    def _head(self, name: str) -> Entry | None:
        answer = self._describe(name)
        return Entry(name, answer["ContentLength"], _stamp(answer)) if answer else None

    def _age(self, name: str) -> float | None:
        answer = self._describe(name)
        return server_time(s3_client.headers(answer)) - answer["LastModified"].timestamp() if answer else None

    def _get(self, name: str, span: tuple[int, int] | None) -> Download | None:
        wanted = {"Range": f"bytes={span[0]}-{span[1] - 1}"} if span else {}
        try:
            answer = self._reading("get_object", **self.target(name), **wanted)
        except boto.ClientError as error:
            if code(error) == "NoSuchKey":
                return None
            if status(error) == 416:
                return Download(b"")
            raise
        encodings = set(answer.get("ContentEncoding", "").replace(",", " ").split())
        return Download(answer["Body"].read(), ",".join(sorted(encodings - {"aws-chunked", "identity"})))

    def _settings(self, name: str, access: Access | None) -> dict[str, str]:
        settings = {"ContentType": bucket.content_type(name), "CacheControl": bucket.CACHE_CONTROL}
        usual = S3_ACLS.get(self.address.alias)
        # A private object needs no list, and sending one takes a permission of its own.
        if access or (usual and access is not None):
            return settings | s3_access.parameters(access or frozenset())
        return settings | ({"ACL": usual} if usual else {})

    def _put_if(self, name: str, data: bytes, expected: Entry | None, access: Access | None) -> Entry | None:
        def as_expected() -> bool:
            found = self._head(name)
            return (found and found.stamp) == (expected and expected.stamp)

        if not as_expected():  # This is all that protects us where a server ignores conditions.
            return None
        parameters = self.target(name) | self._settings(name, access) | _body(data)
        put = partial(self.client(upload_bytes=len(data)).put_object, **parameters)
        try:
            answer = put(IfMatch=f'"{expected.stamp}"') if expected else put(IfNoneMatch="*")
        except boto.ClientError as error:
            if status(error) not in (400, 404, 412, 501) or code(error) in (*PASSING, *CAUSES):
                raise
            if not as_expected() or (status(error) == 412 and not expected):
                return None
            answer = put()  # The condition holds, so the server does not understand it.
        return Entry(name, len(data), _stamp(answer)) if "ETag" in answer else self._head(name)

    def _put(self, name: str, content: IO[bytes], size: int, access: Access | None) -> None:
        client, target, settings = (
            self.client(upload_bytes=size),
            self.target(name),
            self._settings(name, access),
        )
        if size <= bucket.PART_BYTES:
            client.put_object(**target, **settings, **_body(content.read()))
            return
        target["UploadId"] = client.create_multipart_upload(**target, **settings)["UploadId"]
        try:
            parts: list[dict[str, Any]] = []
            while part := content.read(bucket.PART_BYTES):
                send = partial(client.upload_part, **target, PartNumber=len(parts) + 1, **_body(part))
                parts.append(
                    {"PartNumber": len(parts) + 1, "ETag": self.attempt("write", name, send)["ETag"]}
                )
            client.complete_multipart_upload(**target, MultipartUpload={"Parts": parts})
        except BaseException:
            with contextlib.suppress(Exception):
                self.client().abort_multipart_upload(**target)
            raise

    def _remove(self, name: str) -> None:
        self.client().delete_object(**self.target(name))

    def _diagnose(self, error: Exception) -> Trouble | None:
        return s3_client.diagnose(
            error, self._why_unsigned() if isinstance(error, boto.ClientError) else None
        )


def _body(data: bytes) -> dict[str, Any]:
    digest = hashlib.md5(data, usedforsecurity=False).digest()
    return {"Body": data, "ContentMD5": base64.b64encode(digest).decode()}


def _stamp(item: dict[str, Any]) -> str:
    return item.get("ETag", "").strip('"') or str(item["LastModified"])
