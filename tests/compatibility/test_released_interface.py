"""All that commit 7cb67f7 offered to programs is still there. `interface.json` was written by that code."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import click
import pytest

import meshlod_tasks
from meshlod.config.keys import config_keys
from meshlod_tasks.cli import main
from support.clients import client  # noqa: F401
from support.shapes import blob, write_mesh

# ruff: noqa: F811

RELEASED = json.loads((Path(__file__).with_name("7cb67f7") / "interface.json").read_text())


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    options = [one for one in main.get_command(None, command).params if isinstance(one, click.Option)]
    assert set(RELEASED["flags"][command]) <= {name for option in options for name in option.opts}


def test_config_keys():
    assert set(RELEASED["config_keys"]) <= set(config_keys())


def test_report_members(client, tmp_path):
    write_mesh(tmp_path / "meshes" / "1.ply", blob(2))
    (tmp_path / "meshes" / "2.ply").touch()
    report = meshlod_tasks.build(tmp_path / "meshes", tmp_path / "out", client=client, quiet=True).to_json()
    assert report["version"] == 1
    for member in RELEASED["report_members"]:
        value = report
        for key in member.split("."):
            holder = value[0] if isinstance(value, list) else value
            assert key in holder, member
            value = holder[key]


@pytest.mark.parametrize("path", RELEASED["python"])
def test_python_names(path):
    package, name = path.split(".")
    then, now = RELEASED["python"][path], getattr(importlib.import_module(package), name)
    assert getattr(importlib.import_module(then["module"]), name) is now
    if "signature" in then:
        parameters = inspect.signature(now).parameters.values()
        spelled = {
            f"{one.kind.name.lower()} {one.name}"
            + ("" if one.default is one.empty else f"={one.default!r}"): one
            for one in parameters
        }
        assert [text for text in spelled if text in then["signature"]] == then["signature"]
        added = [one for text, one in spelled.items() if text not in then["signature"]]
        assert all(one.kind is one.KEYWORD_ONLY and one.default is not one.empty for one in added)
    assert set(then.get("bases", ())) <= {base.__name__ for base in getattr(now, "__mro__", ())}
    if fields := then.get("fields"):
        assert [field.name for field in dataclasses.fields(now)][: len(fields)] == fields
    assert all(hasattr(now, attribute) for attribute in then.get("attributes", ()))
