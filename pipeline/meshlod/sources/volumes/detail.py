"""Choose between smooth and compact meshes, and say what else the volume's grid suggests.

Only the whole volume's shape and voxel size count, so that neither an edit nor `--box` can change the choice.
"""

import math
from typing import NamedTuple

import numpy as np

from meshlod.sources.volumes.volume import Volume
from meshlod.units import NANOMETRES

_FEW_VOXELS, _VAST = 2**20, 2**32
"""The bytes of so few do not matter. The mouse brain at 10 micrometres is a quarter of vast."""
_FINEST_NM, _COARSEST_NM = 2.0, 150.0
"""The voxels of tissue under an electron microscope. Finer ones show molecules, or stand for no length."""
_THICK, _BETTER = 3.0, 1.9
"""Sections that are this many voxels thick get a hint, if another scale divides that by so much."""
_NEARLY_CUBIC = 1.6


class ChosenDetail(NamedTuple):
    detail: str
    """`smooth` or `compact`."""
    note: str
    """For the summary: what `auto` chose and why, and how to get the other."""


def choose_detail(volume: Volume) -> ChosenDetail:
    """What `--detail auto` means for a new dataset."""
    voxels, edges = math.prod(volume.whole_shape), _voxel_edges(volume) * NANOMETRES[volume.unit]
    if voxels > _VAST:
        reason = "the volume is vast"
    elif voxels > _FEW_VOXELS and edges.min() >= _FINEST_NM and edges.max() <= _COARSEST_NM:
        reason = "the voxels are those of electron microscopy"
    else:
        return ChosenDetail(
            "smooth", "chose --detail smooth, which looks best; --detail compact takes far fewer bytes"
        )
    return ChosenDetail(
        "compact", f"chose --detail compact, since {reason}; --detail smooth looks better, in more bytes"
    )


def suggest_scale(volume: Volume) -> str | None:
    """A note that names the first coarser scale whose voxels are nearly cubes, where these are not."""
    edges = _voxel_edges(volume)
    coarser = {
        mip: size for mip, size in enumerate(volume.scales) if math.prod(size) > 1.01 * math.prod(edges)
    }
    if not coarser or _aspect(edges) < _THICK:
        return None
    enough = max(min(map(_aspect, coarser.values())), _NEARLY_CUBIC)
    mip = next(mip for mip, size in coarser.items() if _aspect(size) <= enough)
    if _BETTER * _aspect(coarser[mip]) > _aspect(edges):
        return None
    here, there = (" x ".join(f"{edge:g}" for edge in size) for size in (edges, coarser[mip]))
    return (
        f"voxels of {here} {volume.unit} are far from cubes; --mip {mip} has {there} {volume.unit}, "
        "and gives smaller meshes sooner"
    )


def _voxel_edges(volume: Volume) -> np.ndarray:
    return np.sqrt((np.asarray(volume.affine)[:, :3] ** 2).sum(axis=0))


def _aspect(size: np.ndarray | tuple[float, ...]) -> float:
    return float(max(size) / min(size))
