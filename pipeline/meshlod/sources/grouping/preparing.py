"""Everything that a volume's objects need before its blocks are meshed. Begin reading here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from meshlod.annotations.properties import Properties
from meshlod.annotations.table import Table
from meshlod.sources.finding.table import volume_name
from meshlod.sources.grouping.census import LabelCensus
from meshlod.sources.grouping.choosing import IdChoice, StoredChoice, chosen_by
from meshlod.sources.grouping.components.joining import join_parts
from meshlod.sources.grouping.components.labelling import ConnectedParts
from meshlod.sources.grouping.lineage import label_names, labels_named_by, trace_lineage
from meshlod.sources.grouping.model import Grouping, Spread, Ungrouped
from meshlod.sources.grouping.pairs import StoredPairs, as_pairs
from meshlod.sources.grouping.regrouping import Regrouping
from meshlod.sources.grouping.remarks import Remarks, census_remarks
from meshlod.sources.grouping.shelf import TableShelf
from meshlod.sources.grouping.stored import StoredObjects, labelled
from meshlod.sources.grouping.tables import shelve_mapping, shelve_rows
from meshlod.sources.grouping.values import MaskVolume, named
from meshlod.sources.volumes.options import MESH_DECIDING_KEYS, VolumeOptions
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import Store


@dataclass(frozen=True, slots=True)
class Objects:
    volume: Volume
    """What the blocks read."""
    grouping: Grouping
    whole: str
    """The digest of `grouping` without the choice of ids."""
    chosen: IdChoice | None
    properties: Mapping[int, Properties]
    """By object. They take the place of the volume's own, and a table's rows come on top."""
    notes: list[str]
    """Whole messages."""
    _stored: StoredObjects
    _shelf: TableShelf

    def remarks(self, census: LabelCensus) -> Remarks:
        """About the volume, from the sum of `grouping.census` over its blocks."""
        return census_remarks(census, self._stored.grouping.keeps_unmapped)

    def commit(self) -> None:
        """Once the objects are published: say how they were made, and remove what earlier builds needed."""
        self._stored.save(self._shelf.store)
        self._shelf.remove_unused()


def prepare_objects(
    volume: Volume,
    options: VolumeOptions,
    table: Table | None,
    store: Store,
    spread: Spread,
    *,
    edge: int,
    mapping: Any = None,
    hierarchy: Table | None = None,
    chosen: IdChoice | None = None,
) -> Objects:
    """A fault of the volume is an InputError, and one of a table a ConfigError. It only adds to `store`.

    `edge` is that of the blocks. `mapping` is one that Python code has handed over. `hierarchy` gives the
    parents of the regions that `table` names. `chosen` spares reading the files of ids for each volume.
    """
    shelf, grouping, notes = TableShelf(store), Regrouping(), list[str]()
    source, volume = volume, labelled(volume, options, edge)
    properties = dict(volume.properties)
    if isinstance(volume, MaskVolume):
        grouping = Regrouping(whole=volume.id)
        properties |= _namesake(volume, table)
    elif isinstance(volume, ConnectedParts):
        joined = join_parts(volume, shelf, spread)
        grouping = Regrouping(joined.mapping, is_users=False)
        properties = _inherited(joined.sources, source, table)
    elif options.threshold is not None:
        properties = {1: named(volume_name(volume.location))} if "/" in volume.location else {}
    elif table:
        properties = labels_named_by(table) | properties
    if mapping is not None or options.mapping:
        pairs, said = shelve_mapping(shelf, options.mapping if mapping is None else mapping, spread)
        grouping, notes = Regrouping(pairs, options.unmapped == "keep"), list(said)
        properties = _still_true(properties, grouping)
    if options.parents:
        grouping = replace(grouping, parents=_shelve_parents(shelf, table, hierarchy or table, properties))
    elif (
        table
        and table.tree.has_parents
        and not table.tree.fault
        and not (options.masks or options.components)
    ):
        table.note("its regions have parents; --parents meshes each with all its descendants")
    frame = volume.frame if isinstance(volume, MaskVolume) else options.frame
    stored = StoredObjects(
        {key: getattr(options, key) for key in MESH_DECIDING_KEYS} | {"frame": frame}, edge, grouping
    )
    whole = "" if grouping == Regrouping() else grouping.digest
    if chosen := chosen or chosen_by(options):
        listed = shelve_rows(shelf, "ids", as_pairs(chosen.listed, 1))
        grouping = replace(grouping, choice=StoredChoice(listed, excludes=chosen.only is None))
        notes += chosen.notes
    return Objects(
        volume, grouping if whole or chosen else Ungrouped(), whole, chosen, properties, notes, stored, shelf
    )


def _shelve_parents(
    shelf: TableShelf, table: Table | None, hierarchy: Table | None, properties: dict[int, Properties]
) -> StoredPairs:
    """Adds the regions' own properties to `properties`."""
    lineage = trace_lineage(hierarchy, label_names(properties, table))
    for id, row in lineage.properties.items():
        own = properties.get(id) or row
        properties[id] = own._replace(tags=row.tags or own.tags, strings={**row.strings, **own.strings})
    return shelve_rows(shelf, "parents", as_pairs(list(lineage.parents), list(lineage.parents.values())))


def _namesake(mask: MaskVolume, table: Table | None) -> dict[int, Properties]:
    """A lookup table has ids of its own, but its row of the mask's name still gives the colour."""
    if not table or not mask.name or mask.id in table.rows or not (id := table.id_named(mask.name)):
        return {}
    table.reported_ids.add(id)
    return {mask.id: table.rows[id]._replace(label=mask.name)}


def _still_true(properties: Mapping[int, Properties], grouping: Regrouping) -> dict[int, Properties]:
    """A label's name passes to an object only if that has the label's own id."""
    labels = as_pairs(list(properties), 0)["key"]
    return {id: properties[id] for id in labels[grouping.objects_of(labels) == labels].tolist()}


def _inherited(sources: StoredPairs, volume: Volume, table: Table | None) -> dict[int, Properties]:
    """Each connected part of a label volume goes by the name of its label."""
    properties = {}
    for part, label in (pair for rows in sources.scan() for pair in rows.tolist()):
        row = (table and table.rows.get(label)) or volume.properties.get(label) or named(None)
        properties[part] = row._replace(numbers={}, strings={**row.strings, "source_label": str(label)})
        if table and label in table.rows:
            table.reported_ids.add(label)
    return properties
