"""What the benchmark measures, in the order in which it does: the most important first."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from benchmarking.measurements import objects, scale, speed


class Measurement(NamedTuple):
    take: Callable
    workloads: tuple[str, ...] = ()
    tools: tuple[str, ...] = ()
    """Those that it needs beside meshlod."""


def _beside_igneous(name, ours, theirs):
    return Measurement(partial(speed.beside_igneous, name, ours, theirs), (name,), ("igneous",))


MEASUREMENTS = {
    "first-build": Measurement(speed.first_build, ("demo",), ("baseline",)),
    "neuropil": _beside_igneous("neuropil", ours=3, theirs=2),
    "cells": _beside_igneous("cells", ours=3, theirs=1),
    "fragments": _beside_igneous("fragments", ours=3, theirs=2),
    "giant": _beside_igneous("giant", ours=1, theirs=1),
    "dust": Measurement(scale.dust, ("dust", "dust-x10"), ("baseline",)),
    "supervoxels": Measurement(objects.supervoxels, ("cutout", "supervoxels")),
    "tangle": Measurement(scale.tangle, ("tangle-x10",)),
    "allen": Measurement(objects.allen),
    "looks": Measurement(objects.looks, ("pebbles", "thick-pebbles"), ("judges",)),
    "long-mapping": Measurement(objects.long_mapping, ("supervoxels", "long-mapping")),
    "chunks": Measurement(scale.chunks, ("slab",)),
    "s3": Measurement(scale.s3, ("dust",)),
}
