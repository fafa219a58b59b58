from contextlib import ExitStack, closing

import pytest

from support.browser import Tab, browser


# For a module, not the session: while Playwright runs, nothing else can start an event loop.
@pytest.fixture(scope="module")
def chromium():
    with browser() as running:
        yield running


@pytest.fixture
def open_tab(chromium):
    """Takes a context that gives a link, and keeps it and the tab open until the test ends."""
    with ExitStack() as stack:
        yield lambda served, **options: stack.enter_context(
            closing(Tab(chromium, stack.enter_context(served), **options))
        )
