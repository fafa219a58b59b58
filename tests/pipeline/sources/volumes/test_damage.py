"""Whatever is done to a volume's files, reading gives labels or an InputError."""

import json
import os
import random
import re
import shutil
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import tensorstore
import tifffile
import zarr
from cloudvolume import chunks
from PIL import Image
from scipy.io import netcdf_file

from meshlod.errors import InputError
from meshlod.sources.volumes.volume import Box
from support.volumes import opened, patches

ROUNDS = int(os.environ.get("MESHLOD_FUZZ_ROUNDS", 100))
LABELS = patches(np.uint32, (9, 8, 7))
ODD_VALUES = [
    None,
    True,
    0,
    -1,
    1.5,
    2**40,
    2**70,
    1e308,
    float("nan"),
    "",
    "..",
    "\0",
    "a//b",
    [],
    {},
    [[]],
    [{}],
    [0] * 3,
]
ODD_WORDS = [
    b"",
    b"0",
    b"-1",
    b"99999999999999999999",
    b"1e999",
    b"nan",
    b"none",
    b"(",
    b"\0",
    b"\xff",
    b"7 7",
]


def by_tensorstore(**spec):
    store = tensorstore.open(
        {"kvstore": f"file://{os.getcwd()}/v/", **spec}, create=True, dtype="uint32"
    ).result()
    store[...] = LABELS.reshape(store.shape)
    return "v"


def precomputed(**more):
    scale = {
        "size": LABELS.shape,
        "resolution": [1] * 3,
        "chunk_size": [9, 8, 4],
        "encoding": "compressed_segmentation",
    }
    scale |= {"compressed_segmentation_block_size": [4] * 3, **more}
    whole = {"type": "segmentation", "num_channels": 1}
    return by_tensorstore(driver="neuroglancer_precomputed", scale_metadata=scale, multiscale_metadata=whole)


def shards():
    bits = {"preshift_bits": 0, "minishard_bits": 1, "shard_bits": 0}
    return precomputed(sharding={"@type": "neuroglancer_uint64_sharded_v1", "hash": "identity", **bits})


def reencoded(encoding):
    info = json.loads(Path(precomputed(chunk_size=LABELS.shape), "info").read_text())
    info["scales"][0]["encoding"] = encoding
    Path("v/info").write_text(json.dumps(info))
    next(Path("v").glob("*/*")).write_bytes(chunks.encode(np.asfortranarray(LABELS[..., None]), encoding))
    return "v"


def compresso():
    return reencoded("compresso")


def crackle():
    return reencoded("crackle")


def n5():
    metadata = {
        "dimensions": LABELS.shape,
        "blockSize": [9, 8, 4],
        "compression": {"type": "raw"},
        "axes": list("xyz"),
    }
    more = {"pixelResolution": {"dimensions": [1, 2, 3], "unit": "nm"}, "downsamplingFactors": [1, 1, 1]}
    return by_tensorstore(driver="n5", metadata=metadata | more)


def ome_zarr():
    scale = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 3]}]}
    pyramid = {
        "axes": [{"name": name, "type": "space", "unit": "nanometer"} for name in "xyz"],
        "datasets": [scale],
    }
    rows = [{"label-value": 1, "rgba": [1, 2, 3, 4], "name": "a", "size": 3}]
    zarr.create_group("v", attributes={"ome": {"multiscales": [pyramid], "image-label": {"colors": rows}}})
    zarr.create_array("v/0", data=LABELS, chunks=(5, 8, 4), shards=(10, 8, 8))
    return "v"


def zarr2():
    attributes = {
        "resolution": [1, 2, 3],
        "offset": [0, 0, 1],
        "units": ["nm"] * 3,
        "axis_names": list("xyz"),
    }
    zarr.create_array("v", data=LABELS, chunks=(9, 8, 4), zarr_format=2, attributes=attributes)
    return "v"


def nifti():
    image = nibabel.Nifti1Image(LABELS[:3, :3, :3], None)
    image.set_qform(np.eye(4), 1)
    image.to_filename("v.nii")
    return "v.nii"


def nifti2_gzip():
    nibabel.Nifti2Image(LABELS, np.eye(4)).to_filename("v.nii.gz")
    return "v.nii.gz"


def mgh():
    nibabel.MGHImage(LABELS[:3, :3, :3].astype("f4"), np.eye(4)).to_filename("v.mgh")
    return "v.mgh"


def mrc():
    mrcfile.write("v.mrc", LABELS.astype("i1") % 9, voxel_size=2)
    return "v.mrc"


def slicer():
    header = {"space": "LPS", "space directions": [[np.nan] * 3, *np.eye(3)], "space origin": [0, 0, 0]}
    header |= {
        "Segment0_Color": "1 1 1",
        "Segment0_LabelValue": "1",
        "Segment0_Layer": "0",
        "Segment1_Name": "b",
    }
    nrrd.write("v.nrrd", np.stack([LABELS % 2] * 2), header | {"kinds": ["list", *["domain"] * 3]})
    return "v.nrrd"


def nhdr():
    header = {
        "spacings": [1, 2, 3],
        "axis mins": [0, 0, 0],
        "units": ["mm"] * 3,
        "line skip": 0,
        "byte skip": 0,
    }
    nrrd.write("v.nhdr", LABELS, header | {"encoding": "ascii"})
    return "v.nhdr"


def tiff():
    tifffile.imwrite("v.tif", LABELS[:2], photometric="minisblack", compression="zlib", tile=(16, 16))
    return "v.tif"


