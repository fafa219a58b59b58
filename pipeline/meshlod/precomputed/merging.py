"""Add our segment properties to those that a volume already has.

The work is done on the volume's own JSON, so that members which we do not know survive.
"""

import json
from typing import Any

from meshlod.precomputed import numbers
from meshlod.precomputed.info import parse_object
from meshlod.precomputed.properties import SegmentProperties

_Column = dict[str, Any]
_ONE_OF_A_KIND = ("label", "description", "tags")


def merge_properties(theirs: bytes, ours: SegmentProperties) -> tuple[bytes, list[str]]:
    """The merged file, and a sentence for each kind of clash. Raise DatasetError if `theirs` is faulty.

    Their ids and columns come first, in their order, and none of their values changes.
    Ours fill their blanks, and add ids, tags and columns.
    """
    their_ids = SegmentProperties.from_bytes(theirs).ids
    members = parse_object(theirs)
    inline = members.setdefault("inline", {"ids": [], "properties": []})
    added = sorted(set(ours.ids).difference(their_ids))
    inline["ids"] += map(str, added)
    merger = _Merger([*their_ids, *added], inline["properties"])
    for column in parse_object(ours.to_bytes())["inline"]["properties"] if ours.ids else ():
        merger.add(column, ours.listed_ids())
    merger.finish()
    return json.dumps(members, separators=(",", ":")).encode(), merger.sentences()


class _Merger:
    def __init__(self, ids: list[int], columns: list[_Column]) -> None:
        self._places = {segment: place for place, segment in enumerate(ids)}
        self._columns = columns
        self._theirs = list(columns)
        # By kind of clash: how often it occurred, and the first example.
        self._clashes: dict[str, tuple[int, str]] = {}
        for column in columns:
            self._pad(column)

    def add(self, column: _Column, ids: list[int]) -> None:
        given = {
            segment: value
            for segment, value in zip(ids, column["values"], strict=True)
            if value != _blank(column)
        }
        target = self._counterpart(column) or self._new_column(column)
        if column["type"] == "tags":
            self._add_tags(target, given, column["tags"])
            return
        for segment, value in given.items():
            held = target["values"][self._places[segment]]
            if held == _blank(target):
                target["values"][self._places[segment]] = value
            elif held != value:
                self._clash(
                    "Where the volume's segment properties differ from the meshes', the volume's are kept",
                    f"{target['id']!r} of segment {segment}, which is {held!r:.60} and not {value!r:.60}",
                )

    def finish(self) -> None:
        for column in self._columns:
            if column.get("data_type") in numbers.INTEGER_RANGES and column["type"] == "number":
                self._settle_type(column)

    def sentences(self) -> list[str]:
        return [
            f"{kind}: {example}." if count == 1 else f"{kind}: {count:,} cases, such as {example}."
            for kind, (count, example) in self._clashes.items()
        ]

    def _clash(self, kind: str, example: str) -> None:
        count, first = self._clashes.get(kind, (0, example))
        self._clashes[kind] = count + 1, first

    def _pad(self, column: _Column) -> None:
        column["values"] += [_blank(column)] * (len(self._places) - len(column["values"]))

    def _counterpart(self, column: _Column) -> _Column | None:
        kind = column["type"]
        same_kind = (theirs for theirs in self._theirs if theirs["type"] == kind)
        return next((c for c in same_kind if kind in _ONE_OF_A_KIND or c["id"] == column["id"]), None)

    def _new_column(self, column: _Column) -> _Column:
        name = column["id"]
        while any(other["id"] == name for other in self._theirs):
            name = f"mesh_{name}"
            # An earlier merge may have made it.
            if earlier := self._counterpart(column | {"id": name}):
                return earlier
        if name != column["id"]:
            self._clash(
                "A property that the volume has with another type is added under another name",
                f"{column['id']!r} as {name!r}",
            )
        new: _Column = (
            column | {"id": name, "values": []} | ({"tags": []} if column["type"] == "tags" else {})
        )
        self._pad(new)
        self._columns.append(new)
        return new

    def _add_tags(self, target: _Column, given: dict[int, list[int]], names: list[str]) -> None:
        known = {tag.lower(): number for number, tag in enumerate(target["tags"])}
        for name in names:
            if name.lower() not in known:
                known[name.lower()] = len(target["tags"])
                target["tags"].append(name)
                if isinstance(target.get("tag_descriptions"), list):
                    target["tag_descriptions"].append("")
        for segment, row in given.items():
            place = self._places[segment]
            ours = (known[names[number].lower()] for number in row)
            target["values"][place] = sorted({*target["values"][place], *ours})

    def _settle_type(self, column: _Column) -> None:
        """An integer column can hold neither a blank nor a fraction, and may have gained both."""
        values, kind = column["values"], column["data_type"]
        known = [value for value in values if type(value) in (int, float)]
        if numbers.MISSING not in values and numbers.fit(known, kind):
            return
        is_theirs = any(column is theirs for theirs in self._theirs)
        if not is_theirs and numbers.data_type(column["id"], known, gaps=True) is None:
            del column["data_type"]
            column.update(
                type="string", values=["" if value == numbers.MISSING else str(value) for value in values]
            )
        elif not is_theirs:
            column["data_type"] = "float32"
        elif numbers.first_rounded(value for value in known if numbers.fit([value], kind)) is None:
            column["data_type"] = "float32"
            self._clash(
                "An integer property of the volume becomes float32, which keeps its values and lets "
                "added segments be blank",
                repr(column["id"]),
            )
        else:
            for segment, place in self._places.items():
                value = values[place]
                if value == numbers.MISSING or (
                    type(value) in (int, float) and not numbers.fit([value], kind)
                ):
                    values[place] = 0
                    self._clash(
                        "An integer property of the volume cannot be blank, so added segments show 0",
                        f"{column['id']!r} of segment {segment}",
                    )


def _blank(column: _Column) -> Any:
    return {"number": numbers.MISSING, "tags": []}.get(column["type"], "")
