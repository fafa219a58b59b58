"""A wheel and a git URL each install into a clean environment, and build there.

These fetch the dependencies from the package index, so they run in CI, or with CI=true.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import meshlod
from support.shapes import blob, write_mesh

PROJECT = Path(__file__).resolve().parents[2]
UV = [sys.executable, "-m", "uv", "--quiet"]

pytestmark = pytest.mark.skipif(
    not os.environ.get("CI"), reason="installing needs the package index: set CI=true"
)


def run(words, folder, status=0):
    environment = {
        key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "VIRTUAL_ENV")
    }
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(autouse=True)
def one_compilation(tmp_path_factory, monkeypatch):
    """The first install starts with no compiled code, and the second takes over what it leaves."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "compiled by installs"))


@pytest.fixture
def project(tmp_path):
    """A copy, so that building leaves nothing in the checkout, and uncommitted work counts."""
    copy = tmp_path / "project"
    for name in ("pipeline", "tasks"):
        shutil.copytree(
            PROJECT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(PROJECT / name, copy)
    return copy


def install_and_build(requirement, tmp_path):
    """Returns the environment's `bin`, and a folder in which `out` has been built."""
    run([*UV, "venv", "--python", sys.executable, "environment"], tmp_path)
    run([*UV, "pip", "install", "--python", "environment", requirement], tmp_path)
    programs, work = tmp_path / "environment" / "bin", tmp_path / "work"
    write_mesh(work / "meshes" / "7.ply", blob(4))
    for name in ("pipeline", "tasks"):
        (work / f"{name}.py").write_text("MINE = True\n")
    assert run([programs / "meshlod", "--version"], work) == f"meshlod {meshlod.__version__}\n"
    run([programs / "meshlod", "build", "meshes", "--output", "out", "--report-html", "report.html"], work)
    assert meshlod.open_dataset(work / "out").manifest(7).levels > 1
    return programs, work


def test_a_wheel(project, tmp_path):
    run([*UV, "build", "--wheel", "--out-dir", tmp_path / "dist"], project)
    programs, work = install_and_build(next((tmp_path / "dist").glob("*.whl")), tmp_path)
    run([programs / "meshlod", "verify", "out"], work)
    run([programs / "meshlod", "init"], work)
    assert "[view]" in run([programs / "meshlod", "view", "out"], work, status=2)
    typed = (tmp_path / "environment").glob("lib/*/site-packages/meshlod*/py.typed")
    assert {marker.parent.name for marker in typed} == {"meshlod", "meshlod_tasks"}


def test_a_git_url_beside_the_users_own_modules(project, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Everything"]):
        run(["git", *words], project)
    programs, work = install_and_build(f"git+{project.as_uri()}", tmp_path)
    (work / "script.py").write_text(
        "import meshlod_tasks, pipeline, tasks\n"
        "print(meshlod_tasks.build('meshes', 'again', quiet=True).built, pipeline.MINE, tasks.MINE)\n"
    )
    assert run([programs / "python", "script.py"], work) == "1 True True\n"
