"""Check that a web server answers as a browser needs: across origins, and by range."""

from collections.abc import Iterator
from email.message import Message
from http.client import HTTPException
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from meshlod.dataset import Dataset
from meshlod.errors import StorageError
from meshlod.precomputed.files import Files
from meshlod.verify.findings import Finding

_TIMEOUT_SECONDS = 30
# Not from the start of the file, which a server that merely cuts its answer short would get right.
_FIRST, _LAST = 3, 10
_MOST_FILES_TRIED = 4096


class _Answer(NamedTuple):
    status: int
    headers: Message
    head: bytes
    """Enough of the body to tell whether it is longer than the range."""


def check_server(dataset: Dataset, origin: str) -> Iterator[Finding]:
    """`origin` is the page that will read the data. It is only sent as a header."""
    for files, name in filter(None, [(dataset.files, "info"), dataset.properties_at]):
        answer = _ask(files, name, "GET", {"Origin": origin})
        if answer.status == 200:
            yield from _check_cors(name, answer, origin)
    if ranged := _ranged_file(dataset):
        # A browser asks for no encoding whenever it asks for a range.
        headers = {"Origin": origin, "Range": f"bytes={_FIRST}-{_LAST}", "Accept-Encoding": "identity"}
        answer = _ask(dataset.files, ranged, "GET", headers)
        yield from _check_cors(ranged, answer, origin)
        yield from _check_range(ranged, answer)
        yield from _check_encoding(ranged, answer)
        yield from _check_preflight(dataset.files, ranged, origin)


def _check_cors(name: str, answer: _Answer, origin: str) -> Iterator[Finding]:
    allowed = answer.headers.get_all("Access-Control-Allow-Origin", [])
    if allowed not in (["*"], [origin]):
        found = ", ".join(allowed) or "missing"
        yield Finding(
            "http-cors", f"{name}: Access-Control-Allow-Origin is {found}, so {origin} cannot read it"
        )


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


def _check_preflight(files: Files, name: str, origin: str) -> Iterator[Finding]:
    request = {
        "Origin": origin,
        "Access-Control-Request-Method": "GET",
        "Access-Control-Request-Headers": "range",
    }
    answer = _ask(files, name, "OPTIONS", request)
    allowed = {
        part.strip() for part in answer.headers.get("Access-Control-Allow-Headers", "").lower().split(",")
    }
    if answer.status >= 300 or not allowed & {"range", "*"}:
        message = (
            f"{name}: an OPTIONS request does not allow the Range header, which older browsers ask about"
        )
        yield Finding("http-preflight", message, warning=True)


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
    return next((name for name in names if _ask(dataset.files, name, "GET", {}).status == 200), None)


def _ask(files: Files, name: str, method: str, headers: dict[str, str]) -> _Answer:
    url = files.store.path(quote(name))
    try:
        with urlopen(Request(url, method=method, headers=headers), timeout=_TIMEOUT_SECONDS) as response:
            return _Answer(response.status, response.headers, response.read(_LAST + 1))
    except HTTPError as refusal:
        with refusal:
            return _Answer(refusal.code, refusal.headers, b"")
    except (OSError, HTTPException) as error:
        raise StorageError(f"{url}: {error}") from None
