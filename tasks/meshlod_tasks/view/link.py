"""A Neuroglancer link that opens on published datasets, and is short enough to paste into a chat."""

import json
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from meshlod.errors import ConfigError
from meshlod.storage import locate, open_store
from meshlod_tasks.view import DEFAULT_LINK_LENGTH, DEFAULT_VIEWER, State, Warn
from meshlod_tasks.view.addresses import PublicScene, open_public, quoted, viewer_address
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.scene import Scene
from meshlod_tasks.view.start import as_state
from meshlod_tasks.view.state import fragment, viewer_state

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig

_LONGEST_NAME = 30
_LARGEST_EXACT_NUMBER = 2**53
_SHARE_FOR_GROUPS = 0.5  # Of the room that one segment leaves.
_TO_KEEP_ALL = "meshlod link keeps them all with --state or a larger --max-length."


def link_for(
    location: str | Path,
    warn: Warn = lambda message: None,
    bounds: Sequence[float] = (),
    config: "BuildConfig | None" = None,
) -> str:
    """The link for a dataset that was just built in a bucket. `bounds` are as for `open_scene`."""
    choices = Choices.of(location, config)
    if on_disk := [each for each in (*choices.volume, *choices.image) if open_store(each).folder]:
        warn(f"The link cannot show {on_disk[0]}, which is on this machine's disk.")
        volume, image = (
            tuple(x for x in some if x not in on_disk) for some in (choices.volume, choices.image)
        )
        choices = replace(choices, volume=volume, image=image, voxel_size=(), unit=None, frame=None)
    return short_link(open_public(choices, (), warn, bounds), DEFAULT_VIEWER, DEFAULT_LINK_LENGTH, warn)


def make_link(
    choices: Choices, urls: Sequence[str], viewer: str, save_as: str | None, longest: int, warn: Warn
) -> str:
    """With `save_as` the whole state is also written as JSON, to which the link points if it can."""
    if not viewer.lower().startswith(("http://", "https://")):
        raise ConfigError(f"--viewer must be an http(s) address, such as {DEFAULT_VIEWER}")
    page = quoted(viewer.partition("#")[0])  # A state may have been copied along with it.
    public = open_public(choices, urls, warn)
    if save_as:
        store, name = locate(save_as)
        if (old := store.read(name)) is not None and as_state(old) is None:
            raise ConfigError(
                f"--state: {store.path(name)} exists and is not a viewer state; give another name"
            )
        folder = viewer_address(store)
        state = viewer_state(*public, warn if folder else lambda message: None)
        store.write(name, json.dumps(state, indent=1).encode() + b"\n")
        warn(f"Saved the state as {save_as}")
        if folder:
            return f"{page}#!{folder}/{quote(name)}"
    return short_link(public, page, longest, warn)


def short_link(public: PublicScene, page: str, longest: int, warn: Warn) -> str:
    """At most `longest` characters, if one segment fits in that. What had to be left out goes to `warn`."""
    scene, sources = public
    if len(link := page + fragment(state := viewer_state(scene, sources, warn))) <= longest:
        return link
    if scene.start:
        return _adjusted_link(page, state, longest, warn)
    if len(scene.meshes) == 1:
        scene = replace(scene, meshes=(replace(scene.meshes[0], name=scene.meshes[0].name[:_LONGEST_NAME]),))

    def link_to(selected: int, coloured: int, groups: int) -> str:
        return page + fragment(_terse(viewer_state(scene.cut(selected, coloured, groups), sources, warn)))

    def most(limit: int, room: float, make: Callable[[int], str]) -> int:
        return bisect_left(range(1, limit + 1), True, key=lambda count: len(make(count)) > room)

    selected, coloured, groups = (max(counts, default=0) for counts in _counts(scene).values())
    room = longest - _SHARE_FOR_GROUPS * (longest - len(link_to(1, 1, 0))) if groups else longest
    if len(link_to(selected, 0, 0)) <= room and not groups:
        coloured = most(coloured, room, lambda count: link_to(selected, count, 0))
    else:
        # Those that stay keep their colours, which also pair joined labels with their meshes.
        selected = coloured = max(most(selected, room, lambda count: link_to(count, count, 0)), 1)
    groups = most(groups, longest, lambda count: link_to(selected, coloured, count))

    if len(link := link_to(selected, coloured, groups)) > longest:
        warn(f"The link has {len(link):,} characters, and cannot be made shorter.")
    before, after = _counts(scene), _counts(scene.cut(selected, coloured, groups))
    counts = ((sum(after[what]), sum(before[what]), what) for what in before)
    if cuts := [f"{kept:,} of the {of:,} {what}" for kept, of, what in counts if kept < of]:
        warn(f"To fit in {longest:,} characters, the link keeps {' and '.join(cuts)}. {_TO_KEEP_ALL}")
    return link


def _counts(scene: Scene) -> dict[str, list[int]]:
    return {
        "selected segments": [len(layer.selected) for layer in scene.meshes],
        "colours": [len(layer.colours) for layer in scene.meshes],
        "objects whose labels are joined on the slices": [len(layer.groups or ()) for layer in scene.volumes],
    }


def _adjusted_link(page: str, state: State, longest: int, warn: Warn) -> str:
    """Of a scene that was adjusted by hand, nothing goes but the colours of what it does not list."""
    layers = []
    for layer in state["layers"]:
        if isinstance(layer.get("segmentColors"), dict) and isinstance(layer.get("segments"), list):
            listed = {str(segment).lstrip("!") for segment in layer["segments"]}
            layer = layer | {
                "segmentColors": {k: v for k, v in layer["segmentColors"].items() if k in listed}
            }
        layers.append(layer)
    if layers != state["layers"]:
        warn(f"The link keeps only the colours of the selected segments. {_TO_KEEP_ALL}")
    if len(link := page + fragment(state | {"layers": layers})) > longest:
        warn(
            f"The link has {len(link):,} characters, to keep your scene. --state in a bucket makes it short."
        )
    return link


def _terse(state: State) -> State:
    """With ids as numbers, which is shorter than text, where the viewer would not round them."""

    def ids(texts: list[str]) -> list[int | str]:
        return [int(text) if int(text) < _LARGEST_EXACT_NUMBER else text for text in texts]

    for layer in state["layers"]:
        if "segments" in layer:
            layer["segments"] = ids(layer["segments"])
        if "equivalences" in layer:
            layer["equivalences"] = list(map(ids, layer["equivalences"]))
    return state
