"""`meshlod export`."""

import json

import click

from meshlod.errors import DatasetError
from meshlod_tasks.terminal.text import counted, length, printable

_NOTICEABLE_ROUNDING = 1e-5  # of the mesh's size: about one step of a 16-bit lattice


@click.command("export", short_help="Write one level of a segment as PLY, OBJ, STL or GLB.")
@click.argument("dest")
@click.argument("segment", metavar="ID")
@click.option("--lod", default=0, show_default=True, metavar="L", help="0 is the finest, -1 the coarsest.")
@click.option("--output", "-o", required=True, metavar="FILE", help="Ends in .ply, .obj, .stl or .glb.")
@click.option(
    "--unit",
    type=click.Choice(["nm", "um", "mm", "m"]),
    default="nm",
    show_default=True,
    help="Of the coordinates.",
)
@click.option("--json", "as_json", is_flag=True, help="Print what was written as one JSON object.")
def command(dest: str, segment: str, lod: int, output: str, unit: str, as_json: bool) -> None:
    """Write one level of a segment of DEST, welded and in world coordinates.

    ID is a segment's id or its name. FILE may be a bucket URL, and is replaced if it exists.
    """
    from meshlod.config.settings import NANOMETRES
    from meshlod.dataset import open_dataset
    from meshlod.dataset.export import rounding_of, writer_for
    from meshlod.mesh import Mesh
    from meshlod.storage import locate

    writer = writer_for(output)
    dataset = open_dataset(dest)
    key = dataset.find(segment)
    world = dataset.mesh(key, lod)
    lod %= dataset.manifest(key).levels
    if not len(world.faces):
        raise DatasetError(f"{dataset.store.url}: level {lod} of segment {key} has no triangles")
    mesh = Mesh(world.vertices / NANOMETRES[unit], world.faces)
    store, name = locate(output)
    written = store.write(name, writer(mesh))

    rounding = rounding_of(writer, mesh)
    if rounding > _NOTICEABLE_ROUNDING * (mesh.vertices.max(axis=0) - mesh.vertices.min(axis=0)).max():
        moved = length(rounding * NANOMETRES[unit])
        click.echo(
            f"STL holds float32, which moved points by up to {moved}. PLY, OBJ and GLB do not.", err=True
        )
    path = store.path(name)
    if as_json:
        counts = {"vertices": len(mesh.vertices), "triangles": len(mesh.faces), "bytes": written.size}
        click.echo(json.dumps({"output": path, "id": str(key), "level": lod, "unit": unit, **counts}))
    else:
        click.echo(
            printable(
                f"{path}: segment {key} at level {lod}, {counted(len(mesh.faces), 'triangle')}, in {unit}"
            )
        )
