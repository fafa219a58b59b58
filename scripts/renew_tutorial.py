#!/usr/bin/env python3
"""Follow the three jobs' pages, and renew their output and pictures. Needs Chromium and the test extra."""

import argparse
import io
import re
import shlex
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Browser
from scipy.cluster.vq import kmeans, vq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.browser import Tab, browser, viewing
from support.tutorial import JOBS, STEP, follow

WINDOW = (1100, 640)
VIEW_AND_PICTURE = re.compile(r"^\$ meshlod view (.*)\n[^!]*?^!\[.*\]\((.*)\)", re.MULTILINE)


def renew_output(page: Path, outputs: list[str]) -> None:
    printed = iter(outputs)

    def renewed(step: re.Match[str]) -> str:
        return f"```sh\n{step['commands']}```\n\n```text\n{next(printed)}```\n"

    page.write_text(STEP.sub(renewed, page.read_text()))


def with_palette(picture: Image.Image) -> Image.Image:
    """256 colours make the file far smaller. Pillow's own choices of them put bands on shaded surfaces."""
    pixels = np.array(picture).reshape(-1, 3)
    colours, places, counts = np.unique(pixels, axis=0, return_inverse=True, return_counts=True)
    # Common colours count for more than rare ones, but not so much that the background takes the palette.
    sample = np.repeat(colours, np.sqrt(counts).astype(int), axis=0).astype(float)
    palette = kmeans(sample, 256, iter=1, thresh=0.005, seed=0)[0].round()
    palette[vq(colours[[counts.argmax()]], palette)[0]] = colours[counts.argmax()]
    indices = vq(colours, palette)[0][places].astype(np.uint8)
    reduced = Image.fromarray(indices.reshape(picture.height, picture.width))
    reduced.putpalette(palette.astype(np.uint8).tobytes())
    return reduced


def photograph(chromium: Browser, arguments: list[str], folder: Path, output: Path) -> None:
    """Save what `meshlod view ARGUMENTS` opens on."""
    # Drawn at twice the size and shrunk, which smooths the edges.
    with viewing(*arguments, cwd=folder) as link, closing(Tab(chromium, link, WINDOW, pixel_ratio=2)) as tab:
        shot = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
    with_palette(shot.resize(WINDOW, Image.Resampling.LANCZOS)).save(output, optimize=True)
    print(output)


def renew_pictures(page: Path, chromium: Browser, clone: Path) -> None:
    text = page.read_text()
    for shown in VIEW_AND_PICTURE.finditer(text):
        follow(text[: shown.start()], clone)  # Later steps may change the dataset.
        photograph(chromium, shlex.split(shown[1]), clone / "tutorial", page.parent / shown[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-pictures", action="store_true", help="renew only the printed output")
    pictures = not parser.parse_args().no_pictures
    with tempfile.TemporaryDirectory() as scratch:
        for page in JOBS:
            renew_output(page, follow(page.read_text(), Path(scratch)))
    if pictures:
        with tempfile.TemporaryDirectory() as scratch, browser() as chromium:
            for page in JOBS:
                renew_pictures(page, chromium, Path(scratch))


if __name__ == "__main__":
    main()
