"""The steps that simplify level 0 as far as `max_error` allows. Each tile finds its own share to keep."""

import numpy as np

from meshlod.geometry.measure.tree import Tree
from meshlod.pyramid.executor import Stage, step
from meshlod.pyramid.operations import Drafted, SourceTile, draft_source

_FIRST_SHARE = 0.3
_ATTEMPTS = 6
_QUANTILE, _HEADROOM = 0.95, 2.4
"""95% of the source should lie within the budget over this factor. Repair then has little to bring back."""


@step(Stage.DECIMATE)
def draft_within(source: SourceTile, budget: float) -> Drafted:
    """Search for the share of triangles at which the draft's typical error suits `budget`."""
    share, too_few, enough = _FIRST_SHARE, 0.0, 1.0
    best = None
    for _ in range(_ATTEMPTS):
        drafted = draft_source(source, share)
        distances = np.sort(drafted.distances)
        excess = _HEADROOM * distances[int(_QUANTILE * len(distances))] / budget if len(distances) else 4.0
        if excess <= 1.05:
            best, enough = drafted, share
        else:
            too_few = share
        if 0.9 < excess <= 1.05 or enough < 1.1 * too_few or enough * len(source.keys) < 8:
            break
        # On a smooth surface the error is inversely proportional to the number of triangles.
        share *= min(max(excess, 1 / 16), 4)
        if not too_few < share < enough:
            share = (too_few * enough) ** 0.5
    return best or draft_source(source, 1.0)


def shift_draft(drafted: Drafted, shift: np.ndarray) -> Drafted:
    """The same draft, counted from another origin."""
    draft = drafted.draft
    fine, forest = draft.fine, draft.forest
    boxes = (fine.boxes + np.tile(shift, 2)).astype(np.float32)
    fine = fine._replace(vertices=fine.vertices + shift, boxes=boxes)
    forest = forest._replace(positions=forest.positions + shift)
    return drafted._replace(draft=draft._replace(fine=fine, forest=forest))


def source_of_draft(drafted: Drafted) -> Tree:
    return drafted.draft.fine
