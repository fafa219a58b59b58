import functools
import shutil

import pytest

import meshlod_tasks
from support.clients import client  # noqa: F401
from support.runs import published
from support.shapes import blob, write_mesh


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    """Twelve meshes, which fall into all of four shards and make several batches."""
    folder = tmp_path_factory.mktemp("originals")
    for index, name in enumerate([*range(1, 11), 2**64 - 2, "soma"]):
        write_mesh(folder / f"{name}.ply", blob(4 if index % 3 else 3, index, centre=(3000 * index, 0, 0)))
    return folder


@pytest.fixture
def sources(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "meshes")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="session")
def build(client):  # noqa: F811
    return functools.partial(meshlod_tasks.build, client=client, quiet=True, sharding={"shard_bits": 2})


@pytest.fixture(scope="session")
def finalize(build):
    return functools.partial(meshlod_tasks.finalize, **build.keywords)


@pytest.fixture(scope="session")
def reference(build, originals, tmp_path_factory):
    """The files that every way of building `sources` in four shards must give."""
    folder = tmp_path_factory.mktemp("reference") / "mesh"
    assert build(originals, folder).built == 12
    files = published(folder)
    assert sorted(files) == ["0.shard", "1.shard", "2.shard", "3.shard", "info", "segment_properties/info"]
    return files
