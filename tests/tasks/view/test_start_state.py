"""A scene that was adjusted by hand, as the start of a link."""

import json

import pytest
from click.testing import CliRunner

import meshlod_tasks
from meshlod_tasks.cli import main
from meshlod_tasks.view.state import fragment
from support.browser import state_in
from support.scenes import state_of, write_regions
from support.segmentations import change_info

PUBLIC = "https://data.example/set"
LOCAL = "http://127.0.0.1:8123/"
NOTES = {"type": "annotation", "name": "notes", "source": "local://annotations", "annotations": [{"id": "a"}]}


def link(atlas, start, *options):
    return CliRunner().invoke(
        main, ["link", str(atlas), "--url", PUBLIC, "--start-state", str(start), *options]
    )


@pytest.fixture
def atlas(tmp_path):
    return change_info(write_regions(tmp_path / "atlas"), anatomical_axes="RAS")


@pytest.fixture
def adjusted(atlas):
    """With a layer renamed, its source as the viewer respells it, the outline gone and a layer added."""
    state = state_of(atlas, base=LOCAL)
    changes = {"name": "mine", "segments": ["2", "!3"], "source": f"{LOCAL}data/|neuroglancer-precomputed:"}
    return state | {"layers": [state["layers"][0] | changes, NOTES], "projectionScale": 77, "layout": "xy"}


def test_all_is_kept_but_the_sources_whether_it_comes_as_a_link_a_file_or_a_dict(atlas, adjusted, tmp_path):
    (tmp_path / "state.json").write_text(json.dumps(adjusted))
    (tmp_path / "link.txt").write_text(typed := f"{LOCAL}v/meshlod/{fragment(adjusted)}\n")
    wanted = adjusted | {"layers": [adjusted["layers"][0] | {"source": f"precomputed://{PUBLIC}"}, NOTES]}
    for start in ("state.json", "link.txt", typed):
        result = link(atlas, start)
        assert (state_in(result.stdout), result.stderr) == (wanted, "")
    assert state_in(meshlod_tasks.link(atlas, url=PUBLIC, start_state=adjusted)) == wanted


def test_flags_that_are_spelled_out_win(atlas, adjusted):
    options = ["--segment", "1", "--outline", "TH", "--orientation", "top"]
    state = state_in(link(atlas, json.dumps(adjusted), *options).stdout)
    assert [layer.get("segments") for layer in state["layers"]] == [["1"], None, ["50"]]
    assert (state["projectionOrientation"], state["projectionScale"]) == ([1, 0, 0, 0], 77)


def test_a_layer_that_only_this_machine_could_serve_is_named(atlas, adjusted):
    adjusted["layers"].insert(0, {"type": "image", "name": "scan", "source": f"zarr3://{LOCAL}image"})
    result = link(atlas, json.dumps(adjusted))
    assert "'scan' showed image" in result.stderr and "127.0.0.1" not in result.stdout


def test_a_long_state_loses_only_the_colours_of_what_it_does_not_list(atlas, adjusted):
    adjusted["layers"][0]["segmentColors"] = {str(key): "#123456" for key in range(1, 400)}
    result = link(atlas, json.dumps(adjusted))
    assert list(state_in(result.stdout)["layers"][0]["segmentColors"]) == ["2", "3"]
    assert "keeps only the colours of the selected" in result.stderr


@pytest.mark.parametrize(
    "text", [None, "", "[]", '{"layers": 3}', '{"layers": [1]}', '{"layers": [], "a": NaN}']
)
def test_what_is_no_state_is_refused(atlas, tmp_path, text):
    if text is not None:
        (tmp_path / "state.json").write_text(text)
    result = link(atlas, "state.json")
    assert (result.exit_code, result.stdout) == (2, "") and "state.json" in result.stderr
