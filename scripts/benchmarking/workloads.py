"""The inputs, and how often each tool runs on them. All derive from the cutout."""

import json
import math
import os
import shutil
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Workload:
    source: str
    """The folder that meshlod is given: `ply`, or the precomputed volume `vol`."""
    runs: dict[str, int]
    """The tools that take this workload, and how many times each is run."""
    labels: bool = False
    """Whether the input is a label volume, which a tool must mesh first."""
    by_default: bool = True


# In the order of running. igneous repeats its longest runs less, to keep the comparison within 15 minutes.
WORKLOADS = {
    "specks": Workload("ply", {"meshlod": 3, "igneous": 3, "mesh-n-bone": 1}),
    "fragments": Workload("vol", {"meshlod": 3, "igneous": 3}),
    "cells": Workload("ply", {"meshlod": 3, "igneous": 2, "mesh-n-bone": 1}),
    "giant": Workload("ply", {"meshlod": 3, "igneous": 1, "mesh-n-bone": 1}),
    "neuropil": Workload("vol", {"meshlod": 3, "igneous": 2}, labels=True),
    "cutout": Workload("vol", {"meshlod": 1}, labels=True),
    "neuropil-x10": Workload("vol", {"meshlod": 1}, labels=True),
    "specks-x10": Workload("ply", {"meshlod": 1}, by_default=False),
    "specks-x100": Workload("ply", {"meshlod": 1}, by_default=False),
    "giant-x10": Workload("ply", {"meshlod": 1}, by_default=False),
}


def turns(name, tools, repeats=None):
    """The tools in their order of running. They alternate, so that a slow spell falls on all of them."""
    counts = {tool: repeats or count for tool, count in WORKLOADS[name].runs.items() if tool in tools}
    if "mesh-n-bone" in counts:
        counts["mesh-n-bone"] = 1
    return [tool for turn in range(max(counts.values(), default=0)) for tool in counts if turn < counts[tool]]


def make(name, home, cutout, tools):
    """The workload's folder below `home`. It is made if missing, and gets its name only when it is whole."""
    folder, partial = home / name, home / f"{name}.partial"
    if folder.exists():
        return folder
    shutil.rmtree(partial, ignore_errors=True)
    if name == "fragments":
        shutil.copytree(make("neuropil", home, cutout, tools), partial)
        tools.leave_fragments(partial / "vol")
    elif name.startswith("specks-x"):
        specks = sorted((make("specks", home, cutout, tools) / "ply").iterdir())
        (partial / "ply").mkdir(parents=True)
        for segment, speck in enumerate(specks * int(name.removeprefix("specks-x")), start=1):
            os.link(speck, partial / "ply" / f"{segment}.ply")
    else:
        tools.run_python("igneous", Path(__file__).with_name("from_cutout.py"), cutout, name, partial)
    return partial.rename(folder)


def read_through(folder):
    """Bring the files into the page cache, so that the tool that runs first does not pay for the disk."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                while file.read(2**24):
                    pass


def describe(name, folder):
    """The size of what meshlod reads."""
    source = folder / WORKLOADS[name].source
    read = source / "mesh" if name == "fragments" else source
    sizes = {"source_bytes": sum(path.stat().st_size for path in read.rglob("*") if path.is_file())}
    if WORKLOADS[name].labels:
        (scale,) = json.loads((source / "info").read_text())["scales"]
        sizes |= {"voxels": math.prod(scale["size"]), "voxel_nm3": math.prod(scale["resolution"])}
    return sizes
