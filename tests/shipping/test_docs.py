"""The manual's commands run, its links lead somewhere, and it lists the public names."""

import json
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from nibabel import Nifti1Image, freesurfer

import meshlod
import meshlod_tasks
from meshlod_tasks.cli import main
from support import neuro_writers, tutorial
from support.general_writers import fragment
from support.segmentations import three_boxes, write_segmentation
from support.shapes import blob, write_mesh

PROJECT = Path(__file__).resolve().parents[2]
PAGES = {page.name: page for page in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]}
JOBS = [page.name for page in tutorial.JOBS]
RUN = ("sh", "python")
"""The languages of the blocks that are run. Commands that block or need a bucket stand in `console` ones."""


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", PAGES[page].read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def run(commands):
    """In this process where that can be done, since starting Python costs more than most examples do."""
    for line in commands.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["meshlod"] and not re.search(r"[*|<>&$]", line):
            result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
        elif words:
            tutorial.shell(line, Path.cwd())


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


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """With `meshes-lod` already built, for the pages that only read it."""
    folder = tmp_path_factory.mktemp("inputs")
    lay_out_inputs(folder)
    meshlod_tasks.build(folder / "meshes", folder / "meshes-lod", workers=1)
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if page not in JOBS and blocks(page, *RUN)])
def test_the_examples_run(page, inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    examples = blocks(page, *RUN)
    first_use = next((code for _, code in examples if "meshes-lod" in code), "")
    if re.search(r"build\b.*meshes-lod", first_use):
        shutil.rmtree("meshes-lod")
    for language, code in examples:
        if language == "sh":
            run(code)
        else:
            exec(compile(code, page, "exec"), {"__name__": "__main__"})


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """One for all jobs, as a reader has, so that their inputs are made once."""
    return tmp_path_factory.mktemp("clone")


@pytest.mark.slow
@pytest.mark.parametrize("page", JOBS)
def test_a_job_prints_what_its_page_shows(page, clone):
    text = PAGES[page].read_text()
    steps = list(tutorial.STEP.finditer(text))
    assert len(steps) == len(blocks(page, "sh"))
    for step, printed in zip(steps, tutorial.follow(text, clone), strict=True):
        assert tutorial.stable_part(printed) == tutorial.stable_part(step["output"]), (
            f"{step['commands']}If the new output is right, run scripts/renew_tutorial.py"
        )
    reports = list((clone / "tutorial").rglob("*.report.*"))
    assert {report.parent.name for report in reports} == {"tutorial"}, "a report lies in a served folder"


def test_the_readme_shows_commands_of_the_jobs():
    commands = re.findall(r"^\$ (meshlod .*)", PAGES["README.md"].read_text(), re.MULTILINE)
    of_jobs = "".join(code for page in JOBS for _, code in blocks(page, "sh", "console"))
    assert commands
    assert set(commands) <= {line.removeprefix("$ ") for line in of_jobs.splitlines()}


def test_only_measurements_may_differ_from_a_page():
    shown = "Published a in 5.6 s: 6 segments, 230 kB.\n  Levels  up to 4; 122,880 triangles, within 0.09 nm"
    later = "Published a in 90 ms: 6 segments, 1.2 MB.\n  Levels  up to 3; 9,000 triangles, within 1.5 um"
    assert tutorial.stable_part(shown) == tutorial.stable_part(later)
    assert tutorial.stable_part(shown) != tutorial.stable_part(shown.replace("6 segments", "5 segments"))
    assert tutorial.stable_part("Extent 14.53 um") == tutorial.stable_part("Extent 14.51 um")
    assert tutorial.stable_part("Extent 14.53 um") != tutorial.stable_part("Extent 14.53 nm")


def test_the_commands_that_block_or_install_exist():
    lines = [line for page in PAGES for _, code in blocks(page, "console") for line in code.splitlines()]
    typed = [command for line in lines if line.startswith("$ ") for command in line[2:].split(" && ")]
    commands = [shlex.split(command, comments=True) for command in typed]
    assert commands
    for program, *arguments in commands:
        if program == "meshlod":
            main.get_command(None, arguments[0]).make_context(arguments[0], arguments[1:])
        elif program not in (".", "cd"):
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


def test_every_picture_is_shown():
    shown = {name for page in PAGES.values() for name in re.findall(r"([\w-]+\.png)\)", page.read_text())}
    assert shown == {picture.name for picture in PROJECT.glob("docs/*.png")}


def test_the_readme_lists_every_page():
    assert set(re.findall(r"docs/([\w-]+\.md)", PAGES["README.md"].read_text())) == PAGES.keys() - {
        "README.md"
    }


def test_the_public_names_are_those_that_the_docs_list():
    listed = set(re.findall(r"^\| `(meshlod\w*\.\w+)`", PAGES["python.md"].read_text(), re.MULTILINE))
    packages = (meshlod, meshlod_tasks)
    assert listed == {f"{package.__name__}.{name}" for package in packages for name in package.__all__}
    assert all(getattr(package, name).__name__ == name for package in packages for name in package.__all__)
