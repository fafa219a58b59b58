"""`meshlod export`."""

import json
import os
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from meshlod.errors import DatasetError
from meshlod.units import NANOMETRES, OFFERED
from meshlod_tasks.terminal.text import counted, length, printable, shown

if TYPE_CHECKING:
    from meshlod.dataset.export import Export


@click.command("export", short_help="Write segments as a GLB or OBJ scene, or as PLY, OBJ, STL or GLB files.")
@click.argument("dest")
@click.argument("segments", nargs=-1, metavar="[ID]...")
@click.option(
    "--output",
    "-o",
    required=True,
    metavar="OUT",
    help="A .glb or .obj scene, a .ply or .stl file for one segment, or a folder.",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(["ply", "obj", "stl", "glb"], case_sensitive=False),
    help="Write a folder, with a file for each segment and a table. [default: ply, if OUT has no extension]",
)
@click.option("--lod", default=0, show_default=True, metavar="L", help="0 is the finest, -1 the coarsest.")
@click.option(
    "--unit",
    type=click.Choice(OFFERED),
    default="nm",
    show_default=True,
    help="Of the coordinates.",
)
@click.option("--json", "as_json", is_flag=True, help="Print what was written as one JSON object.")
def command(
    dest: str, segments: tuple[str, ...], output: str, kind: str | None, lod: int, unit: str, as_json: bool
) -> None:
    """Write one level of segments of DEST, welded and in world coordinates. Without an ID, write them all.

    An ID is a segment's id, name or acronym. OUT may be a bucket URL. A file of that name is replaced; in a
    folder, only the files of an earlier export are.

    \b
      meshlod export atlas-lod --output atlas.glb --unit mm
      meshlod export cells-lod 12 17 --output cells --format stl
    """
    import numpy as np

    from meshlod.dataset import open_dataset
    from meshlod.dataset.export import TABLE_NAME, Export, format_of
    from meshlod.dataset.segment_list import SegmentList

    to_folder = bool(kind) or not os.path.splitext(output)[1] or os.path.isdir(output)
    kind = kind or ("ply" if to_folder else format_of(output))
    dataset = open_dataset(dest)
    named = list(dict.fromkeys(map(dataset.find, segments)))
    ids = np.array(named, np.uint64) if named else dataset.id_array()
    try:
        listed = dataset.listed
    except DatasetError as error:
        if to_folder or len(ids) > 1:
            raise
        click.echo(printable(f"Writing no name or colour: {error}"), err=True)
        listed = SegmentList()
    export = Export(dataset, listed, ids, lod, NANOMETRES[unit])

    result: dict[str, Any] = {"level": lod, "unit": unit}
    if to_folder:
        folder = export.to_folder(output, kind)
        result |= {"output": folder.url, "table": folder.path(TABLE_NAME)}
    else:
        result["output"] = export.to_file(output)
    counts = export.counts
    result |= {name: counts[name] for name in ("segments", "failed", "vertices", "triangles", "bytes")}
    what = counted(counts["segments"], "segment")
    if len(export.ids) == 1:
        only = int(export.ids[0])
        result |= {"id": str(only), "level": lod % dataset.manifest(only).levels}
        what = f"segment {only}"

    for note in _notes(export, kind, everything=not named):
        click.echo(printable(note), err=True)
    if to_folder and not as_json:
        again = ["meshlod", "build", output, "--table", shown(result["table"]), "--unit", unit]
        click.echo(printable(f"To build it again: {shlex.join(again)} --output DEST"), err=True)
    sizes = f"at level {result['level']}, {counted(counts['triangles'], 'triangle')}, in {unit}"
    click.echo(json.dumps(result) if as_json else printable(f"{result['output']}: {what} {sizes}"))
    click.get_current_context().exit(1 if counts["failed"] else 0)


def _notes(export: "Export", kind: str, everything: bool) -> Iterator[str]:
    counts = export.counts
    if counts["failed"]:
        yield f"Left out {counted(counts['failed'], 'segment')}. One cause: {export.first_failure}"
    if everything and len(lacking := export.listed.lacking(export.ids)):
        yield f"The segment properties list {counted(len(lacking), 'id')} with no mesh, such as {lacking[0]}."
    if count := counts["lacking_level"]:
        yield f"For {counted(count, 'segment')} without level {export.lod}, the nearest level was written."
    if kind == "stl" and export.rounding:
        moved = length(export.rounding)
        yield f"STL holds float32, which moved points by up to {moved}. PLY, OBJ and GLB do not."
    if count := counts["other_meshes"]:
        yield f"The folder also holds {counted(count, 'other mesh file')}, which a build of it would take in."
