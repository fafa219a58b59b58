"""The web application: the first frame at `/`, Neuroglancer under `/v/`, the dataset under `/data/`."""

import asyncio
import contextlib
import ipaddress
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tornado.iostream import StreamClosedError
from tornado.web import Application, HTTPError, RequestHandler, StaticFileHandler

from meshlod.errors import MeshlodError
from meshlod_tasks.terminal.text import printable
from meshlod_tasks.view.served import ServedFiles

DATA_PATH = "data"
# The client in the Python package starts only under `/v/NAME/`, and then listens to `/events/NAME`.
_CLIENT_PATH = "/v/meshlod/"
_EVENTS_PATH = "/events/meshlod"
_PIECE_BYTES = 4 * 2**20


def make_application(
    client: Path, files: ServedFiles, state: dict[str, Any], loopback: bool, allowed_origins: Sequence[str]
) -> Application:
    return Application(
        [
            (r"/", _FirstFrame, {"state": state}),
            (_EVENTS_PATH, _Events),
            (f"{_CLIENT_PATH}(.*)", _Client, {"path": str(client), "default_filename": "index.html"}),
            (rf"/{DATA_PATH}/(.*)", _Data, {"path": "", "files": files}),
        ],
        loopback=loopback,
        allowed_origins={origin.rstrip("/").lower() for origin in allowed_origins},
        log_function=lambda handler: None,
    )


class _Guarded(RequestHandler):
    def prepare(self) -> None:
        # A site that points its own name at 127.0.0.1 would otherwise count as our origin.
        if self.settings["loopback"] and not _is_loopback(self.request.host_name):
            raise HTTPError(403)

    def set_default_headers(self) -> None:
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cross-Origin-Resource-Policy", "same-origin")
        # The next dataset may well be served at the same address.
        self.set_header("Cache-Control", "no-cache")


class _Client(_Guarded, StaticFileHandler):
    pass


class _Events(_Guarded):
    """An empty stream. The client says that it is disconnected whenever this is not open."""

    def initialize(self) -> None:
        self._closed = asyncio.Event()

    async def get(self) -> None:
        self.set_header("Content-Type", "text/event-stream")
        self.write(":\n\n")
        with contextlib.suppress(StreamClosedError, asyncio.CancelledError):
            await self.flush()
            await self._closed.wait()

    def on_connection_close(self) -> None:
        self._closed.set()


class _FirstFrame(_Guarded):
    """Keeps the printed link short, and right at the far end of an ssh tunnel, where the port may differ."""

    def initialize(self, state: dict[str, Any]) -> None:
        self._state = state

    def get(self) -> None:
        source = f"precomputed://http://{self.request.host}/{DATA_PATH}"
        state = self._state | {"layers": [layer | {"source": source} for layer in self._state["layers"]]}
        self.redirect(f"{_CLIENT_PATH}#!" + quote(json.dumps(state, separators=(",", ":")), safe=":,/"))

    head = get


class _Data(_Guarded, StaticFileHandler):
    """Tornado works out the range, status and headers. The bytes come from a store, off the event loop."""

    def initialize(self, path: str, files: ServedFiles) -> None:  # type: ignore[override]
        super().initialize(path)
        self._files, self._size, self._range = files, 0, (0, 0)

    def set_default_headers(self) -> None:
        super().set_default_headers()
        allowed, origin = self.settings["allowed_origins"], self.request.headers.get("Origin", "")
        self.set_header("Vary", "Origin")
        if "*" in allowed or origin.lower() in allowed:
            self.set_header("Access-Control-Allow-Origin", "*" if "*" in allowed else origin)
            self.set_header("Access-Control-Allow-Headers", "Range")
            self.set_header("Access-Control-Allow-Private-Network", "true")
            self.set_header("Access-Control-Expose-Headers", "Content-Range")

    def options(self, path: str) -> None:
        self.set_status(204)

    async def get(self, path: str, include_body: bool = True) -> None:
        try:
            size = await asyncio.to_thread(self._files.size, path)
            if size is None:
                raise HTTPError(404)
            self._size = size
            await super().get(path, include_body)
            start, end = self._range
            for at in range(start, end, _PIECE_BYTES):
                self.write(await asyncio.to_thread(self._files.read, path, at, min(at + _PIECE_BYTES, end)))
                await self.flush()
        except StreamClosedError:
            pass  # the viewer drops requests for what has left the screen
        except MeshlodError as error:
            raise HTTPError(502, "%s", printable(str(error))) from None

    def get_content(self, abspath: str, start: int | None = None, end: int | None = None) -> list[bytes]:  # type: ignore[override]
        self._range = start or 0, self._size if end is None else end
        if start is not None and self.get_status() == 200:
            # Tornado answers 200 to a range that covers the whole file, as a lone fragment's does.
            self.set_status(206)
            self.set_header("Content-Range", f"bytes 0-{self._size - 1}/{self._size}")
        return []

    def get_content_size(self) -> int:
        return self._size

    def get_content_type(self) -> str:
        return "application/json" if self.path.endswith("info") else "application/octet-stream"

    def validate_absolute_path(self, root: str, absolute_path: str) -> str:
        return absolute_path  # never opened: `ServedFiles` decides what exists

    def get_modified_time(self) -> None:
        return None

    def compute_etag(self) -> None:
        return None


def _is_loopback(name: str) -> bool:
    try:
        return name == "localhost" or ipaddress.ip_address(name.strip("[]")).is_loopback
    except ValueError:
        return False
