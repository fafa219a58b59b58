"""What S3 and Google Cloud Storage share.

cloud-files resolves addresses, aliases and credentials, so its secrets folders work as they do for
cloud-volume and igneous. Requests go to the SDK clients: the transfer calls of cloud-files list no ETags,
retry denied access for half a minute, and can store a truncated object after a retry.
"""

import functools
import tempfile
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO

from cloudfiles import paths
from cloudfiles.exceptions import UnsupportedProtocolError

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import options
from meshlod.storage.access import AccessKeeper
from meshlod.storage.remote import PROBE_ATTEMPTS, Opener, RemoteStore
from meshlod.storage.store import Access, Denied, Entry, is_temporary, temporary_name
from meshlod.storage.trouble import Trouble

PART_BYTES = 32 << 20
"""Larger files wait in a temporary file and go up in parts of this size."""
THREADS = 8
CACHE_CONTROL = "no-cache"
"""For every file: an update rewrites a shard under its old name, so a cached range would be garbage."""
CUT_SHORT = "the server cut the listing short, and gave no way to continue it"
ANONYMOUS = "no credentials were sent, since the bucket is listed under `anonymous`"


def content_type(name: str) -> str:
    base = name.rpartition("/")[2]
    if base == "info" or base.endswith(".json"):
        return "application/json"
    return "text/html; charset=utf-8" if base.endswith(".html") else "application/octet-stream"


