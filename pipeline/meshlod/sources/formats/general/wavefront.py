"""Wavefront OBJ. A file is one surface, unless it is split by its objects or groups."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.ids import canonical
from meshlod.parsing.text import plain_text
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.flaws import short_faces, tolerable
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.spaces import as_slicer_declares
from meshlod.sources.formats.steps import object_shapes, unsplit_note
from meshlod.sources.options import ReadOptions
from meshlod.sources.surfacing.polygons import runs, triangulate
from meshlod.sources.surfacing.regions import group_by

_NOT_DRAWN = {b"l", b"p", b"curv", b"curv2", b"surf"}
_OTHER_STATEMENTS = set(
    b"o g s mg usemtl mtllib usemap maplib vp vc vw cstype deg bmat step parm trim hole scrv sp end con "
    b"bevel c_interp d_interp lod shadow_obj trace_obj ctech stech call csh".split()
)


def read(file: SourceFile) -> list[Shape]:
    plain = plain_text(file.data)
    shapes = _read(_without_remarks(plain), file.options)
    return as_slicer_declares(shapes, plain[:1024], file.options)


def _without_remarks(text: bytes) -> bytes:
    if b"#" in text:
        # Microsoft's C library prints NaN as 1.#QNAN, which starts no remark.
        text = re.sub(rb"#(?:(?<!1\.#)|(?!IN[DF]|[QS]NAN))[^\n]*", b"", text)
    return text.replace(b"\\\n", b" ")


def _read(text: bytes, options: ReadOptions) -> list[Shape]:
    tokens = Tokens(text, separators=b"/")
    # Without the texture and normal indices, which follow a slash.
    words = np.flatnonzero(np.frombuffer(text, np.uint8).take(tokens.starts - 1, mode="clip") != ord("/"))
    lines = np.searchsorted(words, tokens.line_starts)
    firsts, sizes = tokens.line_starts[:-1], np.diff(lines) - 1
    is_vertex, is_face = tokens.are(firsts, b"v"), tokens.are(firsts, b"f")
    notes = _check_other_lines(tokens, firsts[~(is_vertex | is_face)])
    short = (is_vertex | is_face) & (sizes < 3)
    is_cut = len(short) and short[-1] and not text.endswith(b"\n")
    flawed, triangles = int((short & is_face).sum()), int((sizes[is_face] - 2).clip(1).sum())
    if not is_cut and tolerable(flawed, triangles):
        short &= is_vertex
    if short.any():
        line = np.argmax(short)
        what = "coordinates" if is_vertex[line] else "or more corners"
        cut = " (truncated?)" if line == len(firsts) - 1 else ""
        if is_face[line] and flawed > 1:
            cut += f"; {flawed:,} of {triangles:,} faces are like it, and at most 1% may be left out"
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
    notes += short_faces(sizes)
    names, owners = _objects(tokens, text, firsts[~(is_vertex | is_face)], firsts[is_face][sizes >= 3])
    if not options.split_objects:
        return [Shape(triangulate(vertices, sizes, indices), notes=notes + unsplit_note(len(names)))]
    starts, sizes = (np.cumsum(sizes) - sizes)[sizes >= 3], sizes[sizes >= 3]
    objects = {}
    for owner, rows in group_by(owners):
        used, corners = np.unique(indices[runs(starts[rows], sizes[rows])], return_inverse=True)
        objects[names[owner]] = triangulate(vertices[used], sizes[rows], corners)
    return object_shapes(objects, options, notes)


def _objects(
    tokens: Tokens, text: bytes, others: np.ndarray, faces: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """The names of the objects that have faces, or else of the groups, and each face's place among them.

    `faces` holds the first word of each face's line, and `others` that of each line that has no geometry.
    """
    for keyword in (b"o", b"g"):
        heads = others[tokens.are(others, keyword)]
        if len(heads):
            preceding = np.searchsorted(heads, faces)
            numbers: dict[str, int] = {}
            owners = np.zeros(len(heads) + 1, np.int64)
            for place in np.flatnonzero(np.bincount(preceding)).tolist():
                name = _rest_of_line(text, int(tokens.starts[heads[place - 1]]) + 1) if place else ""
                owners[place] = numbers.setdefault(name or "default", len(numbers))
            if len(numbers) > 1 or keyword == b"g":
                return list(numbers), owners[preceding]
    return ["default"], np.zeros(len(faces), np.int64)


def _rest_of_line(text: bytes, start: int) -> str:
    return canonical(text[start : text.index(b"\n", start)].strip().decode(errors="surrogateescape"))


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
