"""Give ids to the regions of a table's hierarchy, for `parents`."""

from collections.abc import Mapping
from typing import NamedTuple

from meshlod.annotations.hierarchy import matching_name
from meshlod.annotations.properties import Properties
from meshlod.annotations.regions import PART_OF, RegionKey, acronym_of
from meshlod.annotations.table import Table
from meshlod.errors import ConfigError, InputError
from meshlod.parsing.ids import id_from_name
from meshlod.sources.grouping.values import named


class Lineage(NamedTuple):
    parents: dict[int, int]
    """For each region, its parent or 0."""
    properties: dict[int, Properties]


def labels_named_by(table: Table) -> dict[int, Properties]:
    """The voxel values that a hierarchy of names gives, as `.hie` does. Of two with one value, the first."""
    return {label: named(name) for name, label in reversed(table.tree.labels.items())}


def label_names(properties: Mapping[int, Properties], table: Table | None) -> dict[int, str]:
    """A table's names count before the volume's own."""
    rows = [*properties.items(), *(table.rows.items() if table else ())]
    return {id: row.label for id, row in rows if row.label}


def trace_lineage(table: Table | None, names: Mapping[int, str]) -> Lineage:
    """`names` are those of the volume's labels, by which a hierarchy without ids finds them."""
    if table and table.tree.fault:
        raise ConfigError(f"{table.path}: {table.tree.fault}")
    if table is None or not table.tree.has_parents:
        found = f"{table.path} gives no region a parent" if table else "there is no --table"
        raise ConfigError(
            f"--parents needs a hierarchy, and {found}. Give a table with a column such as parent_id or "
            "structure_id_path, nested JSON, or a .hie file"
        )
    tree = table.tree
    known = {acronym_of(row) or name: name for name, row in table.named_rows.items()}
    known |= {key: key for key in tree.parents if isinstance(key, str)}
    matched = {id: known[name] for id in sorted(names) if (name := matching_name(known, names[id]))}
    ids: dict[RegionKey, int] = {name: id for id, name in reversed(matched.items())}
    ids |= {key: key if isinstance(key, int) else id_from_name(key) for key in tree.parents if key not in ids}
    lineage = Lineage({}, {})
    for id, key in ({id: key for key, id in ids.items()} | matched).items():
        try:
            above = [ids[ancestor] for ancestor in tree.ancestors(key)]
            if id in above or len(set(above)) < len(above):
                raise InputError(f"its parents form a cycle through the label {id}")
        except InputError as error:
            raise ConfigError(f"{table.path}: {error}") from None
        lineage.parents[id] = above[-1] if above else 0
        row = table.named_rows.get(key, named(key)) if isinstance(key, str) else named(None)
        label = names.get(id) or (key if isinstance(key, str) else None)
        strings = {**row.strings, PART_OF: "/".join(map(str, above))} if above else row.strings
        lineage.properties[id] = row._replace(label=label, strings=strings)
    return lineage
