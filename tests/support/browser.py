"""The real Neuroglancer in headless Chromium.

with viewing(dataset) as link, browser() as chromium:
    tab = Tab(chromium, link)
    tab.screenshot("first-frame.png")
"""

import io
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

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
        self.page.goto(link)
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

    def screenshot(self, path):
        self.page.screenshot(path=path)

    def side_panel(self):
        return self.page.locator(".neuroglancer-side-panel").inner_text()

    def drawn(self):
        """For each pixel of the 3D panel, whether a mesh covers it: nothing else has colour."""
        box = self.page.locator(".neuroglancer-rendered-data-panel").bounding_box()
        pixels = np.array(Image.open(io.BytesIO(self.page.screenshot(clip=box))).convert("RGB"))
        pixels[:80, :30] = 0  # the coloured axis names
        return np.ptp(pixels, axis=2) > 12

    def close(self):
        self.page.close()

    def _record(self, request):
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("range", ""))
        self.fetches.append(Fetch(request.url, *((int(span[1]), int(span[2]) + 1) if span else (None, None))))

    def _failed(self, what):
        if not what.endswith("/favicon.ico"):
            self.failures.append(what)
