"""A chunk that cannot be read is never taken for background."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from meshlod.errors import MeshlodError
from meshlod.sources.volumes import chunked
from support.chunked_volumes import LAYOUTS, chunk_files
from support.volumes import assert_holds, assert_refused, opened, patches
from support.web import static_server

SIZED = {"unit": "nm", "voxel_size": (8,)}
every_layout = pytest.mark.parametrize("layout", LAYOUTS)


def on_a_worker(volume):
    return pickle.loads(pickle.dumps(volume.part(volume.bounds)))


@every_layout
def test_a_listed_chunk_that_goes_away_is_an_error(layout):
    volume = opened(LAYOUTS[layout](patches(np.uint32)), **SIZED)
    assert list(volume.stored())
    part = on_a_worker(volume)
    chunk_files("v")[0].unlink()
    with pytest.raises(MeshlodError, match="was there when the run began"):
        part.read(volume.bounds)


@every_layout
def test_a_volume_that_is_unmounted_is_an_error_only_until_it_is_back(layout):
    volume = opened(LAYOUTS[layout](patches(np.uint32)), **SIZED)
    shutil.move("v", "away")
    for attempt in (lambda: list(volume.stored()), lambda: on_a_worker(volume).read(volume.bounds)):
        with pytest.raises(MeshlodError, match="moved or unmounted"):
            attempt()
    shutil.move("away", "v")
    assert_holds(volume, patches(np.uint32))


@every_layout
@pytest.mark.parametrize("box", [(), (0, 0, 0, 3, 3, 3)])
def test_a_dangling_link_at_any_depth_is_an_error(layout, box):
    LAYOUTS[layout](patches(np.uint32))
    chunk = chunk_files("v")[0]
    for path in (chunk, *chunk.parents[:-2]):
        shutil.move(path, "away")
        path.symlink_to("/nowhere")
        if not (box and "sharded precomputed" in layout):
            assert_refused("v", "broken link", box=box, **SIZED)
            volume = opened("v", box=box, **SIZED)
            with pytest.raises(MeshlodError, match="link"):
                volume.read(volume.bounds)
        path.unlink()
        shutil.move("away", path)


@every_layout
def test_require_chunks(layout, tmp_path, monkeypatch):
    labels = patches(np.uint32)
    labels[32:] = 7
    assert_holds(opened(LAYOUTS[layout](labels), require_chunks=True, **SIZED), labels)
    shutil.rmtree("v")
    labels[16:32, :16, :8] = 0
    LAYOUTS[layout](labels)
    name = r"the chunk (c?[01./]+|16-32_0-16_0-8|at voxel 16,0,0 in \S+) is absent"
    assert_refused("v", name, require_chunks=True, **SIZED)
    assert_holds(opened("v", require_chunks=True, box=(0, 0, 0, 16, 29, 21), **SIZED), labels[:16])
    if "nested precomputed" not in layout:
        with static_server(tmp_path) as url:
            assert_refused(f"{url}/v", name, require_chunks=True, **SIZED)
            monkeypatch.setattr(f"{chunked.__package__}.zarr.chunks.MOST_ASKED", 0)
            monkeypatch.setattr(f"{chunked.__package__}.precomputed.files.MOST_ASKED", 0)
            assert_refused(f"{url}/v", name, require_chunks=True, **SIZED)


def test_a_web_volume_that_goes_away(tmp_path):
    LAYOUTS["zarr"](patches())
    with static_server(tmp_path) as url:
        volume = opened(f"{url}/v", **SIZED)
        shutil.rmtree(Path("v"))
        with pytest.raises(MeshlodError, match="is gone"):
            volume.read(volume.bounds)
