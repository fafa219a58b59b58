"""AIMS .bck: steps of voxels, each with a value or none."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.binary import Binary
from meshlod.parsing.fields import BinaryFields, Fields
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.aims.header import open_fields, value_type
from meshlod.sources.formats.aims.minf import in_referential
from meshlod.sources.formats.names import stem
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.steps import chosen_steps
from meshlod.sources.surfacing.regions import as_labels, finite_mean, group_by
from meshlod.sources.surfacing.voxels import voxel_surface

_TRIANGLES_PER_VOXEL = 6


class BucketVoxels(NamedTuple):
    places: np.ndarray
    values: np.ndarray
    """(n, components); VOID has no components."""


Steps = list[tuple[int, BucketVoxels]]


def parse(data: bytes) -> tuple[np.ndarray, Steps]:
    """The voxel size, and the steps by instant."""
    fields = open_fields(data)
    cursor = fields.cursor
    if isinstance(cursor, Tokens):
        kind, width, size = _text_header(fields, cursor)
    else:
        kind, width = value_type(fields)
        size = fields.array("f4", 1, 4, "the voxel size")[0, :3].astype(np.float64)
    if not ((size > 0) & (size < 1e30)).all():
        raise fields.error(f"expected voxel sizes above 0, found {size.tolist()}")
    if isinstance(cursor, Binary):
        return size, _binary_steps(cursor, kind, width)
    count = _keyword(cursor, "-dimt").count("the number of steps")
    steps = [_text_step(cursor, kind, width) for _ in range(count)]
    fields.finish()
    return size, steps


def _text_header(fields: Fields, tokens: Tokens) -> tuple[str, int, np.ndarray]:
    """The value type and the voxel size, which is -dx, -dy and -dz, or -sx, -sy and -sz in old files."""
    value, sizes = None, {}
    while (key := tokens.peek().lower().decode("latin-1")) != "-dimt":
        if not re.fullmatch("-type|-[ds][xyzt]|-bo", key):
            raise tokens.unexpected("-type, a voxel size such as -dx, or -dimt")
        tokens.word(key)
        if key == "-type":
            value = value_type(fields)
        elif key == "-bo":
            tokens.word("the byte order")
        else:
            sizes[key[2]] = tokens.number("a voxel size")
    if value is None or not sizes.keys() >= set("xyz"):
        raise tokens.unexpected("-type" if value is None else "the voxel sizes -dx, -dy and -dz")
    return *value, np.array([sizes[axis] for axis in "xyz"])


def _keyword(tokens: Tokens, keyword: str) -> Tokens:
    if tokens.word(keyword).lower() != keyword.encode():
        raise tokens.unexpected(keyword, tokens.position - 1)
    return tokens


def _text_step(tokens: Tokens, kind: str, width: int) -> tuple[int, BucketVoxels]:
    instant = _keyword(tokens, "-time").count("a step's instant")
    count = _keyword(tokens, "-dim").count("the number of voxels")
    words = np.arange(tokens.skip(count * (3 + width), "the voxels"), tokens.position).reshape(
        count, 3 + width
    )
    values = (tokens.floats_at if kind[0] == "f" else tokens.integers_at)(words[:, 3:], "a voxel's value")
    return instant, BucketVoxels(tokens.integers_at(words[:, :3], "a voxel's coordinate"), values)


def _binary_steps(start: Binary, kind: str, width: int) -> Steps:
    """AIMS writes 16-bit coordinates and its specification says 32, so see which fills the file."""
    problems = []
    for bits in (16, 32):
        cursor = Binary(start.data, start.order, start.position)
        record = np.dtype([("place", f"i{bits // 8}", (3,)), ("value", kind, (width,))])
        steps = []
        try:
            for _ in range(cursor.integer("u4", "the number of steps")):
                instant = cursor.integer("u4", "a step's instant")
                rows = cursor.array(record, cursor.integer("u4", "the number of voxels"), "the voxels")
                steps.append(
                    (instant, BucketVoxels(rows["place"].astype(np.int32), rows["value"].astype(kind)))
                )
            BinaryFields(cursor).finish()
        except InputError as error:
            problems.append(f"{error} (with {bits}-bit coordinates)")
        else:
            return steps
    raise InputError("; ".join(problems))


def read(file: SourceFile) -> list[Shape]:
    options = file.options
    size, steps = parse(file.data)
    filled, notes = chosen_steps(
        [(n, voxels if len(voxels.places) else None) for n, voxels in steps], options
    )
    groups: dict[str | None, BucketVoxels] = {str(number): voxels for number, voxels in filled.items()}
    if options.steps != "each" or len(steps) == 1:
        groups = {None: BucketVoxels(*map(np.concatenate, zip(*filled.values(), strict=True)))}

    sample = steps[0][1].values
    integers = sample.dtype.kind in "iu" and sample.shape[1] == 1
    if options.bck_split == "steps" or (options.bck_split == "auto" and not integers):
        shapes = [_shape(voxels.places, size, name, _means(voxels.values)) for name, voxels in groups.items()]
    else:
        shapes = _label_shapes(groups, size, file)
    return in_referential([replace(shape, notes=shape.notes + notes) for shape in shapes], file)


def voxel_shape(places: np.ndarray, size: np.ndarray) -> Shape:
    """The surface around (n, 3) voxel indices, for voxels of this size in mm."""
    return Shape(partial(voxel_surface, places, size), triangles=_TRIANGLES_PER_VOXEL * len(places))


def _shape(places: np.ndarray, size: np.ndarray, name: str | None, numbers: dict[str, float]) -> Shape:
    return replace(voxel_shape(places, size), name=name, numbers={"voxels": len(places), **numbers})


def _means(values: np.ndarray) -> dict[str, float]:
    names = ["value"] if values.shape[1] == 1 else ["value_u", "value_v"]
    means = zip(names, map(finite_mean, values.T), strict=False)
    return {name: mean for name, mean in means if mean is not None}


def _label_shapes(groups: dict[str | None, BucketVoxels], size: np.ndarray, file: SourceFile) -> list[Shape]:
    parts = []
    for step, (places, values) in groups.items():
        labels = as_labels(values)
        # A voxel that is listed again takes its later value.
        latest = len(places) - 1 - np.unique(places[::-1], axis=0, return_index=True)[1]
        parts += [(step, label, places[latest[rows]]) for label, rows in group_by(labels[latest])]
    if file.options.label_zero == "drop":
        parts = [part for part in parts if part[1]]
        if not parts:
            raise InputError("every voxel has the label 0, which label_zero drops")

    repeats = max(Counter(label for _, label, _ in parts).values()) > 1
    by_name = repeats or file.options.bck_split == "named-labels"
    notes = ("labels repeat across steps, so ids are derived from step and label",) if repeats else ()
    shapes = []
    for step, label, places in parts:
        name = f"label {label}" if step is None else f"{step}/label {label}"
        shape = replace(_shape(places, size, name, {"value": label}), notes=notes)
        if label > 0 and not by_name:
            shape = replace(shape, id=label, label=f"{stem(file.name)}/{name}")
        shapes.append(shape)
    return shapes
