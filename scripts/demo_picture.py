#!/usr/bin/env python3
"""Build the demo and photograph it in the real viewer. Needs Chromium and the test extra."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from renew_tutorial import browser, photograph

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "output", nargs="?", type=Path, default=ROOT / "docs" / "demo.png", help="default: docs/demo.png"
    )
    output = parser.parse_args().output
    with tempfile.TemporaryDirectory() as scratch:
        build = ["-m", "meshlod_tasks", "build", "sources", "--output", "demo"]
        for arguments in ([str(ROOT / "scripts" / "demo_meshes.py"), "sources"], build):
            subprocess.run([sys.executable, *arguments], cwd=scratch, check=True)
        with browser() as chromium:
            photograph(chromium, ["demo"], Path(scratch), output)


if __name__ == "__main__":
    main()
