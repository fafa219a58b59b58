"""Serve a scene and the viewer from this machine."""

import asyncio
import contextlib
import html
import ipaddress
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application

from meshlod.errors import ConfigError
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.view import Warn, tell
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.client import client_folder
from meshlod_tasks.view.handlers import make_application
from meshlod_tasks.view.opening import open_scene

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig

_LOOPBACK = "127.0.0.1"


class Viewer:
    """Serves at `url`, from a thread of its own, until `close()`. A notebook shows it as a frame."""

    def __init__(
        self, choices: Choices, host: str, port: int, allowed_origins: Sequence[str], warn: Warn
    ) -> None:
        client = client_folder()
        self.scene = open_scene(choices, "view", warn)
        sockets = _listen(host, port)
        address, port = sockets[0].getsockname()[:2]
        name = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else host
        self.url = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
        loopback = all(ipaddress.ip_address(each.getsockname()[0]).is_loopback for each in sockets)
        if not loopback:
            warn("Anyone who can reach this machine can read the dataset.")
        application = make_application(client, self.scene, loopback, allowed_origins, warn)
        # A notebook's own event loop stands still while a cell runs.
        runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop, self._closing = runner.get_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=(runner, application, sockets), daemon=True)
        self._thread.start()

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):  # It is closed already.
            self._loop.call_soon_threadsafe(self._closing.set)
        self.wait()

    def wait(self) -> None:
        self._thread.join()

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Viewer({self.url!r})"

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        return (
            f'<iframe src="{url}" style="width: 100%; height: 600px; border: 0"></iframe>'
            f'<a href="{url}" target="_blank">{url}</a>'
        )

    def _run(self, runner: asyncio.Runner, application: Application, sockets: list[socket.socket]) -> None:
        async def until_closed() -> None:
            server = HTTPServer(application)
            server.add_sockets(sockets)
            await self._closing.wait()
            server.stop()
            await server.close_all_connections()

        with runner:
            runner.run(until_closed())


def serve(location: str | Path, config: "BuildConfig | None" = None) -> None:
    """Show a dataset that was just built."""
    keep_open(Viewer(Choices.of(location, config), _LOOPBACK, 0, (), tell), open_browser=True)


def keep_open(viewer: Viewer, open_browser: bool) -> None:
    """Print the link on stdout, and serve until Ctrl-C."""
    for layer in viewer.scene.meshes:
        shown = f"{len(layer.selected):,} of {counted(len(layer.shown.ids), 'segment')}"
        within = f", within the outline of {len(layer.outlined):,}" if layer.outlined else ""
        tell(f"Showing {shown} in {layer.shown.dataset.store.url}{within}")
        tell(f"Data source: precomputed://{viewer.url}{layer.folder}")
    for volume in viewer.scene.volumes:
        tell(f"Showing the slices of {volume.slices.store.url}")
    tell("Open this link; Ctrl-C stops the server.")
    with contextlib.suppress(KeyboardInterrupt):
        print(viewer.url, flush=True)
        if open_browser and _has_desktop():
            # In a thread: some launchers return only when the browser is closed.
            threading.Thread(target=webbrowser.open, args=(viewer.url,), daemon=True).start()
        viewer.wait()


def _listen(host: str, port: int) -> list[socket.socket]:
    try:
        return bind_sockets(port, host)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ConfigError(
            f"cannot listen on {host}, port {port}: {cause}; try another --port or --host"
        ) from None


def _has_desktop() -> bool:
    """Without a desktop, as over ssh, a text-mode browser would take over the terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
