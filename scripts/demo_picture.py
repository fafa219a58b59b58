#!/usr/bin/env python3
"""Build the demo and photograph it in the real viewer. Needs Chromium and the test extra."""

import argparse
import io
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.browser import Tab, browser, viewing  # noqa: E402

WINDOW = (1280, 800)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "output", nargs="?", default=ROOT / "docs" / "demo.png", help="default: docs/demo.png"
    )
    output = parser.parse_args().output
    with tempfile.TemporaryDirectory() as scratch:
        sources, dataset = Path(scratch, "sources"), Path(scratch, "demo")
        subprocess.run([sys.executable, ROOT / "scripts" / "demo_meshes.py", sources], check=True)
        subprocess.run(
            [sys.executable, "-m", "meshlod_tasks", "build", sources, "--output", dataset], check=True
        )
        with viewing(dataset) as link, browser() as chromium:
            # Drawn at twice the size and shrunk, which smooths the edges.
            shot = Tab(chromium, link, WINDOW, pixel_ratio=2).page.screenshot()
    picture = Image.open(io.BytesIO(shot)).convert("RGB").resize(WINDOW, Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(output, optimize=True)
    print(output)


if __name__ == "__main__":
    main()
