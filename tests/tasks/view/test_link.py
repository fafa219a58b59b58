import json
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from meshlod.dataset import Dataset
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding
from meshlod_tasks.cli import main
from meshlod_tasks.view.link import link_for
from support.browser import state_in
from support.datasets import octahedron, write_dataset
from support.scenes import state_of
from support.segmentations import COLOURS, box_segment, change_info, write_box_meshes, write_linked
from support.web import static_server

PUBLIC = "https://data.example/set"


def link(*arguments):
    return CliRunner().invoke(main, ["link", *map(str, arguments)])


def layer_of(result):
    assert result.exit_code == 0, result.output
    return state_in(result.stdout.strip())["layers"][-1]


def many(folder, count, first=1, coloured=True):
    """A row of cubes, each in a colour of its own."""
    ids = range(first, first + count)
    colours = {segment: f"#{segment % 2**24:06x}" for segment in ids}
    cubes = {first + step: box_segment((20 * step, 0, 0), (20 * step + 10, 10, 10)) for step in range(count)}
    properties = SegmentProperties(ids, strings={"color": colours} if coloured else {})
    return write_dataset(folder, cubes, Sharding(), properties)


def test_it_has_the_state_of_view_and_needs_no_viewer_package(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "neuroglancer", None)
    folder = write_box_meshes(tmp_path / "cells")
    result = link(
        folder, "--url", "https://host.example/data/", "--viewer", "https://viewer.example/ng/#!old"
    )
    assert (result.stdout.partition("#!")[0], result.stderr) == ("https://viewer.example/ng/", "")
    of_view = state_of(folder, base="https://host.example/")
    assert {"title": "cells"} | state_in(result.stdout) == of_view
    assert layer_of(result)["segmentColors"] == {str(key): colour for key, colour in COLOURS.items()}
    assert not set(result.stdout.strip()) & set(" \"'<>{}[]()*|")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give its address as --url"),
        (["--url", "data.example/set"], "--url must start with"),
        (["--url", PUBLIC, "--viewer", "viewer.example"], "--viewer must be"),
        (["--url", PUBLIC, "--volume", "."], "a link cannot open"),
        (["--url", PUBLIC, "--volume", PUBLIC, "--no-volume"], "either"),
    ],
)
def test_what_no_link_can_reach_is_refused(tmp_path, options, message):
    result = link(write_box_meshes(tmp_path), *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_colours_go_first_when_every_segment_fits(tmp_path):
    result = link(many(tmp_path, 100), "--url", PUBLIC)
    layer = layer_of(result)
    assert 1950 < len(result.stdout.strip()) <= 2000
    assert layer["segments"] == list(range(1, 101))
    assert f"keeps {len(layer['segmentColors'])} of the 100 colours" in result.stderr


@pytest.mark.parametrize("coloured", [True, False])
def test_a_selection_that_is_cut_keeps_its_colours_and_fills_the_view(tmp_path, coloured):
    first = 2**64 - 100
    result = link(many(tmp_path / ("é" * 100), 100, first, coloured), "--url", PUBLIC)
    layer = layer_of(result)
    assert 1900 < len(result.stdout.strip()) <= 2000
    assert f"keeps {len(layer['segments'])} of the 100 selected segments" in result.stderr
    assert set(layer.get("segmentColors", ())) == set(layer["segments"] if coloured else ())
    steps = np.array([int(text) - first for text in layer["segments"]])
    assert state_in(result.stdout)["position"][0] == pytest.approx(10 * (steps.min() + steps.max()) + 5)


def test_a_link_that_cannot_fit_says_so(tmp_path):
    result = link(many(tmp_path, 3), "--url", PUBLIC, "--max-length", 100)
    assert len(layer_of(result)["segments"]) == 1
    assert "cannot be made shorter" in result.stderr


def test_the_saved_state_is_whole_and_replaces_only_a_state(tmp_path):
    folder, saved = many(tmp_path / "set", 100), tmp_path / "state.json"
    for _ in range(2):
        assert link(folder, "--url", PUBLIC, "--state", saved).exit_code == 0
    longer = link(folder, "--url", PUBLIC, "--max-length", 9000)
    assert (json.loads(saved.read_text()), longer.stderr) == (state_in(longer.stdout), "")
    assert len(layer_of(longer)["segmentColors"]) == 100

    before = (folder / "info").read_bytes()
    assert link(folder, "--url", PUBLIC, "--state", folder / "info").exit_code == 2
    assert (folder / "info").read_bytes() == before


def test_a_linked_volume_is_the_source_wherever_its_address_is_known(tmp_path):
    volume = write_linked(tmp_path / "seg")
    assert layer_of(link(volume, "--url", PUBLIC))["source"] == f"precomputed://{PUBLIC}"
    assert layer_of(link(volume / "mesh", "--url", f"{PUBLIC}/mesh"))["source"] == f"precomputed://{PUBLIC}"
    assert layer_of(link(volume, "--url", PUBLIC, "--no-volume"))["source"] == f"precomputed://{PUBLIC}/mesh"
    apart = link(volume / "mesh", "--url", PUBLIC)
    assert (state_in(apart.stdout)["layout"], "shows no slices" in apart.stderr) == ("3d", True)
    with static_server(tmp_path) as address:
        state = state_in(link_for(f"{address}/seg/mesh"))
    assert (state["layers"][0]["source"], state["layout"]) == (f"precomputed://{address}/seg", "4panel")


def test_another_volume_does_not_bring_its_own_meshes(tmp_path):
    write_linked(tmp_path / "seg")
    with static_server(tmp_path) as address:
        result = link(write_box_meshes(tmp_path / "ours"), "--url", PUBLIC, "--volume", f"{address}/seg")
    assert layer_of(result)["source"] == [
        f"precomputed://{PUBLIC}",
        {"url": f"precomputed://{address}/seg", "subsources": {"mesh": False, "properties": False}},
    ]


def test_volumes_that_a_hosted_viewer_cannot_read_are_named(tmp_path):
    volume = write_linked(tmp_path, ".gz")
    assert "compressed files such as s0/" in link(volume, "--url", PUBLIC).stderr
    scales = json.loads((volume / "info").read_text())["scales"]
    change_info(volume, scales=[*scales, scales[0] | {"key": "s1", "encoding": "crackle"}])
    result = link(volume, "--url", PUBLIC)
    assert layer_of(result)["source"] == f"precomputed://{PUBLIC}/mesh"
    assert "cannot decode the crackle encoding" in result.stderr


def test_a_vast_dataset_is_not_listed_and_its_largest_are_found_by_their_voxels(tmp_path, monkeypatch):
    properties = SegmentProperties(range(1, 30_001), numbers={"voxels": {7: 50, 29_999: 90, 12: 1}})
    write_dataset(tmp_path, dict.fromkeys([7, 12, 29_999], octahedron()), Sharding(), properties)
    monkeypatch.delattr(Dataset, "id_array")
    result = link(tmp_path, "--url", PUBLIC, "--max-segments", 2)
    assert (layer_of(result)["segments"], result.stderr) == (["7", "29999"], "")
