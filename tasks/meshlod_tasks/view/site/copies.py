"""The files of a dataset or a volume, as a static server has to hold them."""

import hashlib
import os
from collections.abc import Iterator
from functools import partial
from typing import IO

from meshlod.errors import ConfigError, DatasetError
from meshlod.storage import Entry
from meshlod_tasks.terminal.text import byte_size
from meshlod_tasks.view import Warn
from meshlod_tasks.view.scene import VolumeLayer
from meshlod_tasks.view.served import StoredFiles
from meshlod_tasks.view.site.folder import PlannedFile
from meshlod_tasks.view.slices.files import VolumeFiles

LARGEST_UNASKED_VOLUME = 2 * 10**9
"""A linked volume of more bytes than this is copied only if `--volume` names it."""

_BLOCK_BYTES = 8 * 2**20
_SAMPLED_CHUNKS = 16


def copies_of(
    folder: str, files: StoredFiles, entries: dict[str, Entry], growth: float = 1
) -> dict[str, PlannedFile]:
    copies = {name: PlannedFile.of(data) for name, data in files.made.items()}
    for name, entry in entries.items():
        # Hashed, so that the site's list of files holds no path.
        version = hashlib.sha256(ascii((files.files.store.url, entry)).encode()).hexdigest()[:32]
        copies[name] = PlannedFile(version, partial(_blocks, files, name, entry), entry.size * growth)
    return {f"{folder}/{name}": copy for name, copy in copies.items()}


def volume_copies(layer: VolumeLayer, spool: IO[bytes], warn: Warn) -> dict[str, PlannedFile]:
    """Converted chunks wait in `spool`, since only their bytes tell whether they have changed."""
    files, url = VolumeFiles(layer.slices, warn), layer.slices.store.url
    if chunks := layer.slices.converted:
        made = {
            f"{layer.folder}/{name}": _spooled(chunks.read(name) or b"", spool) for name in chunks.names()
        }
        return made | copies_of(layer.folder, files, {})
    if files.files.on_web:
        raise ConfigError(
            f"cannot copy the volume {url}, since a web server does not list its files. "
            "Give its folder or bucket instead, or leave a linked volume out with --no-volume."
        )

    def check_size(size: float) -> None:
        if size > LARGEST_UNASKED_VOLUME and layer.linked:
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
    return copies_of(layer.folder, files, entries, growth)


def _spooled(data: bytes, spool: IO[bytes]) -> PlannedFile:
    start, size = spool.tell(), spool.write(data)
    spool.flush()
    return PlannedFile.of(data)._replace(blocks=lambda: [os.pread(spool.fileno(), size, start)])


def _growth(files: VolumeFiles, entries: dict[str, Entry]) -> float:
    """How many times larger the chunks are once unpacked, judged by a few of them."""
    names = sorted(filter(files.is_whole_chunk, entries))
    sample = names[:: len(names) // _SAMPLED_CHUNKS + 1]
    stored = sum(entries[name].size for name in sample)
    return sum(len(chunk.unpacked()) for chunk in map(files.chunk, sample) if chunk) / stored if stored else 1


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
