"""The real Neuroglancer in headless Chromium.

with viewing(dataset) as link, browser() as chromium:
    tab = Tab(chromium, link)
    tab.screenshot("first-frame.png")
"""

import io
import json
import re
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import sync_playwright
from scipy.ndimage import distance_transform_edt

_FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_PATIENCE_MS = 90_000


class Fetch(NamedTuple):
    url: str
    start: int | None
    """None if the whole file was asked for."""
    end: int | None


@contextmanager
def running(*arguments, **popen):
    """Run `meshlod ARGUMENTS` and give the link that it prints."""
    command = [sys.executable, "-m", "meshlod_tasks", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **popen) as process:
        try:
            link = next((line.strip() for line in process.stdout if line.startswith("http://")), None)
            assert link, f"no link was printed; exit status {process.wait()}"
            yield link
        finally:
            process.terminate()


def viewing(dataset, *options, **popen):
    return running("view", dataset, "--no-browser", *options, **popen)


@contextmanager
def browser():
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if executable is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=_FLAGS)
        try:
            yield chromium
        finally:
            chromium.close()


@contextmanager
def file_server(folder, ranges=True):
    """Python's own file server, which sends no CORS header, with range requests added. Gives its address."""

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            path = Path(self.translate_path(self.path))
            span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            if not (ranges and span and path.is_file()):
                return super().do_GET()
            whole, start = path.read_bytes(), int(span[1])
            body = whole[start : int(span[2]) + 1]
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(whole)}")
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def state_in(link):
    return json.loads(unquote(link.partition("#!")[2]))


def assert_fills_the_view(tab, least_area, panel=0):
    drawn = tab.drawn(panel)
    spans = [np.flatnonzero(drawn.any(axis=axis)) for axis in (0, 1)]
    assert drawn.mean() > least_area
    assert max(np.ptp(span) / side for span, side in zip(spans, drawn.shape[::-1], strict=True)) > 0.7
    assert not (drawn[[0, -1]].any() or drawn[:, [0, -1]].any()), "cut off at the edge"
    assert tab.failures == []


class Tab:
    """A viewer that has finished loading, with every request that it has made."""

    def __init__(self, chromium, link, size=(1280, 800), pixel_ratio=1):
        self.fetches, self.failures = [], []
        viewport = {"width": size[0], "height": size[1]}
        self.page = chromium.new_page(viewport=viewport, device_scale_factor=pixel_ratio)
        self.page.set_default_timeout(_PATIENCE_MS)
        self.page.context.on("request", self._record)
        self.page.context.on("response", lambda answer: answer.status >= 400 and self._failed(answer.url))
        self.page.on("pageerror", lambda error: self._failed(str(error)))
        self.page.goto(link, wait_until="commit")
        self.page.wait_for_function("window.viewer")  # A site's first page leads on to the viewer.
        self.settle()

    def settle(self):
        """Wait until the viewer is ready and has stopped asking for more."""
        seen = None
        while seen != len(self.fetches):
            seen = len(self.fetches)
            self.page.wait_for_timeout(400)
            self.page.wait_for_function("window.viewer?.isReady()", polling=100)

    @property
    def state(self):
        return self.page.evaluate("JSON.parse(JSON.stringify(viewer.state.toJSON()))")

    def change(self, **state):
        """Set members of the viewer's state, such as `position` or `projectionScale`."""
        self.page.evaluate("state => viewer.state.restoreState(state)", state)
        self.settle()

    def layer(self, name):
        return next(layer for layer in self.state["layers"] if layer["name"] == name)

    def link(self):
        """What the address bar holds, which follows the state with a delay."""
        self.page.wait_for_function(
            "decodeURIComponent(location.hash.slice(2)) === JSON.stringify(viewer.state.toJSON())",
            polling=100,
        )
        return self.page.evaluate("location.href")

    def double_click(self, mask, panel=0):
        """Well within the pixels of `mask`. The mouse then leaves, since what it rests on is drawn paler."""
        box = self.page.locator(".neuroglancer-rendered-data-panel").nth(panel).bounding_box()
        row, column = np.unravel_index(distance_transform_edt(mask).argmax(), mask.shape)
        place = box["x"] + int(column), box["y"] + int(row)
        self.page.mouse.move(*place)
        self.page.wait_for_function("viewer.mouseState.active")
        self.settle()
        self.page.mouse.dblclick(*place)
        self.page.mouse.move(0, 0)
        self.settle()

    def screenshot(self, path):
        self.page.screenshot(path=path)

    def side_panel(self):
        return self.page.locator(".neuroglancer-side-panel").inner_text()

    def panel_height(self):
        return self.page.locator(".neuroglancer-rendered-data-panel").first.evaluate(
            "panel => panel.closest('.neuroglancer-layer-group-viewer').lastElementChild.clientHeight"
        )

    def pixels(self, panel=0):
        """The (height, width, 3) picture of one panel. Of four panels, the third is the 3D one."""
        box = self.page.locator(".neuroglancer-rendered-data-panel").nth(panel).bounding_box()
        pixels = np.array(Image.open(io.BytesIO(self.page.screenshot(clip=box))).convert("RGB"))
        pixels[:80, :30] = 0  # the coloured axis names
        return pixels

    def drawn(self, panel=0):
        """For each pixel of a panel, whether a segment covers it: nothing else has colour."""
        return np.ptp(self.pixels(panel), axis=2) > 12

    def coloured(self, colours, panel=0):
        """For each `#rrggbb`, the pixels that have its hue. Shading and the slices' grey leave hue alone."""

        def hue(rgb):
            above_grey = rgb - rgb.min(axis=-1, keepdims=True)
            return above_grey / np.maximum(above_grey.max(axis=-1, keepdims=True), 1)

        pixels = self.pixels(panel)
        hues, vivid = hue(pixels), np.ptp(pixels, axis=2) > 12
        wanted = (hue(np.array(ImageColor.getrgb(colour))) for colour in colours)
        return [vivid & (np.abs(hues - each).max(axis=2) < 0.1) for each in wanted]

    def close(self):
        self.page.close()

    def _record(self, request):
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("range", ""))
        self.fetches.append(Fetch(request.url, *((int(span[1]), int(span[2]) + 1) if span else (None, None))))

    def _failed(self, what):
        if not what.endswith("/favicon.ico"):
            self.failures.append(what)
