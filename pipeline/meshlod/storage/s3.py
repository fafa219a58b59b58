"""Amazon S3, and servers that speak its protocol."""

import base64
import contextlib
import hashlib
import os
import re
from functools import lru_cache, partial
from typing import IO, Any
from urllib.parse import quote

import boto3
import botocore.exceptions as boto
import urllib3
from botocore import UNSIGNED
from botocore.config import Config
from cloudfiles.interfaces import S3_ACLS
from cloudfiles.secrets import aws_credentials

from meshlod.errors import StorageError
from meshlod.storage import bucket
from meshlod.storage.remote import CONNECT_SECONDS, READ_SECONDS, Download
from meshlod.storage.store import Entry
from meshlod.storage.trouble import Trouble, server_time

_CAUSES = {
    "NoSuchBucket": "there is no such bucket",
    "InvalidBucketName": "that is not a valid bucket name",
    "InvalidAccessKeyId": "the server does not know the access key",
    "SignatureDoesNotMatch": "the secret key is wrong",
    "ExpiredToken": "the session token has expired",
    "InvalidToken": "the session token is not valid",
    "RequestTimeTooSkewed": "this machine's clock is too far off",
}
_PASSING = (
    "BadDigest",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "RequestTimeout",
    "SlowDown",
)
_AMAZON = re.compile(r"https://s3([.-](?!us-gov)[\w-]+)?\.amazonaws\.com")
"""The endpoints whose buckets Neuroglancer finds by an s3:// address."""


class S3Store(bucket.BucketStore):
    def __init__(self, url: str) -> None:
        super().__init__(url, "s3")
        self._connection: tuple[Any, bool] | None = None

    @property
    def _client(self) -> Any:
        if self._connection is None:
            keys = _keys(self.address.bucket, self.address.alias or "s3")
            settings = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
            self._connection = _connect(self.address.host, keys, settings)
        return self._connection[0]

    def viewer_url(self) -> str:
        client = self._attempt("read", "", lambda: self._client)
        endpoint = re.sub("//.*@", "//", self.address.host or client.meta.endpoint_url).rstrip("/")
        if not self.address.host and _AMAZON.fullmatch(endpoint):
            top = f"s3://{self.address.bucket}"
        elif (client.meta.config.s3 or {}).get("addressing_style") == "virtual":
            top = endpoint.replace("://", f"://{self.address.bucket}.", 1)
        else:
            top = f"{endpoint}/{self.address.bucket}"
        return f"precomputed://{top}/{quote(self.root)}".rstrip("/")

    def _object(self, name: str) -> dict[str, str]:
        return {"Bucket": self.address.bucket, "Key": self.root + name}

    def _page(
        self, prefix: str, recursive: bool, token: str | None, limit: int
    ) -> tuple[list[Entry], str | None]:
        more = ({} if recursive else {"Delimiter": "/"}) | ({"ContinuationToken": token} if token else {})
        page = self._client.list_objects_v2(Bucket=self.address.bucket, Prefix=prefix, MaxKeys=limit, **more)
        entries = [Entry(item["Key"], item["Size"], _stamp(item)) for item in page.get("Contents", ())]
        following = page.get("NextContinuationToken")
        if limit > 1 and (following == token if following else page.get("IsTruncated")):
            raise Trouble("the server cut the listing short, and gave no way to continue it")
        return entries, following

    def _describe(self, name: str) -> dict[str, Any] | None:
        try:
            return self._client.head_object(**self._object(name))
        except boto.ClientError as error:
            if _status(error) == 404:
                return None
            raise

    def _head(self, name: str) -> Entry | None:
        answer = self._describe(name)
        return Entry(name, answer["ContentLength"], _stamp(answer)) if answer else None

    def _age(self, name: str) -> float | None:
        answer = self._describe(name)
        return server_time(_headers(answer)) - answer["LastModified"].timestamp() if answer else None

    def _get(self, name: str, span: tuple[int, int] | None) -> Download | None:
        wanted = {"Range": f"bytes={span[0]}-{span[1] - 1}"} if span else {}
        try:
            answer = self._client.get_object(**self._object(name), **wanted)
        except boto.ClientError as error:
            if _code(error) == "NoSuchKey":
                return None
            if _status(error) == 416:
                return Download(b"")
            raise
        encodings = set(answer.get("ContentEncoding", "").replace(",", " ").split()) - {
            "aws-chunked",
            "identity",
        }
        return Download(answer["Body"].read(), ",".join(sorted(encodings)))

    def _settings(self, name: str) -> dict[str, str]:
        settings = {"ContentType": bucket.content_type(name), "CacheControl": bucket.CACHE_CONTROL}
        if self.address.alias in S3_ACLS:
            settings["ACL"] = S3_ACLS[self.address.alias]
        return settings

    def _put_if(self, name: str, data: bytes, expected: Entry | None) -> Entry | None:
        def as_expected() -> bool:
            found = self._head(name)
            return (found and found.stamp) == (expected and expected.stamp)

        if not as_expected():  # This is all that protects us where a server ignores conditions.
            return None
        put = partial(self._client.put_object, **self._object(name), **self._settings(name), **_body(data))
        try:
            answer = put(IfMatch=f'"{expected.stamp}"') if expected else put(IfNoneMatch="*")
        except boto.ClientError as error:
            if _status(error) not in (400, 404, 412, 501) or _code(error) in (*_PASSING, *_CAUSES):
                raise
            if not as_expected() or (_status(error) == 412 and not expected):
                return None
            answer = put()  # The condition holds, so the server does not understand it.
        return Entry(name, len(data), _stamp(answer)) if "ETag" in answer else self._head(name)

    def _put(self, name: str, content: IO[bytes], size: int) -> None:
        target, settings = self._object(name), self._settings(name)
        if size <= bucket.PART_BYTES:
            self._client.put_object(**target, **settings, **_body(content.read()))
            return
        target["UploadId"] = self._client.create_multipart_upload(**target, **settings)["UploadId"]
        try:
            parts: list[dict[str, Any]] = []
            while part := content.read(bucket.PART_BYTES):
                send = partial(self._client.upload_part, **target, PartNumber=len(parts) + 1, **_body(part))
                parts.append(
                    {"PartNumber": len(parts) + 1, "ETag": self._attempt("write", name, send)["ETag"]}
                )
            self._client.complete_multipart_upload(**target, MultipartUpload={"Parts": parts})
        except BaseException:
            with contextlib.suppress(Exception):
                self._client.abort_multipart_upload(**target)
            raise

    def _remove(self, name: str) -> None:
        self._client.delete_object(**self._object(name))

    def _diagnose(self, error: Exception) -> Trouble | None:
        if isinstance(error, boto.ClientError):
            code = _code(error)
            if code in _CAUSES:
                return Trouble(_CAUSES[code])
            if code in _PASSING:
                return Trouble.of_status(_status(error), _headers(error.response), code)
            if _status(error) in (401, 403) and self._connection and not self._connection[1]:
                return Trouble(
                    "access is denied, and no credentials were found: "
                    "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE",
                    denied=True,
                )
            return Trouble.of_status(_status(error), _headers(error.response))
        broken = (boto.ConnectionError, boto.HTTPClientError, boto.IncompleteReadError)
        if isinstance(error, (*broken, urllib3.exceptions.HTTPError, ConnectionError)):
            return Trouble.of_connection(error)
        if isinstance(error, boto.ParamValidationError):
            return Trouble(_CAUSES["InvalidBucketName"])
        if isinstance(error, boto.PartialCredentialsError | boto.ProfileNotFound):
            return Trouble(str(error))
        if isinstance(error, boto.BotoCoreError):
            return Trouble(f"the AWS settings or credentials cannot be used ({type(error).__name__})")
        if type(error).__name__ == "ResponseParserError":
            return Trouble("the server's answer is not that of an S3 service", passing=True)
        return None


