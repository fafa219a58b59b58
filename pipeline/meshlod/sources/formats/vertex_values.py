"""What the readers of label and scalar files give back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, slots=True, eq=False)
class VertexValues:
    steps: Mapping[int, np.ndarray]
    """By step number, (vertices, components) values."""
    names: Mapping[int, str] = field(default_factory=dict)
    """Region names by label."""
    strings: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    """Text properties by label, such as `color`."""
    rest: int | None = None
    """The label that stands for the vertices of no region, where that is not 0."""
