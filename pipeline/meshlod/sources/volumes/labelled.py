"""A reader's voxels as a Volume: placed, cropped, and checked to be labels."""

import copy
import hashlib

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.cache import CACHE_BYTES
from meshlod.sources.volumes.grid import placed_anew, settled
from meshlod.sources.volumes.labels import ROUNDING, as_labels, refuse_intensities
from meshlod.sources.volumes.shades import refuse_probabilities
from meshlod.sources.volumes.volume import Box, Triple, Volume, triple
from meshlod.sources.volumes.voxels import Opened, ReadRequest, Stored

_COPIES_IN_DECODING = 3


class LabelVolume(Volume):
    def __init__(self, location: str, opened: Opened, request: ReadRequest) -> None:
        options, voxels = request.options, opened.voxels
        grid, notes = settled(opened.grid, options.voxel_size, request.unit)
        whole = Box((0, 0, 0), voxels.shape).moved(grid.first_index)
        asked = Box(triple(options.box[:3]), triple(options.box[3:])) if options.box else whole
        extent = ",".join(map(str, (*whole.low, *whole.high)))
        if not (inside := asked.overlap(whole)):
            raise InputError(f"--box lies outside the volume, whose own box is {extent}")
        if inside != asked:
            notes.append(f"--box reaches beyond the volume, whose own box is {extent}")

        self._voxels, self._trusted = voxels, options.force_labels
        self._box = inside.moved(-at for at in grid.first_index)
        self.location, self.shape, self.unit = opened.location or location, inside.shape, grid.unit or "nm"
        self.affine = np.column_stack([grid.affine[:, :3], grid.affine @ (*self._box.low, 1)])
        self.chunk, self.chunk_origin = voxels.chunk, triple(-at for at in self._box.low)
        self.array_location, self.array_axes = voxels.array_location, voxels.array_axes
        self.layers, self.properties = voxels.layers, opened.properties
        self.notes, self.space, self.axes = (*opened.notes, *notes), grid.space, grid.axes
        self.dtype, self.fill, self.frames = voxels.dtype, voxels.fill, voxels.frames
        steps = np.linalg.norm(self.affine[:, :3], axis=0)
        self.scales = tuple(tuple((steps * factors).tolist()) for factors in opened.scales)
        self.reading_bytes = CACHE_BYTES + _COPIES_IN_DECODING * voxels.chunk_bytes
        is_meant = request.raw or voxels.fill == options.background
        self.warnings = () if is_meant else _fill_warnings(voxels.fill)
        self.warnings += tuple(opened.warnings)
        self.placed_anew = placed_anew(opened.grid, options.voxel_size, request.unit)
        self._scaling, self._rounding = opened.scaling, ROUNDING
        if opened.scaling:
            self.dtype, self._rounding = np.dtype(np.float64), opened.scaling.rounding(voxels.dtype)
            voxels.is_offset = bool(np.any(opened.scaling.intercept))
        voxels.require_chunks = options.require_chunks
        voxels.crop(self._box)

    @property
    def whole_shape(self) -> Triple:
        return self._voxels.shape

    def values(self, box: Box, layer: int = 0) -> np.ndarray:
        values = self._voxels.values(box := box.moved(self._box.low), layer)
        if self._scaling:
            return self._scaling.applied(values, box)
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        return self.as_labels(self.values(box, layer))

    def as_labels(self, values: np.ndarray) -> np.ndarray:
        labels = as_labels(values, self._rounding)
        if not self._trusted:
            refuse_intensities(labels, values.dtype)
            refuse_probabilities(labels, values.dtype)
        return labels

    def stored(self) -> Stored:
        layout = hashlib.sha256(self._voxels.layout.encode(errors="replace")).hexdigest()[:12]
        x, y, z = self.shape
        cropped = self.shape != self.whole_shape
        for box, stamp in self._voxels.stored(self._box):
            if cropped or not (box[0][0] < x and box[0][1] < y and box[0][2] < z):
                if not (inside := box.overlap(self._box)):
                    continue
                box = inside.moved(self.chunk_origin)
            yield box, stamp and f"{layout}-{stamp}"

    def part(self, box: Box) -> Volume:
        part = copy.copy(self)
        part._voxels, part.properties = self._voxels.part(box.moved(self._box.low)), {}
        return part


def _fill_warnings(fill: float) -> tuple[str, ...]:
    hint = f"if that is its background, add --background {fill}"
    if fill < 0 or fill % 1 or fill >= 2**64:
        raise InputError(f"its absent chunks hold {fill}, which is not a label; {hint}")
    return (f"its absent chunks hold {fill}, which is meshed as a label; {hint}",) if fill else ()
