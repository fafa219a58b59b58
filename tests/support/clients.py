"""A Dask client for tests that build in their own process."""

import pytest
from distributed import Client


@pytest.fixture(scope="session")
def client():
    """A caller's own client. Its worker is in this process, so it is quick and sees monkeypatches."""
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        memory_limit=0,
        set_as_default=False,
        worker_dashboard_address="127.0.0.1:0",
        **local,
    ) as client:
        yield client
