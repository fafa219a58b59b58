"""The colour in which each segment is drawn."""

import colorsys
import re
from collections.abc import Sequence

from meshlod.precomputed.properties import SegmentProperties
from meshlod_tasks.view import Warn

GREY = "#a0a0a0"

_MOST_STATED = 5000  # The viewer makes a canvas to parse each colour, so many more delay its start.
_MOST_DISTINCT = 12
_COLOUR = re.compile(r"#[0-9a-fA-F]{6}")
_SIDE = r"(?:[lr]h?|left|right|region|area|label|\d+)"
# A name whose last word says that it has none, but for a side or a number: "ctx-lh-unknown", "Unknown_L".
_UNKNOWN = re.compile(
    rf"(?:(?<![a-z])(?:unknown|unlabell?ed|unassigned|undefined)|\?\?\?)(?:[\W_]+{_SIDE})*[\W_]*$", re.I
)


def segment_colours(properties: SegmentProperties, selected: Sequence[int], warn: Warn) -> dict[int, str]:
    """`#rrggbb` by id, the selected segments first. The viewer colours the rest by a hash of their ids.

    The viewer makes nothing of a `color` property by itself, so each colour has to go into its state.
    """
    given = properties.strings.get("color", {})
    stated = {segment: text.lower() for segment, text in given.items() if _COLOUR.fullmatch(text)}
    stated |= {segment: GREY for segment, name in properties.labels.items() if _UNKNOWN.search(name)}
    if len(selected) <= _MOST_DISTINCT:
        stated |= _distinct(sorted(segment for segment in selected if segment not in stated))
    ordered = {segment: stated[segment] for segment in selected if segment in stated} | stated
    if len(ordered) <= _MOST_STATED:
        return ordered
    if given:
        warn(f"Only {_MOST_STATED:,} of the {len(ordered):,} colours are used, those of the selection first.")
    return dict(list(ordered.items())[:_MOST_STATED])


def _distinct(segments: Sequence[int]) -> dict[int, str]:
    """Evenly spaced hues, since among a few segments the viewer's own colours often look alike."""
    hues = {segment: (0.55 + place / len(segments)) % 1 for place, segment in enumerate(segments)}
    return {
        segment: "#" + bytes(round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.7, 1)).hex()
        for segment, hue in hues.items()
    }
