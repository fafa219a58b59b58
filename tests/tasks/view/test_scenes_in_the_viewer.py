"""An image, an outline and two datasets, in a site on a plain file server."""

import json
from contextlib import nullcontext

import numpy as np
import pytest

import meshlod_tasks
from meshlod.precomputed.properties import SegmentProperties
from support.browser import file_server
from support.datasets import write_dataset
from support.scenes import write_regions
from support.segmentations import COLOURS, OFFSET, VOXEL_SIZE, box_segment, write_segmentation

pytestmark = pytest.mark.slow

WINDOW = (900, 520)
BLUE = "#2040ff"


def test_a_site_shows_them_all_and_can_start_from_what_was_adjusted(tmp_path, open_tab):
    shades = np.full((32, 24, 16), 3000, np.uint16)
    shades[16:] = 3400  # Both are black to the viewer's own window.
    image = write_segmentation(tmp_path / "micrograph", shades, type="image")
    probe = box_segment(*(np.add([(27, 17, 4), (31, 21, 12)], OFFSET) * VOXEL_SIZE))
    properties = SegmentProperties([8], strings={"color": {8: BLUE}})
    datasets = [
        write_regions(tmp_path / "atlas"),
        write_dataset(tmp_path / "probe", {8: probe}, None, properties),
    ]
    meshlod_tasks.site(datasets, tmp_path / "site", image=image)

    with file_server(tmp_path / "site") as address:
        tab = open_tab(nullcontext(address), size=WINDOW)
        white = np.argwhere(
            (tab.pixels(0)[:-60] > 240).all(axis=2)[40:]
        )  # Between the buttons and the ruler.
        pixels_per_voxel = 1 / tab.state["crossSectionScale"]
        edges = (np.add((16, 32), OFFSET[0]) - tab.state["position"][0]) * pixels_per_voxel
        middle = tab.pixels(0).shape[1] / 2
        assert (white[:, 1].min(), white[:, 1].max()) == pytest.approx(middle + edges, abs=3)

        tab.change(layout="3d", projectionOrientation=[0.1, 0.15, 0, 0.98])
        masks, pixels = tab.coloured([*COLOURS.values(), BLUE]), tab.pixels()
        assert min(mask.mean() for mask in masks) > 0.003
        shell = (pixels.max(axis=2) > 3) & (np.ptp(pixels, axis=2) <= 12)
        assert shell.mean() > 0.05 and np.median(pixels[shell]) < 110, "the outline is there, and faint"
        tab.double_click(masks[1])
        assert tab.layer("atlas")["segments"] == ["1", "!2", "3"], "picked through the outline"
        assert tab.layer("atlas outline")["segments"] == ["997"]
        assert tab.failures == []
        adjusted, address_bar = json.dumps(tab.state).replace(address, ""), tab.link()

    meshlod_tasks.site(datasets, tmp_path / "again", image=image, start_state=address_bar)
    with file_server(tmp_path / "again") as address:
        tab = open_tab(nullcontext(address), size=WINDOW)
        assert json.dumps(tab.state).replace(address, "") == adjusted
        assert [mask.mean() > 0.003 for mask in tab.coloured(COLOURS.values())] == [True, False, True]
        assert tab.failures == []
