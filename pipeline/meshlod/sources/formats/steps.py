"""Which of a file's steps, objects or bundles become segments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.text import listed
from meshlod.sources.formats.flaws import without_bad_vertices
from meshlod.sources.formats.reading import Shape
from meshlod.sources.options import ReadOptions
from meshlod.sources.surfacing.curves import Curves
from meshlod.sources.surfacing.limits import check_generated
from meshlod.sources.surfacing.tubes import default_radius, tube_triangles, tubes

Step = TypeVar("Step")


def chosen_steps(
    steps: Sequence[tuple[int, Step | None]], options: ReadOptions, noun: str = "step"
) -> tuple[dict[int, Step], tuple[str, ...]]:
    """The wanted ones of (number, content or None if empty), and notes on what was left out."""
    notes = []
    numbered = dict(steps)
    if len(numbered) < len(steps):
        numbered = dict(enumerate(content for _, content in steps))
        notes.append(f"{noun} numbers repeat, so the {noun}s are numbered by their order")
    if options.steps not in ("each", "merged"):
        wanted = int(options.steps)
        if wanted not in numbered:
            raise InputError(f"there is no {noun} {wanted}; the file has: {listed(numbered) or 'none'}")
        if numbered[wanted] is None:
            raise InputError(f"{noun} {wanted} is empty")
        numbered = {wanted: numbered[wanted]}
    filled = {number: content for number, content in numbered.items() if content is not None}
    if not filled:
        raise InputError(f"the file holds nothing to draw: it has no {noun} that is not empty")
    if empty := [number for number in numbered if number not in filled]:
        notes.append(
            f"{len(empty)} of {len(numbered)} {noun}s are empty and give no segment: {listed(empty)}"
        )
    return filled, tuple(notes)


def step_shapes(
    steps: Sequence[tuple[int, Shape | None]],
    options: ReadOptions,
    noun: str = "step",
    notes: tuple[str, ...] = (),
) -> list[Shape]:
    """A shape for each wanted step, named by its number unless it has a name; or one for them all."""
    filled, left_out = chosen_steps(steps, options, noun)
    shapes = [without_bad_vertices(shape).noting(*notes, *left_out) for shape in filled.values()]
    if options.steps == "each" and len(steps) > 1:
        return [replace(s, name=s.name or str(number)) for number, s in zip(filled, shapes, strict=True)]
    return [merged(shapes)]


def merged(shapes: Sequence[Shape]) -> Shape:
    """One nameless shape of them all. It keeps the strings and tags that they have in common."""
    if len(shapes) == 1:
        return replace(shapes[0], name=None)
    triangles = sum(shape.triangles or len(shape.mesh().faces) for shape in shapes)

    def concatenate() -> Mesh:
        check_generated(triangles, "merging", "build each step as a segment")
        meshes = [shape.mesh() for shape in shapes]
        for mesh in meshes:
            # Afterwards, an index out of range would point into the next mesh.
            mesh.check()
        return Mesh.concatenate(meshes)

    notes = dict.fromkeys(note for shape in shapes for note in shape.notes)
    first = shapes[0]
    return Shape(
        concatenate,
        triangles=triangles,
        notes=tuple(notes),
        strings={
            k: text for k, text in first.strings.items() if all(s.strings.get(k) == text for s in shapes)
        },
        tags=tuple(tag for tag in first.tags if all(tag in shape.tags for shape in shapes)),
        tiled=any(shape.tiled for shape in shapes),
        space=first.space,
        axes=first.axes,
        unit=first.unit,
    )


def object_shapes(objects: Mapping[str, Mesh], options: ReadOptions, notes: tuple[str, ...]) -> list[Shape]:
    """A shape for each named object of a file that the options split."""
    shapes = [Shape(mesh, name, triangles=len(mesh.faces)) for name, mesh in objects.items()]
    return step_shapes(list(enumerate(shapes)), options, "object", notes)


def unsplit_note(objects: int) -> tuple[str, ...]:
    return (f"its {objects:,} objects make one segment (see --split-objects)",) if objects > 1 else ()


def tube_shapes(groups: Sequence[Curves], options: ReadOptions) -> list[Shape | None]:
    """Tubes of one radius around each group of a file's curves; None for an empty group."""
    if not groups:
        return []
    radius, sides = options.tube_radius or default_radius(Curves.concatenate(groups)), options.tube_sides

    def shape(curves: Curves) -> Shape:
        notes = [f"curves are drawn as tubes of radius {radius:g} (see --tube-radius)"]
        if curves.spoiled:
            notes.append(f"curves with a NaN or infinite coordinate are left out: {curves.spoiled:,}")
        return Shape(
            lambda: tubes(curves, radius, sides),
            triangles=tube_triangles(curves, sides),
            numbers={"curves": len(curves.sizes)},
            notes=tuple(notes),
        )

    return [shape(curves) if len(curves.sizes) else None for curves in groups]
