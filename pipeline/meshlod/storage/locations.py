"""From what a user typed to a store."""

import os
import posixpath
import re
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from meshlod.errors import ConfigError
from meshlod.storage.local import LocalStore
from meshlod.storage.store import Store

_URL = re.compile(
    r"(?P<scheme>[A-Za-z][\w+]*)://(?P<endpoint>https?://[^/]*/?)?(?P<top>[^/]*)(?P<rest>.*)", re.S
)
_VIEWER_FORMAT = re.compile(
    r"^(?:precomputed|zarr[23]?|n5|nifti)://|\|(?:neuroglancer-precomputed|zarr[23]?|n5|(?:gzip:\|)?nifti):$"
)
"""How Neuroglancer names a source's format, before or after its address."""


def normalize(location: str | Path) -> str:
    """An absolute path or a URL, without a final slash, and without what Neuroglancer adds to a source."""
    text = _VIEWER_FORMAT.sub("", os.fspath(location))
    if not text or "\0" in text:
        raise ConfigError(f"{text!r} is not a path or an address")
    url = _URL.fullmatch(text)
    if not url:
        if re.match(r"(gs|s3|https?):/", text):
            raise ConfigError(
                "an address needs two slashes after the colon (in Python, pass a str, not a Path)"
            )
        return os.path.abspath(os.path.expanduser(text))
    scheme, rest = url["scheme"].lower(), text[url.end("scheme") + 3 :]
    if scheme == "file":
        return os.path.abspath(os.path.expanduser(rest if os.path.lexists(rest) else unquote(rest)))
    # The address is not repeated in these messages, since it holds a secret.
    host = (url["endpoint"] or "").partition("://")[2] or url["top"]
    if "@" in host or (re.search(r":(?!\d+/?$)", host.rpartition("]")[2]) and "@" in rest):
        raise ConfigError(
            f"a {scheme}:// address cannot hold a user name or key: put them in the environment"
        )
    if scheme in ("http", "https") and "?" in rest:
        raise ConfigError("an http(s) address cannot have a query (?...): give the folder's plain address")
    if not url["top"]:
        raise ConfigError(f"{text} names no bucket or host")
    return f"{scheme}://{rest.rstrip('/')}"


def open_store(location: str | Path) -> Store:
    """A folder, or a file://, gs://, s3:// or http(s):// address. Nothing is read or made yet."""
    return _open(normalize(location))


def locate(location: str | Path) -> tuple[Store, str]:
    """The store that holds a file, and the file's name in it. The name is empty for the top of a tree."""
    address = normalize(location)
    url = _URL.fullmatch(address)
    if url and not url["rest"]:
        return _open(address), ""
    parent, _, name = address.rpartition("/")
    return _open(parent or "/"), unquote(name) if address.startswith(("http://", "https://")) else name


def open_relative(store: Store, path: str) -> Store:
    """A folder that an `info` file names. As in a browser, `..` cannot leave the host or the bucket."""
    for part in posixpath.normpath(path).split("/"):
        if part == "..":
            store = locate(store.url)[0]
        elif part not in ("", "."):
            store = open_store(store.path(part))
    return store


def forget_stores() -> None:
    """Make `open_store` connect afresh, as after a change of credentials."""
    _open.cache_clear()


@lru_cache(maxsize=256)
def _open(address: str) -> Store:
    # Imported here because the cloud libraries take most of a second to load.
    scheme = url["scheme"] if (url := _URL.match(address)) else None
    if scheme is None:
        return LocalStore(address)
    if scheme in ("http", "https"):
        from meshlod.storage.web import WebStore

        return WebStore(address, open_store)
    if scheme == "gs":
        from meshlod.storage.gcs import GcsStore

        return GcsStore(address, open_store)
    from meshlod.storage.s3 import S3Store

    return S3Store(address, open_store)
