"""What the real Neuroglancer fetches and draws of our output."""

import json
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import quote

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy.ndimage import binary_dilation, binary_erosion
from scipy.spatial.transform import Rotation

from meshlod.dataset import open_dataset
from meshlod.mesh import Mesh
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding, choose_sharding
from meshlod.pyramid.driver import build_pyramid
from support.browser import viewing
from support.datasets import write_dataset
from support.shapes import blob
from support.web import static_server

SEGMENT = 2**63 + 12345
FOCAL_LENGTH = 1 / np.tan(np.pi / 8)


def terrain(side=160):
    """A slanted, hilly sheet with a ragged rim. It never hides itself, so any lost patch shows as a hole."""
    u, v = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j].reshape(2, -1)
    height = 0.5 * u + 0.45 * v + 0.03 * np.sin(17 * u + 2) * np.sin(13 * v) + 0.004 * np.sin(70 * u * v)
    corners = np.arange(side * side).reshape(side, side)[:-1, :-1].ravel()
    quads = corners[:, None] + [0, side, side + 1, 1]
    kept = np.hypot(u - 0.5, v - 0.5) < 0.42 + 0.08 * np.sin(3 * np.arctan2(v - 0.5, u - 0.4) + 1)
    faces = quads[kept[quads].all(axis=1)][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return Mesh(np.column_stack([u, v, height]) * 20_000 + (3e5, -1e5, 7e4), faces)


TERRAIN = terrain()


@pytest.fixture(scope="module", params=[16, 10], ids=["sharded, 16 bits", "unsharded, 10 bits"])
def site(request, tmp_path_factory):
    """The dataset on a plain static server and the viewer at another origin, as when it is published."""
    bits = request.param
    pyramid = build_pyramid(TERRAIN.vertices, TERRAIN.faces, bits=bits, cell_size=2500)
    sharding = Sharding(1, 1, minishard_index_encoding="gzip", data_encoding="gzip") if bits == 16 else None
    folder = tmp_path_factory.mktemp("terrain")
    write_dataset(folder, {SEGMENT: pyramid}, sharding, vertex_quantization_bits=bits)
    with static_server(folder) as data, viewing(folder) as client:
        yield SimpleNamespace(data=data, client=client, stored=open_dataset(folder).stored(SEGMENT))


def link(site, scale, position=None, detail=1):
    used = TERRAIN.vertices[TERRAIN.faces.ravel()]
    layer = {"type": "segmentation", "source": f"precomputed://{site.data}", "segments": [str(SEGMENT)]}
    state = {
        "dimensions": {axis: [1e-9, "m"] for axis in "xyz"},
        "position": position or used.mean(axis=0).tolist(),
        "projectionScale": scale,
        "layers": [layer | {"name": "terrain", "meshRenderScale": detail, "segmentDefaultColor": "#ff4000"}],
        "layout": "3d",
        "showAxisLines": False,
    }
    return nullcontext(f"{site.client}v/meshlod/#!{quote(json.dumps(state))}")


def fetched_shares(tab, stored):
    """For each level, the share of its fragments that the viewer asked for."""
    asked = {(fetch.start, fetch.end) for fetch in tab.fetches if fetch.url.endswith(f"/{stored.name}")}
    shares, at = [], stored.start
    for sizes in stored.manifest.fragment_sizes:
        ends = at + np.cumsum(sizes, dtype=np.int64)
        shares.append(
            np.mean([(end - size, end) in asked for end, size in zip(ends, sizes, strict=True) if size])
        )
        at = ends[-1]
    return shares


def wrong_pixels(tab, mesh):
    """Where the picture differs from the source as the camera should see it, by more than two pixels."""
    drawn, state = tab.drawn(), tab.state
    turn = Rotation.from_quat(state.get("projectionOrientation", [0, 0, 0, 1])).inv()
    seen = turn.apply(mesh.vertices - state["position"]) / (state["projectionScale"] / 2)
    height, width = drawn.shape
    pixels = seen[:, :2] / (1 + seen[:, 2:] / FOCAL_LENGTH) * height / 2 + (width / 2, height / 2)
    picture = Image.new("1", (width, height))
    pen = ImageDraw.Draw(picture)
    for triangle in pixels[mesh.faces].reshape(-1, 6).tolist():
        pen.polygon(triangle, fill=1)
    expected = np.array(picture)
    assert expected.sum() > 2000
    # Where two levels meet they may part by their error, a pixel: only wider gaps are holes.
    holes = binary_erosion(binary_erosion(expected, iterations=2) & ~drawn, np.ones((2, 2)))
    return int(holes.sum() + (drawn & ~binary_dilation(expected, iterations=3)).sum())


def test_zoomed_out_only_coarse_levels_are_fetched_and_zoomed_in_the_finest(site, open_tab):
    tab = open_tab(link(site, scale=200_000))
    shares = fetched_shares(tab, site.stored)
    assert (shares[0], shares[1], shares[-1]) == (0, 0, 1)
    assert wrong_pixels(tab, TERRAIN) == 0

    tab.change(projectionScale=1500, position=TERRAIN.vertices[80 * 160 + 80].tolist())
    assert 0 < fetched_shares(tab, site.stored)[0] < 0.5
    assert tab.drawn().mean() > 0.98


def test_every_finest_fragment_is_reachable_and_lands_in_its_place(site, open_tab):
    assert (np.ptp(site.stored.manifest.fragment_positions[0], axis=0) >= 3).all()
    tab = open_tab(link(site, scale=26_000, detail=1 / 16))
    assert set(fetched_shares(tab, site.stored)) == {1}
    assert wrong_pixels(tab, TERRAIN) == 0


def test_two_levels_at_once_leave_no_holes(site, open_tab):
    scale, height = 26_000, 750
    # The viewer wants an error of half a pixel: have level 1 just meet that a little before the centre.
    detail = float(site.stored.manifest.lod_scales[1]) / (0.9 * scale / height / 2)
    tab = open_tab(link(site, scale, detail=detail))
    assert 0.1 < fetched_shares(tab, site.stored)[0] < 0.9
    assert wrong_pixels(tab, TERRAIN) == 0


def test_a_thousand_small_segments_cost_few_and_small_requests(tmp_path, open_tab):
    speck = blob(3, radius=300)
    pyramid = build_pyramid(speck.vertices, speck.faces)
    segments = {}
    for key, place in enumerate(np.ndindex(40, 25, 1), 1):
        moved = replace(pyramid.manifest, grid_origin=pyramid.manifest.grid_origin + np.multiply(place, 1000))
        segments[key] = SimpleNamespace(manifest=moved, data=pyramid.data)
    sharding = choose_sharding(1000, 1000 * len(pyramid.data))
    write_dataset(tmp_path, segments, sharding, SegmentProperties(list(segments)))
    assert len(pyramid.manifest.to_bytes()) <= 200

    tab = open_tab(viewing(tmp_path, "--max-segments", 100))
    assert len(tab.state["layers"][0]["segments"]) == 100
    ranges = {fetch for fetch in tab.fetches if fetch.start is not None}
    assert 200 <= len(ranges) <= 2 * 2**sharding.minishard_bits + 100 * (1 + pyramid.manifest.levels)
    assert tab.drawn().any()
