"""A Neuroglancer link that opens on a published dataset, and is short enough to paste into a chat."""

import json
import re
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from meshlod.errors import ConfigError
from meshlod.storage import Store, locate, normalize, open_store
from meshlod_tasks.view import DEFAULT_LINK_LENGTH, DEFAULT_VIEWER, Choices, Warn
from meshlod_tasks.view.scene import Scene, open_scene
from meshlod_tasks.view.slices.files import VolumeFiles
from meshlod_tasks.view.state import State, fragment, viewer_state

_LONGEST_NAME = 30
_LARGEST_EXACT_NUMBER = 2**53
_OTHER_SUBSOURCES = {"mesh": "mesh", "segment_properties": "properties"}


@dataclass(frozen=True, eq=False)
class Published:
    """A scene, and the sources at which a viewer on another machine finds its data."""

    scene: Scene
    meshes: str | None
    volume: str | dict[str, Any] | None

    def state(self, **changes: Any) -> State:
        """`changes` replace fields of the scene."""
        return viewer_state(replace(self.scene, **changes), self.meshes, self.volume)


def link_for(location: str | Path, warn: Warn = lambda message: None) -> str:
    """The link that `meshlod link` prints for a dataset in a bucket or on the web."""
    return short_link(open_published(location, None, Choices(), warn), DEFAULT_VIEWER, warn)


def open_published(location: str | Path, url: str | None, choices: Choices, warn: Warn) -> Published:
    """`url` is the address at which others reach `location`. It is not contacted."""
    public = _public_address(open_store(location), url)
    if choices.volume and open_store(choices.volume).folder:
        raise ConfigError(
            f"--volume: a link cannot open {choices.volume} on this machine's disk; "
            "give the volume's bucket or web address"
        )
    scene = open_scene(location, choices, warn)
    meshes = _address_of(scene.dataset.store, scene.given, public)
    if meshes is None:
        raise ConfigError(f"the meshes lie outside {scene.given.url}; give {scene.dataset.store.url} as DEST")
    source = f"precomputed://{meshes}"
    if scene.slices is None:
        return Published(scene, source, None)

    slices = scene.slices
    address = _address_of(slices.store, scene.given, public) if scene.linked else None
    address = address or _viewer_address(slices.store)
    if slices.unlinkable or not address:
        cause = slices.unlinkable or f"to show them, give {slices.store.url} as DEST and its address as --url"
        warn(f"The link shows no slices: {cause}.")
        return Published(replace(scene, slices=None), source, None)
    if slices.store.folder and (first := next(VolumeFiles(slices, warn).stored(), None)):
        name, entry = first
        if name != entry.name:
            warn(
                f"The volume's chunks are compressed files such as {entry.name}, which most web servers do "
                "not give to the viewer. meshlod site makes a copy that any of them can serve."
            )

    volume = f"{slices.scheme}://{address}"
    if scene.linked and "segment_properties" in slices.info and not slices.is_image:
        return Published(scene, None, volume)
    # Otherwise the volume would bring other meshes, or these a second time.
    unwanted = {subsource: False for key, subsource in _OTHER_SUBSOURCES.items() if key in slices.info}
    return Published(scene, source, {"url": volume, "subsources": unwanted} if unwanted else volume)


def short_link(published: Published, viewer: str, warn: Warn, longest: int = DEFAULT_LINK_LENGTH) -> str:
    """At most `longest` characters, if one segment fits in that. What had to be left out goes to `warn`."""
    scene, page = published.scene, viewer_page(viewer)
    whole = published.state()
    if len(link := page + fragment(whole)) <= longest:
        return link

    # Only the lists change during the search. The camera is aimed again at the end.
    name = scene.name[:_LONGEST_NAME]
    frame = published.state(name=name)

    def link_to(state: State, selected: int, coloured: int) -> str:
        return page + fragment(_with_lists(state, scene, selected, coloured))

    def most(limit: int, make: Callable[[int], str]) -> int:
        return bisect_left(range(1, limit + 1), True, key=lambda count: len(make(count)) > longest)

    selected, coloured = len(scene.selected), len(scene.colours)
    if len(link_to(frame, selected, 0)) <= longest:
        coloured = most(coloured, lambda count: link_to(frame, selected, count))
        link = link_to(frame, selected, coloured)
    else:
        # Since segments have to go in any case, those that stay keep their colours.
        def colours_among(count: int) -> int:
            return sum(segment in scene.colours for segment in scene.selected[:count])

        selected = most(selected, lambda count: link_to(frame, count, colours_among(count))) + 1
        while selected > 1 and len(link) > longest:
            selected -= 1
            coloured = colours_among(selected)
            link = link_to(published.state(name=name, selected=scene.selected[:selected]), selected, coloured)
        if len(link) > longest:
            coloured = colours_among(1)
            link = link_to(published.state(name=name, selected=scene.selected[:1]), 1, coloured)
            warn(f"The link has {len(link):,} characters, and cannot be made shorter.")

    counts = {"selected segments": (selected, len(scene.selected)), "colours": (coloured, len(scene.colours))}
    if cuts := [f"{kept:,} of the {of:,} {what}" for what, (kept, of) in counts.items() if kept < of]:
        warn(
            f"To fit in {longest:,} characters, the link keeps {' and '.join(cuts)}. "
            "meshlod link keeps them all with --state or a larger --max-length."
        )
    return link


