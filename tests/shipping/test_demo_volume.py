"""The configs for label volumes build."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from meshlod import open_dataset
from support.runs import meshlod
from support.segmentations import three_boxes, write_segmentation

PROJECT = Path(__file__).resolve().parents[2]


def test_the_volume_is_meshed_named_and_linked(tmp_path):
    volume = tmp_path / "demo" / "volume"
    shutil.copytree(PROJECT / "configs", tmp_path / "configs")
    subprocess.run([sys.executable, PROJECT / "scripts" / "demo_volume.py", volume], check=True)
    done = meshlod("build", "--config", tmp_path / "configs" / "demo-volume.yaml")
    assert done.returncode == 0, done.stderr
    dataset = open_dataset(volume / "mesh")
    assert dataset.ids() == list(range(1, 8)) and "astrocyte" in dataset.properties_of(6).values()
    assert json.loads((volume / "info").read_text())["mesh"] == "mesh"


def test_the_example_config_for_a_volume(tmp_path):
    write_segmentation(tmp_path / "segmentation", three_boxes())
    done = meshlod("build", "--config", shutil.copy(PROJECT / "configs" / "volume.yaml", tmp_path))
    assert done.returncode == 0, done.stderr
    assert open_dataset(tmp_path / "meshes-lod").ids() == [1, 2, 3]
