"""The Neuroglancer web client that the `neuroglancer` package ships."""

import importlib.metadata
import importlib.util
from pathlib import Path

from meshlod.errors import ConfigError


def client_folder() -> Path:
    """Found without importing the package, which is slow."""
    spec = importlib.util.find_spec("neuroglancer")
    folder = Path(spec.origin).parent / "static" / "client" if spec and spec.origin else None
    if folder is None or not (folder / "index.html").is_file():
        raise ConfigError(
            "the viewer is not installed. It comes with the extra meshlod[view]; to add it here, run:\n"
            "    pip install 'neuroglancer>=2.40'"
        )
    return folder


def licence_notice() -> bytes:
    """The notice and the licence text that must go with a copy of the client."""
    try:
        package = importlib.metadata.distribution("neuroglancer")
    except importlib.metadata.PackageNotFoundError:
        package = None
    paths = [
        path for path in (package and package.files) or () if path.name.startswith(("LICENSE", "NOTICE"))
    ]
    if package is None or not paths:
        raise ConfigError(
            "the neuroglancer package lacks the licence that a copy needs; reinstall it with pip"
        )
    notice = (
        f"This folder holds the web client of Neuroglancer {package.version}, "
        "from https://github.com/google/neuroglancer.\n"
        "meshlod changed its page, viewer.html, to run without a Python server. "
        "The other files are unchanged.\n"
    )
    return b"\n".join([notice.encode(), *(path.read_binary() for path in paths)])
