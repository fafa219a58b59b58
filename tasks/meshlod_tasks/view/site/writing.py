"""Decide what goes into a site, and copy it there."""

import os
import shutil
import tempfile
from pathlib import Path

from meshlod.errors import ConfigError, DatasetError
from meshlod.storage import Store, open_store
from meshlod_tasks.terminal.text import byte_size
from meshlod_tasks.view import Warn
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.opening import open_scene
from meshlod_tasks.view.scene import Scene
from meshlod_tasks.view.served import MeshFiles
from meshlod_tasks.view.site.copies import copies_of, volume_copies
from meshlod_tasks.view.site.folder import PlannedFile, SiteChanges, SiteFolder
from meshlod_tasks.view.site.losses import absent_file, losses
from meshlod_tasks.view.site.pages import index_page, viewer_files

_WORTH_ANNOUNCING = 10**8


def write_site(choices: Choices, output: str, prune: bool, warn: Warn) -> tuple[Scene, SiteChanges]:
    """Nothing is written unless every file can be. Only with `prune` goes what the sources have lost."""
    target = open_store(output).folder
    if target is None:
        raise ConfigError(f"--output must be a folder on this machine; upload that to {output} afterwards")
    if target.exists() and not target.is_dir():
        raise ConfigError(f"--output: {target} is a file, not a folder")
    files = {name: PlannedFile.of(data) for name, data in viewer_files().items()}
    scene = open_scene(choices, "site", warn)
    sources = [store for layer in scene.meshes for store in (layer.shown.given, layer.shown.dataset.store)]
    for source in [*sources, *(layer.slices.store for layer in scene.volumes)]:
        _keep_apart(target, source)
    site = SiteFolder(target)

    with tempfile.TemporaryFile() as spool:
        for layer in scene.meshes:
            meshes = MeshFiles(layer.shown, warn)
            files |= copies_of(layer.folder, meshes, dict(meshes.stored()))
        for volume in scene.volumes:
            files |= volume_copies(volume, spool, warn)
        files["index.html"] = PlannedFile.of(index_page(scene, warn))
        site.check(files)
        if not prune and (lost := list(losses(scene, site, files))):
            raise DatasetError(
                "\n".join(dict.fromkeys(lost)) + f"\nThe site still has a good copy, so nothing was written. "
                f"Restore or build again what is lost, or add --prune to remove it from {target} too."
            )
        for layer in scene.meshes:
            if name := absent_file(layer, files):
                warn(f"The site lacks listed segments: {layer.shown.dataset.store.path(name)} is missing.")
        spared = [] if prune or choices.no_volume else _unlinked_volumes(scene, site, warn)

        due = sum(file.size for name, file in files.items() if not site.is_current(name, file))
        _check_room(target, due)
        if due >= _WORTH_ANNOUNCING:
            warn(f"Copying about {byte_size(due)}.")
        # A visitor during the first run should meet no page or `info` before the data that it describes.
        last = [*(name for name in files if name.partition("/")[2] == "info"), "index.html"]
        changes = site.update(files, last, tuple(spared))
    for name in changes.kept:
        warn(f"Left {os.path.join(output, name)}: the site does not need it, but someone has changed it.")
    return scene, changes


def _unlinked_volumes(scene: Scene, site: SiteFolder, warn: Warn) -> list[str]:
    """The folders of precomputed volumes that have left the scene unasked, perhaps by losing their `info`."""
    copied = {
        name.removesuffix("info")
        for name in site.names()
        if name.startswith("volume") and name.endswith("/info")
    }
    gone = sorted(copied - {f"{layer.folder}/" for layer in scene.volumes})
    for folder in gone:
        warn(f"Left {site.root / folder}, a volume that the scene no longer has. --prune removes it.")
    return gone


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
