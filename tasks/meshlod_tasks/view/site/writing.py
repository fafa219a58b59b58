"""Decide what goes into a site, and copy it there."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from meshlod.errors import ConfigError, DatasetError
from meshlod.storage import Entry, Store, open_store
from meshlod_tasks.terminal.text import byte_size
from meshlod_tasks.view import Choices, Warn
from meshlod_tasks.view.scene import Scene, open_scene
from meshlod_tasks.view.served import StoredFiles
from meshlod_tasks.view.site.folder import Changes, Content, SiteFolder
from meshlod_tasks.view.site.pages import index_page, viewer_files
from meshlod_tasks.view.slices.files import VolumeFiles
from meshlod_tasks.view.slices.model import Slices
from meshlod_tasks.view.state import MESH_PATH, VOLUME_PATH

LARGEST_UNASKED_VOLUME = 2 * 10**9
"""A linked volume of more bytes than this is copied only if `--volume` names it."""

_BLOCK_BYTES = 8 * 2**20
_SAMPLED_CHUNKS = 16
_WORTH_ANNOUNCING = 10**8


class _Copy(NamedTuple):
    content: Content
    size: float
    """In bytes, and an estimate where the file is unpacked on the way."""


def write_site(
    location: str | Path, output: str | Path, choices: Choices, warn: Warn
) -> tuple[Scene, Changes]:
    """Nothing is written unless every file can be: refusals are a ConfigError, raised beforehand."""
    target = open_store(output).folder
    if target is None:
        raise ConfigError(f"--output must be a folder on this machine; upload that to {output} afterwards")
    if target.exists() and not target.is_dir():
        raise ConfigError(f"--output: {target} is a file, not a folder")
    viewer = viewer_files()
    scene = open_scene(location, choices, warn)
    for source in (scene.given, scene.dataset.store, *([scene.slices.store] if scene.slices else [])):
        _keep_apart(target, source)

    copies = {name: _made(data) for name, data in viewer.items()}
    meshes = scene.mesh_files(warn)
    copies |= _copies(MESH_PATH, meshes, dict(meshes.stored()))
    if scene.slices:
        copies |= _volume_copies(scene.slices, choices.volume is not None, warn)
    copies["index.html"] = _made(index_page(scene))

    folder = SiteFolder(target)
    folder.check(copies)
    due = sum(copy.size for name, copy in copies.items() if not folder.is_current(name, copy.content))
    _check_room(target, due)
    if due >= _WORTH_ANNOUNCING:
        warn(f"Copying about {byte_size(due)}.")
    # A visitor during the first run should meet no page or `info` before the data that it describes.
    last = [f"{MESH_PATH}/info", f"{VOLUME_PATH}/info", "index.html"]
    return scene, folder.update({name: copy.content for name, copy in copies.items()}, last)


def _keep_apart(target: Path, source: Store) -> None:
    if source.folder is None:
        return
    site, data = Path(os.path.realpath(target)), Path(os.path.realpath(source.folder))
    if site.is_relative_to(data):
        raise ConfigError(f"--output: the site is a copy, so it must lie outside {source.url}")
    if data.is_relative_to(site):
        raise ConfigError(
            f"--output: {target} holds {source.url} itself, so its build record and report would be "
            "published too. Give a folder of its own."
        )


def _check_room(target: Path, needed: float) -> None:
    free = shutil.disk_usage(next(path for path in (target, *target.parents) if path.exists())).free
    if needed > free:
        raise ConfigError(
            f"the site needs about {byte_size(needed)}, but {target} has {byte_size(free)} free"
        )


def _volume_copies(slices: Slices, asked_for: bool, warn: Warn) -> dict[str, _Copy]:
    if chunks := slices.converted:
        made = {name: chunks.read(name) or b"" for name in chunks.names()} | dict(slices.metadata)
        return {f"{VOLUME_PATH}/{name}": _made(data) for name, data in made.items()}
    files, url = VolumeFiles(slices, warn), slices.store.url
    if files.files.on_web:
        raise ConfigError(
            f"cannot copy the volume {url}, since a web server does not list its files. "
            "Give its folder or bucket as --volume, or leave it out with --no-volume."
        )

    def check_size(size: float) -> None:
        if size > LARGEST_UNASKED_VOLUME and not asked_for:
            raise ConfigError(
                f"a copy of the linked volume would take over {byte_size(LARGEST_UNASKED_VOLUME)}. "
                f"Leave it out with --no-volume, or copy it with --volume {url}"
            )

    entries, stored = {}, 0
    for name, entry in files.stored():
        entries[name] = entry
        check_size(stored := stored + entry.size)  # At once, since listing a vast volume takes hours.
    growth = _growth(files, entries)
    check_size(stored * growth)
    return _copies(VOLUME_PATH, files, entries, growth)


def _growth(files: VolumeFiles, entries: dict[str, Entry]) -> float:
    """How many times larger the chunks are once unpacked, judged by a few of them."""
    names = sorted(filter(files.is_whole_chunk, entries))
    sample = names[:: len(names) // _SAMPLED_CHUNKS + 1]
    stored = sum(entries[name].size for name in sample)
    return sum(len(chunk.unpacked()) for chunk in map(files.chunk, sample) if chunk) / stored if stored else 1


def _copies(path: str, files: StoredFiles, entries: dict[str, Entry], growth: float = 1) -> dict[str, _Copy]:
    copies = {name: _made(data) for name, data in files.made.items()}
    for name, entry in entries.items():
        # Hashed, so that the site's list of files holds no path.
        version = hashlib.sha256(ascii((files.files.store.url, entry)).encode()).hexdigest()[:32]
        copies[name] = _Copy(Content(version, partial(_blocks, files, name, entry)), entry.size * growth)
    return {f"{path}/{name}": copy for name, copy in copies.items()}


def _made(data: bytes) -> _Copy:
    return _Copy(Content.of(data), len(data))


def _blocks(files: StoredFiles, name: str, entry: Entry) -> Iterator[bytes]:
    """The file's bytes, unpacked, since a static server would not say that they are compressed."""
    store = files.files.store
    changed = DatasetError(f"{store.path(name)} changed while it was copied; run the command again")
    if isinstance(files, VolumeFiles) and files.is_whole_chunk(name):
        if (chunk := files.chunk(name)) is None:
            raise changed
        yield chunk.unpacked()
        return
    if (size := files.size(name)) is None:
        raise changed
    for start in range(0, size, _BLOCK_BYTES):
        yield files.read(name, start, min(start + _BLOCK_BYTES, size))
    if size > _BLOCK_BYTES and store.stat(entry.name) != entry:
        raise changed
