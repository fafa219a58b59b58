"""Clients for S3: where their credentials come from, and what their errors mean."""

import os
import threading
from functools import lru_cache
from typing import Any

import boto3
import botocore.exceptions as boto
import urllib3
from botocore import UNSIGNED
from botocore.config import Config
from cloudfiles.secrets import aws_credentials

from meshlod.errors import StorageError
from meshlod.storage.trouble import Trouble

Keys = tuple[str | None, ...]

CAUSES = {
    "NoSuchBucket": "there is no such bucket",
    "InvalidBucketName": "that is not a valid bucket name",
    "InvalidAccessKeyId": "the server does not know the access key",
    "SignatureDoesNotMatch": "the secret key is wrong",
    "ExpiredToken": "the session token has expired",
    "InvalidToken": "the session token is not valid",
    "RequestTimeTooSkewed": "this machine's clock is too far off",
}
PASSING = (
    "BadDigest",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "RequestTimeout",
    "SlowDown",
)

_session_lock = threading.Lock()
"""Clients can be shared between threads, but the session that makes them cannot."""


def stored_keys(bucket: str, service: str) -> Keys:
    """From the secrets files of cloud-files; where they say nothing, boto3 looks in its usual places."""
    try:
        found = aws_credentials(bucket, service)
    except KeyError:  # It has come to the environment, where it insists on a session token.
        found = {}
    except (OSError, ValueError):
        raise StorageError("the AWS secrets file of cloud-files cannot be read as JSON") from None
    fields = ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "DEFAULT_REGION")
    return tuple(found.get(f"AWS_{field}") or None for field in fields)


@lru_cache(maxsize=16)
def session(keys: Keys, environment: object) -> Any:
    """`environment` only keeps the cache from answering after the AWS variables have changed."""
    return boto3.session.Session(*keys)


@lru_cache(maxsize=16)
def has_credentials(session: Any) -> bool:
    with _session_lock:
        return session.get_credentials() is not None


@lru_cache(maxsize=32)
def connect(session: Any, endpoint: str | None, signed: bool, timeouts: tuple[float, float]) -> Any:
    """`timeouts` are the seconds for connecting, which also limit each step of sending, and for an answer."""
    config = Config(
        signature_version=None if signed else UNSIGNED,
        connect_timeout=timeouts[0],
        read_timeout=timeouts[1],
        retries={"total_max_attempts": 1},
        # Many other servers lack the newer checksums; all of them check Content-MD5.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    region = session.region_name or os.environ.get("AWS_REGION") or "us-east-1"
    try:
        with _session_lock:
            return session.client("s3", region, endpoint_url=endpoint, config=config)
    except ValueError:
        raise Trouble("the endpoint or the region is not valid") from None


def diagnose(error: Exception, why_unsigned: str | None) -> Trouble | None:
    if isinstance(error, boto.ClientError):
        if code(error) in CAUSES:
            return Trouble(CAUSES[code(error)])
        if code(error) in PASSING:
            return Trouble.of_status(status(error), headers(error.response), code(error))
        if status(error) in (401, 403) and why_unsigned:
            return Trouble(f"access is denied, and {why_unsigned}", denied=True)
        return Trouble.of_status(status(error), headers(error.response))
    broken = (boto.ConnectionError, boto.HTTPClientError, boto.IncompleteReadError)
    if isinstance(error, (*broken, urllib3.exceptions.HTTPError, ConnectionError)):
        return Trouble.of_connection(error)
    if isinstance(error, boto.ParamValidationError):
        return Trouble(CAUSES["InvalidBucketName"])
    if isinstance(error, boto.PartialCredentialsError | boto.ProfileNotFound):
        return Trouble(str(error))
    if isinstance(error, boto.BotoCoreError):
        return Trouble(f"the AWS settings or credentials cannot be used ({type(error).__name__})")
    if type(error).__name__ == "ResponseParserError":
        return Trouble("the server's answer is not that of an S3 service", passing=True)
    return None


def headers(answer: dict[str, Any]) -> dict[str, str]:
    return answer.get("ResponseMetadata", {}).get("HTTPHeaders", {})


def status(error: boto.ClientError) -> int:
    return error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)


def code(error: boto.ClientError) -> str:
    return error.response.get("Error", {}).get("Code", "")