def save_state(published: Published, location: str) -> str | None:
    """Write the whole state as JSON. Returns the address at which a viewer finds it, unless it is on disk."""
    store, name = locate(location)
    if (old := store.read(name)) is not None and not _is_state(old):
        raise ConfigError(f"--state: {store.path(name)} exists and is not a viewer state; give another name")
    store.write(name, json.dumps(published.state(), indent=1).encode() + b"\n")
    folder = _viewer_address(store)
    return folder and f"{folder}/{quote(name)}"


def viewer_page(viewer: str) -> str:
    """The viewer's address, without any state that was copied along with it."""
    if not viewer.lower().startswith(("http://", "https://")):
        raise ConfigError(f"--viewer must be an http(s) address, such as {DEFAULT_VIEWER}")
    return _quoted(viewer.partition("#")[0])


def _with_lists(state: State, scene: Scene, selected: int, coloured: int) -> State:
    """The state with only the first segments and colours. Ids go as numbers, which is shorter than text."""
    *others, layer = state["layers"]
    ids = sorted(scene.selected[:selected])
    layer = layer | {
        "segments": [segment if segment < _LARGEST_EXACT_NUMBER else str(segment) for segment in ids],
        "segmentColors": {str(key): colour for key, colour in list(scene.colours.items())[:coloured]},
    }
    if not coloured:
        del layer["segmentColors"]
    return state | {"layers": [*others, layer]}


def _public_address(given: Store, url: str | None) -> str:
    if url is None:
        if address := _viewer_address(given):
            return address
        raise ConfigError(
            f"{given.url} is on this machine's disk, where a link cannot reach it. Upload it and give its "
            "address as --url, look at it here with meshlod view, or make a web site of it with meshlod site."
        )
    address = normalize(url)
    if not address.startswith(("https://", "http://", "gs://", "s3://")):
        raise ConfigError(f"--url must start with https://, http://, gs:// or s3://, but is {url}")
    # The viewer takes s3:// to mean Amazon, and reads any other server's bucket as a web address.
    return _quoted(re.sub("^s3://(?=https?://)", "", address))


def _address_of(store: Store, given: Store, public: str) -> str | None:
    """The address of a folder in or above DEST, which is published at `public`. None if it is not known."""
    if store.url == given.url:
        return public
    if store.url.startswith(f"{given.url}/"):
        return public + _below(store, given)
    if given.url.startswith(f"{store.url}/"):
        # The parent is taken to be published too if the address ends in the same folders.
        tail = _below(given, store)
        parent = public.rsplit("/", tail.count("/"))[0]
        if unquote(public.removeprefix(parent)) == unquote(tail) and "://" in parent:
            return parent
    return _viewer_address(store)


def _below(inner: Store, outer: Store) -> str:
    tail = inner.url.removeprefix(outer.url)
    return tail if inner.url.startswith(("http://", "https://")) else quote(tail, errors="surrogateescape")


def _quoted(address: str) -> str:
    """Escape what a typed address may hold and a URL may not, such as a space."""
    return quote(address, safe="%/:?=&@+,;[]", errors="surrogateescape")


def _viewer_address(store: Store) -> str | None:
    source = store.viewer_url()
    return source and source.removeprefix("precomputed://")


def _is_state(raw: bytes) -> bool:
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        return isinstance(json.loads(raw)["layers"], list)
    return False
