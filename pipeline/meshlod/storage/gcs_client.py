"""Clients for Google Cloud Storage: where their credentials come from, and what their errors mean."""

import contextlib
import http.client
import io
import warnings
from functools import lru_cache
from typing import Any

import google.api_core.exceptions as api
import google.auth.exceptions as auth
import requests
import urllib3
from cloudfiles.secrets import google_credentials
from google.cloud.storage import Client
from google.cloud.storage.exceptions import DataCorruption, InvalidResponse

from meshlod.storage import remote
from meshlod.storage.trouble import Trouble


def once(upload_bytes: int = 0) -> dict[str, Any]:
    """The arguments for a single attempt at a request."""
    return {"retry": None, "timeout": remote.timeouts(upload_bytes)}


@lru_cache(maxsize=16)
def signed_client(bucket: str, emulator: str | None, key_file: str | None) -> Any:
    """None if there are no credentials. The library itself reads the last two from the environment."""
    try:
        # cloud-files prints advice on stdout, which is kept for results.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            project, credentials = google_credentials(bucket)
            return _tuned(Client(project=project, credentials=credentials))
    except auth.DefaultCredentialsError:
        if key_file:
            raise Trouble("GOOGLE_APPLICATION_CREDENTIALS does not name a valid key file") from None
        return None
    except (OSError, ValueError, KeyError):
        raise Trouble("the Google secrets file of cloud-files is not a valid key file") from None


@lru_cache(maxsize=4)
def anonymous_client(emulator: str | None) -> Any:
    return _tuned(Client.create_anonymous_client())


def diagnose(error: Exception, why_unsigned: str | None) -> Trouble | None:
    if isinstance(error, api.NotFound):
        return Trouble("there is no such bucket")
    if isinstance(error, api.Unauthorized | api.Forbidden) and why_unsigned:
        return Trouble(f"access is denied, and {why_unsigned}", denied=True)
    if isinstance(error, api.BadRequest) and "requester pays" in str(error).lower():
        return Trouble("this bucket charges its readers: set requester_pays to agree")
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


def _tuned(client: Any) -> Any:
    def as_file(request: requests.PreparedRequest) -> requests.PreparedRequest:
        """A body of bytes gets one time-out for all of it, however large. A file gets one for each block."""
        if isinstance(request.body, bytes) and len(request.body) > remote.SMALL_UPLOAD_BYTES:
            request.body = io.BytesIO(request.body)  # type: ignore[assignment]
        return request

    client._http.auth = as_file  # The one hook that requests calls before sending.
    client._bucket_metadata_cache = None  # It would send requests of its own, only to label traces.
    return client
