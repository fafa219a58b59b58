"""Open the link that `meshlod view` prints."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from nibabel.freesurfer import write_annot, write_geometry

from meshlod.dataset import open_dataset
from meshlod.precomputed.properties import SegmentProperties
from support.browser import assert_fills_the_view, running, viewing
from support.datasets import Parts, fragment, octahedron, write_dataset
from support.shapes import blob

ROOT = Path(__file__).resolve().parents[3]
NO_DESKTOP = os.environ | {"BROWSER": "true"}


def test_demo_is_drawn_with_its_names_and_without_the_internet(tmp_path, open_tab):
    config = tmp_path / "configs" / "demo.yaml"
    config.parent.mkdir()
    shutil.copy(ROOT / "configs" / "demo.yaml", config)
    subprocess.run(
        [sys.executable, ROOT / "scripts" / "demo_meshes.py", tmp_path / "demo" / "sources"], check=True
    )
    subprocess.run([sys.executable, "-m", "meshlod_tasks", "build", "--config", config], check=True)
    dataset = open_dataset(tmp_path / "demo" / "mesh")
    assert min(dataset.manifest(key).levels for key in dataset.ids()) >= 3

    tab = open_tab(viewing(tmp_path / "demo" / "mesh"))
    assert_fills_the_view(tab, 0.05)
    for source in (tmp_path / "demo" / "sources").iterdir():
        assert source.stem in tab.side_panel()
    assert {urlsplit(fetch.url).netloc for fetch in tab.fetches} - {""} == {urlsplit(tab.page.url).netloc}


def test_parcellated_cortex_in_millimetres_is_drawn_straight_from_the_build(tmp_path, open_tab):
    cortex = blob(5, radius=1)
    points = cortex.vertices * (32, 85, 55) + (-35, -18, 15)
    regions = ["occipital", "parietal", "frontal"]
    write_geometry(tmp_path / "lh.pial", points, cortex.faces)
    colours = np.array([[0, 0, 9, 0], [200, 0, 0, 0], [0, 200, 0, 0], [0, 0, 200, 0]])
    write_annot(
        tmp_path / "lh.aparc.annot", 1 + np.digitize(points[:, 1], [-50, 10]), colours, ["unknown", *regions]
    )
    build = [
        "build",
        tmp_path / "lh.pial",
        "--labels",
        tmp_path / "lh.aparc.annot",
        "--output",
        tmp_path / "mesh",
    ]

    tab = open_tab(running(*build, "--workers", 1, "--view", env=NO_DESKTOP))
    assert 1e8 < tab.state["projectionScale"] < 3e8
    assert_fills_the_view(tab, 0.25)
    assert all(region in tab.side_panel() for region in regions)


@pytest.mark.parametrize(("axis", "size"), [(0, 0.01), (1, 1e9)])
def test_a_sheet_of_any_size_is_faced_and_not_seen_edge_on(tmp_path, open_tab, axis, size):
    corners = np.insert(np.array([[0, 0], [60000, 0], [0, 50000]]), axis, 0, axis=1)
    write_dataset(tmp_path, {1: Parts([[((0, 0, 0), fragment(corners))]], [size / 1e5], (size,) * 3)})
    assert_fills_the_view(open_tab(viewing(tmp_path)), 0.25)


def test_names_stay_text_and_a_missing_number_stays_blank(tmp_path, open_tab):
    markup = "<img src=x onerror=document.title=1>"
    properties = SegmentProperties(
        [1, 2], {1: markup, 2: "Großhirn"}, numbers={"depth": {1: 42.5}}, tags={1: ["a b"]}
    )
    folder = write_dataset(
        tmp_path / 'a "b" #c%20<d>', dict.fromkeys([1, 2], octahedron()), properties=properties
    )
    tab = open_tab(viewing(folder))
    tab.page.get_by_placeholder("Enter ID").fill("|depth")  # shows that column
    tab.page.get_by_text("42.5", exact=True).last.wait_for()
    rows = tab.page.locator(".neuroglancer-segment-list-entry:not(.neuroglancer-segment-list-header)")
    assert {" ".join(row.split()) for row in rows.all_inner_texts()} >= {
        f"1 {markup} #a_b 42.5",
        "2 Großhirn",
    }
    assert tab.state["layers"][0]["name"] == folder.name
    assert_fills_the_view(tab, 0.1)


@pytest.mark.parametrize("name", ["unsharded", "sharded_b"])
def test_other_tools_datasets_fill_the_view(samples, open_tab, name):
    assert_fills_the_view(open_tab(viewing(samples / "ng_multilod" / name)), 0.03)
