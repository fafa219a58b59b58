"""Remember how a build from pieces ended, so that an update with no change reads no ledger and no bin."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

from meshlod.sources.pieces.rows import digest_of, text_digest
from meshlod.storage import Store
from meshlod_tasks.output.proof import PROPERTIES
from meshlod_tasks.output.publish import Contents
from meshlod_tasks.output.record import GIVEN, files
from meshlod_tasks.output.record.ledger import LEDGERS
from meshlod_tasks.planning.counting import Counts
from meshlod_tasks.planning.indexing import PieceIndex
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.running.job import Job

_NAME = "settled"
_PUBLISHED = re.compile(r"info|[0-9a-f]+\.shard|[0-9]+(\.index)?")


class Settled(NamedTuple):
    """A dataset that holds exactly the wanted segments of its indexes, and nothing from a table."""

    counts: list[Counts]
    contents: Contents
    listed: int
    """How many segments its properties list."""


def recall(job: Job, inputs: Inputs, indexes: list[PieceIndex]) -> Settled | None:
    """None unless every source, setting and published file is as it was when that was remembered."""
    config = job.config
    if _is_plain(inputs, indexes) and not (config.dry_run or config.part or config.drop_properties):
        with suppress(files.RecordError):
            stored = files.load(_folder(job, indexes), _NAME, dict)
            if stored and stored["key"] == _key(job, inputs, indexes):
                return _parsed(stored)
    return None


def remember(job: Job, inputs: Inputs, indexes: list[PieceIndex], settled: Settled) -> None:
    exact = settled.contents.segments == inputs.pieced
    if exact and _is_plain(inputs, indexes) and not job.destination.store.stat(GIVEN):
        contents = vars(settled.contents) | {"axes": sorted(settled.contents.axes)}
        members = {"counts": list(map(vars, settled.counts)), "contents": contents, "listed": settled.listed}
        files.save(_folder(job, indexes), _NAME, {"key": _key(job, inputs, indexes), **members})


def _is_plain(inputs: Inputs, indexes: list[PieceIndex]) -> bool:
    return bool(indexes) and not (inputs.items or inputs.table or inputs.failures or inputs.unknown)


def _folder(job: Job, indexes: list[PieceIndex]) -> Store:
    return job.folders.store_for(indexes[0].source.path)


def _key(job: Job, inputs: Inputs, indexes: list[PieceIndex]) -> int:
    store, record, chosen = job.destination.store, job.destination.record, inputs.selection.chosen
    top = [entry for entry in store.entries(recursive=False) if _PUBLISHED.fullmatch(entry.name)]
    stored = sorted([*top, *store.entries(LEDGERS)]), store.stat(PROPERTIES), store.stat(GIVEN)
    state = record and (record.rebuilding, record.generation, record.epoch), job.generation, job.epoch
    choice = chosen and (chosen.only is None, digest_of(chosen.listed.tobytes()))
    sources = [index.folder for index in indexes], sorted(inputs.listed.items())
    return text_digest(repr((stored, state, choice, sources, job.settings.to_json())))


def _parsed(stored: dict[str, Any]) -> Settled:
    contents = Contents(**stored["contents"])
    contents.units, contents.axes = Counter(contents.units), set(contents.axes)
    contents.encoders = Counter({int(encoder): count for encoder, count in contents.encoders.items()})
    return Settled([Counts(**counts) for counts in stored["counts"]], contents, stored["listed"])
