"""`meshlod inspect`."""

import json
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import click

from meshlod_tasks.terminal.text import byte_size, counted, length, printable

_LARGEST_LISTED = 20
# A figure's key -> its heading, and how it is shown.
_COLUMNS: dict[str, tuple[str, Any]] = {
    "level": ("level", str),
    "id": ("id", str),
    "levels": ("levels", str),
    "segments": ("segments", "{:,}".format),
    "triangles": ("triangles", "{:,}".format),
    "fragments": ("fragments", "{:,}".format),
    "bytes": ("bytes", byte_size),
    "error_nm": ("error", length),
    "median_error_nm": ("median error", length),
    "max_error_nm": ("largest error", length),
}


@click.command("inspect", short_help="Give a dataset's totals, or one segment's levels.")
@click.argument("dest")
@click.argument("segment", metavar="[ID]", required=False)
@click.option("--triangles", is_flag=True, help="Add triangles to the totals. This reads every fragment.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, which lists every segment.")
def command(dest: str, segment: str | None, triangles: bool, as_json: bool) -> None:
    """Give the totals of DEST, or each level's triangles, fragments, bytes and error for one segment.

    ID is a segment's id, name or acronym. The error is the one that the dataset declares.
    """
    from meshlod.dataset import open_dataset
    from meshlod.dataset.figures import DatasetFigures, describe_segment

    dataset = open_dataset(dest)
    if segment is not None:
        one = describe_segment(dataset, dataset.find(segment))
        click.echo(json.dumps(one) if as_json else "\n".join(map(printable, _segment_lines(one))))
        return
    figures = DatasetFigures(dataset, triangles)
    if as_json:
        sys.stdout.writelines(_json_text(figures.totals, figures.segments()))
    else:
        lines = _dataset_lines(figures.totals, figures.largest(_LARGEST_LISTED))
        click.echo("\n".join(map(printable, lines)))


def _json_text(totals: dict[str, Any], segments: Iterator[dict[str, Any]]) -> Iterator[str]:
    """Bit by bit, since there may be millions of segments."""
    yield json.dumps(totals | {"segments": []}).removesuffix("]}")
    yield from (", " * bool(place) + json.dumps(segment) for place, segment in enumerate(segments))
    yield "]}\n"


def _dataset_lines(figures: dict[str, Any], largest: list[dict[str, Any]]) -> Iterator[str]:
    layout = "unsharded"
    if sharding := figures["sharding"]:
        shards, minishards = 2 ** sharding["shard_bits"], 2 ** sharding["minishard_bits"]
        layout = f"{counted(shards, 'shard')} of {counted(minishards, 'minishard')}"
    yield figures["url"]
    yield (
        f"{counted(figures['segment_count'], 'segment')}, {byte_size(figures['bytes'])} of fragments, "
        f"{figures['vertex_quantization_bits']} bits, {layout}"
    )
    yield from _table(figures["levels"])
    yield from _table(largest)
    if rest := figures["segment_count"] - len(largest):
        yield f"and {rest:,} smaller; --json lists them all"


def _segment_lines(figures: dict[str, Any]) -> Iterator[str]:
    yield f"Segment {figures['id']} of {figures['url']}"
    facts = {
        name: ", ".join(value) if isinstance(value, tuple) else value
        for name, value in figures["properties"].items()
    }
    yield from (f"  {name}: {value}" for name, value in facts.items())
    if figures["bounds_nm"]:
        low, high = figures["bounds_nm"]
        yield "  extent: " + " x ".join(length(end - start) for start, end in zip(low, high, strict=True))
        yield "  from (" + ", ".join(map(length, low)) + ") to (" + ", ".join(map(length, high)) + ")"
    yield "  finest cell: " + " x ".join(map(length, figures["cell_size_nm"]))
    yield from _table(figures["levels"])


def _table(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Lines with the figures aligned right. Names go last, where their width cannot disturb the columns."""
    if not rows:
        return
    columns = [
        [heading, *(show(row[key]) for row in rows)]
        for key, (heading, show) in _COLUMNS.items()
        if key in rows[0]
    ]
    labels = [row.get("label") or "" for row in rows]
    widths = [max(map(len, column)) for column in columns]
    yield ""
    for *cells, label in zip(*columns, ["name" if any(labels) else "", *labels], strict=True):
        yield "  ".join([*map(str.rjust, cells, widths), label]).rstrip()