def _keys(name: str, service: str) -> tuple[str | None, ...]:
    """From the secrets files of cloud-files; where they say nothing, boto3 looks in its usual places."""
    try:
        found = aws_credentials(name, service)
    except KeyError:  # It has come to the environment, where it insists on a session token.
        found = {}
    except (OSError, ValueError):
        raise StorageError("the AWS secrets file of cloud-files cannot be read as JSON") from None
    fields = ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "DEFAULT_REGION")
    return tuple(found.get(f"AWS_{field}") or None for field in fields)


@lru_cache(maxsize=16)
def _connect(endpoint: str | None, keys: tuple[str | None, ...], environment: object) -> tuple[Any, bool]:
    """A client, and whether it has credentials; without any it can still read public buckets.

    `environment` only keeps the cache from answering after the AWS variables have changed.
    """
    session = boto3.session.Session(*keys)
    signed = session.get_credentials() is not None
    config = Config(
        signature_version=None if signed else UNSIGNED,
        connect_timeout=CONNECT_SECONDS,
        read_timeout=READ_SECONDS,
        retries={"total_max_attempts": 1},
        # Many other servers lack the newer checksums; all of them check Content-MD5.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    region = session.region_name or os.environ.get("AWS_REGION") or "us-east-1"
    try:
        return session.client("s3", region, endpoint_url=endpoint, config=config), signed
    except ValueError:
        raise Trouble("the endpoint or the region is not valid") from None


def _body(data: bytes) -> dict[str, Any]:
    digest = hashlib.md5(data, usedforsecurity=False).digest()
    return {"Body": data, "ContentMD5": base64.b64encode(digest).decode()}


def _stamp(item: dict[str, Any]) -> str:
    return item.get("ETag", "").strip('"') or str(item["LastModified"])


def _headers(answer: dict[str, Any]) -> dict[str, str]:
    return answer.get("ResponseMetadata", {}).get("HTTPHeaders", {})


def _status(error: boto.ClientError) -> int:
    return error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)


def _code(error: boto.ClientError) -> str:
    return error.response.get("Error", {}).get("Code", "")
