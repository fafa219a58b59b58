"""The manual's recipes for other tools, each run against the tool itself where it is installed."""

import asyncio
import json
import re
import shlex
import tomllib
from pathlib import Path
from urllib.error import URLError
from urllib.request import urlopen

import numpy as np
import pytest
from click.testing import CliRunner

import meshlod
import meshlod_tasks
from meshlod_tasks.cli import main
from support.segmentations import box_bounds, three_boxes, write_box_meshes, write_linked, write_segmentation

CONFIGS = Path(__file__).resolve().parents[2] / "configs"


@pytest.mark.slow
def test_cloud_volume_reads_the_meshes_of_a_linked_volume(tmp_path, build):
    from cloudvolume import CloudVolume

    volume = write_segmentation(tmp_path / "seg", three_boxes())
    assert build(volume, volume / "mesh", link_volume=volume).ok
    mesh = CloudVolume(f"file://{volume}", progress=False).mesh.get(2, lod=0)[2]
    np.testing.assert_allclose([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)], box_bounds(2), atol=20)


@pytest.mark.slow
def test_cloud_volume_reads_a_mesh_folder_without_a_volume(tmp_path):
    from cloudvolume import CloudVolume

    write_box_meshes(tmp_path / "cells-lod")
    info = CloudVolume.create_new_info(
        1, "segmentation", "uint64", "raw", [1] * 3, [0] * 3, [1] * 3, mesh="cells-lod"
    )
    mesh = CloudVolume(f"file://{tmp_path}", info=info, progress=False).mesh.get(2, lod=0)[2]
    np.testing.assert_allclose(
        [mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)], box_bounds(2), atol=0.01
    )


@pytest.mark.slow
def test_navis_takes_a_segment_or_an_exported_folder(tmp_path):
    navis = pytest.importorskip("navis")
    shape = meshlod.open_dataset(write_box_meshes(tmp_path / "cells-lod")).to_trimesh("three")
    neuron = navis.MeshNeuron(shape, id=shape.metadata["id"], name=shape.metadata["name"], units="nm")
    assert (neuron.id, neuron.name) == (3, "three")
    np.testing.assert_allclose(neuron.bbox.T, box_bounds(3), atol=0.01)

    assert CliRunner().invoke(main, ["export", "cells-lod", "--output", "cells"]).exit_code == 0
    neurons = navis.read_mesh("cells/*.ply", fmt="{id:int}.ply", units="nm", parallel=False)
    assert sorted(neurons.id) == [1, 2, 3]
    np.testing.assert_allclose(neurons.idx[2].bbox.T, box_bounds(2), atol=0.01)


def test_a_notebook_shows_the_viewer_while_its_own_event_loop_runs(tmp_path):
    async def cell():
        viewer = meshlod_tasks.show(write_linked(tmp_path / "seg"), segment="three")
        with urlopen(f"{viewer.url}state.json", timeout=30) as answer:
            return viewer, json.load(answer)

    viewer, state = asyncio.run(cell())
    assert state["layers"][0]["segments"] == ["3"]
    assert f'<iframe src="{viewer.url}"' in viewer._repr_html_()
    for _ in range(2):
        viewer.close()
    with pytest.raises(URLError):
        urlopen(viewer.url, timeout=30)


@pytest.mark.parametrize("name", ["Dockerfile", "meshlod.def"])
def test_a_container_file_copies_what_the_install_needs_and_then_compiles(name):
    text, project = (
        (CONFIGS / name).read_text(),
        tomllib.loads((CONFIGS.parent / "pyproject.toml").read_text()),
    )
    needed = [
        "pyproject.toml",
        project["project"]["readme"],
        *project["tool"]["setuptools"]["packages"]["find"]["where"],
    ]
    assert all(re.search(rf"^(COPY| ) .*\b{path}\b", text, re.MULTILINE) for path in needed)
    extras, command = re.search(r"pip install .*\[(.*)\].*\n[^#]*?(meshlod compile.*)", text).groups()
    assert set(extras.split(",")) <= set(project["project"]["optional-dependencies"])
    assert CliRunner().invoke(main, [*shlex.split(command)[1:], "--help"]).exit_code == 0
