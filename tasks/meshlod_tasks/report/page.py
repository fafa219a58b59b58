"""A report as one self-contained page, with no script."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from meshlod.config.settings import Settings
from meshlod_tasks.report.charts import level_chart, stage_chart
from meshlod_tasks.report.model import BuildReport, SegmentReport
from meshlod_tasks.report.summary import extent_text, units_text, what_happened
from meshlod_tasks.terminal.text import byte_size, duration, length, printable, shown


def render_page(report: BuildReport) -> str:
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; """
            """style-src 'unsafe-inline'">""",
            f"<title>meshlod: {_text(shown(report.output))}</title><style>{style}</style>",
            "<h1>meshlod build report</h1>",
            *_overview(report),
            *_sections(report),
            "</html>\n",
        ]
    )


def _overview(report: BuildReport) -> Iterable[str]:
    yield f"<p>{_text(what_happened(report))}</p>"
    if report.bounds_nm:
        units, extent = units_text(report.units), extent_text(report.bounds_nm)
        yield f"<p>Sources read as {_text(units)}. Extent {extent}.</p>"
    yield '<div class="cards">'
    for name in ("found", "built", "unchanged", "skipped", "failed", "removed"):
        if (count := getattr(report, name)) or name != "removed":
            yield f'<div class="{"bad" if name == "failed" and count else ""}"><b>{count:,}</b>{name}</div>'
    yield "</div>"


def _sections(report: BuildReport) -> Iterable[str]:
    if report.failures:
        yield "<h2>What failed</h2>"
        yield _table(
            ("Source", "Why", ">Segment", ">Earlier mesh"),
            ((shown(f.path), f.reason, f.id or "", "kept" if f.kept else "none") for f in report.failures),
        )
    if report.levels:
        yield "<h2>Time by stage</h2><p>Summed over all workers.</p>"
        yield stage_chart(report.stage_seconds)
        yield "<h2>Size against error by level</h2>"
        yield "<p>Of the segments built in this run. The error is the measured distance to the source.</p>"
        yield level_chart(report.levels)
        yield _table(
            (">Level", ">Segments", ">Triangles", ">Size", ">Mean error", ">Largest error"),
            (
                (
                    *(level.level, f"{level.segments:,}", f"{level.triangles:,}", byte_size(level.bytes)),
                    *(length(level.mean_error_nm), length(level.largest_error_nm)),
                )
                for level in report.levels
            ),
        )
        yield "<h2>Slowest segments</h2>" + _segments(report.slowest)
        yield "<h2>Largest segments</h2>" + _segments(report.largest)
    if report.property_changes:
        yield "<h2>Changes of segment properties</h2>" + _table(
            (), ((line,) for line in report.property_changes)
        )
    if report.notes:
        yield "<h2>Notes</h2>" + _table((), ((shown(note),) for note in report.notes))
    if report.skipped_files:
        yield "<h2>Skipped files</h2>"
        yield _table(("File", "Why"), ((shown(path), reason) for path, reason in report.skipped_files))
    defaults = {**Settings().to_json(), "unsharded": False}
    chosen = [
        (key, json.dumps(value)) for key, value in report.settings.items() if value != defaults.get(key)
    ]
    yield "<h2>Settings</h2>"
    yield _table(("Key", "Value"), chosen) if chosen else "<p>All settings are at their defaults.</p>"


def _segments(segments: list[SegmentReport]) -> str:
    """A source that all of them share is named once, above the table."""
    paths = {shown(one.path) for one in segments}
    shared = len(paths) == 1 and len(segments) > 1
    rows = (
        (
            s.label or ("" if shared else shown(s.path)),
            *(s.id, f"{s.triangles:,}", s.levels, byte_size(s.bytes), duration(s.seconds)),
        )
        for s in segments
    )
    table = _table(
        ("Name" if shared else "Name or source", ">Segment", ">Triangles", ">Levels", ">Size", ">Time"), rows
    )
    return f"<p>All from {_text(min(paths))}.</p>{table}" if shared else table


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A head that begins with `>` makes a column of numbers."""
    numbers = {index for index, head in enumerate(heads) if head.startswith(">")}

    def line(tag: str, cells: Iterable[object]) -> str:
        opening = {True: f'<{tag} class="number">', False: f"<{tag}>"}
        return "".join(f"{opening[i in numbers]}{_text(cell)}</{tag}>" for i, cell in enumerate(cells))

    lines = [line("th", (head.removeprefix(">") for head in heads)), *(line("td", row) for row in rows)]
    return (
        '<div class="scroll"><table>' + "\n".join(f"<tr>{cells}</tr>" for cells in lines) + "</table></div>"
    )


def _text(value: object) -> str:
    return escape(printable(str(value)))
