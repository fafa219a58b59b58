"""A segment table's properties by id or by name, and which segments of a dataset they describe."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from meshlod.annotations.hierarchy import matching_name
from meshlod.annotations.meaning import TableEntry
from meshlod.annotations.properties import Properties
from meshlod.annotations.reading import TableContents
from meshlod.annotations.regions import Kin, RegionKey, RegionTree, acronym_of, grow_tree, with_region_tags
from meshlod.annotations.renaming import check_renaming
from meshlod.errors import InputError
from meshlod.parsing.text import quoted
from meshlod.precomputed.numbers import rounding_note

_Value = TypeVar("_Value")


@dataclass(slots=True)
class Table:
    path: str
    rows: dict[int, Properties] = field(default_factory=dict)
    named_rows: dict[str, Properties] = field(default_factory=dict)
    """By the label of the segment that is meant, if the table has neither ids nor files."""
    notes: list[str] = field(default_factory=list)
    """What was decided or left out, for the user. Matching adds to it."""
    row_word: str = "line"
    reported_ids: set[int] = field(default_factory=set)
    """Ids whose rows a note already says match nothing."""
    tree: RegionTree = field(default_factory=RegionTree)
    file_ids: set[int] = field(default_factory=set)
    """Those of the rows that name a file."""

    def fill(self, contents: TableContents, id_of_file: Callable[[TableEntry], int]) -> None:
        """`id_of_file` gives the id that a row's file has when the row gives it none."""
        self.row_word = contents.row_word
        for note in contents.notes:
            self.note(note)
        by_id: dict[int, dict[tuple[str, str], TableEntry]] = {}
        by_name: dict[str, TableEntry] = {}
        kin: list[tuple[RegionKey, Kin]] = []
        for entry in contents.entries:
            if entry.name:
                first, key = by_name.setdefault(entry.name, entry), f"the name {quoted(entry.name)}"
            else:
                id = entry.id or id_of_file(entry)
                self.file_ids.update([id] if entry.file else [])
                # Only an id that is written out makes one segment of several files.
                origin = (entry.file, entry.part) if entry.id else ("", "")
                first, key = by_id.setdefault(id, {}).setdefault(origin, entry), f"the id {id}"
            if any(entry.kin):
                kin.append((entry.name or id, entry.kin))
            if first.properties != entry.properties:
                raise InputError(
                    f"{self.row_word}s {first.line} and {entry.line} both have {key}, with different values"
                )
        self.named_rows = {name: entry.properties for name, entry in by_name.items()}
        disagreements: dict[int, list[str]] = {}
        for id, entries in by_id.items():
            self.rows[id], columns = _combine(list(entries.values()))
            if columns:
                disagreements[id] = columns
        self._relate(kin)
        if disagreements:
            id, columns = next(iter(disagreements.items()))
            more = f", and so do those of {len(disagreements) - 1:,} more" if len(disagreements) > 1 else ""
            self.note(
                f"the rows that make up segment {id} differ in {', '.join(map(quoted, columns[:5]))}{more}. "
                "The first text counts, and numbers that differ are left blank; a row with the id and no "
                "file sets them for the whole segment"
            )

    def _relate(self, kin: Sequence[tuple[RegionKey, Kin]]) -> None:
        rows: dict[RegionKey, Properties] = dict([*self.rows.items(), *self.named_rows.items()])
        self.tree = grow_tree(kin, rows)
        for key, row in with_region_tags(self.tree, rows).items():
            if isinstance(key, str):
                self.named_rows[key] = row
            else:
                self.rows[key] = row

    def note(self, text: str) -> None:
        if (note := f"{self.path}: {text}") not in self.notes:
            self.notes.append(note)

    def id_named(self, name: str) -> int | None:
        """The first row with this label, whatever its case, and with blanks or `_`."""
        spelled = name.casefold().replace("_", " ")
        same = (
            id for id, row in self.rows.items() if (row.label or "").casefold().replace("_", " ") == spelled
        )
        return next(same, None)

    def properties_for(self, labels: Mapping[int, str | None]) -> dict[int, Properties]:
        """What the table says of a dataset's segments, given each id with the label from its source."""
        found = self._by_name(labels) if self.named_rows else self._by_id(labels)
        for name in dict.fromkeys(name for row in found.values() for name in row.numbers):
            values = (row.numbers[name] for row in found.values() if name in row.numbers)
            if note := rounding_note(name, values, len(labels)):
                self.note(note)
        if not any(row.label or labels[id] for id, row in found.items()):
            texts = (name for row in found.values() for name in row.strings if name != "color")
            if example := next(texts, None):
                self.note(
                    "no column is headed 'label' or 'name', so the viewer lists bare ids; "
                    f"label_column (--label-column) chooses one, such as {quoted(example)}"
                )
        return found

    def _by_id(self, labels: Mapping[int, str | None]) -> dict[int, Properties]:
        found = {id: row for id, row in self.rows.items() if id in labels}
        absent = [str(id) for id in self.rows if id not in labels and id not in self.reported_ids]
        if absent and labels:
            hint = "" if found else f"; the segments have ids such as {min(labels)}"
            self.note(_unmatched(absent, len(self.rows), "id") + hint)
        mistaken, note = check_renaming(
            self.rows, {id: labels[id] for id in found if id not in self.file_ids}
        )
        if note:
            self.note(note)
        for id in mistaken:
            del found[id]
        return found

    def _by_name(self, labels: Mapping[int, str | None]) -> dict[int, Properties]:
        by_acronym = {acronym_of(row) or "": name for name, row in self.named_rows.items() if acronym_of(row)}
        matches = (
            (id, self._name_for(text or "") or by_acronym.get(text or "")) for id, text in labels.items()
        )
        names = {id: name for id, name in matches if name}
        used = set(names.values())
        if labels and (absent := [quoted(name) for name in self.named_rows if name not in used]):
            self.note(_unmatched(absent, len(self.named_rows), "name"))
        if missing := [label or str(id) for id, label in labels.items() if id not in names]:
            self.note(
                f"it is matched by name, and lacks {len(missing):,} of the {len(labels):,} segments, "
                f"such as {quoted(missing[0])}"
            )
        return {id: self.named_rows[name] for id, name in names.items()}

    def _name_for(self, label: str) -> str | None:
        """The label of an object within a file begins with the file's name and a slash."""
        within_file = label.partition("/")[2]
        exact = next((name for name in (label, within_file) if name in self.named_rows), None)
        return exact or matching_name(self.named_rows, within_file or label)


