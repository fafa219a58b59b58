"""Notice what has happened to a volume: chunks that have vanished, a new place, an edit during the run."""

from contextlib import suppress

import numpy as np

from meshlod.errors import ConfigError, InputError
from meshlod.sources.pieces.blocks import BLOCK_VOXELS, place_of
from meshlod.sources.pieces.rows import text_digest
from meshlod_tasks.extracting.volumes import Setup, VolumeWork, prepare_volume
from meshlod_tasks.output.record import files
from meshlod_tasks.output.record.layout import VolumeFacts
from meshlod_tasks.terminal.text import counted

_CHUNKS = "chunks"
"""In a folder of pieces: which chunks the volume stored when it was last built."""


def vanished_chunks(work: VolumeWork, allowed: bool, same_grid: bool) -> str | None:
    """A warning if any have. Raises ConfigError if most have, unless that is `allowed`.

    `same_grid` says that the stored containers are blocks of this very crop and scale.
    """
    if (before := _stored_chunks(work)) is not None:
        total, noun = len(before), "chunk"
        lost = len(np.setdiff1d(before, work.inventory.chunks, assume_unique=True))
    elif same_grid and work.volume.chunk:
        places = {
            place
            for name in work.present
            if (np.multiply(place := place_of(name), BLOCK_VOXELS) < work.volume.shape).all()
        }
        total, noun, lost = len(places), "stored block", len(places - work.inventory.stamps.keys())
    else:
        return None
    text = f"{work.path}: of the {counted(total, noun)} that it had at the last build, {lost:,} went"
    if 2 * lost > total and not allowed:
        raise ConfigError(
            f"{text}, as with a share that is not mounted. If that is meant, add --allow-empty-source."
        )
    return f"{text}, which is now background. --require-chunks refuses absent chunks." if lost else None


def remember_chunks(work: VolumeWork) -> None:
    before = _stored_chunks(work)
    if len(work.inventory.chunks) and (before is None or not np.array_equal(before, work.inventory.chunks)):
        files.save(work.storage.pieces, _CHUNKS, {"grid": _grid(work), "chunks": work.inventory.chunks})


def new_place(work: VolumeWork, facts: VolumeFacts | None) -> str | None:
    """Why the volume lies elsewhere than when it was last built, if it does."""
    if facts and facts.place is None and (cause := work.found.volume.placed_anew):
        return f"an earlier release misplaced it, by not applying {cause}"
    if facts and facts.place not in (None, work.facts.place):
        return "its origin, voxel size or unit is not what it was at the last build"
    return None


def after_edit(work: VolumeWork, setup: Setup) -> VolumeWork | None:
    """The volume as it is now, if that is not how it was listed. Raises InputError if it cannot be read."""
    if work.found.reopen is None:
        return None
    storage = work.storage._replace(facts=work.facts)
    now = prepare_volume(work.found._replace(volume=work.found.reopen()), storage, setup)
    return None if now.listing == work.listing else now


def late_edit(work: VolumeWork, setup: Setup) -> str | None:
    """A warning, if the volume has changed since its blocks were meshed."""
    with suppress(InputError):
        if after_edit(work, setup) is None:
            return None
    return f"{work.path} changed during the build, and the meshes show it as it was. Run the build again."


def _stored_chunks(work: VolumeWork) -> np.ndarray | None:
    with suppress(files.RecordError):
        stored = files.load(work.storage.pieces, _CHUNKS, dict)
        if stored and stored["grid"] == _grid(work) and work.volume.chunk:
            return np.asarray(stored["chunks"])
    return None


def _grid(work: VolumeWork) -> int:
    volume = work.volume
    return text_digest(repr((volume.shape, volume.chunk, volume.chunk_origin)))
