"""The one model of a scene: its layers, their selection, and what the camera needs to know."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice

from meshlod.storage import locate, normalize
from meshlod_tasks.view import State, Warn
from meshlod_tasks.view.anatomy import Anatomy
from meshlod_tasks.view.camera import Bulk
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.datasets import ShownDataset
from meshlod_tasks.view.served import MeshFiles, StoredFiles
from meshlod_tasks.view.slices.files import VolumeFiles
from meshlod_tasks.view.slices.model import Slices


@dataclass(frozen=True, eq=False)
class MeshLayer:
    name: str
    folder: str
    """Where `view` and `site` put its files, and the key of its address in any scene."""
    shown: ShownDataset
    selected: list[int]
    """In order of importance: as the user named them, or the largest first."""
    outlined: list[int]
    """Drawn as faint shells."""
    colours: dict[int, str]
    """Those of the selection first."""
    names: Mapping[int, str]
    """Of the selection, and of some more that the side panel lists."""
    bulks: Mapping[int, Bulk]
    """Of the selected and outlined segments, as far as they are known."""


@dataclass(frozen=True, eq=False)
class VolumeLayer:
    name: str
    folder: str
    slices: Slices
    owner: str | None = None
    """The folder of the meshes whose objects these voxels hold."""
    linked: bool = False
    """Whether it is shown because its `info` names those meshes."""
    groups: Mapping[int, list[int]] | None = None
    """Each object's labels, which the viewer is to join, where the slices do not hold the objects' ids."""


@dataclass(frozen=True, eq=False)
class Scene:
    choices: Choices
    meshes: tuple[MeshLayer, ...]
    volumes: tuple[VolumeLayer, ...]
    """Those of labels first, and then the images."""
    anatomy: Anatomy | None
    start: State | None = None
    """A state that was adjusted by hand."""

    @property
    def title(self) -> str:
        return ", ".join(layer.name for layer in self.meshes)

    def files(self, warn: Warn) -> dict[str, StoredFiles]:
        """What the viewer reads, by folder."""
        meshes = {layer.folder: MeshFiles(layer.shown, warn) for layer in self.meshes}
        return {**meshes, **{layer.folder: VolumeFiles(layer.slices, warn) for layer in self.volumes}}

    def cut(self, selected: int, coloured: int, groups: int) -> "Scene":
        """With only so many of each in every layer. The colours and groups of the selection come first."""
        meshes = []
        for layer in self.meshes:
            dropped = set(layer.selected[selected:])
            colours = {
                key: text for key, text in islice(layer.colours.items(), coloured) if key not in dropped
            }
            meshes.append(replace(layer, selected=layer.selected[:selected], colours=colours))
        kept = {layer.folder: set(layer.selected) for layer in meshes}
        volumes = []
        for each in self.volumes:
            if each.groups and each.owner:
                ours = kept[each.owner]
                ranked = sorted(each.groups.items(), key=lambda item: (item[0] not in ours, len(item[1])))
                each = replace(each, groups=dict(ranked[:groups]))
            volumes.append(each)
        return replace(self, meshes=tuple(meshes), volumes=tuple(volumes))


def volume_name(location: str) -> str:
    name = locate(normalize(location))[1].removesuffix(".gz")
    return os.path.splitext(name)[0].removesuffix(".ome") or "volume"