def imagej():
    tifffile.imwrite("v.tif", LABELS[:2].astype("u1"), imagej=True, metadata={"axes": "ZYX", "unit": "um"})
    return "v.tif"


def gis():
    Path("v.dim").write_text("9 8 7 1\n-type U32\n-dx 1 -dy 2 -dz 3\n-bo DCBA\n-om binar\n")
    Path("v.ima").write_bytes(LABELS.tobytes())
    frames = {"referentials": ["Talairach-MNI template-SPM"], "transformations": [np.eye(4).ravel().tolist()]}
    Path("v.ima.minf").write_text(f"attributes = {frames | {'voxel_size': [1, 2, 3]}}")
    return "v.ima"


def npy():
    np.save("v.npy", LABELS[:3, :3, :3])
    return "v.npy"


def ome_systems():
    axes = [{"name": name, "type": "space", "orientation": {"value": "left-to-right"}} for name in "xyz"]
    scale = {"type": "scale", "scale": [1, 2, 3], "output": "own"}
    pyramid = {
        "coordinateSystems": [{"name": "own", "axes": axes}],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
    steps = [{"type": "affine", "affine": np.eye(3, 4).tolist()}, {"type": "mapAxis", "mapAxis": [2, 1, 0]}]
    link = {"type": "sequence", "transformations": steps, "input": "own", "output": {"path": "labels/a"}}
    for path, more in (("v", {"coordinateTransformations": [link]}), ("v/labels/a", {})):
        zarr.create_group(path, attributes={"ome": {"multiscales": [pyramid | more]}})
    zarr.create_array("v/labels/a/0", data=LABELS)
    return "v/labels/a"


def archive():
    shutil.make_archive("v.zarr", "zip", ome_zarr())
    shutil.rmtree("v")
    return "v.zarr.zip"


def metaimage():
    fields = "NDims = 3\nDimSize = 7 8 9\nElementSpacing = 1 2 3\nOffset = 0 0 0\nCompressedData = True\n"
    fields += "HeaderSize = 0\nElementType = MET_UINT\nElementDataFile = LOCAL\n"
    Path("v.mha").write_bytes(fields.encode() + zlib.compress(LABELS.tobytes()))
    return "v.mha"


def minc():
    with netcdf_file("v.mnc", "w") as root:
        for name in (names := ("zspace", "yspace", "xspace")):
            root.createDimension(name, 2)
            root.createVariable(name, "i", ()).step = 2.0
        root.createVariable("image", "b", names)[:] = 0
        root.variables["image"].valid_range = np.array([0.0, 255])
        for name, value in (("image-min", 0), ("image-max", 9)):
            root.createVariable(name, "d", names[:1])[:] = value
    return "v.mnc"


def hdf5():
    with h5py.File("v.h5", "w") as root:
        root.create_dataset("v", data=LABELS, compression="gzip").attrs["resolution"] = 1, 2, 3
    return "v.h5"


def png():
    Path("v").mkdir()
    for z in range(2):
        Image.fromarray(LABELS[z].astype("u1")).save(f"v/{z}.png")
    return "v"


def members(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from members(value[key])


def damaged(data, chance):
    at, way = chance.randrange(min(len(data), chance.choice([60, 400, 10**6]))), chance.random()
    if data.startswith(b"{") and len(data) > 2 and way < 0.9:
        holder, key = chance.choice(list(members(tree := json.loads(data))))
        if way < 0.15:
            del holder[key]
        else:
            holder[key] = chance.choice(ODD_VALUES)
        return json.dumps(tree).encode()
    if way < 0.5 and (words := list(re.finditer(rb"[\w.]+", data[:700]))) and data[:20].isascii():
        word = chance.choice(words)
        return data[: word.start()] + chance.choice(ODD_WORDS) + data[word.end() :]
    if way > 0.9:
        return data[:at]
    patch = chance.choice([chance.randbytes(1), chance.randbytes(4), b"\xff" * 4, b"\0" * 4, b"\x7f"])
    return data[:at] + patch + data[at + len(patch) :]


def read_some(location):
    volume = opened(location, "nm", "ras")
    assert np.isfinite(volume.affine).all()
    for box, _ in islice(volume.stored(), 4):
        corner = Box(box.low, tuple(low + 9 for low in box.low)).overlap(box)
        for layer in range(min(volume.layers, 2)):
            assert volume.read(corner, layer).shape == corner.shape


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "write",
    [
        precomputed,
        shards,
        compresso,
        crackle,
        n5,
        ome_zarr,
        zarr2,
        nifti,
        nifti2_gzip,
        mgh,
        mrc,
        slicer,
        nhdr,
        tiff,
        imagej,
        gis,
        npy,
        ome_systems,
        archive,
        metaimage,
        minc,
        hdf5,
        png,
    ],
)
def test_damage_gives_an_input_error_at_worst(write):
    read_some(location := write())
    chance, files, refused = random.Random(0), sorted(path for path in Path().rglob("*") if path.is_file()), 0
    # Each refusal by one of these two starts a new process.
    rounds = ROUNDS // 10 if write in (compresso, crackle) else ROUNDS
    for _ in range(rounds):
        data = (path := chance.choice(files)).read_bytes()
        path.write_bytes(damaged(data, chance))
        with suppress(InputError):
            refused += 1
            read_some(location)
            refused -= 1
        path.write_bytes(data)
    assert refused > rounds / 10
