"""Label and scalar files: attached to sources while planning, applied to their surfaces while reading."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.fetch import fetch, locate
from meshlod.parsing.text import listed, quoted, readable_head
from meshlod.sources.formats import freesurfer
from meshlod.sources.formats.aims import tex
from meshlod.sources.formats.names import joint_stamp, segment_name
from meshlod.sources.formats.reading import Shape
from meshlod.sources.formats.steps import merged
from meshlod.sources.formats.vertex_values import VertexValues
from meshlod.sources.model import Overlay, Source
from meshlod.sources.options import ReadOptions
from meshlod.sources.segments.pairing import hemisphere, pair_labels, pair_scalars, quantity
from meshlod.sources.surfacing.regions import as_labels, finite_mean, group_by, split_by_label, vertex_areas

MAX_NUMBERS_PER_FILE = 64


def attach(sources: Sequence[Source], options: ReadOptions) -> list[Source]:
    """Give each label and scalar file to its surface, whose stamp then covers it."""
    sources = list(sources)
    if not sources:
        return sources
    found = {location: locate(location) for location in (*options.label_files, *options.scalar_files)}
    urls = {location: store.path(entry.name) for location, (store, entry) in found.items()}
    labels, scalars = (
        [urls[file] for file in files] for files in (options.label_files, options.scalar_files)
    )
    stamps = {urls[location]: (entry.size, entry.stamp) for location, (_, entry) in found.items()}
    surfaces = [source.path for source in sources]

    def add(number: int, overlay: Overlay) -> None:
        source = sources[number]
        state = repr((_name(overlay.location), overlay[1:], stamps[overlay.location]))
        stamp = joint_stamp(source.stamp, state)
        sources[number] = source._replace(stamp=stamp, overlays=(*source.overlays, overlay))

    owners = pair_labels(labels, surfaces)
    sides = [hemisphere(file) or hemisphere(surfaces[n]) for file, n in zip(labels, owners, strict=True)]
    offsets = options.label_offsets or _offsets(labels, sides, options)
    by_side = None not in sides and len(set(sides)) == len(sides)
    for file, owner, side, offset in zip(labels, owners, sides, offsets, strict=True):
        prefix = f"{side if by_side else segment_name(sources[owner])} " if len(labels) > 1 else ""
        add(owner, Overlay(file, "labels", offset, prefix))
    for file, numbers in zip(scalars, pair_scalars(scalars, surfaces, owners), strict=True):
        for number in numbers:
            add(number, Overlay(file, "scalars"))
    return sources


def _offsets(files: Sequence[str], sides: Sequence[str | None], options: ReadOptions) -> list[int]:
    """Left hemispheres go first, and a file whose labels are taken moves up by a round number."""
    offsets = [0] * len(files)
    if len(files) < 2:
        return offsets
    used = {}
    for number in sorted(range(len(files)), key=lambda number: sides[number] == "rh"):
        with suppress(InputError):  # it fails its own surface later, and no other
            used[number] = {
                int(label) for label in np.unique(_labels(files[number], options)[0]) if label > 0
            }
    step = 10 ** max(3, len(str(max((max(labels, default=0) for labels in used.values()), default=0))))
    taken: set[int] = set()
    for number, labels in used.items():
        if taken & labels:
            offsets[number] = max(offsets) + step
        else:
            taken |= labels
    return offsets


def apply(shapes: Sequence[Shape], source: Source, options: ReadOptions) -> list[Shape]:
    """Split the source's surface by its labels, and add its scalars' means to the segments."""
    labelling = next((overlay for overlay in source.overlays if overlay.role == "labels"), None)
    files = [overlay.location for overlay in source.overlays if overlay.role == "scalars"]
    shapes = [replace(shape, geometry=shape.mesh()) for shape in shapes]
    for shape in shapes:
        shape.mesh().check()
    whole = merged(shapes)
    mesh = whole.mesh()
    counts = [len(shape.mesh().vertices) for shape in shapes]
    columns = _columns(files, counts, options)
    weights = vertex_areas(mesh) if columns else np.empty(0)

    def means(rows: np.ndarray) -> dict[str, float]:
        found = {name: finite_mean(values[rows], weights[rows]) for name, values in columns.items()}
        return {name: mean for name, mean in found.items() if mean is not None}

    if labelling is None:
        owned = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        return [
            replace(s, numbers={**s.numbers, **means(rows)}) for s, rows in zip(shapes, owned, strict=True)
        ]

    labels, table, notes = _labels(labelling.location, options, counts)
    if labelling.offset:
        notes += (f"ids are the labels of {_name(labelling.location)} plus {labelling.offset}",)
    parts = split_by_label(mesh, labels, table.rest)
    if options.label_zero == "drop" and table.rest in parts:
        notes += ("unlabelled vertices are left out (see --label-zero)",)
        del parts[table.rest]
    if 0 in parts:
        dropped = options.label_zero == "drop"
        notes += (
            f"label 0 is {'left out' if dropped else 'kept, with an id from its name'} (see --label-zero)",
        )
        if dropped:
            del parts[0]
    if not parts:
        raise InputError(f"{_name(labelling.location)}: every vertex has the label 0, which label_zero drops")

    def region(label: int, part: Mesh, rows: np.ndarray) -> Shape:
        if label + labelling.offset >= 2**64:
            raise InputError(f"the label {label} plus the offset {labelling.offset} is too large for an id")
        name = table.names.get(label)
        number = label + labelling.offset if label > 0 else None
        return replace(
            whole.noting(*notes),
            geometry=part,
            # The offset keeps apart the unlabelled parts of surfaces that have one name in two folders.
            name=f"label {label}" + (f" +{labelling.offset}" if labelling.offset and not number else ""),
            id=number,
            label=labelling.prefix + name if name else f"{segment_name(source)}/label {label}",
            triangles=None,
            numbers=means(rows),
            strings=table.strings.get(label, {}),
            tiled=True,
        )

    return [region(label, parts[label], rows) for label, rows in group_by(labels) if label in parts]


def _labels(
    location: str, options: ReadOptions, counts: Sequence[int] = ()
) -> tuple[np.ndarray, VertexValues, tuple[str, ...]]:
    """A label for each vertex of surfaces with these vertex counts, the whole file's content, and notes."""
    with _blaming(location):
        values = _read(location)
        steps = _fitted(values, counts, options, options.label_step)
        first = next(iter(steps))
        note = f"step {first} of the {len(steps)} in {_name(location)} gives the labels (see --label-step)"
        return as_labels(steps[first]), values, (note,) if len(steps) > 1 else ()


