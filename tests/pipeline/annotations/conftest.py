import pytest

from meshlod.annotations.options import TableOptions
from meshlod.sources.finding.table import read_table


@pytest.fixture
def table(tmp_path):
    """Reads text, bytes or a data frame. The file has no extension, so only its content can tell its kind."""

    def read(data, **options):
        if isinstance(data, str | bytes):
            (tmp_path / "regions").write_bytes(data.encode() if isinstance(data, str) else data)
            data = tmp_path / "regions"
        return read_table(data, None, TableOptions(**options))

    return read
