"""Put one group's due segments of a source in order, and cut them into lots for the workers."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from meshlod.precomputed.sharding import Sharding
from meshlod.pyramid.tiled import model
from meshlod_tasks.planning.batches import LEAST_WORK, MAY_SPREAD, MOST_WORK, SMALL_WORK
from meshlod_tasks.work.outcomes import PIECED_OVERHEAD

_LOTS_IN_ALL, _FEWEST_LOTS, _MOST_LOTS = 4096, 8, 128
"""A group's lots let its batches shrink towards the end of a run. With many groups, few are enough."""


def cut_lots(segments: np.ndarray, sharding: Sharding) -> Iterator[np.ndarray]:
    """Runs of `SEGMENT` rows. They do not depend on the workers, so every part of a build cuts the same."""
    work, alone = work_of(segments), min(MAY_SPREAD, model.WHOLE_TRIANGLES)
    # Small ones keep the shard's own order, so that it is assembled from long runs of each pack.
    order = np.lexsort(
        (segments["id"], sharding.minishards(segments["id"]), -work * (work > min(SMALL_WORK, alone)))
    )
    segments, work = segments[order], work[order]
    count = min(max(_LOTS_IN_ALL >> sharding.shard_bits, _FEWEST_LOTS), _MOST_LOTS)
    target = min(max(int(work.sum()) // count, LEAST_WORK), MOST_WORK)
    begins = np.diff((work.cumsum() - work) // target, prepend=-1) > 0
    begins[: int((segments["triangles"] > alone).sum()) + 1] = True
    return (segments[start:end] for start, end in pairwise([*np.flatnonzero(begins).tolist(), len(work)]))


def work_of(segments: np.ndarray) -> np.ndarray:
    return segments["triangles"].astype(np.int64) + PIECED_OVERHEAD
