"""Whether two spellings are one place, judged by evidence.

Links, bind mounts, aliases, mounted buckets and web servers all give one folder several names. On disk, a
folder's device and inode tell. Everywhere else, a probe file is put in the destination and looked for.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote

from meshlod.errors import StorageError
from meshlod.storage.locations import locate, normalize, open_store
from meshlod.storage.store import Store, temporary_name

Answer = TypeVar("Answer")
Place = tuple[object, ...]
"""A root (a device and inode, or a host), then the names of the folders below it."""

_MOST_LINKS = 40
_CLOUD_HOST = re.compile(
    r"(?:(?P<bucket>.+)\.)?(?:(?P<gs>storage\.googleapis\.com)|s3(?:[.-][\w.-]+)?\.amazonaws\.com)"
)


class Witness:
    """Tells what lies in a destination. Use it in a `with` block, which removes the probe.

    Without `write` there is no probe, and only inodes and resolved addresses are compared.
    """

    def __init__(self, destination: Store, write: bool) -> None:
        self._destination = destination
        self._place = _place(destination)
        self._may_write = write and (destination.folder is None or destination.folder.is_dir())
        self._probe: str | None = None
        self._looks = 0
        self._within: dict[str, bool] = {}

    def __enter__(self) -> "Witness":
        return self

    def __exit__(self, *_: object) -> None:
        if self._probe:
            with contextlib.suppress(StorageError):  # The next run sweeps it away.
                self._destination.delete([self._probe])

    def holds(self, location: str | Path) -> bool:
        """Whether a file, folder or pattern is the destination, or lies within it."""
        address = normalize(location)
        return self._surely(lambda: self._folder_within(address) or self._link_within(address))

    def holds_file(self, address: str) -> bool:
        """As `holds`, for a file's address as `Store.path` gives it. Only a new folder costs a request."""
        folder = address.rpartition("/")[0] or "/"
        return self._surely(lambda: self._folder_within(folder) or self._link_within(address))

    def relative_to(self, outer: Store) -> str | None:
        """The destination's path below `outer`: empty if they are one place, None if it lies elsewhere."""
        place, paths = _place(outer), list(self._paths_from_above())
        for above, path in paths:
            if _place(above) == place:
                return path
        return self._surely(lambda: next((path for _, path in paths if self._sees_probe(outer, path)), None))

    def _paths_from_above(self) -> Iterator[tuple[Store, str]]:
        """The destination and each folder above it, with the way down from there."""
        url = self._destination.url
        for spelling in dict.fromkeys((os.path.realpath(url), url) if self._destination.folder else (url,)):
            store, path = open_store(spelling), ""
            while True:
                yield store, path
                store, name = locate(store.url)
                if not name:
                    break
                path = f"{name}/{path}".rstrip("/")

    def _surely(self, question: Callable[[], Answer]) -> Answer:
        """Ask again if another run has swept the probe away, since not seeing it then proves nothing."""
        for _ in range(3):
            looks = self._looks
            answer = question()
            if answer or self._looks == looks or self._destination.stat(self._probe or ""):
                return answer
            self._probe = None
            self._within.clear()
        raise StorageError(f"files vanish from {self._destination.url}: is another run writing there?")

    def _folder_within(self, address: str) -> bool:
        if address not in self._within:
            store, (parent, name) = open_store(address), locate(address)
            self._within[address] = (
                (bool(name) and self._folder_within(parent.url))
                or _place(store) == self._place
                or (self._could_be_destination(store, name) and self._sees_probe(store, ""))
                or (store.folder is not None and self._real_folder_within(address))
            )
        return self._within[address]

    def _real_folder_within(self, path: str) -> bool:
        real = os.path.realpath(path)
        return real != path and not os.path.islink(real) and self._folder_within(real)

    def _link_within(self, path: str) -> bool:
        """Whether any step of a chain of links lies in the destination."""
        for _ in range(_MOST_LINKS):
            if not os.path.isabs(path) or not os.path.islink(path):
                break
            folder, name = os.path.split(os.path.join(os.path.dirname(path), os.readlink(path)))
            folder = os.path.realpath(folder)
            if self._folder_within(folder):
                return True
            path = os.path.join(folder, name)
        return False

    def _could_be_destination(self, store: Store, name: str) -> bool:
        """Spares requests: below the top of a bucket or mount, a bucket's folder keeps its name."""
        if store.folder or not name or store.url.startswith(("http://", "https://")):
            return True
        url = os.path.realpath(self._destination.url) if self._destination.folder else self._destination.url
        return locate(url)[1] in ("", name) or os.path.ismount(url)

    def _sees_probe(self, store: Store, folder: str) -> bool:
        if not self._may_write:
            return False
        if self._probe is None:
            self._probe = temporary_name()
            self._destination.write(self._probe, self._probe.encode())
        self._looks += 1
        # The content is compared because some web servers answer every address with a page.
        return store.glance(f"{folder}/{self._probe}".lstrip("/")) == self._probe.encode()


def _place(store: Store) -> Place:
    if store.folder:
        return _place_on_disk(Path(os.path.realpath(store.folder)))
    scheme, _, rest = (store.usual_viewer_url() or "").removeprefix("precomputed://").partition("://")
    host, *names = (unquote(name) for name in rest.split("/") if name)
    if scheme in ("gs", "s3"):
        return scheme, host, *names
    host = re.sub(r"^(localhost|\[::1\])(?=:|$)", "127.0.0.1", re.sub(r":(80|443)$", "", host.lower()))
    if cloud := _CLOUD_HOST.fullmatch(host):
        return "gs" if cloud["gs"] else "s3", *filter(None, [cloud["bucket"]]), *names
    return host, *names


def _place_on_disk(path: Path) -> Place:
    for existing in (path, *path.parents):
        with contextlib.suppress(OSError):
            status = existing.stat()
            if status.st_ino:  # Some network file systems number no inodes.
                return status.st_dev, status.st_ino, *path.relative_to(existing).parts
    return path.parts
