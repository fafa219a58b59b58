"""What to tell the user about a volume's objects, once its blocks have been read."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from meshlod.annotations.table import Table
from meshlod.parsing.text import quoted
from meshlod.sources.finding.table import volume_name
from meshlod.sources.grouping.census import LabelCensus
from meshlod.sources.grouping.model import ZERO_LABEL, ZERO_NAME
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Volume

_LARGEST_VALUES = {2**bits - 1 for bits in (8, 15, 16, 31, 32, 63, 64)}


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]


def census_remarks(census: LabelCensus, keeps_unmapped: bool) -> Remarks:
    notes, warnings = [], []
    if census.zeros:
        notes.append(
            f"with another background, the value 0 is an object: {ZERO_NAME!r}, whose id {ZERO_LABEL} can be "
            "given to --exclude-ids"
        )
    fate = "are objects of their own" if keeps_unmapped else "are left out"
    if census.unmapped and not census.mapped_to:
        warnings.append(
            f"the mapping matches none of its {census.labels} labels, such as {census.unmapped.ids[0]}, "
            f"which {fate}. Is it that of another volume, or are its columns the other way round?"
        )
    elif census.unmapped:
        notes.append(
            f"the mapping lacks {census.unmapped} of its {census.labels} labels, such as "
            f"{census.unmapped.ids[0]}; they {fate} (see --unmapped)"
        )
    if keeps_unmapped and (shared := census.unmapped.shared_with(census.mapped_to)):
        notes.append(
            f"of the labels that the mapping lacks, {shared} have the id of one of its objects, such as "
            f"{shared.ids[0]}, and so are part of it"
        )
    if lacking := census.outside_hierarchy:
        text = f"the hierarchy lacks {lacking} of its {census.regions} labels, such as {lacking.ids[0]}"
        is_all = str(lacking) == str(census.regions)
        (warnings if is_all else notes).append(f"{text}; they are meshed, but are part of no other region")
    return Remarks(notes, warnings)


def size_warnings(
    volume: Volume, options: VolumeOptions, table: Table | None, largest: Mapping[int, int], filled: int
) -> list[str]:
    """`largest` has the voxel counts of the largest objects, and `filled` that of all objects together."""
    regrouped = options.mapping or options.masks or options.components or options.threshold is not None
    if regrouped or options.parents or options.ids or options.exclude_ids or not largest:
        return []
    label, total = max(largest, key=largest.__getitem__), math.prod(volume.shape)
    if largest[label] == filled:
        return _lone_label(volume, table, label)
    share, has_zeros = largest[label] / total, filled < total
    is_suspect = share > 0.25 if label in _LARGEST_VALUES else share > 0.5 and not has_zeros
    if not is_suspect or options.background or volume.fill == label or volume.layers > 1:
        return []
    return [
        f"the label {label} looks like the background: it holds {share:.0%} of the voxels"
        f"{'' if has_zeros else ', and none is 0'}. If so, add --background {label}"
    ]


def _lone_label(volume: Volume, table: Table | None, label: int) -> list[str]:
    """A mask holds the value 1, whichever structure the table gives that number."""
    if table is None or label not in table.rows or len(table.rows) < 2:
        return []
    if table.id_named(volume_name(volume.location)) in (None, label):
        return []
    return [
        f"it has only the label {label}, which the table calls {quoted(table.rows[label].label or '')}. "
        "If it is a mask, add --masks to name it after its file"
    ]
