"""LONI .ucf: levels of contours, whose points may carry further values."""

import re
from dataclasses import replace

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import plain_text
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.loni.contours import contour_shape
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.surfacing.curves import check_finite
from meshlod.sources.surfacing.regions import finite_mean

_TAG = re.compile(rb"<([\w \t=]{1,40})>")
_UNUSED_TAGS = (b"<width>", b"<height>", b"<xrange>", b"<yrange>", b"<zrange>")


def read(file: SourceFile) -> list[Shape]:
    contours, levels = parse(file.data)
    if not contours:
        raise InputError("the file holds no contour with points")
    points = [contour[:, :3] for contour in contours]
    check_finite(np.concatenate(points))
    shape = contour_shape(points, levels, file.options)
    numbers = dict(shape.numbers)
    for column in range(3, max(contour.shape[1] for contour in contours)):
        values = np.concatenate([contour[:, column] for contour in contours if contour.shape[1] > column])
        if (mean := finite_mean(values)) is not None:
            numbers[f"attribute_{column - 2}"] = mean
    return [replace(shape, numbers=numbers)]


def parse(data: bytes) -> tuple[list[np.ndarray], list[int]]:
    """Each contour as (n, 3 or more) numbers, and which level it is in."""
    # Every spelling of a tag becomes one word: `<level number=>` and `<level_number=>` are `<levelnumber>`.
    text = _TAG.sub(lambda tag: b" <%s> " % tag[1].translate(None, b" \t_=").lower(), plain_text(data))
    tokens = Tokens(text, comment=b"#")
    tags = np.flatnonzero(tokens.characters[tokens.starts] == ord("<")).tolist()
    if not tags or tags[0]:
        raise tokens.unexpected("a tag such as <width=>, which opens a UCF file")

    contours, levels = [], []
    declared = size = None
    level, tag = 0, b""
    for at, stop in zip(tags, [*tags[1:], len(tokens)], strict=True):
        if tag == b"<end>":
            raise tokens.unexpected("nothing after <end>")
        tag = tokens.word("a tag")
        if (size is not None) != (tag == b"<contourdata>") and size != 0:
            raise tokens.unexpected("<point_num=>" if size is None else "<contour_data=>", at)
        if tag == b"<contourdata>":
            if size:
                contours.append(_points(tokens, size, stop))
                levels.append(level)
        elif tag == b"<levels>":
            declared = tokens.count("the number of levels")
        elif tag == b"<levelnumber>":
            tokens.number("the level's number")
            level += 1
        elif tag in _UNUSED_TAGS:
            tokens.position = stop
        elif tag not in (b"<pointnum>", b"<endoflevel>", b"<end>"):
            raise tokens.unexpected("a UCF tag", at)
        size = tokens.count("the number of points") if tag == b"<pointnum>" else None
        if tokens.position != stop:
            raise tokens.unexpected("a tag")

    if tag != b"<end>" and (tag != b"<endoflevel>" or declared is None):
        raise tokens.unexpected("<end>")
    if declared not in (None, level):
        raise tokens.error(f"expected the {declared} levels that <levels> declares, found {level}")
    return contours, levels


def _points(tokens: Tokens, size: int, stop: int) -> np.ndarray:
    start, lines = tokens.position, tokens.line_starts
    firsts = np.r_[start, lines[np.searchsorted(lines, start, "right") : np.searchsorted(lines, stop)]]
    widths = np.diff(firsts, append=stop)
    values = tokens.floats(stop - start, "a contour's points")
    if len(values) == 3 * size and not (widths % 3).any():
        return values.reshape(size, 3)
    uneven = (widths != widths[0]) | (widths < 3)
    if len(values) and uneven.any():
        at = int(np.argmax(uneven))
        raise tokens.error(
            f"expected {max(widths[0], 3)} numbers for a point, found {widths[at]}", firsts[at]
        )
    if not len(values) or len(widths) != size:
        found = len(widths) if len(values) else 0
        raise tokens.error(f"expected the {size:,} points that <point_num=> declares, found {found:,}", stop)
    return values.reshape(size, -1)
