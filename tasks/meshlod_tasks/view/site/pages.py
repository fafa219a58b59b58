"""The site's first page, and its copy of the viewer."""

import html
import json
from pathlib import Path
from string import Template

from meshlod_tasks.terminal.text import printable
from meshlod_tasks.view import Warn
from meshlod_tasks.view.client import client_folder, licence_notice
from meshlod_tasks.view.scene import Scene
from meshlod_tasks.view.state import BASE, hosted_state

# The package's client starts only at an address that ends in /v/NAME.
_VIEWER_FOLDER = "v"
_VIEWER_PAGE = f"{_VIEWER_FOLDER}/viewer.html"
# It also listens for events from a Python server, and would show a message for as long as there is none.
_WITHOUT_PYTHON = """<link rel="icon" href="data:,"><script>
if (!location.hash) location.replace("../index.html");
window.EventSource = class { constructor() { setTimeout(() => this.onopen?.()); } close() {} };
</script>"""


def viewer_files() -> dict[str, bytes]:
    """By name within the site. Source maps are left out, since they are twice the size of the rest."""
    client = client_folder()
    files = {
        f"{_VIEWER_FOLDER}/{path.relative_to(client).as_posix()}": path.read_bytes()
        for path in sorted(client.rglob("*"))
        if path.is_file() and path.suffix != ".map"
    }
    page = files.pop(f"{_VIEWER_FOLDER}/index.html").decode()
    return files | {
        _VIEWER_PAGE: page.replace("<script", f"{_WITHOUT_PYTHON}<script", 1).encode(),
        f"{_VIEWER_FOLDER}/LICENSE.txt": licence_notice(),
    }


def index_page(scene: Scene, warn: Warn) -> bytes:
    """A page that works out its own address, and then opens the viewer on the data beside it."""
    state = hosted_state(scene, BASE, warn)
    layer = next(layer for layer in scene.meshes if layer.bulks)
    site = {
        "state": state,
        "base": BASE,
        "viewer": _VIEWER_PAGE,
        "ranged": f"{layer.folder}/{layer.shown.dataset.stored(next(iter(layer.bulks))).name}",
    }
    template = Template(Path(__file__).with_name("index.html").read_text(encoding="utf-8"))
    # Without "<", no name can end the script element that holds it.
    inert = json.dumps(site).replace("<", "\\u003c")
    return template.substitute(title=html.escape(printable(scene.title)), site=inert).encode()
