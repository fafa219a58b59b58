"""A TIFF stack: one file of many pages, or files with a slice in each."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.raster import Data, Raster
from meshlod.sources.volumes.files.tiff_pages import Pages, TiffPlane, check_page, open_tiff
from meshlod.sources.volumes.files.tiff_place import tiff_grid
from meshlod.sources.volumes.labels import COLOUR, MASKS_HINT
from meshlod.sources.volumes.voxels import Opened, ReadRequest, Voxels, choose_frame

_SLICES_HINT = (
    "for slices in files of their own, give their folder, or a pattern in quotes, such as 'slices/*.tif'"
)
_MOST_PAGES = 1 << 24


def read_header(location: str, request: ReadRequest) -> Opened:
    return open_slices([File.at(location)], request)


def open_slices(files: Sequence[File], request: ReadRequest) -> Opened:
    """A lone file is a stack."""
    notes: list[str] = []
    with open_tiff(files[0]) as tiff:
        check_page(first := tiff.pages.first, request.raw)
        if len(files) == 1:
            return _stack(files[0], tiff, request)
        if first.samplesperpixel > 1:
            raise InputError(COLOUR)
        if len(tiff.pages) > 1:
            raise InputError(
                f"{files[0].name} has several pages, so it is no slice: give each stack by its name, or, "
                + MASKS_HINT
            )
        return Opened(
            Pages(list(map(TiffPlane, files)), first), tiff_grid(tiff, 0, request.unit, notes), notes
        )


def _stack(file: File, tiff: Any, request: ReadRequest) -> Opened:
    first, frame, image = tiff.pages.first, request.options.frame, 0
    notes: list[str] = []
    voxels: Voxels
    if planes := _appended_planes(file, tiff):
        voxels = Pages(planes, first)
        choose_frame(frame)
        if first.samplesperpixel > 1:
            notes.append("its colour planes are taken as slices, as tifffile stores a stack of three or four")
        elif len(planes) > len(tiff.series):
            notes.append(f"the pages of its {len(tiff.series):,} series are taken as one stack")
    elif first.samplesperpixel > 1:
        raise InputError(f"{COLOUR}; if its colours are slices, save it with photometric='minisblack'")
    elif tiff.series[0].size == first.size:
        raise InputError(f"it holds no stack of equal pages; {_SLICES_HINT}")
    else:
        voxels, image = _frame(file, tiff, frame, notes)
    grid = tiff_grid(tiff, image, request.unit, notes)
    if planes and first.samplesperpixel == 1 and tiff.series[0].size > first.size:
        grid = grid.instead_of(None, "the pages of its further series")
    return Opened(voxels, grid, notes)


def _appended_planes(file: File, tiff: Any) -> list[TiffPlane]:
    """All slices of a file that was written in several goes, each of which tifffile takes for a series."""
    first, series = tiff.pages.first, tiff.series
    area = first.imagewidth * first.imagelength
    if len(series) == 1 and first.samplesperpixel == 1:
        return []
    for one in series:
        page = one.keyframe
        is_flat = one.size == area
        if (page.imagewidth, page.imagelength) != (first.imagewidth, first.imagelength):
            return []
        if not is_flat and (one.kind == "ome" or sum(size > 1 for size in one.shape[:-2]) > 1):
            return []
        if page.samplesperpixel > 1 and not (one.kind == "shaped" and one.axes.endswith("SYX")):
            return []
    pages = [page for one in series for page in one.pages if page is not None]
    planes = [
        TiffPlane(file, page.offset, at) for page in pages for at in range(page.keyframe.samplesperpixel)
    ]
    if len(pages) != len(tiff.pages) or len(planes) * area != sum(one.size for one in series):
        return []
    return sorted(planes, key=lambda plane: plane[1:]) if series[0].kind == "generic" else planes


def _frame(file: File, tiff: Any, frame: int | None, notes: list[str]) -> tuple[Voxels, int]:
    """Frames count on through the images of the same shape. Also gives the number of the image."""
    first, shape, names = tiff.pages.first, tiff.series[0].shape, tiff.series[0].axes
    alike = [at for at, one in enumerate(tiff.series) if (one.shape, one.axes) == (shape, names)]
    if others := len(tiff.series) - len(alike):
        notes.append(f"{others:,} of its {len(tiff.series):,} images have another shape, and are left out")
    # The axes across pages.
    sizes = [size for size in shape if size > 1][: -sum(edge > 1 for edge in first.shape) or None]
    axes = [axis for axis, size in zip(names, shape, strict=True) if size > 1][: len(sizes)]
    if math.prod(sizes) * first.size != math.prod(shape) or math.prod(sizes) > _MOST_PAGES:
        raise InputError(f"its pages do not fit the shape {shape} that it declares")
    depth = axes.index("Z") if "Z" in axes else len(axes) - 1
    if axes[depth] in "CT":
        notes.append(
            f"its pages are marked as {'channels' if axes[depth] == 'C' else 'time'}, but taken as z"
        )
    channels = math.prod(size for at, size in enumerate(sizes) if at != depth and axes[at] == "C")
    frames = np.moveaxis(np.arange(math.prod(sizes)).reshape(sizes), depth, -1).reshape(-1, sizes[depth])
    chosen, passed = choose_frame(frame, len(alike) * len(frames) // channels, channels)
    notes += passed
    image = alike[chosen // len(frames)]
    voxels = _pages(file, tiff, tiff.series[image], frames[chosen % len(frames)])
    voxels.frames = len(alike) * len(frames)
    return voxels, image


def _pages(file: File, tiff: Any, series: Any, numbers: np.ndarray) -> Voxels:
    first = series.keyframe
    if series.dataoffset is not None and (np.diff(numbers) == 1).all():
        # ImageJ describes only the first page of a large stack.
        start = series.dataoffset + int(numbers[0]) * first.nbytes
        data = Data(file, first.dtype.newbyteorder(tiff.byteorder), start)
        return Raster(data, (*first.shape[::-1], len(numbers)))
    pages = [series[number] for number in numbers.tolist()]
    if any(page is None for page in pages):
        raise InputError(f"some of its pages are absent; {_SLICES_HINT}")
    return Pages([TiffPlane(file, page.offset) for page in pages], first)