def _columns(files: Sequence[str], counts: Sequence[int], options: ReadOptions) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    quantities = [quantity(file) for file in files]
    for number, (file, base) in enumerate(zip(files, quantities, strict=True)):
        if quantities.count(base) > 1:
            base += f"_{quantities[: number + 1].count(base)}"
        with _blaming(file):
            steps = _fitted(_read(file), counts, options, None)
            if (total := sum(values.shape[1] for values in steps.values())) > MAX_NUMBERS_PER_FILE:
                raise InputError(f"it has {total} values a vertex, above the limit of {MAX_NUMBERS_PER_FILE}")
        for step, values in steps.items():
            name = base if len(steps) == 1 else f"{base}_{step}"
            suffixes = {1: [""], 2: ["_u", "_v"]}.get(
                values.shape[1], [f"_{n}" for n in range(values.shape[1])]
            )
            columns.update(zip((name + suffix for suffix in suffixes), values.T, strict=True))
    return columns


def _fitted(
    values: VertexValues, counts: Sequence[int], options: ReadOptions, wanted: int | None
) -> dict[int, np.ndarray]:
    """The steps that apply, each with a row for every vertex of the file's surfaces taken together."""
    steps = {number: array for number, array in values.steps.items() if len(array)}
    if not steps:
        raise InputError("it holds no values")
    if wanted is None and options.steps not in ("each", "merged") and int(options.steps) in steps:
        wanted = int(options.steps)
    if wanted is not None:
        if wanted not in steps:
            raise InputError(f"there is no step {wanted}; the file has: {listed(steps)}")
        steps = {wanted: steps[wanted]}
    sizes = [len(array) for array in steps.values()]
    if not counts or set(sizes) == {sum(counts)}:
        return steps
    step_by_step = sizes == list(counts) or (options.steps == "merged" and [sum(sizes)] == list(counts))
    if step_by_step and len({array.shape[1] for array in steps.values()}) == 1:
        return {0: np.concatenate(list(steps.values()))}
    advice = f" in {len(counts)} steps: choose one with the option steps" if counts[1:] else ""
    raise InputError(
        f"it has {listed(f'{size:,}' for size in dict.fromkeys(sizes))} values, "
        f"but the surface has {sum(counts):,} vertices{advice}"
    )


def _read(location: str) -> VertexValues:
    data = fetch(location)
    if not data:
        raise InputError("the file is empty")
    head = readable_head(data[:256], 256).lstrip()
    if data.startswith(b"binar") or head[:5].lower() == b"ascii":
        return tex.read_values(data)
    if head.startswith(b"<"):
        from meshlod.sources.formats import gifti

        return gifti.read_values(data, lambda name: fetch(f"{location.rpartition('/')[0]}/{name}"))
    if data.startswith(freesurfer.CURVATURE_MAGIC):
        return freesurfer.read_curvature(data)
    if re.search(r"\.annot(\.gz)?$", location, re.IGNORECASE):
        return freesurfer.read_annotation(data)
    raise InputError(f"expected a .tex, GIFTI, .annot or FreeSurfer curv file, found {quoted(data[:16])}")


def _name(location: str) -> str:
    return location.rpartition("/")[2]


@contextmanager
def _blaming(location: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{_name(location)}: {error}") from None
