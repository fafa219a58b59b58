"""A TIFF stack: one file of many pages, or a pattern of files with a slice in each."""

import fnmatch
import math
import re
from itertools import pairwise
from typing import Any

import numpy as np
from defusedxml import ElementTree

from meshlod.errors import InputError
from meshlod.sources.volumes.detection import WILDCARD
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.raster import Data, Raster
from meshlod.sources.volumes.files.tiff_pages import Pages, Plane, check_page, open_tiff
from meshlod.sources.volumes.grid import Grid, from_centre
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.voxels import Opened, Request, Voxels, choose_frame
from meshlod.storage import locate

_SLICES_HINT = "for slices in files of their own, give a pattern in quotes, such as 'slices/*.tif'"
_MOST_PAGES = 1 << 24


def read_header(location: str, request: Request) -> Opened:
    file = File.find(location)
    files = _slices(location) if not file and WILDCARD.search(location) else [file or File.at(location)]
    with open_tiff(files[0]) as tiff:
        check_page(first := tiff.pages.first, request.raw)
        if len(files) == 1:
            voxels, notes = _stack(files[0], tiff, request.options.frame)
        elif len(tiff.pages) > 1:
            raise InputError(
                f"{files[0].name} has several pages, so it is no slice: give each stack by its name"
            )
        else:
            voxels, notes = Pages(list(map(Plane, files)), first), choose_frame(request.options.frame)[1]
            notes.append(f"its {len(files):,} slices run from {files[0].name} to {files[-1].name}")
        return Opened(voxels, _grid(tiff, request.unit), notes)


def _slices(pattern: str) -> list[File]:
    """In the order of their numbers, which must be evenly spaced."""
    store, name = locate(pattern)
    numbered = sorted(
        ([int(digits) for digits in re.findall("[0-9]+", entry.name)], entry)
        for entry in store.entries(recursive=False)
        if fnmatch.fnmatchcase(entry.name, name) and not entry.name.startswith(".")
    )
    if not (names := [entry.name for _, entry in numbered]):
        raise InputError("no file matches it")
    columns = zip(*(numbers for numbers, _ in numbered), strict=False)
    varying = [column for column in columns if len(set(column)) > 1]
    if len({re.sub("[0-9]+", "0", name) for name in names}) > 1 or (len(names) > 1 and len(varying) != 1):
        raise InputError(
            f"the names of slices must differ in one number alone, unlike {names[0]} to {names[-1]}"
        )
    steps = [after - before for column in varying for before, after in pairwise(column)]
    usual = min(filter(None, steps), default=1)
    for at, step in enumerate(steps):
        if step != usual:
            raise InputError(f"a slice is missing or doubled between {names[at]} and {names[at + 1]}")
    return [File.listed(store, entry) for _, entry in numbered]


def _stack(file: File, tiff: Any, frame: int | None) -> tuple[Voxels, list[str]]:
    series, first, notes = tiff.series[0], tiff.pages.first, []
    if series.size == first.size:
        # Pages that were appended one by one are each a series.
        pages = [one.keyframe for one in tiff.series if one.keyframe.shape == first.shape]
        if len(pages) < 2 or len(pages) != len(tiff.pages):
            raise InputError(f"it holds no stack of equal pages; {_SLICES_HINT}")
        return Pages([Plane(file, page.offset) for page in pages], first), choose_frame(frame)[1]
    if len(tiff.series) > 1:
        notes.append(f"only the first of its {len(tiff.series)} images is meshed")
    # The axes across pages.
    sizes = [size for size in series.shape if size > 1][: -sum(edge > 1 for edge in first.shape) or None]
    axes = [axis for axis, size in zip(series.axes, series.shape, strict=True) if size > 1][: len(sizes)]
    if math.prod(sizes) * first.size != series.size or math.prod(sizes) > _MOST_PAGES:
        raise InputError(f"its pages do not fit the shape {series.shape} that it declares")
    depth = axes.index("Z") if "Z" in axes else len(axes) - 1
    if axes[depth] in "CT":
        notes.append(
            f"its pages are marked as {'channels' if axes[depth] == 'C' else 'time'}, but taken as z"
        )
    channels = math.prod(size for at, size in enumerate(sizes) if at != depth and axes[at] == "C")
    frame, passed = choose_frame(frame, math.prod(sizes) // sizes[depth] // channels, channels)
    numbers = np.moveaxis(np.arange(math.prod(sizes)).reshape(sizes), depth, -1).reshape(-1, sizes[depth])[
        frame
    ]
    voxels: Voxels
    if series.dataoffset is not None and (np.diff(numbers) == 1).all():
        # ImageJ describes only the first page of a large stack.
        start = series.dataoffset + int(numbers[0]) * first.nbytes
        data = Data(file, first.dtype.newbyteorder(tiff.byteorder), start)
        voxels = Raster(data, (*first.shape[::-1], len(numbers)))
    else:
        pages = [series[number] for number in numbers.tolist()]
        if any(page is None for page in pages):
            raise InputError(f"some of its pages are absent; {_SLICES_HINT}")
        voxels = Pages([Plane(file, page.offset) for page in pages], first)
    voxels.frames = math.prod(sizes) // sizes[depth]
    return voxels, notes + passed


def _grid(tiff: Any, given: str | None) -> Grid:
    """By OME's or ImageJ's description. The resolution tags alone are those of a printer, and lack z."""
    steps: list[Any] = [None]
    if tiff.is_ome and (pixels := ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None:
        steps = [pixels.get(f"PhysicalSize{axis}") for axis in "XYZ"]
        units = [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "XYZ"]
    elif (imagej := tiff.imagej_metadata) and "unit" in imagej:
        # ImageJ leaves out a spacing of 1, but a single slice has none to give.
        spacing = imagej.get("spacing", 1 if imagej.get("images", 1) > 1 else None)
        steps = [*(1 / count for count in tiff.pages.first.get_resolution()), spacing]
        units = [imagej.get(key, imagej["unit"]) for key in ("unit", "yunit", "zunit")]
    if None not in steps:
        unit, factor = common_unit(units, given)
        if unit and unit != "in":
            return Grid(from_centre(np.array(steps, float) * factor), unit)
    return Grid(from_centre((1, 1, 1)), None, sized=False)
