import pytest

from meshlod.sources import ReadOptions, discover, list_segments, read_segments
from support.buckets import bucket, gcs, s3  # noqa: F401


@pytest.fixture
def surfaces():
    """Everything that some locations hold, by id."""

    def read(*locations, table=None):
        options, found = ReadOptions(), {}
        sources = discover(locations, options).sources
        for source in table.assign(sources) if table else sources:
            ids = [segment.id for segment in list_segments(source, options)]
            found |= {surface.id: surface for surface in read_segments(source, ids, options)}
        return found

    return read


@pytest.fixture
def load(tmp_path, surfaces):
    """The one surface of a file with this name and content."""

    def read(name, data):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        (surface,) = surfaces(tmp_path / name).values()
        return surface

    return read
