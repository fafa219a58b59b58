"""Find the sources, and the segments that each gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError
from meshlod.sources import NotASurface, discover, known_segments, list_segments
from meshlod.sources.model import Segment, Source
from meshlod.sources.options import ReadOptions
from meshlod_tasks.clusters.dispatch import Dispatcher, Task, subdivide
from meshlod_tasks.output.record.ledger import fingerprint_of
from meshlod_tasks.terminal.progress import Progress
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.limits import check_source
from meshlod_tasks.work.outcomes import KILLER, Failure, Item

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig

_LISTING_BYTES = 64 * 2**20
_LISTING_FILES = 2000
_CLASHES_SHOWN = 5


@dataclass
class Inputs:
    sources: list[Source]
    skipped: list[tuple[str, str]]
    """Paths and reasons."""
    failures: list[Failure]
    complete: bool
    """False if something could not be listed, which may hide sources."""
    properties: list[dict[int, Properties]]
    """Labels, tags and so on by id. Where two say the same thing, the later counts."""
    notes: list[str]
    items: dict[int, Item] = field(default_factory=dict)
    """By id, once `list_items` has run."""


def find_inputs(config: "BuildConfig") -> Inputs:
    found = discover(list(config.sources), config.settings().reading, exclude=config.output)
    failures = [Failure.of(path, reason) for path, reason in found.failed]
    inputs = Inputs(list(found.sources), list(found.skipped), failures, not failures, [found.properties], [])
    if config.table:
        from meshlod.sources.finding.table import read_table

        table = read_table(config.table, encoding=config.table_encoding)
        inputs.sources = list(table.assign(inputs.sources))
        inputs.properties.append(table.rows)
        inputs.notes += table.notes
    _require_some(inputs, bool(inputs.sources), config.sources)
    return inputs


def list_items(
    inputs: Inputs,
    options: ReadOptions,
    listings: dict[int, list[Segment]],
    dispatcher: Callable[[], Dispatcher],
    memory: Callable[[], int | None],
    progress: Progress | None = None,
) -> None:
    """Fill `inputs.items`. A file is read, on a worker, only if neither its name nor `listings` tell."""
    listed: dict[int, Sequence[Segment] | Exception | str] = {}
    for index, source in enumerate(inputs.sources):
        segments = known_segments(source, options)
        if segments is not None or (segments := listings.get(fingerprint_of(source))):
            listed[index] = segments

    shown = progress or Progress(quiet=True)

    def done(indices: Sequence[int], results: Sequence[Any]) -> None:
        listed.update(zip(indices, results, strict=True))
        shown.advance(len(indices), len(indices), 0)

    def task(indices: Sequence[int]) -> Task:
        return Task(
            "list",
            partial(_list_all, [inputs.sources[index] for index in indices], options, memory()),
            done=partial(done, indices),
            fatal=partial(done, indices, [KILLER]),
            split=lambda: [task(subset) for subset in subdivide(indices)],
        )

    if unknown := [index for index in range(len(inputs.sources)) if index not in listed]:
        runner = dispatcher()
        shown.begin(len(unknown), len(unknown), 0, "files listed")
        try:
            runner.run(map(task, _batches(unknown, inputs.sources, runner.cluster.size)), len(unknown))
        finally:
            shown.end()

    clashes = []
    for index, source in enumerate(inputs.sources):
        result = listed.pop(index)
        if isinstance(result, NotASurface):
            inputs.skipped.append(Failure.of(source.path, result)[:2])
        elif isinstance(result, Exception | str):
            inputs.failures.append(Failure.of(source.path, result))
        else:
            for segment in result:
                item = Item(source, segment.id, segment.triangles, len(result))
                if (first := inputs.items.setdefault(segment.id, item)) is not item:
                    clashes.append(f"{first.source.path} and {source.path} both give segment {segment.id}")
    if clashes:
        more = len(clashes) - _CLASHES_SHOWN
        lines = clashes[:_CLASHES_SHOWN] + ([f"and {more:,} more"] if more > 0 else [])
        raise ConfigError("\n".join([*lines, "Rename one of each pair, or give ids in a segment table."]))
    _require_some(inputs, bool(inputs.items), [source.root for source in inputs.sources[:1]])


def _require_some(inputs: Inputs, usable: bool, locations: Iterable[str]) -> None:
    if not usable and not inputs.failures:
        message = f"found no meshes in {', '.join(locations)}"
        if inputs.skipped:
            path, reason = inputs.skipped[0]
            message += f"; skipped {counted(len(inputs.skipped), 'file')}, such as {path}: {reason}"
        raise ConfigError(message)


def _batches(indices: list[int], sources: list[Source], workers: Callable[[], int]) -> Iterable[list[int]]:
    most = min(_LISTING_FILES, -(-len(indices) // (4 * workers())))
    batch, size = [], 0
    for index in indices:
        batch.append(index)
        size += sources[index].size
        if len(batch) >= most or size >= _LISTING_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _list_all(sources: list[Source], options: ReadOptions, memory: int | None) -> list[Any]:
    results: list[Any] = []
    for source in sources:
        try:
            check_source(source, options, memory)
            results.append(list_segments(source, options))
        except NotASurface as error:
            results.append(error.with_traceback(None))
        except Exception as error:  # Whatever one input does, the others go on.
            results.append(Failure.of(source.path, error).reason)
    return results
