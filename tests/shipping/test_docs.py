"""The manual's commands run, its links lead somewhere, and it lists the public names."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from nibabel import Nifti1Image, freesurfer

import meshlod
import meshlod_tasks
from meshlod_tasks.cli import main
from support import neuro_writers
from support.general_writers import fragment
from support.segmentations import three_boxes, write_segmentation
from support.shapes import blob, write_mesh

PROJECT = Path(__file__).resolve().parents[2]
PAGES = {page.name: page for page in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]}


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", PAGES[page].read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def run(words, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(words, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, f"{words}\n{done.stdout}{done.stderr}"


def lay_out_inputs(folder):
    """The files that the examples name."""
    mesh = blob(3, radius=40.0)
    for segment in (1, 2):
        write_mesh(folder / "meshes" / f"{segment}.ply", blob(3, segment))
    (folder / "subject_Lwhite.mesh").write_bytes(neuro_writers.aims_mesh({0: (mesh.vertices, mesh.faces)}))
    colours = np.array([[10, 0, 0, 0], [0, 20, 0, 0], [0, 0, 30, 0]])
    for side in ("lh", "rh"):
        freesurfer.write_geometry(folder / f"{side}.white", mesh.vertices, mesh.faces)
        labels = np.digitize(mesh.vertices[:, 0], [-10, 10])
        freesurfer.write_annot(folder / f"{side}.aparc.annot", labels, colours, ["unknown", "front", "back"])
    header, data = neuro_writers.aims_bundles({"fornix": [mesh.vertices[:20]]})
    (folder / "tracts.bundles").write_bytes(header)
    (folder / "tracts.bundlesdata").write_bytes(data)
    image = Nifti1Image(three_boxes().astype(np.uint8), np.eye(4))
    image.header.set_xyzt_units("mm")
    image.to_filename(folder / "labels.nii.gz")
    write_segmentation(folder / "segmentation", three_boxes())
    (folder / "volume" / "mesh").mkdir(parents=True)
    (folder / "volume" / "mesh" / "5:0:0-64_0-64_0-64").write_bytes(fragment(mesh))
    (folder / "volume" / "info").write_text(
        json.dumps({"type": "segmentation", "mesh": "mesh", "scales": []})
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")])
def test_the_examples_run(page, tmp_path):
    lay_out_inputs(tmp_path)
    examples = blocks(page, "sh", "python")
    if any("demo/" in code for _, code in examples):
        shutil.copytree(PROJECT / "configs", tmp_path / "configs")
        run([sys.executable, PROJECT / "scripts" / "demo_meshes.py", "demo/sources"], tmp_path)
        run(["meshlod", "build", "--config", "configs/demo.yaml"], tmp_path)
    first_use = next((code for _, code in examples if "meshes-lod" in code), None)
    if first_use and not re.search(r"build\b.*meshes-lod", first_use):
        run(["meshlod", "build", "meshes", "--output", "meshes-lod", "--workers", "1"], tmp_path)
    for language, code in examples:
        run(["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code], tmp_path)


def test_the_commands_that_block_or_install_exist():
    lines = [line for page in PAGES for _, code in blocks(page, "console") for line in code.splitlines()]
    commands = [shlex.split(line[2:], comments=True) for line in lines if line.startswith("$ ")]
    assert commands
    for program, *arguments in commands:
        if program == "meshlod":
            main.get_command(None, arguments[0]).make_context(arguments[0], arguments[1:])
        else:
            assert os.access(PROJECT / program, os.X_OK)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", PAGES[page].read_text()):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings
            ], link


def test_the_readme_lists_every_page():
    assert set(re.findall(r"docs/([\w-]+\.md)", PAGES["README.md"].read_text())) == PAGES.keys() - {
        "README.md"
    }


def test_the_public_names_are_those_that_the_docs_list():
    listed = set(re.findall(r"^\| `(meshlod\w*\.\w+)`", PAGES["python.md"].read_text(), re.MULTILINE))
    packages = (meshlod, meshlod_tasks)
    assert listed == {f"{package.__name__}.{name}" for package in packages for name in package.__all__}
    assert all(getattr(package, name).__name__ == name for package in packages for name in package.__all__)
