"""Which labels make up each object, for slices that the viewer reads as they are stored."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from meshlod.sources.grouping.stored import StoredObjects
from meshlod_tasks.view import Warn

MOST_JOINED = 20_000
"""Labels. The viewer keeps its state in the address bar, which takes 2 MB at most."""

_MOST_GATHERED = 10**6


def wholes_of(
    ancestors: Mapping[int, Sequence[int]], parents: Mapping[int, int], selected: Sequence[int]
) -> dict[int, int]:
    """For each region within a selected one, the innermost such. `parents` also has those without a mesh."""
    chosen, wholes = set(selected), {}
    for part in {*ancestors, *parents} - chosen:
        above = list(ancestors.get(part, ()))[::-1]
        if not above:
            region = part
            while (region := parents.get(region, 0)) and region not in above:
                above.append(region)
        if whole := next((region for region in above if region in chosen), None):
            wholes[part] = whole
    return wholes


def label_groups(
    objects: StoredObjects | None, wholes: Mapping[int, int], selected: Sequence[int], warn: Warn
) -> dict[int, list[int]]:
    """The labels of every object, or of the selected ones if all would be too many for the viewer."""
    wanted = np.array([*selected, *wholes], np.uint64)
    groups: dict[int, set[int]] = defaultdict(set)
    is_partial = bool(objects and objects.rows > MOST_JOINED)
    if objects and objects.rows:
        rows = objects.labels_of(wanted.tolist() if is_partial else None, _MOST_GATHERED)
        for label, key in zip(rows.labels.tolist(), rows.objects.tolist(), strict=True) if rows else ():
            groups[wholes.get(key, key)].add(label)
        wanted = np.union1d(wanted, rows.objects) if rows else wanted[:0]
        wanted = wanted[objects.grouping.objects_of(wanted) == wanted]
    for label in wanted.tolist():  # A label that the mapping lacks may be its own object.
        groups[wholes.get(label, label)].add(label)

    kept, room = {}, MOST_JOINED
    for key in dict.fromkeys([*selected, *groups]):
        if key and groups.get(key) and (len(groups[key]) <= room or not is_partial):
            kept[key], room = sorted(groups[key]), room - len(groups[key])
    if objects and is_partial:
        which = "the" if len(kept) == len(selected) else f"{len(kept):,} of the {len(selected):,}"
        warn(
            f"The mapping's {objects.rows:,} rows are too many for the viewer's state, so the slices join "
            f"the labels of {which} selected objects only. Choose others with --segment."
        )
    return kept
