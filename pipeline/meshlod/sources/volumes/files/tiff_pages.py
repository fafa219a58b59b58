"""The pages of TIFF files as the planes of a volume."""

import logging
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import tifffile

from meshlod.errors import InputError, MeshlodError
from meshlod.sources.volumes.chunked import absent
from meshlod.sources.volumes.files.file import File, slice_stamps
from meshlod.sources.volumes.files.raster import check_shape
from meshlod.sources.volumes.gridded import Chunk, GriddedVoxels
from meshlod.sources.volumes.labels import check_type
from meshlod.sources.volumes.metadata import check_chunk_size
from meshlod.sources.volumes.volume import Box, Triple
from meshlod.sources.volumes.voxels import Stored

_LOSSY = ("JPEG", "OJPEG", "JPEG_LOSSY", "ALT_JPEG")
_SIGNS_OF_LOSS = ("invalid page offset", "corrupted", "failed to reshape", "circular", "segments, got")
_BAND_BYTES = 32 << 20


class TiffPlane(NamedTuple):
    file: File
    offset: int | None = None
    """Where its page is described; None for the only page of the file."""
    sample: int = 0


@contextmanager
def open_tiff(file: File) -> Iterator[Any]:
    """tifffile logs a broken chain of pages and goes on with fewer, so its log is watched as well."""
    complaints: list[str] = []
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread and any(sign in record.getMessage() for sign in _SIGNS_OF_LOSS):
            complaints.append(record.getMessage().rpartition("> ")[2])
        return record.thread != thread

    tifffile.logger().addFilter(keep)
    try:
        with file.open() as stream, tifffile.TiffFile(stream, name=file.name, _multifile=False) as tiff:
            yield tiff
    except InputError:
        if not complaints:
            raise
    except MeshlodError:
        raise
    except Exception as error:  # tifffile and its codecs raise many kinds.
        if "requires the 'imagecodecs'" in str(error):
            raise InputError(
                f"the compression of {file.name} needs an extra: pip install 'meshlod[codecs]'"
            ) from None
        complaints.append(str(error) or type(error).__name__)
    finally:
        tifffile.logger().removeFilter(keep)
    if complaints:
        raise InputError(f"{file.name} is damaged, cut short or not a TIFF file: {complaints[0][:200]}")


def check_page(page: Any, raw: bool = True) -> None:
    if not raw and getattr(page.compression, "name", "") in _LOSSY:
        raise InputError("it is compressed as JPEG, which changes values, so it cannot hold labels")
    if page.dtype is None or page.imagedepth > 1:
        raise InputError("its pages have a type or a depth that is not read")
    check_type(page.dtype)
    check_shape(page.shape)
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise InputError("it is damaged: a page has too few strips or tiles for its size")
    check_chunk_size((page.chunks[0], max(page.chunks[1], page.imagewidth)), page.dtype.itemsize)


class Pages(GriddedVoxels):
    def __init__(self, planes: Sequence[TiffPlane], first_page: Any) -> None:
        width, height = first_page.imagewidth, first_page.imagelength
        check_shape(shape := (width, height, len(planes)))
        super().__init__(shape, (width, height, 1), first_page.dtype)
        self._planes, self.layout = planes, repr((self.dtype, planes[0].offset))

    def stored(self, within: Box) -> Stored:
        if (first := self._planes[0]).offset is None:
            return slice_stamps([plane.file for plane in self._planes], self.shape)
        return iter([(within, first.file.stamp)])

    def _load(self, place: Triple) -> Chunk:
        return np.concatenate([band.T for _, band in self._bands(place)], axis=1).T

    def _bands(self, place: Triple) -> Iterator[tuple[Box, np.ndarray]]:
        held: list[np.ndarray] = []
        top, bottom, z = 0, 0, place[2]
        for rows in self._decoded(self._planes[z]):
            held.append(rows)
            bottom += len(rows)
            if bottom == self.shape[1] or (bottom - top) * rows[0].nbytes >= _BAND_BYTES:
                yield Box((0, top, z), (self.shape[0], bottom, z + 1)), np.concatenate(held)[None].T
                held, top = [], bottom

    def _decoded(self, plane: TiffPlane) -> Iterator[np.ndarray]:
        width, height, _ = self.shape
        with open_tiff(plane.file) as tiff:
            if plane.offset is None and len(tiff.pages) != 1:
                raise InputError(f"{plane.file.name} has {len(tiff.pages)} pages, where a slice has one")
            tiff.filehandle.seek(plane.offset or tiff.pages.first.offset)
            page = tifffile.TiffPage(tiff, index=0)
            check_page(page)
            planes = () if plane.offset is None or page.samplesperpixel == 1 else (page.samplesperpixel,)
            if (page.shape, page.dtype) != ((*planes, height, width), self.dtype):
                found = f"{page.imagewidth} x {page.imagelength} of {page.dtype}"
                raise InputError(f"{plane.file.name} has a page of {found}, unlike the first slice")
            if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > plane.file.size:
                raise InputError(f"{plane.file.name} is cut short")
            if self.require_chunks and not all(page.databytecounts):
                raise absent(f"{list(page.databytecounts).index(0)} of a page of {plane.file.name}")
            yield from _rows(page, plane.sample)


def _rows(page: Any, sample: int) -> Iterator[np.ndarray]:
    """A page's rows, as many at a time as a strip or a tile has."""
    height, width = page.shape[-2:]
    for segment, (plane, _, y, x, _), (_, rows, columns, _) in page.segments(
        maxworkers=1, buffersize=_BAND_BYTES
    ):
        if plane != sample:
            continue
        if x == 0:
            band = np.zeros((min(rows, height - y), width), page.dtype)
        if segment is not None:
            band[:, x : x + columns] = segment[0, : len(band), : width - x, 0]
        if x + columns >= width:
            yield band
