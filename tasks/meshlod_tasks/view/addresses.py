"""Where a viewer on another machine finds the data of a scene."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import quote, unquote

from meshlod.errors import ConfigError
from meshlod.storage import Store, normalize, open_store
from meshlod_tasks.view import Warn
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.layers import ViewerSource
from meshlod_tasks.view.opening import open_scene
from meshlod_tasks.view.scene import Scene, VolumeLayer
from meshlod_tasks.view.slices.files import VolumeFiles

_OTHER_SUBSOURCES = {"mesh": "mesh", "segment_properties": "properties"}


class PublicScene(NamedTuple):
    scene: Scene
    sources: dict[str, ViewerSource]
    """By the scene's folder."""


def open_public(
    choices: Choices, urls: Sequence[str], warn: Warn, bounds: Sequence[float] = ()
) -> PublicScene:
    """`urls` are the addresses at which others reach the datasets. They are not contacted."""
    publics = _public_addresses([open_store(location) for location in choices.datasets], urls)
    for flag, locations in (("--volume", choices.volume), ("--image", choices.image)):
        if on_disk := [location for location in locations if open_store(location).folder]:
            raise ConfigError(
                f"{flag}: a link cannot open {on_disk[0]} on this machine's disk; give its bucket or web "
                "address, or let meshlod site copy it"
            )
    scene = open_scene(choices, "link", warn, bounds)
    sources: dict[str, ViewerSource] = {}
    linked: dict[str | None, tuple[Store, str]] = {}
    for layer, public in zip(scene.meshes, publics, strict=True):
        given, store = layer.shown.given, layer.shown.dataset.store
        if (address := _address_of(store, given, public)) is None:
            raise ConfigError(f"the meshes lie outside {given.url}; give {store.url} as DEST")
        sources[layer.folder], linked[layer.folder] = {"url": f"precomputed://{address}"}, (given, public)

    for volume in scene.volumes:
        slices = volume.slices
        address = _address_of(slices.store, *linked[volume.owner]) if volume.linked else None
        if slices.unlinkable or not (address := address or viewer_address(slices.store)):
            cause = (
                slices.unlinkable or f"to show them, give {slices.store.url} as DEST and its address as --url"
            )
            warn(f"The link shows no slices: {cause}.")
        else:
            sources[volume.folder] = _volume_source(volume, address, warn)
    return PublicScene(
        replace(scene, volumes=tuple(v for v in scene.volumes if v.folder in sources)), sources
    )


def viewer_address(store: Store) -> str | None:
    source = store.viewer_url()
    return source and source.removeprefix("precomputed://")


def quoted(address: str) -> str:
    """Escape what a typed address may hold and a URL may not, such as a space."""
    return quote(address, safe="%/:?=&@+,;[]", errors="surrogateescape")


def _volume_source(volume: VolumeLayer, address: str, warn: Warn) -> ViewerSource:
    slices = volume.slices
    if slices.store.folder and (first := next(VolumeFiles(slices, warn).stored(), None)):
        name, entry = first
        if name != entry.name:
            warn(
                f"The volume's chunks are compressed files such as {entry.name}, which most web servers do "
                "not give to the viewer. meshlod site makes a copy that any of them can serve."
            )
    source: ViewerSource = {"url": f"{slices.scheme}://{address}"}
    if (
        volume.linked
        and "segment_properties" in slices.info
        and not slices.is_image
        and volume.groups is None
    ):
        return source | {"brings": volume.owner}
    # Otherwise the volume would bring other meshes, or these a second time.
    unwanted = {subsource: False for key, subsource in _OTHER_SUBSOURCES.items() if key in slices.info}
    return source | ({"subsources": unwanted} if unwanted else {})


def _public_addresses(stores: Sequence[Store], urls: Sequence[str]) -> list[str]:
    """`urls` has one for each store, or one for each that is on disk."""
    waiting, on_disk = list(urls), [store for store in stores if store.folder]
    if len(urls) < len(on_disk):
        raise ConfigError(
            f"{on_disk[len(urls)].url} is on this machine's disk, where a link cannot reach it. Upload it "
            "and give its address as --url, look at it here with meshlod view, or make a web site of it with "
            "meshlod site."
        )
    if len(urls) not in (len(stores), len(on_disk)):
        raise ConfigError(
            "give one --url for each DEST, or one for each DEST that is on disk, in their order"
        )
    return [
        _typed_address(waiting.pop(0))
        if store.folder or len(urls) == len(stores)
        else str(viewer_address(store))
        for store in stores
    ]


def _typed_address(url: str) -> str:
    address = normalize(url)
    if not address.startswith(("https://", "http://", "gs://", "s3://")):
        raise ConfigError(f"--url must start with https://, http://, gs:// or s3://, but is {url}")
    if dotted := re.fullmatch(r"s3://([^/:]*\.[^/:]*(?:/.*)?)", address):
        raise ConfigError(
            "--url: the viewer cannot reach a bucket with a dot in its name by s3://; "
            f"give https://s3.REGION.amazonaws.com/{dotted[1]}, with the bucket's region"
        )
    # The viewer takes s3:// to mean Amazon, and reads any other server's bucket as a web address.
    return quoted(re.sub("^s3://(?=https?://)", "", address))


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
    return viewer_address(store)


def _below(inner: Store, outer: Store) -> str:
    tail = inner.url.removeprefix(outer.url)
    return tail if inner.url.startswith(("http://", "https://")) else quote(tail, errors="surrogateescape")
