"""`meshlod site`."""

import os
from typing import Any

import click

from meshlod_tasks.cli.choices import choice_options
from meshlod_tasks.cli.help import SectionedCommand
from meshlod_tasks.terminal.text import byte_size, counted, printable
from meshlod_tasks.view import tell
from meshlod_tasks.view.choices import Choices


@click.command("site", cls=SectionedCommand, short_help="Write the viewer and datasets as a static web site.")
@choice_options
@click.option(
    "--output", "-o", required=True, metavar="FOLDER", help="Made if need be, or brought up to date."
)
@click.option("--prune", is_flag=True, help="Also remove from FOLDER what the dataset or a volume has lost.")
def command(datasets: tuple[str, ...], output: str, prune: bool, **choices: Any) -> None:
    """Copy DEST and Neuroglancer into FOLDER, with an index.html that opens on the data.

    Any web server that answers range requests can serve FOLDER, at any path, with no CORS and no internet.
    Only files that this command wrote are ever replaced or removed.
    """
    from meshlod_tasks.view.site.writing import write_site

    scene, changes = write_site(Choices.of(datasets, **choices), output, prune, tell)

    def size_of(folder: str) -> str:
        return byte_size(sum(size for name, size in changes.sizes.items() if name.startswith(f"{folder}/")))

    rows = [("Site", os.path.join(output, "index.html"))]
    for layer in scene.meshes:
        rows.append(("Meshes", f"{counted(len(layer.shown.ids), 'segment')}, {size_of(layer.folder)}"))
    for volume in scene.volumes:
        hint = "; --no-volume leaves it out" if volume.linked else ""
        rows.append(("Image" if volume.slices.is_image else "Volume", size_of(volume.folder) + hint))
    written = f"{changes.written:,} of {counted(len(changes.sizes), 'file')} written"
    removed = f", {changes.removed:,} removed" if changes.removed else ""
    rows.append(("Total", f"{byte_size(sum(changes.sizes.values()))} with the viewer; {written}{removed}"))
    for heading, text in rows:
        click.echo(f"{heading:<8}{printable(text)}")
