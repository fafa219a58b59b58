"""cloud-volume, which shares no code with us, reads what `meshlod build` writes."""

import json
import subprocess
import sys

import numpy as np
import pytest
import trimesh
from cloudvolume import CloudVolume
from scipy.spatial import KDTree

from meshlod.dataset import open_dataset
from support.shapes import blob, write_mesh

SOURCES = {7: blob(5, centre=(9e4, 2e4, -5e3)), 2**53 + 1: blob(3, seed=1), 2**63 + 9: blob(2, seed=2)}


@pytest.mark.parametrize("options", [[], ["--unsharded", "--bits", "10"]], ids=["sharded", "unsharded"])
def test_cloud_volume_reads_every_level(tmp_path, options):
    for key, mesh in SOURCES.items():
        write_mesh(tmp_path / "sources" / f"{key}.ply", mesh)
    build = ["build", "sources", "--output", "volume/mesh", "--cell-size", "400", "--workers", "1", *options]
    subprocess.run([sys.executable, "-m", "meshlod_tasks", *build], cwd=tmp_path, check=True)
    info = CloudVolume.create_new_info(
        1, "segmentation", "uint64", "raw", [1] * 3, [0] * 3, [64] * 3, mesh="mesh"
    )
    (tmp_path / "volume" / "info").write_text(json.dumps(info))
    assert not list((tmp_path / "volume" / "mesh").glob("*.gz"))

    theirs, ours = (
        CloudVolume(f"file://{tmp_path}/volume", progress=False).mesh,
        open_dataset(tmp_path / "volume"),
    )
    assert (np.ptp(ours.manifest(7).fragment_positions[0], axis=0) >= 3).all()
    for key, source in SOURCES.items():
        errors = ours.errors(ours.manifest(key))
        for lod in range(len(errors)):
            read, expected = theirs.get(key, lod=lod)[key], ours.mesh(key, lod)
            assert len(read.faces) == len(expected.faces)
            assert KDTree(expected.vertices).query(read.vertices)[0].max() < 0.05  # it computes in float32
            if lod == 0:
                assert KDTree(read.vertices).query(source.vertices)[0].max() < 400 / (
                    1023 if options else 20_000
                )
                area = trimesh.Trimesh(source.vertices, source.faces).area
                assert trimesh.Trimesh(read.vertices, read.faces).area == pytest.approx(area, rel=1e-3)
