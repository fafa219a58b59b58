"""A folder on a web server, which can be read but neither listed nor written."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from urllib.parse import quote

import requests
import urllib3

from meshlod.errors import StorageError
from meshlod.storage import remote
from meshlod.storage.remote import Download, Opener, RemoteStore
from meshlod.storage.store import Entry, NoRanges
from meshlod.storage.trouble import Trouble, http_time, server_time


class WebStore(RemoteStore):
    def __init__(self, url: str, open_other: Opener) -> None:
        super().__init__(url, open_other)
        self.server = "/".join(url.split("/")[:3])
        self._session = requests.Session()
        self._session.headers["Accept-Encoding"] = "identity"

    def entries(
        self, prefix: str = "", recursive: bool = True, enter: Callable[[str], bool] | None = None
    ) -> Iterator[Entry]:
        raise StorageError(f"cannot list {self.url}: a web server does not list its files")

    def can_list(self) -> bool:
        return False

    def write(self, name: str, chunks: bytes | Iterable[bytes]) -> Entry:
        raise self._read_only()

    def create(self, name: str, data: bytes) -> Entry | None:
        raise self._read_only()

    def replace(self, name: str, data: bytes, expected: Entry) -> Entry | None:
        raise self._read_only()

    def age(self, name: str) -> float | None:
        with self.attempt("read", self._checked(name), lambda: self._request(name, (0, 1))) as answer:
            if answer.status_code == 404:
                return None
            now = server_time(answer.headers)
            return max(0.0, now - (http_time(answer.headers.get("Last-Modified", "")) or now))

    def glance(self, name: str) -> bytes | None:
        """Outside the folders that it publishes, a web server may answer with any error, and for ever."""
        for _ in range(remote.PROBE_ATTEMPTS):
            with contextlib.suppress(Trouble, requests.RequestException, urllib3.exceptions.HTTPError):
                found = self._get(name, None)
                return found and found.data
        return None

    def viewer_url(self) -> str:
        return f"precomputed://{self.url}"

    def delete(self, names: Iterable[str]) -> None:
        raise self._read_only()

    def probe(self, write: bool) -> None:
        if write:
            raise self._read_only()
        self.attempt("read", "", lambda: self._head("info"), remote.PROBE_ATTEMPTS)

    def _read_only(self) -> StorageError:
        return StorageError(f"cannot write to {self.url}: give a folder, or a gs:// or s3:// address")

    def _request(self, name: str, span: tuple[int, int] | None) -> requests.Response:
        answer = self._session.get(
            self.path(quote(name, safe="/:", errors="surrogateescape")),
            headers={"Range": f"bytes={span[0]}-{span[1] - 1}"} if span else {},
            timeout=remote.timeouts(),
            stream=True,
        )
        if answer.status_code not in (200, 206, 404, 416):
            answer.close()
            raise Trouble.of_status(answer.status_code, answer.headers)
        return answer

    def _head(self, name: str) -> Entry | None:
        """Asks for one byte, since not every server answers HEAD."""
        with self._request(name, (0, 1)) as answer:
            if answer.status_code == 404:
                return None
            headers = answer.headers
            whole = answer.status_code == 200
            stated = headers.get("Content-Length" if whole else "Content-Range", "").rpartition("/")[2]
            if not whole:
                answer.raw.read()  # The connection can be used again only once it is drained.
        if answer.status_code == 416:
            size = 0
        else:
            size = int(stated) if stated.isdecimal() else len(self.read(name) or b"")
        return Entry(name, size, f"{headers.get('ETag') or headers.get('Last-Modified', '')}-{size:x}")

    def _get(self, name: str, span: tuple[int, int] | None) -> Download | None:
        with self._request(name, span) as answer:
            if answer.status_code == 404:
                return None
            if answer.status_code == 416:
                return Download(b"")
            encoding = answer.headers.get("Content-Encoding", "").replace("identity", "")
            if span and not encoding:
                if answer.status_code != 206:
                    raise NoRanges(
                        f"{self.path(name)}: the server ignores Range requests (200 instead of 206)"
                    )
                if not answer.headers.get("Content-Range", "").startswith(f"bytes {span[0]}-"):
                    raise NoRanges(
                        f"{self.path(name)}: the server answered with another range than was asked"
                    )
            return Download(b"" if span and encoding else answer.raw.read(decode_content=False), encoding)

    def _diagnose(self, error: Exception) -> Trouble | None:
        if isinstance(error, requests.exceptions.InvalidURL | requests.TooManyRedirects):
            return Trouble("the address is not valid, or redirects without end")
        if isinstance(error, requests.RequestException | urllib3.exceptions.HTTPError | ConnectionError):
            return Trouble.of_connection(error)
        return None
