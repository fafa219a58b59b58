"""Match the rows of a segment table to the source files that they name."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from meshlod.annotations.meaning import TableEntry
from meshlod.annotations.options import TableOptions
from meshlod.annotations.reading import read_file, read_frame
from meshlod.annotations.table import Table
from meshlod.errors import ConfigError, InputError
from meshlod.parsing.fetch import fetch, locate
from meshlod.parsing.ids import canonical, id_from_name, identify
from meshlod.parsing.text import quoted
from meshlod.sources.formats.names import extension, joint_stamp, plain_name, segment_name, stem
from meshlod.sources.model import Source
from meshlod.sources.volumes.detection import looks_like_volume


@dataclass(slots=True)
class SegmentTable(Table):
    files: dict[str, list[TableEntry]] = field(default_factory=dict)
    """The rows that name a file, by its stem."""
    masks_given: Counter[int] = field(default_factory=Counter)
    """How many masks each id has been given to."""
    _mask_lines: set[int] = field(default_factory=set)

    def assign(self, sources: Sequence[Source]) -> list[Source]:
        """The same sources, carrying the ids that the table gives them. Several may get one id."""
        if not self.files:
            return list(sources)
        unused = {
            row.line: row for rows in self.files.values() for row in rows if row.line not in self._mask_lines
        }
        result = []
        for source in sources:
            named = self.files.get(segment_name(source)) or self.files.get(stem(source.name), [])
            rows = self._rows_of(source, named)
            for row in rows:
                unused.pop(row.line, None)
                if not row.id and not row.part:
                    self._follow(_id_of_file(row), identify(segment_name(source))[0])
            if ids := tuple(sorted((row.part, row.id) for row in rows if row.id)):
                source = source._replace(assigned=ids, stamp=joint_stamp(source.stamp, repr(ids)))
            result.append(source)
        if unused:
            first = unused[min(unused)]
            more = f", nor do {len(unused) - 1:,} more" if len(unused) > 1 else ""
            self.note(f"{self.row_word} {first.line} ({quoted(first.file)}) matches no source{more}")
            self.reported_ids.update(row.id or _id_of_file(row) for row in unused.values())
        return result

    def id_for_mask(self, location: str, frame: str, default: int) -> int:
        """The id of a mask that has `default` unless a row gives another. `frame` is empty if it has one."""
        root, _, name = location.rpartition("/")
        rows = self._rows_of(Source(root, name, "mask", 0, ""), self.files.get(volume_name(name), []))
        if not (row := next((row for row in rows if row.part == frame), None)):
            return default
        self._mask_lines.add(row.line)
        if row.id:
            self.masks_given[row.id] += 1
        else:
            self._follow(_id_of_file(row), default)
        return row.id or default

    def _follow(self, guessed: int, actual: int) -> None:
        """A few formats keep their extension in a segment's name, as in `lh.surf`, and so have another id."""
        if actual not in self.rows and guessed in self.rows:
            self.rows[actual] = self.rows[guessed]
            self.reported_ids.add(guessed)

    def _rows_of(self, source: Source, named: list[TableEntry]) -> list[TableEntry]:
        """For the whole file, or for each of its objects, the row that names it most exactly."""
        best: dict[str, tuple[int, TableEntry]] = {}
        for row in named:
            closeness = _closeness(row.file, source)
            record, rival = best.get(row.part, (0, row))
            if closeness > record:
                best[row.part] = closeness, row
            elif closeness == record > 0 and row.id != rival.id:
                raise ConfigError(
                    f"{self.path}: {self.row_word}s {rival.line} and {row.line} give {source.path} two ids"
                )
        if "" in best and best[""][1].id and len(best) > 1:
            raise ConfigError(
                f"{self.path}: {self.row_word} {best[''][1].line} makes {source.path} one segment, "
                f"but other {self.row_word}s name its objects"
            )
        return [row for _, row in best.values()]


def read_table(
    location: Any, encoding: str | None = None, options: TableOptions | None = None
) -> SegmentTable:
    """`location` is a path, an address or a pandas DataFrame. Whatever is wrong is a ConfigError."""
    options = options or TableOptions()
    is_file = isinstance(location, str | os.PathLike)
    table = SegmentTable("the table")
    if is_file:
        store, entry = locate(os.fspath(location))
        table.path = store.path(entry.name)
    try:
        contents = (
            read_file(fetch(table.path), encoding, options) if is_file else read_frame(location, options)
        )
        table.fill(contents, _id_of_file)
    except InputError as error:
        raise ConfigError(f"{table.path}: {error}") from None
    for row in contents.entries:
        if row.file:
            table.files.setdefault(_segment_name(row.file), []).append(row)
    return table


def _segment_name(file: str) -> str:
    """A precomputed manifest or fragment, such as `12:0`, is named by its id."""
    return volume_name(file) if looks_like_volume(file) else re.sub(r"^([0-9]+):0(:.*)?$", r"\1", stem(file))


def volume_name(location: str) -> str:
    """Without the folder and the extension, which may be double, as `.seg.nrrd` is."""
    name = plain_name(location.rstrip("/"))
    if looks_like_volume(name):
        name = re.sub(r"(?i)(?<=.)(\.(ome|seg|nii|zarr)){0,2}\.[^.]*$", "", name)
    return canonical(name)


def _id_of_file(row: TableEntry) -> int:
    """The id that the row's file or object has when the table gives it none."""
    name = _segment_name(row.file)
    return id_from_name(f"{name}/{row.part}") if row.part else identify(name)[0]


def _closeness(file: str, source: Source) -> int:
    """For a source of the same stem: 0 if `file` does not mean it, and higher the more exactly it does."""
    ending = extension(file)
    if looks_like_volume(file):
        ending = plain_name(file)
        if source.format != "mask" or canonical(ending) != canonical(plain_name(source.name)):
            return 0
    elif ending and ending != extension(source.name):
        return 0
    folders = [folder for folder in file.split("/")[:-1] if folder not in ("", ".", "..")]
    if re.match(r"/|[A-Za-z]:/", file):  # From another machine, perhaps: only its end can match.
        folders = folders[len(folders) - min(len(folders), source.name.count("/")) :]
    if folders and canonical(source.path).split("/")[-1 - len(folders) : -1] != folders:
        return 0
    return 1 + bool(ending) + 2 * len(folders)
