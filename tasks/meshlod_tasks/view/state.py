"""Write a scene as the viewer's JSON state."""

import json
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np

from meshlod_tasks.view.anatomy import Anatomy
from meshlod_tasks.view.camera import fit_camera, quaternion
from meshlod_tasks.view.scene import Scene
from meshlod_tasks.view.slices.model import metres

State = dict[str, Any]

MESH_PATH = "data"
VOLUME_PATH = "volume"
"""The folders in which `view` and `site` put the two."""
BASE = "{base}/"
"""Stands for the address of the page above those folders, which only the browser knows."""

_SLICE_PIXELS = 300  # The height of one of the four panels in a small window, less a margin.
_UNSELECTED_OPACITY = 0.15  # At 0 those labels are hidden. They are faint only over another layer.


def hosted_state(scene: Scene, base: str) -> State:
    """The state for `view` and `site`, which have the data below `base`, an address with a final slash."""
    volume = f"{scene.slices.scheme}://{base}{VOLUME_PATH}" if scene.slices else None
    state = viewer_state(scene, f"precomputed://{base}{MESH_PATH}", volume)
    return {"title": scene.name} | state


def viewer_state(scene: Scene, meshes: str | None, volume: str | dict[str, Any] | None) -> State:
    """`meshes` and `volume` are the viewer's sources. `meshes` is None where the volume brings them."""
    slices = scene.slices
    anatomy = Anatomy.of(scene.info.get("anatomical_axes"))
    outlines = [scene.outlines[segment] for segment in scene.selected if segment in scene.outlines]
    # One step of the viewer's position is a voxel, so that scrolling moves from slice to slice.
    step = slices.voxel_size if slices else np.ones(3)
    dimensions = {axis: [metres(size), "m"] for axis, size in zip("xyz", step.tolist(), strict=True)}

    sources: list[Any] = [meshes] if meshes else []
    placing = slices.transform if slices else None
    if anatomy and anatomy.left_handed and (placing or not slices):
        # No rotation undoes a mirror image, so the viewer is told to reverse the left-right axis.
        mirror = (np.eye(3, 4) * (1 - 2 * np.abs(anatomy.right))[:, None]).astype(int)
        sources = [{"url": meshes, "transform": {"matrix": mirror.tolist(), "outputDimensions": dimensions}}]
        outlines = [mesh.transformed(mirror) for mesh in outlines]
        placing = placing and _reversed(placing, "xyz"[int(np.abs(anatomy.right).argmax())])
        anatomy = anatomy._replace(right=-anatomy.right)

    names = [scene.properties.labels.get(segment, "") for segment in scene.selected]
    camera = fit_camera(outlines, anatomy, names, sliced=slices is not None)
    state: State = {
        "dimensions": dimensions,
        "position": [_rounded(part, camera.span / step.max()) for part in (camera.centre / step).tolist()],
        "projectionOrientation": camera.orientation,
        "projectionScale": _rounded(camera.height / step.min()),
    }
    layer = {"type": "segmentation", "name": scene.name, "tab": "segments"} | _segments(scene)
    layers = [layer]
    if slices and volume:
        if placing:
            volume = {"url": volume, "transform": placing}
        voxels = layer
        if slices.is_image:
            layers.insert(0, voxels := {"type": "image", "name": f"{scene.name} image", "source": volume})
            if slices.contrast:
                voxels["shaderControls"] = {"normalized": {"range": slices.contrast}}
        else:
            sources.append(volume)
            layer["notSelectedAlpha"] = _UNSELECTED_OPACITY
        if slices.other_axes:
            voxels["localDimensions"] = {axis: [1, ""] for axis in slices.other_axes}
            voxels["localPosition"] = [0.5] * len(slices.other_axes)
        state["crossSectionScale"] = _rounded(camera.span / step.min() / _SLICE_PIXELS)
        state["showDefaultAnnotations"] = False  # The box around the volume.
        state["crossSectionBackgroundColor"] = "#222"  # The viewer's own grey would hide grey regions.
        if anatomy:
            state["crossSectionOrientation"] = quaternion(-anatomy.up, -anatomy.front)
    layer["source"] = sources if len(sources) > 1 else sources[0]
    return state | {
        "layers": layers,
        "selectedLayer": {"layer": scene.name, "visible": True, "size": _panel_width(scene.selected, names)},
        "layout": "4panel" if slices else "3d",
        "showSlices": False,
        "showAxisLines": False,
    }


def fragment(state: Mapping[str, Any]) -> str:
    """What follows the viewer's address in a link. It holds nothing at which a chat would end the link."""
    return "#!" + quote(json.dumps(state, separators=(",", ":")), safe=":,/")


def _reversed(transform: State, axis: str) -> State:
    rows = zip(transform["outputDimensions"], transform["matrix"], strict=True)
    return transform | {"matrix": [[-cell for cell in row] if name == axis else row for name, row in rows]}


def _segments(scene: Scene) -> State:
    members: State = {"segments": list(map(str, sorted(scene.selected)))}
    if scene.colours:
        members["segmentColors"] = {str(key): scene.colours[key] for key in sorted(scene.colours)}
    return members


def _rounded(value: float, scale: float | None = None) -> float:
    """To five digits of `scale`, which is the value itself by default. This keeps links short."""
    rounded = round(float(value), 4 - int(np.floor(np.log10(scale or value or 1))))
    return int(rounded) if rounded.is_integer() else rounded


def _panel_width(segments: Sequence[int], names: Sequence[str]) -> int:
    """In pixels: room for the icons and for the longest id and name, up to a limit."""
    characters = len(str(max(segments))) + max(map(len, names))
    return min(max(115 + 8 * characters, 300), 470)