def _unmatched(absent: Sequence[str], total: int, noun: str) -> str:
    if len(absent) == 1:
        return f"1 {noun} of {total:,} matches no segment: {absent[0]}"
    return f"{len(absent):,} {noun}s of {total:,} match no segment, such as {absent[0]}"


def _combine(entries: Sequence[TableEntry]) -> tuple[Properties, list[str]]:
    """The properties of a segment that several rows make up, and the columns in which the rows disagree."""
    if len(entries) == 1:
        return entries[0].properties, []
    whole = next((entry.properties for entry in entries if not entry.file), None)
    rows = [entry.properties for entry in entries]
    if whole:
        rows.insert(0, whole)

    def texts(row: Properties) -> dict[str, str]:
        own = {"label": row.label, "description": row.description}
        return {name: text for name, text in own.items() if text} | dict(row.strings)

    strings, odd_strings = _first_values([texts(row) for row in rows], texts(whole) if whole else ())
    numbers, odd_numbers = _first_values([row.numbers for row in rows], whole.numbers if whole else ())
    combined = Properties(
        strings.pop("label", None),
        strings.pop("description", None),
        {name: value for name, value in numbers.items() if name not in odd_numbers},
        tuple(dict.fromkeys(tag for row in rows for tag in row.tags)),
        strings,
    )
    return combined, odd_strings + odd_numbers


def _first_values(
    rows: Sequence[Mapping[str, _Value]], settled: Collection[str]
) -> tuple[dict[str, _Value], list[str]]:
    """Each column's first value, and the columns outside `settled` that have others too."""
    first: dict[str, _Value] = {}
    differing = {}
    for row in rows:
        for name, value in row.items():
            if first.setdefault(name, value) != value and name not in settled:
                differing[name] = True
    return first, list(differing)
