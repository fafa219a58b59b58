"""Begin from a state that was adjusted by hand: keep all of it, but for where its layers find our data."""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import unquote

from meshlod.errors import ConfigError
from meshlod.storage import locate
from meshlod_tasks.view import State, Warn
from meshlod_tasks.view.choices import Choices

_ON_THIS_MACHINE = re.compile(r"https?://(?:localhost|127\.[0-9.]+|\[::1\])[:/]")
# The viewer rewrites `precomputed://ADDRESS` as `ADDRESS/|neuroglancer-precomputed:`.
_HOSTED_FOLDER = re.compile(r"/((?:data|volume|image)[0-9]*)/?(?:\|.*)?$")


class WrittenLayer(NamedTuple):
    members: State
    folders: list[str]
    """Those of the scene that its sources read."""
    is_outline: bool = False


def read_start(given: str) -> State:
    """`given` is a link, the location of a JSON file, or the JSON itself."""
    text = unquote(given.partition("#!")[2]) if re.match(r"https?://[^#]*#!", given) else given
    place, raw = "that link or text", text.encode(errors="replace")
    if not text.lstrip().startswith("{"):
        store, name = locate(text)
        place, raw = store.path(name), store.read(name) or b""
        if re.match(rb"https?://[^#]*#!(\{|%7B)", raw):
            return read_start(raw.decode(errors="replace").strip())
    if state := as_state(raw):
        return state
    raise ConfigError(
        f"--start-state: {place} {'is no viewer state' if raw else 'is missing or empty'}. Give the whole "
        "address from the browser, in quotes, or the JSON that the viewer's {} button shows."
    )


def as_state(raw: bytes) -> State | None:
    try:
        state = json.loads(raw)
        json.dumps(state, allow_nan=False)  # A browser would refuse it.
        return state if all(isinstance(layer["name"], str) for layer in state["layers"][:]) else None
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def selected_in(start: State | None, name: str) -> list[int] | None:
    """The visible segments of the layer of this name. None if there is no such layer, or it shows none."""
    layer: State = next((each for each in (start or {}).get("layers", ()) if each["name"] == name), {})
    texts = map(str, _listed(layer.get("segments")))
    return [int(text) for text in texts if re.fullmatch("[0-9]{1,20}", text) and int(text) < 2**64] or None


def resumed(start: State, fresh: State, ours: Sequence[WrittenLayer], choices: Choices, warn: Warn) -> State:
    """`fresh` and `ours` are what the scene would be without `start`. Choices that were spelled out win."""
    layers, missing = [], list(ours)
    for theirs in start["layers"]:
        urls = [str(_as_object(source).get("url")) for source in _listed(theirs.get("source"))]
        local = [url for url in urls if _ON_THIS_MACHINE.search(url)]
        folders = [found[1] for url in local if (found := _HOSTED_FOLDER.search(url))]
        match = _counterpart(theirs, folders, ours)
        if absent := set(folders).difference(*(layer.folders for layer in ours)):
            warn(
                f"The starting state's layer {theirs['name']!r} showed {' and '.join(sorted(absent))}, which "
                "this scene lacks. Give the same DEST, --volume and --image as you gave to meshlod view."
            )
        elif local and not match:
            warn(
                f"The starting state's layer {theirs['name']!r} reads {local[0]}, which others cannot reach."
            )
        if match:
            missing = [layer for layer in missing if layer is not match]
            theirs = theirs | {"source": _with_their_placing(match.members["source"], theirs.get("source"))}
            if "segments" in match.members and (choices.outline if match.is_outline else choices.segment):
                theirs["segments"] = match.members["segments"]
        if match or not absent:
            layers.append(theirs)

    taken = {layer["name"] for layer in layers}
    added = [
        layer.members
        for layer in missing
        if layer.members["name"] not in taken and (choices.outline or not layer.is_outline)
    ]
    images = [layer for layer in added if layer["type"] == "image"]
    state = start | {"layers": [*images, *layers, *(layer for layer in added if layer not in images)]}
    if "dimensions" not in start:  # Written by hand, so the rest is ours to fill in.
        state = fresh | state
    return state | {key: fresh[key] for key in ["projectionOrientation"] if choices.orientation}


def _counterpart(theirs: State, folders: list[str], ours: Sequence[WrittenLayer]) -> WrittenLayer | None:
    """By its name, or, if it was renamed or copied, by the folders that it read from `meshlod view`."""
    alike = [layer for layer in ours if layer.members["type"] == theirs.get("type")]
    candidates = [
        *(layer for layer in alike if layer.members["name"] == theirs["name"]),
        *(layer for layer in alike if layer.folders == folders),
        *(layer for layer in alike if layer.folders[:1] == folders[:1]),
    ]
    return candidates[0] if candidates else None


def _with_their_placing(ours: Any, theirs: Any) -> Any:
    """A source that was moved by hand stays where it was put."""
    if len(_listed(ours)) != len(_listed(theirs)):
        return ours
    sources = [
        _as_object(our) | {"transform": placing} if isinstance(placing, dict) and "matrix" in placing else our
        for our, their in zip(_listed(ours), _listed(theirs), strict=True)
        for placing in [_as_object(their).get("transform")]
    ]
    return sources if isinstance(ours, list) else sources[0]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _as_object(source: Any) -> State:
    return source if isinstance(source, dict) else {"url": source}
