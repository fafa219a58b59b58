"""AIMS .tex: steps of per-vertex values."""

from meshlod.sources.formats.aims.header import open_fields, value_type
from meshlod.sources.formats.vertex_values import VertexValues


def read_values(data: bytes) -> VertexValues:
    fields = open_fields(data)
    kind, width = value_type(fields)
    if not width:
        raise fields.error("expected the type of a texture's values, found VOID (is this a mesh?)")
    steps = {}
    for _ in range(fields.count("the number of steps")):
        instant = fields.count("a step's instant")
        if instant in steps:
            raise fields.error(f"expected a new instant, found {instant} again")
        steps[instant] = fields.array(kind, fields.count("the number of values"), width, "the values")
    fields.finish()
    return VertexValues(steps)
