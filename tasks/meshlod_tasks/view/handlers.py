"""The web application: a redirect at `/`, Neuroglancer under `/v/`, and the scene's folders."""

import asyncio
import contextlib
import ipaddress
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tornado.iostream import StreamClosedError
from tornado.web import Application, HTTPError, RequestHandler, StaticFileHandler

from meshlod.errors import MeshlodError
from meshlod_tasks.terminal.text import printable
from meshlod_tasks.view import State, Warn
from meshlod_tasks.view.scene import Scene
from meshlod_tasks.view.served import StoredFiles
from meshlod_tasks.view.slices.files import VolumeFiles
from meshlod_tasks.view.state import BASE, fragment, hosted_state

# The client in the Python package starts only under `/v/NAME/`, and then listens to `/events/NAME`.
_CLIENT_PATH = "/v/meshlod/"
_EVENTS_PATH = "/events/meshlod"
_STATE_NAME = "state.json"
_LONGEST_REDIRECT = 60_000  # Browsers limit the size of a response's headers.
_BLOCK_BYTES = 4 * 2**20


def make_application(
    client: Path, scene: Scene, loopback: bool, allowed_origins: Sequence[str], warn: Warn
) -> Application:
    state = hosted_state(scene, BASE, warn)
    routes: list[Any] = [
        ("/", _FirstFrame, {"state": state}),
        (f"/{_STATE_NAME}", _State, {"state": state}),
        (_EVENTS_PATH, _Events),
        (f"{_CLIENT_PATH}(.*)", _Client, {"path": str(client), "default_filename": "index.html"}),
    ]
    for folder, files in scene.files(warn).items():
        handler = _Volume if isinstance(files, VolumeFiles) else _Data
        routes.append((f"/{folder}/(.*)", handler, {"path": "", "files": files}))
    return Application(
        routes,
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


class _State(_Guarded):
    """The viewer's state. Its sources follow the request's host, since an ssh tunnel may change the port."""

    def initialize(self, state: State) -> None:
        self._base = f"http://{self.request.host}/"
        self._state = json.loads(
            json.dumps(state).replace(f"://{BASE}", "://" + json.dumps(self._base)[1:-1])
        )

    def get(self) -> None:
        self.write(self._state)


class _FirstFrame(_State):
    """Sends the browser on to the viewer with its state, which keeps the printed link short."""

    def get(self) -> None:
        inline = fragment(self._state)
        fits = len(inline) <= _LONGEST_REDIRECT
        self.redirect(_CLIENT_PATH + (inline if fits else f"#!{self._base}{_STATE_NAME}"))

    head = get


class _Data(_Guarded, StaticFileHandler):
    """Tornado works out the range, status and headers. The bytes come from a store, off the event loop."""

    def initialize(self, path: str, files: StoredFiles) -> None:  # type: ignore[override]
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
            for at in range(start, end, _BLOCK_BYTES):
                self.write(await asyncio.to_thread(self._files.read, path, at, min(at + _BLOCK_BYTES, end)))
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
        return absolute_path  # never opened: `StoredFiles` decides what exists

    def get_modified_time(self) -> None:
        return None

    def compute_etag(self) -> None:
        return None


class _Volume(_Data):
    """Chunks that are stored compressed go out as they are, if the browser can undo that."""

    _files: VolumeFiles

    async def get(self, path: str, include_body: bool = True) -> None:
        if not self._files.is_whole_chunk(path):
            return await super().get(path, include_body)
        accepted = re.findall(r"\w+", self.request.headers.get("Accept-Encoding", ""))
        try:
            chunk = await asyncio.to_thread(self._files.chunk, path)
            if chunk is None:
                raise HTTPError(404)
            if chunk.encoding and chunk.encoding in accepted:
                self.set_header("Content-Encoding", chunk.encoding)
                body = chunk.data
            else:
                body = await asyncio.to_thread(chunk.unpacked)
        except MeshlodError as error:
            raise HTTPError(502, "%s", printable(str(error))) from None
        self.set_header("Vary", "Origin, Accept-Encoding")
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Length", len(body))
        if include_body:
            self.write(body)


def _is_loopback(name: str) -> bool:
    try:
        return name == "localhost" or ipaddress.ip_address(name.strip("[]")).is_loopback
    except ValueError:
        return False
