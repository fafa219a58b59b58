"""What `--detail auto` chooses, and when `--mip` is suggested."""

import numpy as np
import pytest

from meshlod.sources.volumes.catalog import array_volume
from meshlod.sources.volumes.detail import choose_detail, suggest_scale
from meshlod.sources.volumes.options import VolumeOptions


def grid(shape, voxel, unit, **options):
    return array_volume(np.broadcast_to(np.uint8(0), shape), voxel, None, unit, VolumeOptions(**options))


@pytest.mark.parametrize(
    ("shape", "voxel", "unit", "detail"),
    [
        ((91, 109, 91), (2, 2, 2), "mm", "smooth"),
        ((1320, 800, 1140), (10, 10, 10), "um", "smooth"),
        ((1024, 1024, 60), (0.1, 0.1, 0.3), "um", "smooth"),
        ((57, 61, 31), (8, 8, 40), "nm", "smooth"),
        ((256, 256, 256), (0.1, 0.1, 0.1), "nm", "smooth"),
        ((256, 256, 256), (32, 32, 40), "nm", "compact"),
        ((1250, 1250, 125), (0.004, 0.004, 0.04), "um", "compact"),
        ((8000, 6000, 2000), (1, 1, 1), "um", "compact"),
    ],
)
def test_the_whole_grid_decides(shape, voxel, unit, detail):
    chosen = choose_detail(grid(shape, voxel, unit))
    other = "compact" if detail == "smooth" else "smooth"
    assert chosen.detail == detail
    assert chosen.note.index(f"--detail {detail}") < chosen.note.index(f"--detail {other}")
    assert choose_detail(grid(shape, voxel, unit, box=(0, 0, 0, 9, 9, 9))) == chosen


@pytest.mark.parametrize(
    ("voxel", "advice"),
    [((4, 4, 40), "--mip 3 has 32 x 32 x 40 nm"), ((16, 16, 40), None), ((64, 64, 40), None)],
)
def test_a_scale_with_nearly_cubic_voxels_is_suggested(voxel, advice):
    volume = grid((9, 9, 9), voxel, "nm")
    assert suggest_scale(volume) is None
    volume.scales = tuple((4 << mip, 4 << mip, 40) for mip in range(5))
    assert advice in suggest_scale(volume) if advice else suggest_scale(volume) is None


def test_no_scale_is_suggested_that_is_as_far_from_cubic():
    volume = grid((9, 9, 9), (4, 4, 40), "nm")
    volume.scales = ((4, 4, 40), (8, 8, 80))
    assert suggest_scale(volume) is None
