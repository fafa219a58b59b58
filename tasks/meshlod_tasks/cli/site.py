"""`meshlod site`."""

import os
from typing import Any

import click

from meshlod_tasks.cli.choices import choice_options
from meshlod_tasks.terminal.text import byte_size, counted, printable
from meshlod_tasks.view import Choices, tell


@click.command("site", short_help="Write the viewer and a dataset as a static web site.")
@click.argument("dest")
@click.option(
    "--output", "-o", required=True, metavar="FOLDER", help="Made if need be, or brought up to date."
)
@choice_options
def command(dest: str, output: str, **choices: Any) -> None:
    """Copy DEST and Neuroglancer into FOLDER, with an index.html that opens on the data.

    Any web server that answers range requests can serve FOLDER, at any path, with no CORS and no internet.
    Only files that this command wrote are ever replaced or removed.
    """
    from meshlod_tasks.view.site.writing import write_site
    from meshlod_tasks.view.state import MESH_PATH, VOLUME_PATH

    scene, changes = write_site(dest, output, Choices(**choices), tell)
    for name in changes.kept:
        tell(f"Left {os.path.join(output, name)}: the site does not need it, but someone has changed it.")
    total = sum(changes.sizes.values())
    meshes, volume = (
        sum(size for name, size in changes.sizes.items() if name.startswith(f"{path}/"))
        for path in (MESH_PATH, VOLUME_PATH)
    )
    written = f"{changes.written:,} of {counted(len(changes.sizes), 'file')} written"
    rows = {
        "Site": os.path.join(output, "index.html"),
        "Meshes": f"{counted(len(scene.ids), 'segment')}, {byte_size(meshes)}",
        "Volume": f"{byte_size(volume)}" + ("; --no-volume leaves it out" if scene.linked else ""),
        "Total": f"{byte_size(total)} with the viewer; {written}"
        + (f", {changes.removed:,} removed" if changes.removed else ""),
    }
    if scene.slices is None:
        del rows["Volume"]
    for heading, text in rows.items():
        click.echo(f"{heading:<8}{printable(text)}")
