"""What the user should be told about one mesh's pyramid."""

import math

from meshlod.pyramid.levels import Stall
from meshlod.pyramid.options import PyramidOptions
from meshlod.pyramid.welding import SourceFacts

_FEW_TRIANGLES = 2_000
"""A mesh of up to this many loads so quickly that a single level needs no explanation."""
_FEW_TWINS = 12


def twin_notes(facts: SourceFacts) -> list[str]:
    """Suggest a weld tolerance if most of the open borders look like seams that failed to meet."""
    if not _is_unwelded(facts):
        return []
    unit = 10.0 ** math.floor(math.log10(1.5 * facts.twin_gap))
    tolerance = f"{math.ceil(1.5 * facts.twin_gap / unit) * unit:.10g}nm"
    return [
        f"{facts.twins:,} of the {facts.border_points:,} points on open borders nearly coincide with "
        f"another, and cannot be simplified; --weld-tolerance {tolerance} would join them"
    ]


def one_level_notes(stall: Stall, triangles: int, facts: SourceFacts, keep_borders: bool) -> list[str]:
    """Say why a mesh whose level 0 has so many `triangles` got no other level."""
    if triangles <= _FEW_TRIANGLES:
        return []
    # A border point that stays keeps about one triangle.
    if keep_borders and 4 * facts.border_points > triangles:
        reason = "most of them lie along borders, which stay exact so that neighbouring regions meet"
    elif 4 * facts.twins > triangles:
        reason = "most of them lie along seams that are not welded"
    elif stall is Stall.TOO_FAR:
        reason = "its parts are so small and far apart that a coarser level would lose some of them"
    else:
        reason = "too few of its edges can be collapsed without folding the surface"
    return [f"only one level of detail for {triangles:,} triangles, because {reason}"]


def error_notes(declared: float, options: PyramidOptions) -> list[str]:
    """Say so if level 0's `declared` error is more than was asked for."""
    if options.max_error_nm is None or declared <= options.max_error_nm:
        return []
    remedy = "a smaller --cell-size" if options.bits == 16 else "--bits 16"
    if options.weld_tolerance:
        remedy += " or a smaller --weld-tolerance"
    return [f"level 0 is {declared:.3g} nm from the source, more than --max-error allows; try {remedy}"]


def _is_unwelded(facts: SourceFacts) -> bool:
    return facts.twins >= _FEW_TWINS and 2 * facts.twins > facts.border_points and facts.twin_gap > 0
