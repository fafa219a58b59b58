"""Start the server, hand out the link, and keep going until interrupted."""

import asyncio
import contextlib
import importlib.util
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

from meshlod.dataset import open_dataset
from meshlod.errors import ConfigError
from meshlod_tasks.terminal.text import counted, printable
from meshlod_tasks.view import DEFAULT_SHOWN
from meshlod_tasks.view.handlers import DATA_PATH, make_application
from meshlod_tasks.view.scene import choose_segments, first_frame
from meshlod_tasks.view.served import ServedFiles


def client_folder() -> Path:
    """The web client within the `neuroglancer` package, found without the cost of importing it."""
    spec = importlib.util.find_spec("neuroglancer")
    folder = Path(spec.origin).parent / "static" / "client" if spec and spec.origin else None
    if folder is None or not (folder / "index.html").is_file():
        raise ConfigError(
            "the viewer is not installed. It comes with the extra meshlod[view]; to add it here, run:\n"
            "    pip install 'neuroglancer>=2.40'"
        )
    return folder


def serve(
    location: str | Path,
    host: str = "127.0.0.1",
    port: int = 0,
    open_browser: bool = True,
    *,
    segments: Sequence[str] = (),
    max_segments: int = DEFAULT_SHOWN,
    allowed_origins: Sequence[str] = (),
) -> None:
    """Print the link on stdout, and serve until Ctrl-C. Port 0 takes any free port."""
    client = client_folder()
    dataset = open_dataset(location)
    named = [dataset.find(name) for name in segments]
    ids = dataset.ids() if dataset.layout.listable or not named else named
    files = ServedFiles(dataset, ids, _tell)
    shown = named or choose_segments(dataset, ids, max_segments, _tell)
    state = first_frame(dataset, shown, files.labels, _tell)

    sockets = _listen(host, port)
    address, port = sockets[0].getsockname()[:2]
    loopback = all(ipaddress.ip_address(each.getsockname()[0]).is_loopback for each in sockets)
    name = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else host
    link = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"

    _tell(f"Showing {len(shown):,} of {counted(len(ids), 'segment')} in {dataset.store.url}")
    _tell(f"Data source: precomputed://{link}{DATA_PATH}")
    if not loopback:
        _tell("Anyone who can reach this machine can read the dataset.")
    _tell("Open this link; Ctrl-C stops the server.")
    application = make_application(client, files, state, loopback, allowed_origins)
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
    """Without one, as over ssh, a text-mode browser would take over the terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))


def _tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
