"""TrackVis .trk and MRtrix .tck tractograms as tubes, through nibabel."""

import io
import warnings
from typing import Any

import numpy as np
from nibabel.streamlines import TckFile, TrkFile

from meshlod.errors import InputError
from meshlod.parsing.text import quoted
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.formats.spaces import IN_RAS, Place, in_space
from meshlod.sources.formats.steps import tube_shapes
from meshlod.sources.surfacing.curves import Curves

_NO_MATRIX = "it has no vox_to_ras matrix, so its coordinates are voxel indices"


def read(file: SourceFile) -> list[Shape]:
    reader: Any = next((kind for kind in (TrkFile, TckFile) if file.data.startswith(kind.MAGIC_NUMBER)), None)
    if reader is None:
        raise InputError(f"byte 0: expected 'TRACK' or 'mrtrix tracks', found {quoted(file.data[:13])}")
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            streamlines = reader.load(io.BytesIO(file.data)).streamlines
    except MemoryError:
        raise
    except Exception as error:  # nibabel lets through whatever its damaged input happens to cause
        cause = f"{type(error).__name__}: {str(error)[:120]}"
        raise InputError(f"truncated, or not a valid tractogram ({cause})") from None
    if reader is TrkFile and len(streamlines) < (declared := _declared_count(file.data)):
        raise InputError(f"truncated: expected {declared:,} streamlines, found {len(streamlines):,}")
    if not len(streamlines):
        raise NotASurface("it holds no streamlines")
    curves = Curves.finite_of(streamlines.get_data(), np.fromiter(map(len, streamlines), np.int64))
    shapes = [shape for shape in tube_shapes([curves], file.options) if shape]
    if any("vox_to_ras" in str(warning.message) for warning in warned):
        return in_space([shape.noting(_NO_MATRIX) for shape in shapes], Place(None, "RAS"), file.options)
    return in_space(shapes, IN_RAS, file.options)


def _declared_count(trk: bytes) -> int:
    """nibabel stops at the end of a file that was cut between two streamlines, and says nothing."""
    count, _, header_size = np.frombuffer(trk, "<i4", 3, 988)
    return int(count if header_size == TrkFile.HEADER_SIZE else count.byteswap())
