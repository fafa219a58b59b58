"""Write a scene as the viewer's JSON state."""

import json
from collections.abc import Mapping
from urllib.parse import quote

import numpy as np

from meshlod.errors import DatasetError
from meshlod_tasks.view import State, Warn
from meshlod_tasks.view.camera import Bulk, fit_camera, quaternion
from meshlod_tasks.view.layers import ViewerSource, written_layers
from meshlod_tasks.view.scene import Scene
from meshlod_tasks.view.slices.model import metres
from meshlod_tasks.view.start import resumed

BASE = "{base}/"
"""Stands for the address of the page above the scene's folders, which only the browser knows."""

_SLICE_PIXELS = 300  # The height of one of the four panels in a small window, less a margin.


def hosted_state(scene: Scene, base: str, warn: Warn) -> State:
    """The state for `view` and `site`, which have the data below `base`, an address with a final slash."""
    schemes = {layer.folder: "precomputed" for layer in scene.meshes}
    schemes |= {layer.folder: layer.slices.scheme for layer in scene.volumes}
    sources = {folder: {"url": f"{scheme}://{base}{folder}"} for folder, scheme in schemes.items()}
    return {"title": scene.title} | viewer_state(scene, sources, warn)


def viewer_state(scene: Scene, sources: Mapping[str, ViewerSource], warn: Warn) -> State:
    """`sources` says where the viewer finds each of the scene's folders."""
    volumes, anatomy = scene.volumes, scene.anatomy
    # One step of the viewer's position is a voxel, so that scrolling moves from slice to slice.
    step = volumes[0].slices.voxel_size if volumes else np.ones(3)
    dimensions = {axis: [metres(size), "m"] for axis, size in zip("xyz", step.tolist(), strict=True)}

    placings = {layer.folder: layer.slices.transform for layer in volumes if layer.slices.transform}
    signs = np.ones(3, int)
    if anatomy and anatomy.left_handed and len(placings) == len(volumes):
        # No rotation undoes a mirror image, so the viewer is told to reverse the left-right axis.
        signs, anatomy = 1 - 2 * np.abs(anatomy.right), anatomy._replace(right=-anatomy.right)
        placings = {folder: _reversed(each, "xyz"[signs.argmin()]) for folder, each in placings.items()}
        mirror = {
            "matrix": (np.eye(3, 4, dtype=int) * signs[:, None]).tolist(),
            "outputDimensions": dimensions,
        }
        placings |= {layer.folder: mirror for layer in scene.meshes}
    placed = {
        key: each | ({"transform": placings[key]} if key in placings else {}) for key, each in sources.items()
    }
    layers = written_layers(scene, placed)

    selected, shells = (_bulks(scene, signs, outlines) for outlines in (False, True))
    if not selected and not shells:
        raise DatasetError("none of the chosen segments has a mesh to show")
    first = max(scene.meshes, key=lambda layer: bool(layer.selected))
    names = [first.names.get(segment, "") for segment in first.selected]
    sliced = (selected or shells) if volumes else ()
    # A region of one hemisphere is no reason to turn the whole brain around it.
    camera = fit_camera(
        [*selected, *shells], anatomy, scene.choices.orientation, () if shells else names, sliced
    )
    state: State = {
        "dimensions": dimensions,
        "position": [_rounded(part, camera.span / step.max()) for part in (camera.centre / step).tolist()],
        "projectionOrientation": camera.orientation,
        "projectionScale": _rounded(camera.height / step.min()),
    }
    if volumes:
        state["crossSectionScale"] = _rounded(camera.span / step.min() / _SLICE_PIXELS)
        state["showDefaultAnnotations"] = False  # The box around the volume.
        # The viewer's own grey would hide grey regions, and a scan's corners are black.
        state["crossSectionBackgroundColor"] = "#000" if volumes[-1].slices.is_image else "#222"
        if anatomy:
            state["crossSectionOrientation"] = quaternion(*anatomy.view_from("front"))
    # Room for the icons and for the longest id and name, in pixels and up to a limit.
    characters = len(str(first.shown.ids.max(initial=0))) + max(map(len, first.names.values()), default=0)
    state |= {
        "layers": [layer.members for layer in layers],
        "selectedLayer": {
            "layer": first.name,
            "visible": True,
            "size": min(max(115 + 8 * characters, 300), 470),
        },
        "layout": "4panel" if volumes else "3d",
        "showSlices": False,
        "showAxisLines": False,
    }
    return resumed(scene.start, state, layers, scene.choices, warn) if scene.start else state


def fragment(state: State) -> str:
    """What follows the viewer's address in a link. It holds nothing at which a chat would end the link."""
    return "#!" + quote(json.dumps(state, separators=(",", ":")), safe=":,/")


def _bulks(scene: Scene, signs: np.ndarray, outlines: bool) -> list[Bulk]:
    return [
        Bulk(bulk.points * signs, bulk.areas)
        for layer in scene.meshes
        for bulk in filter(None, map(layer.bulks.get, layer.outlined if outlines else layer.selected))
    ]


def _reversed(transform: State, axis: str) -> State:
    rows = zip(transform["outputDimensions"], transform["matrix"], strict=True)
    return transform | {"matrix": [[-cell for cell in row] if name == axis else row for name, row in rows]}


def _rounded(value: float, scale: float | None = None) -> float:
    """To five digits of `scale`, which is the value itself by default. This keeps links short."""
    rounded = round(float(value), 4 - int(np.floor(np.log10(scale or value or 1))))
    return int(rounded) if rounded.is_integer() else rounded
