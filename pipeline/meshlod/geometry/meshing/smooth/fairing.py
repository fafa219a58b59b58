"""Move a net's vertices onto a smooth surface that stays near the voxels and holds their volume.

A filter that removes the voxels' steps also shrinks whatever is only a voxel or two thick. So the surface is
pushed back out by the volume that its neighbourhood has lost. On a staircase the losses and gains cancel, and
on a thread they restore the thickness.

All arithmetic is on offsets from the voxels' corners, so it gives the same bits wherever the origin lies.
"""

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.options import MeshingOptions
from meshlod.geometry.meshing.smooth.crowded import CrowdedOptions
from meshlod.geometry.meshing.smooth.filters import (
    FREE_AXES,
    Steps,
    blurred,
    blurring_steps,
    fairing_steps,
    smoothed,
)
from meshlod.geometry.meshing.smooth.lanes import add, inner, load, multiply, normalised, scale, store
from meshlod.geometry.meshing.smooth.net import QuadNet, area_normals
from meshlod.geometry.meshing.smooth.sections import section_passes, span_sections, thick_axes
from meshlod.geometry.meshing.smooth.slopes import level_slopes, slope_passes

_UNSTEP = fairing_steps(14, 0.3)
_POLISH, _LAST_POLISH = fairing_steps(4, 1.0), fairing_steps(3, 1.2)
_WIDE, _NARROW, _SPREAD = blurring_steps(4, 0.5), (0.6, 0.6), blurring_steps(10, 0.1)
_GUIDE_SHARE = 0.15
"""Where a filter has collapsed a thread, this share of the voxels' own normals tells which way is out."""
_NOISE, _TERRACES = 0.04, 0.02
"""In voxels. A smaller loss is mostly the voxels' own noise, which restoring would bring back. Across thick
sections, that noise is their terraces."""
_MOST_ACROSS = 0.85
"""The share of the limits that a move across thick sections may take."""


def reach_of(options: MeshingOptions) -> int:
    """How many voxels away a change can still move a vertex. Each pass carries it one voxel further."""
    filters = _UNSTEP, _POLISH, _LAST_POLISH, *[_WIDE, _NARROW, _SPREAD] * 2
    near, voxel = sum(map(len, filters)) + 8, np.array(options.voxel_shape)
    return near if isinstance(options, CrowdedOptions) else near + section_passes(voxel) + slope_passes(voxel)


def fair(net: QuadNet, limits: np.ndarray, options: MeshingOptions) -> np.ndarray:
    """A field of offsets in voxels, within an ellipsoid whose radii are `limits`."""
    offsets = np.zeros((len(net.pins), 4), np.float32)
    voxel = np.array(options.voxel_shape)
    stepped, thick = area_normals(net, offsets), thick_axes(voxel)

    def restore_volume(offsets: np.ndarray, noise: np.ndarray, levelled: np.ndarray | None = None) -> None:
        ways, losses = area_normals(net, offsets), np.empty_like(offsets)
        _find_losses(net, offsets, stepped, ways, losses)
        if levelled is not None:  # The loss there is the steps, which must not come back.
            ways *= 1 - levelled
        _push(offsets, ways, blurred(net, losses, _SPREAD), _rows(noise))

    def draw_back(offsets: np.ndarray, share: float, gain: float, steps: Steps) -> None:
        """Where vertices are beyond a `share` of the limits, move their neighbourhood back: clamping each
        alone would leave a pimple.
        """
        excess = np.empty_like(offsets)
        _find_excess(offsets, _rows(1 / (share * limits), thick, ~thick), excess)
        _take_off(net.pins, offsets, blurred(net, excess, steps), gain)

    offsets = smoothed(net, offsets, _UNSTEP)
    restore_volume(offsets, np.full(3, _NOISE))
    levelled = None
    if not isinstance(options, CrowdedOptions):
        offsets = span_sections(net, offsets, voxel)
        levelled = level_slopes(net, offsets, voxel)
    draw_back(offsets, 0.85, 4.0, _WIDE)
    draw_back(offsets, 0.85, 4.0, _WIDE)
    offsets = smoothed(net, offsets, _POLISH)
    draw_back(offsets, 0.95, 3.0, _NARROW)
    offsets = smoothed(net, offsets, _LAST_POLISH)
    restore_volume(offsets, np.where(thick, _NOISE + _TERRACES * voxel**2, _NOISE), levelled)
    draw_back(offsets, 1.0, 1.5, _NARROW)
    draw_back(offsets, 1.0, 1.0, ())
    return offsets


def _rows(*triples: np.ndarray) -> np.ndarray:
    return np.array([[*triple, 0] for triple in triples], np.float32)


@compiled
def _find_losses(
    net: QuadNet, offsets: np.ndarray, stepped: np.ndarray, ways: np.ndarray, losses: np.ndarray
) -> None:
    """Turn the normals in `ways` into directions, and give each vertex the volume that it has gained and
    the volume that a unit step that way would gain.
    """
    for row in range(len(offsets)):
        free = load(FREE_AXES, net.pins[row])
        now, before = multiply(load(ways, row), free), multiply(load(stepped, row), free)
        way, swept = normalised(add(now, scale(before, _GUIDE_SHARE))), add(now, before)
        store(ways, row, way)
        # Blurring keeps the sum of a field in which each vertex counts once for each of its quads.
        weight = np.float32(4) / np.float32(net.valences[row])
        store(
            losses, row, scale((inner(swept, load(offsets, row)), inner(swept, way), way[3], way[3]), weight)
        )


@compiled
def _push(offsets: np.ndarray, ways: np.ndarray, losses: np.ndarray, noise: np.ndarray) -> None:
    for row in range(len(offsets)):
        doubt = multiply(multiply(load(ways, row), load(ways, row)), load(noise, 0))
        depth = losses[row, 0] / max(losses[row, 1], np.float32(0.1))
        depth *= depth * depth / (depth * depth + inner(doubt, doubt) + np.float32(1e-12))
        store(offsets, row, add(load(offsets, row), scale(load(ways, row), -depth)))


@compiled
def _find_excess(offsets: np.ndarray, axes: np.ndarray, excess: np.ndarray) -> None:
    """`axes` has the inverse limits, 1 for each thick axis, and 1 for each other. A move across thick
    sections is much the longer in space, so the other axes give way first.
    """
    one, tiny = np.float32(1), np.float32(1e-12)
    for row in range(len(offsets)):
        used = multiply(load(offsets, row), load(axes, 0))
        across, within = multiply(used, load(axes, 1)), multiply(used, load(axes, 2))
        taken = min(inner(across, across), np.float32(_MOST_ACROSS**2))
        first = one - np.sqrt((taken + tiny) / (inner(across, across) + tiny))
        second = one - np.sqrt((one - taken) / max(inner(within, within), one - taken))
        cuts = add(scale(load(axes, 1), first), scale(load(axes, 2), second))
        store(excess, row, multiply(load(offsets, row), cuts))


@compiled
def _take_off(pins: np.ndarray, offsets: np.ndarray, excess: np.ndarray, gain: float) -> None:
    for row in range(len(offsets)):
        back = multiply(scale(load(excess, row), -gain), load(FREE_AXES, pins[row]))
        store(offsets, row, add(load(offsets, row), back))
