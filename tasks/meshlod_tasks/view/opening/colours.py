"""The colour in which each segment is drawn."""

import colorsys
import re
from collections.abc import Sequence
from itertools import chain, islice

from meshlod.dataset.segment_list import SegmentList, rgb_of
from meshlod.precomputed.columns import LABEL
from meshlod_tasks.view import Warn

GREY = "#a0a0a0"

_MOST_STATED = 5000  # The viewer makes a canvas to parse each colour, so many more delay its start.
_MOST_DISTINCT = 12
_SIDE = r"(?:[lr]h?|left|right|region|area|label|\d+)"
# A name whose last word says that it has none, but for a side or a number: "ctx-lh-unknown", "Unknown_L".
_UNKNOWN = re.compile(
    rf"(?:(?<![a-z])(?:unknown|unlabell?ed|unassigned|undefined)|\?\?\?)(?:[\W_]+{_SIDE})*[\W_]*$", re.I
)


def segment_colours(
    listed: SegmentList, selected: Sequence[int], warn: Warn, place: int = 0
) -> dict[int, str]:
    """`#rrggbb` by id, the selected segments first. The viewer colours the rest by a hash of their ids.

    The viewer makes nothing of a `color` property by itself, so each colour has to go into its state.
    `place` counts the scene's datasets, so that each begins with another hue.
    """
    coloured = listed.texts("color").ids
    first = (ids[:_MOST_STATED].tolist() for ids in (coloured, listed.texts(LABEL).ids))
    properties = listed.among([*selected, *chain.from_iterable(first)])
    stated = {key: text.lower() for key, text in properties.strings.get("color", {}).items() if rgb_of(text)}
    stated |= {segment: GREY for segment, name in properties.labels.items() if _UNKNOWN.search(name)}
    if len(selected) <= _MOST_DISTINCT:
        plain = sorted(segment for segment in selected if segment not in stated)
        stated |= {key: _hue_colour(0.55 + 0.31 * place + at / len(plain)) for at, key in enumerate(plain)}
    if len(coloured) > _MOST_STATED:
        warn(
            f"Only {_MOST_STATED:,} of the {len(coloured):,} colours are used, those of the selection first."
        )
    ordered = {segment: stated[segment] for segment in selected if segment in stated} | stated
    return dict(islice(ordered.items(), _MOST_STATED))


def more_colours(colours: dict[int, str], selected: Sequence[int]) -> dict[int, str]:
    """With one for each selected segment, in steps of the golden angle."""
    return {segment: _hue_colour(0.382 * place) for place, segment in enumerate(selected)} | colours


def _hue_colour(turns: float) -> str:
    """Evenly spaced, these tell a few segments apart, where the viewer's own colours often look alike."""
    return "#" + bytes(round(255 * part) for part in colorsys.hsv_to_rgb(turns % 1, 0.7, 1)).hex()