class BucketStore(RemoteStore):
    _keeper: AccessKeeper

    def __init__(self, url: str, open_other: Opener, protocol: str) -> None:
        super().__init__(url, open_other)
        try:
            self.address = paths.extract(url)
        except (UnsupportedProtocolError, ValueError):
            self.address = None
        if self.address is None or self.address.protocol != protocol or not self.address.bucket:
            raise ConfigError(f"{url}: expected a path, or a file://, gs://, s3:// or http(s):// address")
        self.root = f"{self.address.path.strip('/')}/".lstrip("/")
        endpoint = f"{self.address.host}/" if self.address.host and not self.address.alias else ""
        self.server = f"{self.address.alias or protocol}://{endpoint}{self.address.bucket}"

    @abstractmethod
    def _page(
        self, prefix: str, recursive: bool, token: str | None, limit: int
    ) -> tuple[list[Entry], str | None]:
        """Objects by their whole keys, and the next page's token. A folder's key ends in a slash."""

    @abstractmethod
    def _put(self, name: str, content: IO[bytes], size: int, access: Access | None) -> None: ...

    @abstractmethod
    def _put_if(self, name: str, data: bytes, expected: Entry | None, access: Access | None) -> Entry | None:
        """One attempt to write while the object is the `expected` one, or absent; None if it is not."""

    @abstractmethod
    def _age(self, name: str) -> float | None: ...

    @abstractmethod
    def _remove(self, name: str) -> None: ...

    def entries(
        self, prefix: str = "", recursive: bool = True, enter: Callable[[str], bool] | None = None
    ) -> Iterator[Entry]:
        @functools.cache
        def wanted(folder: str) -> bool:
            return (
                len(folder) <= len(prefix)
                or not enter
                or (wanted(folder.rpartition("/")[0]) and enter(folder))
            )

        for entry in self._listing(prefix, recursive):
            folder, _, base = entry.name.rpartition("/")
            # Web consoles too mark a folder with an empty object whose key ends in a slash.
            if base and wanted(folder):
                yield entry

    def folders(self, prefix: str = "") -> Iterator[str]:
        top = len(f"{prefix.rstrip('/')}/") if prefix else 0
        for entry in self._listing(prefix, recursive=False):
            if entry.name.endswith("/") and (name := entry.name[top:-1]):
                yield name

    def can_list(self) -> bool:
        try:
            self.attempt("list", "", lambda: self._page(self.root, False, None, 1))
        except Denied:
            return False
        return True

    def write(self, name: str, chunks: bytes | Iterable[bytes]) -> Entry:
        with tempfile.SpooledTemporaryFile(PART_BYTES) as content:
            try:
                for chunk in [chunks] if isinstance(chunks, bytes | bytearray | memoryview) else chunks:
                    content.write(chunk)
                content.flush()
            except OSError as error:
                raise StorageError(
                    f"cannot hold {self.path(name)} in {tempfile.gettempdir()} before its upload: "
                    f"{error.strerror}. Set TMPDIR to a folder with room"
                ) from None
            size = content.tell()
            return self._keeper.upload(
                self._checked(name), functools.partial(self._upload, name, content, size)
            )

    def create(self, name: str, data: bytes) -> Entry | None:
        return self._keeper.upload(self._checked(name), functools.partial(self._write_if, name, data, None))

    def replace(self, name: str, data: bytes, expected: Entry) -> Entry | None:
        return self._keeper.upload(
            self._checked(name), functools.partial(self._write_if, name, data, expected)
        )

    def age(self, name: str) -> float | None:
        age = self.attempt("read", self._checked(name), lambda: self._age(name))
        return None if age is None else max(0.0, age)

    def access(self, name: str) -> Access | None:
        return self._keeper.shared(self._checked(name))

    def grant(self, names: Iterable[str], access: Access | None) -> None:
        if access:
            with ThreadPoolExecutor(THREADS) as pool:
                list(pool.map(lambda name: self._keeper.grant(self._checked(name), access), names))

    def delete(self, names: Iterable[str]) -> None:
        def remove(name: str) -> None:
            self.attempt("remove", self._checked(name), lambda: self._remove(name))

        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(remove, names))

    def probe(self, write: bool) -> None:
        try:
            self.attempt("read", "", lambda: self._page(self.root, False, None, 1), PROBE_ATTEMPTS)
        except Denied:
            if write or not self._find_description():
                raise
        if write:
            name = temporary_name()
            with tempfile.SpooledTemporaryFile() as empty:
                self.attempt("write to", "", lambda: self._put(name, empty, 0, None), PROBE_ATTEMPTS)
            self.attempt("remove files from", "", lambda: self._remove(name), PROBE_ATTEMPTS)

    def sweep(self, older_than_seconds: float = 0) -> None:
        """Objects appear whole, so only probes are ever left."""
        names = [entry.name for entry in self.entries(recursive=False) if is_temporary(entry.name)]
        self.delete(
            [name for name in names if not older_than_seconds or (self.age(name) or 0) >= older_than_seconds]
        )

    def _listing(self, prefix: str, recursive: bool) -> Iterator[Entry]:
        top = f"{self._checked(prefix.rstrip('/'))}/" if prefix else ""
        token = None
        while True:
            request = functools.partial(self._page, self.root + top, recursive, token, 1000)
            page, following = self.attempt("list", prefix, request)
            if following and following == token:
                raise StorageError(f"cannot list {self.path(prefix)}: {CUT_SHORT}")
            for key, size, stamp in page:
                yield Entry(key[len(self.root) :], size, stamp)
            if not (token := following):
                return

    def _is_anonymous(self) -> bool:
        """An entry of the option is a bucket's name, or any address in the bucket."""
        return any(
            entry == self.address.bucket or f"{entry}/".startswith(f"{self.server}/")
            for entry in options.current().anonymous
        )

    def _write_if(
        self, name: str, data: bytes, expected: Entry | None, access: Access | None
    ) -> Entry | None:
        attempts = 0

        def request() -> Entry | None:
            nonlocal attempts
            attempts += 1
            written = self._put_if(name, data, expected, access)
            if written or attempts == 1:
                return written
            # An earlier attempt may have been stored although its answer never came.
            entry, found = self._head(name), self._get(name, None)
            return entry if found and found.data == data else None

        return self.attempt("write", name, request)

    def _upload(self, name: str, content: IO[bytes], size: int, access: Access | None) -> Entry:
        def request() -> Entry:
            content.seek(0)
            self._put(name, content, size, access)
            stored = self.stat(name)
            if stored is None or stored.size != size:
                cause = f"{size:,} bytes were sent, but {stored.size if stored else 0:,} were stored"
                raise Trouble(cause, passing=True)
            return stored

        return self.attempt("write", name, request)
