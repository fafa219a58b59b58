"""Which way is up in a brain, and from which side to look at it."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

_LETTERS = (("L", "R"), ("P", "A"), ("I", "S"))
_LEFT_NAME = re.compile(r"(?<![a-z])(lh|left)(?![a-z])", re.I)
_RIGHT_NAME = re.compile(r"(?<![a-z])(rh|right)(?![a-z])", re.I)


class Anatomy(NamedTuple):
    """The subject's directions, each a (3,) unit vector along one of the dataset's axes."""

    right: np.ndarray
    front: np.ndarray
    up: np.ndarray

    @staticmethod
    def of(axes: Any) -> "Anatomy | None":
        """From the directions in which x, y and z grow, such as `RAS`. None for anything else."""
        if not isinstance(axes, str) or len(axes) != 3:
            return None
        rows = [[(letter == high) - (letter == low) for letter in axes.upper()] for low, high in _LETTERS]
        return Anatomy(*np.array(rows)) if all(map(any, rows)) else None

    @property
    def left_handed(self) -> bool:
        """The viewer's space is right-handed, so it would draw such a brain as its mirror image."""
        return bool(np.linalg.det(np.array(self)) < 0)

    def view_from(self, side: str) -> np.ndarray:
        """The directions that are down and ahead on the screen. From above and below, the front is up."""
        right, front, up = self
        ahead = {"left": right, "right": -right, "front": -front, "back": front, "top": -up, "bottom": up}
        return np.array([-front if side in ("top", "bottom") else -up, ahead[side]])

    def is_right_hemisphere(self, points: np.ndarray, names: Iterable[str]) -> bool:
        """By the segments' names where they tell a side, and otherwise by where the (n, 3) points lie."""
        text = "\n".join(names)
        left, right = (len(pattern.findall(text)) for pattern in (_LEFT_NAME, _RIGHT_NAME))
        if left or right:
            return right > 4 * left
        across = points @ self.right
        # Only a frame with its origin on the midline tells a side. Those with the origin in a corner do not.
        return bool(abs(across.min()) < 0.2 * across.max() and (points @ self.front).min() < 0)
