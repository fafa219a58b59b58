"""The viewer's layers for a scene: images at the bottom, then slices and meshes, then outlines."""

from collections.abc import Iterable, Mapping
from typing import Any

from meshlod_tasks.view import State
from meshlod_tasks.view.scene import MeshLayer, Scene, VolumeLayer
from meshlod_tasks.view.start import WrittenLayer

ViewerSource = dict[str, Any]
"""A source's `url`, and any other members. `brings` names a mesh folder that comes with this volume."""

# At 0 the labels that are not selected are hidden. They are faint only over another layer.
_ON_BLACK = {"notSelectedAlpha": 0.15}
_ON_AN_IMAGE = {"selectedAlpha": 0.4, "notSelectedAlpha": 0.1}
# Clear where it faces the eye, and denser towards its rim. The mouse passes through a layer without `pick`.
_SHELL = {"objectAlpha": 0.3, "meshSilhouetteRendering": 1, "segmentDefaultColor": "#eef", "pick": False}
_SHELL_ON_SLICES = "#585860"


def written_layers(scene: Scene, sources: Mapping[str, ViewerSource]) -> list[WrittenLayer]:
    def layer(kind: str, name: str, folders: list[str], members: State) -> WrittenLayer:
        brought = {sources[folder].get("brings") for folder in folders}
        own = [_spelled(sources[folder]) for folder in folders if folder not in brought]
        source = own if len(own) > 1 else own[0]
        return WrittenLayer({"type": kind, "name": name, "source": source} | members, folders)

    images = [volume for volume in scene.volumes if volume.slices.is_image]
    labels = [volume for volume in scene.volumes if not volume.slices.is_image]
    opacity = _ON_AN_IMAGE if images else _ON_BLACK
    owners = {meshes.folder: meshes for meshes in scene.meshes}

    layers = [layer("image", each.name, [each.folder], _image(each, each is images[0])) for each in images]
    for volume in labels:
        if volume.owner is None or volume.groups is not None:
            members = _joined(volume, owners[volume.owner]) | opacity if volume.owner else {}
            layers.append(
                layer("segmentation", volume.name, [volume.folder], members | _first_frame([volume]))
            )
    for meshes in scene.meshes:
        own = [volume for volume in labels if volume.owner == meshes.folder and volume.groups is None]
        quiet = dict.fromkeys(meshes.outlined if own else (), _SHELL_ON_SLICES)
        members = {"tab": "segments"} | _segments(meshes.selected, quiet | meshes.colours)
        members |= (opacity if own else {}) | _first_frame(own)
        layers.append(
            layer("segmentation", meshes.name, [meshes.folder, *(each.folder for each in own)], members)
        )
    for meshes in scene.meshes:
        if meshes.outlined:
            members = _segments(meshes.outlined, {}) | _SHELL
            outline = layer("segmentation", f"{meshes.name} outline", [meshes.folder], members)
            layers.append(outline._replace(is_outline=True))
    return layers


def _image(volume: VolumeLayer, lowest: bool) -> State:
    """The viewer's own opacity is a half, which suits only an image that lies over another."""
    members: State = {"opacity": 1} if lowest else {}
    if volume.slices.contrast:
        members["shaderControls"] = {"normalized": {"range": list(volume.slices.contrast)}}
    return members | _first_frame([volume])


def _joined(volume: VolumeLayer, meshes: MeshLayer) -> State:
    """A layer with equivalences would fetch a mesh for each label, so these slices get one without meshes."""
    groups = volume.groups or {}
    least = {whole: min(labels) for whole, labels in groups.items()}  # By which the viewer knows it.
    selected = [least[whole] for whole in meshes.selected if whole in least]
    colours = {least[whole]: colour for whole, colour in meshes.colours.items() if whole in least}
    sets = [list(map(str, labels)) for labels in groups.values() if len(labels) > 1]
    return _segments(selected, colours) | {"equivalences": sets}


def _segments(selected: Iterable[int], colours: Mapping[int, str]) -> State:
    members: State = {"segments": list(map(str, sorted(selected)))}
    if colours:
        members["segmentColors"] = {str(key): colours[key] for key in sorted(colours)}
    return members


def _first_frame(volumes: Iterable[VolumeLayer]) -> State:
    axes = {axis: [1, ""] for volume in volumes for axis in volume.slices.other_axes}
    return {"localDimensions": axes, "localPosition": [0.5] * len(axes)} if axes else {}


def _spelled(source: ViewerSource) -> Any:
    members = {key: value for key, value in source.items() if key != "brings"}
    return members if len(members) > 1 else members["url"]
