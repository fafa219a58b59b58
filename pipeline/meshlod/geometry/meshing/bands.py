"""What a piece must keep so that the band of triangles along its seams can be simplified after welding."""

import numpy as np

from meshlod.compiled import compiled


def near_seams(faces: np.ndarray, on_seam: np.ndarray) -> np.ndarray:
    """The vertices on a seam and their neighbours, which stayed crowded because the seam was held still."""
    near = on_seam.copy()
    near[faces.compress(touching(faces, near), axis=0)] = True
    return near


def touching(faces: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Which triangles have a marked vertex."""
    return marked[faces[:, 0]] | marked[faces[:, 1]] | marked[faces[:, 2]]


@compiled
def covers_in_band(in_band: np.ndarray, covers: np.ndarray, stars: int) -> tuple[np.ndarray, np.ndarray]:
    """The stars that depend on a triangle `in_band`, and their covers, numbered to match."""
    numbers = np.zeros(stars, np.int64)
    for row in range(len(covers)):
        numbers[covers[row, 0]] |= in_band[covers[row, 1]]
    needed = np.flatnonzero(numbers)
    for number, star in enumerate(needed):
        numbers[star] = number + 1
    kept, count = np.empty((len(covers), 2), np.int64), 0
    for row in range(len(covers)):
        kept[count, 0], kept[count, 1] = numbers[covers[row, 0]] - 1, covers[row, 1]
        count += numbers[covers[row, 0]] > 0
    return needed, kept[:count]
