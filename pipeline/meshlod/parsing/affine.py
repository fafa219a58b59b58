"""Matrices that files declare."""

import numpy as np


def is_affine(matrix: np.ndarray) -> bool:
    """Whether a (3, 4) matrix is finite and can be inverted."""
    return bool((np.abs(matrix) < 1e30).all() and np.linalg.det(matrix[:, :3]) != 0)
