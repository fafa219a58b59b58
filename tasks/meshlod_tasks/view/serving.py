"""Start the server, hand out the link, and keep going until interrupted."""

import asyncio
import contextlib
import ipaddress
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Sequence
from pathlib import Path

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application

from meshlod.errors import ConfigError
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.view import Choices, tell
from meshlod_tasks.view.client import client_folder
from meshlod_tasks.view.handlers import make_application
from meshlod_tasks.view.scene import open_scene
from meshlod_tasks.view.state import MESH_PATH


def serve(
    location: str | Path,
    host: str = "127.0.0.1",
    port: int = 0,
    open_browser: bool = True,
    *,
    choices: Choices | None = None,
    allowed_origins: Sequence[str] = (),
) -> None:
    """Print the link on stdout, and serve until Ctrl-C. Port 0 takes any free port."""
    client = client_folder()
    scene = open_scene(location, choices or Choices(), tell)

    sockets = _listen(host, port)
    address, port = sockets[0].getsockname()[:2]
    loopback = all(ipaddress.ip_address(each.getsockname()[0]).is_loopback for each in sockets)
    name = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else host
    link = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"

    shown = f"{len(scene.selected):,} of {counted(len(scene.ids), 'segment')}"
    tell(f"Showing {shown} in {scene.dataset.store.url}")
    if scene.slices:
        tell(f"Showing the slices of {scene.slices.store.url}")
    tell(f"Data source: precomputed://{link}{MESH_PATH}")
    if not loopback:
        tell("Anyone who can reach this machine can read the dataset.")
    tell("Open this link; Ctrl-C stops the server.")
    application = make_application(client, scene, loopback, allowed_origins)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_run(application, sockets, link, open_browser))


async def _run(application: Application, sockets: list[socket.socket], link: str, open_browser: bool) -> None:
    HTTPServer(application).add_sockets(sockets)
    print(link, flush=True)
    if open_browser and _has_desktop():
        # In a thread: some launchers return only when the browser is closed.
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
    await asyncio.Event().wait()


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
