"""Which file is built where a folder holds one mesh in several formats, as 7.ply beside 7.vtp."""

from contextlib import suppress

from meshlod.errors import InputError
from meshlod.parsing.ids import identify
from meshlod.sources.finding.sorting import not_built
from meshlod.sources.formats.catalog import FORMATS
from meshlod.sources.formats.names import extension, segment_name
from meshlod.sources.model import Discovery, Source
from meshlod.sources.options import ReadOptions
from meshlod.sources.segments.loading import list_segments

_REASON = "another file has the same id"
_ORDER = {name: place for place, name in enumerate(FORMATS)}


def drop_secondary_copies(found: Discovery, options: ReadOptions) -> None:
    """Skip each secondary file whose id another file has. Two ordinary files of one id remain an error."""
    secondary = sorted(filter(_is_secondary, found.sources), key=lambda source: _ORDER[source.format])
    if not secondary or len(found.sources) == 1:
        return
    # Ids from label values can be told only by reading, so that is done only where they can clash.
    read = any(FORMATS[source.format].numbered for source in secondary)
    owners = {id: s for s in found.sources if not _is_secondary(s) for id in _ids(s, options, read)}
    dropped = {}
    for source in secondary:
        ids = _ids(source, options, read)
        if rival := next((owners[id] for id in ids if id in owners), None):
            dropped[source.path] = rival.path
        else:
            owners.update(dict.fromkeys(ids, source))
    if dropped:
        found.sources = [source for source in found.sources if source.path not in dropped]
        found.skipped += [(path, _REASON) for path in dropped]
        rival_path = next(iter(dropped.values()))
        advice = "to build it instead, name it as a SOURCE"
        found.warnings.append(not_built(list(dropped), f"{rival_path} has the same id; {advice}"))


def _is_secondary(source: Source) -> bool:
    """Of a secondary format, compressed other than by gzip, or lacking its format's extension."""
    row = FORMATS[source.format]
    if source.named or not row.extensions:
        return False
    unusual = source.name.lower().endswith((".br", ".zst", ".zstd"))
    return row.secondary or unusual or extension(source.name) not in row.extensions


def _ids(source: Source, options: ReadOptions, read: bool) -> list[int]:
    ids = [identify(segment_name(source))[0]]
    if read and FORMATS[source.format].numbered:
        with suppress(InputError):  # It fails alone, later.
            ids += [segment.id for segment in list_segments(source, options)]
    return ids
