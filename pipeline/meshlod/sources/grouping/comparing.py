"""Tell whether a mapping and a hierarchy are those by which some objects were made. Nothing is written."""

from collections.abc import Mapping
from typing import Any

from meshlod.annotations.properties import Properties
from meshlod.annotations.table import Table
from meshlod.sources.grouping.lineage import label_names, trace_lineage
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.sources.grouping.tables import mapping_digest
from meshlod.storage import Store


def other_grouping(
    store: Store, mapping: Any, hierarchy: Table | None, properties: Mapping[int, Properties]
) -> str | None:
    """Which of the two differs, if one does. `properties` are those that the objects were given."""
    stored = StoredObjects.load(store)
    if mapping is not None:
        used = stored and stored.grouping.mapping
        if not used or used.digest != mapping_digest(store, mapping):
            return "mapping"
    if hierarchy:
        parents = trace_lineage(hierarchy, label_names(properties, hierarchy)).parents
        if not stored or stored.parents != {region: parent for region, parent in parents.items() if parent}:
            return "hierarchy"
    return None
