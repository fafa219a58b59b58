"""What a piece must keep so that the band of triangles along its seams can be simplified after welding."""

import numpy as np

from meshlod.compiled import compiled


@compiled
def covers_at_seams(
    faces: np.ndarray, on_seam: np.ndarray, covers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The stars that depend on a triangle with a vertex on a seam, and their covers, numbered to match.

    A block has a star for each vertex that it began with.
    """
    loose, numbers = np.empty(len(faces), np.bool_), np.zeros(len(on_seam), np.int64)
    for face in range(len(faces)):
        loose[face] = on_seam[faces[face, 0]] | on_seam[faces[face, 1]] | on_seam[faces[face, 2]]
    for row in range(len(covers)):
        numbers[covers[row, 0]] |= loose[covers[row, 1]]
    stars = np.flatnonzero(numbers)
    for number, star in enumerate(stars):
        numbers[star] = number + 1
    kept, count = np.empty((len(covers), 2), np.int64), 0
    for row in range(len(covers)):
        kept[count, 0], kept[count, 1] = numbers[covers[row, 0]] - 1, covers[row, 1]
        count += numbers[covers[row, 0]] > 0
    return stars, kept[:count]
