"""HDF5 as h5py writes it."""

import json
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from meshlod.sources.volumes.catalog import volume_format
from support.volumes import assert_holds, assert_placed, assert_refused, noted, opened, patches
from support.web import static_server

SIZED = {"unit": "nm", "voxel_size": (8, 8, 40)}


def write(path, values, attributes=(), file="a.h5", **more):
    with h5py.File(file, "a") as root:
        root.create_dataset(path, data=values, **more).attrs.update(attributes)
    return file


@pytest.mark.parametrize(
    ("dtype", "more"),
    [
        ("<u8", {}),
        (">i4", {}),
        (">u2", {"chunks": (5, 7, 9), "compression": "gzip", "shuffle": True, "fletcher32": True}),
        ("<f4", {"chunks": (1, 29, 37), "compression": "lzf"}),
    ],
)
def test_layouts_on_a_disk_and_on_the_web(dtype, more, tmp_path):
    labels = patches(np.dtype(dtype).newbyteorder("="))
    write("a/b", labels.T.astype(dtype), **more)
    with static_server(tmp_path) as url:
        for location in ("a.h5", "a.h5/a", "a.h5/a/b", f"{url}/a.h5/a/b"):
            assert_holds(volume := opened(location, **SIZED), labels)
            assert volume.location.endswith("a.h5/a/b")
    assert_refused("a.h5", "no voxel size")


def test_a_compression_from_a_plugin():
    import hdf5plugin

    assert_holds(opened(write("v", patches().T, **hdf5plugin.Blosc()), **SIZED), patches())


def test_the_attributes_of_fiji_cremi_and_ilastik():
    write("fiji", patches().T, {"element_size_um": [5, 3, 2]})
    assert_placed(opened("a.h5/fiji"), (2, 3, 5), (0, 0, 0), "um")
    write("cremi", patches().T, {"resolution": [40, 4, 2], "offset": [400, 8, 6]})
    assert_placed(opened("a.h5/cremi"), (2, 4, 40), (6, 8, 400), "nm")
    frames = np.stack([patches(), patches(seed=1)], axis=-1).transpose(1, 2, 0, 3)
    tags = {"axistags": json.dumps({"axes": [{"key": key, "resolution": 0} for key in "yzxc"]})}
    for name, chunks in (("ilastik", (8, 8, 8, 1)), ("plain", None)):
        write(name, frames, tags, chunks=chunks)
        assert_refused(f"a.h5/{name}", "2 channels", **SIZED)
        assert_holds(opened(f"a.h5/{name}", frame=1, **SIZED), patches(seed=1))


def test_which_dataset_is_meant():
    write("volumes/raw", patches(seed=1).T)
    assert_refused("a.h5", "only images.*volumes/raw", **SIZED)
    write("volumes/neurons", patches().T)
    assert_holds(volume := opened("a.h5", **SIZED), patches())
    assert noted(volume, "volumes/neurons is meshed")
    write("volumes/clefts", patches().T)
    assert_refused("a.h5", "several.*volumes/clefts, volumes/neurons", **SIZED)
    assert_refused("a.h5/volumes/typo", "has no volumes/typo; .*volumes/clefts", **SIZED)
    assert volume_format("missing.h5/volumes") is None


def test_a_vast_dataset_lists_only_its_chunks():
    with h5py.File("a.h5", "w") as root:
        root.create_dataset("v", (2**20,) * 3, "u1", chunks=(64,) * 3)[999, 0, 70] = 1
    assert [box.low for box, _ in opened("a.h5", **SIZED).stored()] == [(64, 0, 960)]
    with pytest.raises(ValueError, match="the chunk at voxel 0,0,0 is absent"):
        list(opened("a.h5", require_chunks=True, **SIZED).stored())


def test_voxels_in_other_files_are_refused():
    layout = h5py.VirtualLayout((4, 4, 4), "u1")
    layout[:] = h5py.VirtualSource("gone.h5", "v", (4, 4, 4))
    with h5py.File("a.h5", "w") as root:
        root.create_virtual_dataset("virtual", layout)
        root["linked"] = h5py.ExternalLink("b.h5", "/v")
    assert_refused("a.h5/virtual", "other files", **SIZED)
    assert_refused("a.h5/linked", "give b.h5/v", **SIZED)


def test_a_file_that_is_cut_or_gone_or_lacks_its_library(monkeypatch):
    volume = opened(write("v", patches().T, compression="gzip"), **SIZED)
    Path("a.h5").write_bytes(Path("a.h5").read_bytes()[:-500])
    assert_refused("a.h5", "cut short", **SIZED)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert_refused("a.h5", r"meshlod\[hdf5\]", **SIZED)
    monkeypatch.setitem(sys.modules, "h5py", h5py)
    Path("a.h5").unlink()
    with pytest.raises(ValueError, match="cannot be read"):
        volume.read(volume.bounds)


def test_bigdataviewers_hdf5():
    write("t00000/s00/0/cells", patches().T)
    write("t00000/s00/1/cells", patches()[::2, ::2].T)
    write("s00/resolutions", [[1.0, 1, 1], [2, 2, 1]])
    size = "<voxelSize><unit>micron</unit><size>2 3 5</size></voxelSize>"
    Path("a.xml").write_text(f"<SpimData><ViewSetup><id>0</id>{size}</ViewSetup></SpimData>")
    assert_placed(opened("a.h5"), (2, 3, 5), (0, 0, 0), "um")
    assert_placed(opened("a.h5/t00000/s00/1/cells"), (4, 6, 5), (1, 1.5, 0), "um")
