"""The inputs. Each is a folder, which is made unless it is there already."""

import json
import math
import shutil
from pathlib import Path

from benchmarking.tools import PROJECT, WORKERS

RUN_IGNEOUS = Path(__file__).with_name("run_igneous.py")
MAPPING_ROWS = 10**7
_CUTOUT = "data/connectomics.npy.ckl.gz"
_PEBBLES = {"pebbles": [], "thick-pebbles": ["--thick"]}


class Workloads:
    def __init__(self, home, ready_made, cutout, shared, tools):
        self._home, self._ready_made, self._cutout, self._tools = home, ready_made, cutout, tools
        self._shared = shared

    def shared(self, name):
        """A file of the folder of real atlases and outside judges."""
        if not (self._shared and (self._shared / name).exists()):
            raise RuntimeError(f"it needs {name} in the folder that --shared names")
        return self._shared / name

    def folder(self, name):
        """A new one gets its name only when it is whole."""
        for home in filter(None, (self._ready_made, self._home)):
            if (home / name).exists():
                return home / name
        partial = self._home / f"{name}.partial"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        if name == "fragments":
            shutil.copytree(self.folder("neuropil"), partial, dirs_exist_ok=True)
            self._tools.run_python("igneous", RUN_IGNEOUS, "fragments", WORKERS, partial / "vol")
        elif name == "demo":
            self._tools.run_python("meshlod", PROJECT / "scripts" / "demo_volume.py", partial / "vol")
        elif name == "long-mapping":
            _lengthen(self.folder("supervoxels") / "mapping.csv", partial / "mapping.csv")
        elif name in _PEBBLES:
            judge = self.shared("tools/judge_looks.py")
            self._tools.run_python("judges", judge, "make", partial / "labels.nii.gz", *_PEBBLES[name])
        else:
            script = Path(__file__).with_name("from_cutout.py")
            self._tools.run_python("igneous", script, self._cutout or self.shared(_CUTOUT), name, partial)
        return partial.rename(self._home / name)


def _lengthen(mapping, longer):
    """Add rows for supervoxels that lie outside the volume, as a whole dataset's mapping has."""
    import numpy as np

    text, random = mapping.read_text(), np.random.default_rng(0)
    others = 2**58 + 1009 * random.permutation(MAPPING_ROWS - text.count("\n") + 1)
    with longer.open("w") as file:
        file.write(text)
        for parts in np.array_split(others, 20):
            wholes = 2**59 + random.integers(10**6, size=len(parts))
            file.writelines(map("{},{}\n".format, parts.tolist(), wholes.tolist()))


def read_through(folder):
    """Bring the files into the page cache, so that the tool that runs first does not pay for the disk."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                while file.read(2**24):
                    pass


def describe(volume):
    """The size of a precomputed volume."""
    (scale,) = json.loads((volume / "info").read_text())["scales"]
    chunks = [path.stat().st_size for path in (volume / scale["key"]).iterdir()]
    return {
        "shape": scale["size"],
        "voxels": math.prod(scale["size"]),
        "voxel_nm3": math.prod(scale["resolution"]),
        "chunks": len(chunks),
        "source_bytes": sum(chunks),
    }
