"""Which surface a label or scalar file belongs to, told from their names."""

import re
from collections.abc import Sequence
from itertools import takewhile

from meshlod.errors import ConfigError
from meshlod.parsing.text import listed

_HEMISPHERES = {"lh": "lh", "left": "lh", "l": "lh", "rh": "rh", "right": "rh", "r": "rh"}
_FORMAT_WORDS = {"gz", "gii", "tex", "annot", "label", "shape", "func", "surf", "mesh", "hemi"}
# BrainVISA glues the side to the next word, as in subject_Lwhite.mesh.
_WORD = re.compile(r"[LR](?=white|hemi|pial|grey|gyri|sulci)|[A-Z]+(?![a-z])\d*|[^\W_][^\W_A-Z]*")


def _words(name: str) -> list[str]:
    return [word for word in _WORD.findall(name) if word.lower() not in _FORMAT_WORDS]


def hemisphere(location: str) -> str | None:
    """`lh` or `rh`, if the file's name says so, or else its folder's."""
    for name in location.split("/")[:-3:-1]:
        sides = {_HEMISPHERES.get(word.lower()) for word in _words(name)} - {None}
        if sides:
            return sides.pop() if len(sides) == 1 else None
    return None


def quantity(location: str) -> str:
    """What to call a scalar file's number: both lh.thickness and rh.thickness give `thickness`."""
    name = location.rpartition("/")[2]
    return "_".join(word for word in _words(name) if word.lower() not in _HEMISPHERES) or name


def pair_labels(files: Sequence[str], surfaces: Sequence[str]) -> list[int]:
    """For each label file, the number of its one surface."""
    chosen: list[int] = []
    for number, file in enumerate(files):
        best, _ = _best_fits(file, surfaces)
        if len(files) == len(surfaces) and number in best:
            best = [number]
        if len(best) > 1:
            raise ConfigError(
                f"the label file {file} could belong to any of {listed(surfaces[n] for n in best)}: "
                "give only the surface that it splits, or one label file for each surface, in the same order"
            )
        if best[0] in chosen:
            raise ConfigError(
                f"the label files {files[chosen.index(best[0])]} and {file} both belong to "
                f"{surfaces[best[0]]}, and a surface can be split only one way: build one dataset for each"
            )
        chosen += best
    return chosen


def pair_scalars(files: Sequence[str], surfaces: Sequence[str], labelled: Sequence[int]) -> list[list[int]]:
    """For each scalar file, the numbers of its surfaces: lh.thickness suits both lh.white and lh.pial."""
    chosen = []
    for number, file in enumerate(files):
        best, by_name = _best_fits(file, surfaces)
        if not by_name and len(files) == len(surfaces) and number in best:
            best = [number]
        chosen.append([n for n in best if n in labelled] or best)
    return chosen


def _best_fits(file: str, surfaces: Sequence[str]) -> tuple[list[int], bool]:
    """By hemisphere, then words in common, then nearness of folders; and whether the names had a say."""
    side = hemisphere(file)
    words = {word.lower() for word in _words(file.rpartition("/")[2])}
    scores = {}
    for number, surface in enumerate(surfaces):
        other_side = hemisphere(surface)
        if len(surfaces) == 1 or not side or other_side in (None, side):
            common = words.intersection(word.lower() for word in _words(surface.rpartition("/")[2]))
            folders = len(list(takewhile(bool, map(str.__eq__, file.split("/"), surface.split("/")))))
            scores[number] = (bool(side) and side == other_side, len(common), folders)
    if not scores:
        raise ConfigError(f"{file} is for the {side} hemisphere, and none of the surfaces is")
    top = max(scores.values())
    return [number for number, score in scores.items() if score == top], any(top[:2])
