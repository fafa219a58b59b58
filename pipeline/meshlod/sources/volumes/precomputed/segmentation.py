"""Decode parts of a compressed_segmentation chunk.

The usual library decodes only whole chunks, which a block's halo would need eight times over, and it
trusts the offsets that it reads.
"""

import numpy as np

from meshlod.compiled import compiled
from meshlod.errors import InputError
from meshlod.sources.volumes.volume import Triple


class SegmentationChunk:
    def __init__(self, name: str, data: bytes, shape: Triple, block: Triple, dtype: np.dtype) -> None:
        self._name, self._block, self._dtype, self.nbytes = name, np.array(block), dtype, len(data)
        self._grid = -(-np.array(shape) // block)
        words = np.frombuffer(data, "<u4", len(data) // 4)
        if len(data) % 4 or len(words) <= 2 * self._grid.prod() or words[0] != 1:
            raise self._damaged()
        self._words = words[1:]

    def __getitem__(self, slices: tuple[slice, ...]) -> np.ndarray:
        low = np.array([span.start for span in slices])
        labels = np.empty([span.stop - span.start for span in reversed(slices)], self._dtype)
        if not _decode(self._words, self._grid, self._block, low, self._dtype.itemsize // 4, labels):
            raise self._damaged()
        return labels.T

    def _damaged(self) -> InputError:
        return InputError(f"the chunk {self._name} is cut short, or is not valid compressed_segmentation")


@compiled
def _decode(
    words: np.ndarray,
    grid: np.ndarray,
    block: np.ndarray,
    low: np.ndarray,
    label_words: int,
    labels: np.ndarray,
) -> bool:
    """Fill the (z, y, x) `labels`, whose first voxel is `low`. False if an offset leads out of `words`."""
    x0, y0, z0 = low[0], low[1], low[2]
    x1, y1, z1 = x0 + labels.shape[2], y0 + labels.shape[1], z0 + labels.shape[0]
    wide, tall, deep = block[0], block[1], block[2]
    for k in range(z0 // deep, (z1 - 1) // deep + 1):
        for j in range(y0 // tall, (y1 - 1) // tall + 1):
            for i in range(x0 // wide, (x1 - 1) // wide + 1):
                header = 2 * (i + grid[0] * (j + grid[1] * k))
                table, bits = np.int64(words[header]) & 0xFFFFFF, np.int64(words[header]) >> 24
                indices = np.int64(words[header + 1]) if bits else 0
                if (
                    bits > 32
                    or bits & (bits - 1)
                    or indices + (bits * wide * tall * deep + 31) // 32 > len(words)
                ):
                    return False
                for z in range(max(z0, k * deep), min(z1, (k + 1) * deep)):
                    for y in range(max(y0, j * tall), min(y1, (j + 1) * tall)):
                        row = wide * (y - j * tall + tall * (z - k * deep) - i)
                        for x in range(max(x0, i * wide), min(x1, (i + 1) * wide)):
                            bit = (row + x) * bits
                            index = np.int64(words[np.uint64(indices + (bit >> 5))]) >> (bit & 31)
                            entry = table + (index & ((1 << bits) - 1)) * label_words
                            if entry + label_words > len(words):
                                return False
                            label = np.uint64(words[np.uint64(entry)])
                            if label_words == 2:
                                label |= np.uint64(words[np.uint64(entry + 1)]) << np.uint64(32)
                            labels[np.uint64(z - z0), np.uint64(y - y0), np.uint64(x - x0)] = label
    return True
