"""Open a site and a link as the person whom they were sent to would."""

from contextlib import closing, nullcontext
from urllib.parse import urlsplit

import numpy as np
import pytest
from click.testing import CliRunner

from meshlod_tasks.cli import main
from support.browser import assert_fills_the_view, file_server
from support.segmentations import COLOURS, NAMES, change_info, write_box_meshes, write_linked
from support.web import static_server

WINDOW = (1000, 560)
MARKUP = '"><img src=x onerror=document.title=1><!--<script>&amp; $x {base}'


def meshlod(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result.stdout.strip()


def assert_has_the_colours_of_the_table(tab, panel=0):
    masks = tab.coloured(COLOURS.values(), panel)
    assert min(mask.mean() for mask in masks) > 0.01
    assert np.sum(masks) > 0.97 * tab.drawn(panel).sum()


@pytest.fixture(scope="module")
def web_root(tmp_path_factory):
    """Holds a site of a volume with its meshes, two folders down."""
    root = tmp_path_factory.mktemp("www")
    volume = write_linked(tmp_path_factory.mktemp("built") / MARKUP, ".gz")
    meshlod("site", volume, "--output", root / "lab" / "our site")
    return root


def test_a_site_opens_on_its_data_below_any_path(web_root, open_tab):
    with file_server(web_root) as address:
        tab = open_tab(nullcontext(f"{address}/lab/our%20site"), size=WINDOW)
        assert_fills_the_view(tab, 0.25, panel=2)
        assert_has_the_colours_of_the_table(tab, panel=2)
        assert_has_the_colours_of_the_table(tab, panel=0)
    urls = [fetch.url for fetch in tab.fetches if urlsplit(fetch.url).netloc]
    assert all(url.startswith(f"{address}/lab/our%20site") for url in urls)
    assert all(name in tab.side_panel() for name in NAMES.values())
    assert tab.page.title() == f"{MARKUP} - neuroglancer"
    assert tab.page.locator("img[src=x]").count() == 0
    assert "Python" not in tab.page.locator("body").inner_text()


def test_a_site_says_when_it_is_served_in_a_way_that_cannot_work(web_root, chromium):
    with file_server(web_root, ranges=False) as address, closing(chromium.new_page()) as page:
        page.goto(f"{address}/lab/our%20site/index.html")
        page.get_by_text("does not answer range requests").wait_for()
        assert page.title() == page.locator("h1").inner_text() == MARKUP
        page.goto((web_root / "lab" / "our site" / "index.html").as_uri())
        page.get_by_text("only from a web server").wait_for()


def test_a_link_opens_on_a_left_handed_brain_upright_and_unmirrored(web_root, tmp_path, open_tab):
    # Box 1 lies at the back, and 3 in front of it and below 2.
    meshes = change_info(write_box_meshes(tmp_path / MARKUP), anatomical_axes="AIR")
    with static_server(meshes) as data, file_server(web_root) as other_origin:
        viewer = f"{other_origin}/lab/our%20site/v/viewer.html"
        tab = open_tab(nullcontext(meshlod("link", meshes, "--url", data, "--viewer", viewer)), size=WINDOW)
        assert_fills_the_view(tab, 0.25)
        assert_has_the_colours_of_the_table(tab)
        one, two, three = (np.argwhere(mask).mean(axis=0) for mask in tab.coloured(COLOURS.values()))
    assert two[0] < three[0] and three[1] < one[1], "seen from the left, the front is on the left"
    assert all(name in tab.side_panel() for name in NAMES.values())
    assert tab.page.locator("img[src=x]").count() == 0
