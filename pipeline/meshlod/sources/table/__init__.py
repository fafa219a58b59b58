"""The segment table: ids for file names, and labels, descriptions, numbers and tags for the viewer."""

from meshlod.sources.table.segment_table import SegmentTable, read_table

__all__ = ["SegmentTable", "read_table"]
