"""The largest distance between two surfaces."""

import numpy as np

from meshlod.geometry.measure.nearest import nearest_faces
from meshlod.geometry.measure.peaks import DISTANCE
from meshlod.geometry.measure.survey import survey_nodes
from meshlod.geometry.measure.tree import Tree, patches


def distance_between(a: Tree, b: Tree, least: float, grain: float) -> float:
    """The largest distance in either direction. A result below `least` is only an upper bound."""
    pairs = (a, b), (b, a)
    least = max(least, *(float(sample_distances(probe, target, 200).max()) for probe, target in pairs))
    surveys = [
        survey_nodes(probe, patches(probe, least / 2), target, least, np.inf, grain)
        for probe, target in pairs
    ]
    return max(float(rows[:, DISTANCE].max()) for rows in surveys)


def sample_distances(probe: Tree, target: Tree, count: int) -> np.ndarray:
    """Exact distances from the centres of about `count` triangles, spread evenly over `probe`."""
    corners = probe.vertices[probe.faces[:: max(len(probe.faces) // count, 1)]]
    return nearest_faces((corners[:, 0] + corners[:, 1] + corners[:, 2]) / 3, target)[0]
