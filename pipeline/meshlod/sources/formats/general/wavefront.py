"""Wavefront OBJ. All of a file's objects and groups make one surface."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import plain_text
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.surfacing.polygons import runs, triangulate

_NOT_DRAWN = {b"l", b"p", b"curv", b"curv2", b"surf"}
_OTHER_STATEMENTS = set(
    b"o g s mg usemtl mtllib usemap maplib vp vc vw cstype deg bmat step parm trim hole scrv sp end con "
    b"bevel c_interp d_interp lod shadow_obj trace_obj ctech stech call csh".split()
)


def read(file: SourceFile) -> list[Shape]:
    text = re.sub(rb"#[^\n]*", b"", plain_text(file.data)).replace(b"\\\n", b" ")
    tokens = Tokens(text, separators=b"/")
    # Without the texture and normal indices, which follow a slash.
    words = np.flatnonzero(np.frombuffer(text, np.uint8).take(tokens.starts - 1, mode="clip") != ord("/"))
    lines = np.searchsorted(words, tokens.line_starts)
    firsts, sizes = tokens.line_starts[:-1], np.diff(lines) - 1
    is_vertex, is_face = tokens.are(firsts, b"v"), tokens.are(firsts, b"f")
    notes = _check_other_lines(tokens, firsts[~(is_vertex | is_face)])
    if (short := (is_vertex | is_face) & (sizes < 3)).any():
        line = np.argmax(short)
        what = "coordinates" if is_vertex[line] else "or more corners"
        cut = " (truncated?)" if line == len(firsts) - 1 else ""
        raise tokens.error(f"expected 3 {what}, found {sizes[line]}{cut}", firsts[line])
    if (slashed := is_vertex & (np.diff(tokens.line_starts) - 1 != sizes)).any():
        raise tokens.error("expected coordinates, found a slash", firsts[np.argmax(slashed)])
    vertices = tokens.floats_at(firsts[is_vertex, None] + np.arange(1, 4), "a coordinate")
    if not is_face.any():
        raise InputError("the mesh has no faces: it is truncated, or holds only points or curves")
    sizes = sizes[is_face]
    places = words[runs(lines[:-1][is_face] + 1, sizes)]
    indices = tokens.integers_at(places, "a vertex index") - 1
    if (backward := indices < -1).any():  # Counted back from the last vertex so far.
        indices[backward] += 1 + np.repeat(np.cumsum(is_vertex)[is_face], sizes)[backward]
    tokens.check_indices(places, indices, len(vertices))
    if is_face[-1] and not text.endswith(b"\n") and not np.bincount(indices, minlength=len(vertices)).all():
        # The format has no counts, so a cut between two indices cannot be told for certain.
        notes += ("an OBJ file ends in mid-line and leaves vertices unused: check that it is complete",)
    return [Shape(triangulate(vertices, sizes, indices), notes=notes)]


def _check_other_lines(tokens: Tokens, firsts: np.ndarray) -> tuple[str, ...]:
    """A damaged vertex line that was passed over would shift every later index."""
    notes: tuple[str, ...] = ()
    for first in firsts[~(tokens.are(firsts, b"vn") | tokens.are(firsts, b"vt"))].tolist():
        word = tokens.word_at(first).lower()
        if word in _NOT_DRAWN:
            notes = ("the points, lines and free-form surfaces of OBJ files are left out",)
        elif word not in _OTHER_STATEMENTS:
            raise tokens.unexpected("a Wavefront statement such as v or f", first)
    return notes
