"""Check that a web server answers as a browser needs: across origins, and by range."""

import string
from collections.abc import Iterator
from email.message import Message
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote, urljoin, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from meshlod.dataset import Dataset
from meshlod.errors import StorageError
from meshlod.precomputed.files import Files
from meshlod.storage.remote import PROBE_ATTEMPTS, RemoteStore
from meshlod.storage.trouble import Trouble
from meshlod.verify.findings import Finding

_TIMEOUT_SECONDS = 30
# Not from the start of the file, which a server that merely cuts its answer short would get right.
_FIRST, _LAST = 3, 10
_MOST_FILES_TRIED = 4096
_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 20


class _Answer(NamedTuple):
    url: str
    origin: str | None
    """The Origin header that the request had."""
    status: int
    headers: Message
    head: bytes
    """Enough of the body to tell whether it is longer than the range."""


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def check_server(dataset: Dataset, origin: str) -> Iterator[Finding]:
    """`origin` is the page that will read the data. It is only sent as a header."""
    for files, name in filter(None, [(dataset.files, "info"), dataset.properties_at]):
        hops = _fetch(files, name, {"Origin": origin})
        if hops[-1].status == 200:
            yield from _check_cors(name, hops, origin)
    if ranged := _ranged_file(dataset):
        # A browser asks for no encoding whenever it asks for a range.
        headers = {"Origin": origin, "Range": f"bytes={_FIRST}-{_LAST}", "Accept-Encoding": "identity"}
        hops = _fetch(dataset.files, ranged, headers)
        yield from _check_cors(ranged, hops, origin)
        yield from _check_range(ranged, hops[-1])
        yield from _check_encoding(ranged, hops[-1])
        yield from _check_preflight(dataset.files, ranged, hops)


def _check_cors(name: str, hops: list[_Answer], origin: str) -> Iterator[Finding]:
    """A browser checks the redirects too, from the first that is not on the page's own host."""
    for hop in hops:
        allowed = hop.headers.get_all("Access-Control-Allow-Origin", [])
        if allowed in (["*"], [hop.origin]) or _host(hop.url) == hop.origin:
            continue
        message = f"Access-Control-Allow-Origin is {', '.join(allowed) or 'missing'}"
        if len(hops) > 1:
            message += f" {'at' if hop is hops[-1] else 'in the redirect from'} {_host(hop.url)}"
        message += f", so {origin} cannot read it"
        if hop.origin != origin:
            message += "; after a redirect to another host, it must be *"
        yield Finding("http-cors", f"{name}: {message}")


def _check_range(name: str, answer: _Answer) -> Iterator[Finding]:
    asked, told = f"bytes {_FIRST}-{_LAST}", answer.headers.get("Content-Range")
    if answer.status != 206:
        yield Finding("http-range", f"{name}: a range request got status {answer.status}, expected 206")
    elif told is not None and not told.startswith(f"{asked}/"):
        yield Finding("http-range", f"{name}: asked for {asked}, got {told}")
    elif len(answer.head) != _LAST - _FIRST + 1:
        yield Finding("http-range", f"{name}: asked for {asked}, got an answer of another length")


def _check_encoding(name: str, answer: _Answer) -> Iterator[Finding]:
    for header in ("Content-Encoding", "X-Goog-Stored-Content-Encoding"):
        if (encoding := answer.headers.get(header, "identity")) != "identity":
            message = f"{name}: {header} is {encoding}, but a file read by range must be stored uncompressed"
            yield Finding("http-encoding", message)
            return


def _check_preflight(files: Files, name: str, hops: list[_Answer]) -> Iterator[Finding]:
    request = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "range"}
    for hop in hops:
        answer = _ask(files, name, hop.url, "OPTIONS", {**request, "Origin": hop.origin or "null"})
        allowed = answer.headers.get("Access-Control-Allow-Headers", "").lower().replace(",", " ").split()
        if answer.status >= 300 or not {"range", "*"}.intersection(allowed):
            where = f" to {_host(hop.url)}" if len(hops) > 1 else ""
            message = (
                f"an OPTIONS request{where} does not allow the Range header, which older browsers ask about"
            )
            yield Finding("http-preflight", f"{name}: {message}", warning=True)
            return


def _ranged_file(dataset: Dataset) -> str | None:
    """Any one that exists, found without relying on ranges."""
    sharding = dataset.info.sharding
    if sharding and dataset.layout.listable:
        names = map(sharding.file_name, range(2**sharding.shard_bits))
    else:
        ids = dataset.ids()[:_MOST_FILES_TRIED]
        names = (
            map(sharding.file_name, (sharding.locate(each)[0] for each in ids)) if sharding else map(str, ids)
        )
    return next((name for name in names if _fetch(dataset.files, name, {})[-1].status == 200), None)


def _fetch(files: Files, name: str, headers: dict[str, str]) -> list[_Answer]:
    """GET a file as a browser does, and give the answer at each step of any redirects."""
    url = files.store.path(quote(name))
    hops: list[_Answer] = []
    while len(hops) <= _MOST_REDIRECTS and url.startswith(("http://", "https://")):
        hops.append(answer := _ask(files, name, url, "GET", headers))
        if answer.status not in _REDIRECTS or "Location" not in answer.headers:
            return hops
        url = quote(urljoin(url, answer.headers["Location"]), safe=string.punctuation, encoding="latin-1")
        # A browser stops naming the page once one other host has sent it on to another.
        if answer.origin and _host(answer.url) not in (_host(url), answer.origin):
            headers = {**headers, "Origin": "null"}
    raise StorageError(f"{files.store.path(name)}: it redirects without end, or to no web address")


def _ask(files: Files, name: str, url: str, method: str, headers: dict[str, str]) -> _Answer:
    def request() -> _Answer:
        opener, origin = build_opener(_NoRedirects), headers.get("Origin")
        try:
            with opener.open(
                Request(url, method=method, headers=headers), timeout=_TIMEOUT_SECONDS
            ) as answer:
                return _Answer(url, origin, answer.status, answer.headers, answer.read(_LAST + 1))
        except HTTPError as refusal:
            with refusal:
                trouble = Trouble.of_status(refusal.code, {k.lower(): v for k, v in refusal.headers.items()})
                if trouble.throttled and method == "GET":
                    raise trouble from None
                return _Answer(url, origin, refusal.code, refusal.headers, b"")
        except (OSError, HTTPException) as error:
            raise Trouble.of_connection(error) from None

    assert isinstance(files.store, RemoteStore)
    return files.store.attempt("read", name, request, PROBE_ATTEMPTS)


def _host(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.lower()}"
