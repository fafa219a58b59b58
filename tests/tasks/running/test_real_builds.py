"""Real files through the commands: built, verified and read back."""

import subprocess
import sys

import numpy as np
import pytest

from meshlod.dataset import open_dataset
from support.neuro_reading import surfaces
from support.surface_checks import area

NANOMETRES = {"mm": 1e6, "um": 1e3}


def meshlod(*arguments):
    command = [sys.executable, "-m", "meshlod_tasks", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def assert_built(destination, expected, *arguments):
    for run in (
        meshlod("build", *arguments, "--output", destination, "--workers", 1),
        meshlod("verify", destination),
    ):
        assert run.returncode == 0, run.stdout + run.stderr
    dataset = open_dataset(destination)
    assert sorted(dataset.ids()) == sorted(surface.id for surface in expected)
    for surface in expected:
        built, scale = dataset.mesh(surface.id), NANOMETRES[surface.unit]
        source = surface.mesh.vertices[np.unique(surface.mesh.faces)].astype(float)
        for bound in (np.min, np.max):
            tolerance = 1e-3 * np.ptp(source, axis=0).max()
            np.testing.assert_allclose(bound(built.vertices, 0) / scale, bound(source, 0), atol=tolerance)
        assert area(built) / scale**2 == pytest.approx(area(surface.mesh), rel=0.02), surface.label
    return dataset


@pytest.mark.parametrize(
    "folder", ["aims_mesh", "aims_bck", "aims_bundles", "loni_ucf", "mni_obj", "mni_lines", "gifti"]
)
def test_a_folder_of_samples(samples, tmp_path, folder):
    assert_built(tmp_path / "out", surfaces(samples / folder), samples / folder)


def test_parcellations_of_two_kinds_in_one_dataset(samples, tmp_path):
    base = samples / "aims_tex" / "hiphop42-Left"
    sources = [samples / "freesurfer" / "lh.white.gz", f"{base}.gii"]
    labels = [samples / "freesurfer" / "lh.aparc.annot", f"{base}_coarse_parcels.tex"]
    expected = surfaces(*sources, label_files=labels)
    flags = ["--labels", labels[0], "--labels", labels[1], "--scalars", f"{base}_lat.tex"]
    properties = assert_built(tmp_path / "out", expected, *sources, *flags).properties
    assert properties.labels[24] == "lh.white precentral"
    assert 0 < properties.numbers["hiphop42_lat"][1129] < 180


def test_a_surface_whose_points_all_coincide_fails_by_name(samples, tmp_path):
    run = meshlod(
        "build", samples / "freesurfer" / "lh.tinysurface", "--output", tmp_path / "out", "--workers", 1
    )
    assert run.returncode == 1
    assert "lh.tinysurface" in run.stdout + run.stderr
    assert "Traceback" not in run.stderr
