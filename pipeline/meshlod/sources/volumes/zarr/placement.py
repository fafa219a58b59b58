"""Where a scale of an OME-Zarr image lies, in versions 0.1 to 0.6."""

from collections.abc import Sequence

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import listed
from meshlod.sources.volumes.grid import VoxelGrid, from_centres, oriented
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.metadata import Json, objects
from meshlod.sources.volumes.voxels import ReadRequest
from meshlod.sources.volumes.zarr.groups import Node, below, zarr_node
from meshlod.sources.volumes.zarr.systems import Hop, System, Systems, alternatives, own_system, pyramid_of
from meshlod.sources.volumes.zarr.transforms import OmeAxes, chained, spatial_matrix


class OmePlacement:
    def __init__(self, group: Node, around: Sequence[Node], rank: int, request: ReadRequest) -> None:
        """`around` holds the enclosing groups, nearest first: a label image's own image may be among them."""
        self._group, self._request, self._start = group, request, own_system(group)
        self._systems = Systems([group, *around], rank)
        self._image = next((one for one in around if pyramid_of(one.ome)), None)
        self.axes = self._systems.axes(self._start)
        if len(self.axes.names) != rank:
            raise InputError(f"its metadata lists {len(self.axes.names)} axes, but its array has {rank}")

    def own_grid(self, dataset: Json) -> VoxelGrid:
        """By the scale's own metadata alone."""
        return self._grid(self._scale(self._group, dataset, self.axes), self.axes, _has_transforms(dataset))

    def grid(self, dataset: Json, notes: list[str]) -> VoxelGrid:
        own, matrix = self.own_grid(dataset), self._scale(self._group, dataset, self.axes)
        target, route, what = self._chosen(own, notes)
        try:
            matrix, axes = chained([matrix, self._systems.matrix(route)], 3), self._systems.axes(target)
        except InputError as error:
            if self._request.referential is not None or alternatives(pyramid_of(self._group.ome) or {}):
                raise
            notes.append(f"{what} is not applied, since {error}")
            target, route, what, axes = self._start, [], None, self.axes
        if any(hop.transform.get("type") != "same" for hop in route):
            whose = "the" if target.group == self._start.group else "its image's or scene's"
            notes.append(f"it is placed in {whose} coordinate system {target.name[:40]!r}")
        grid = self._grid(matrix, axes, _has_transforms(dataset) or bool(route))
        if not grid.unit and own.unit:
            grid = self._grid(matrix, self.axes, True)
        if what:
            grid = grid.instead_of(self._former(own, matrix), what)
        if self._image and target == self._start:
            grid, axes = self._as_its_image(self._image, grid, matrix, notes)
        return self._oriented(grid, axes, notes)

    def _former(self, own: VoxelGrid, matrix: np.ndarray) -> VoxelGrid | None:
        """SpatialData's transforms were once all applied, one after another."""
        count = len(alternatives(pyramid_of(self._group.ome) or {}))
        return own if not count else self._grid(matrix, self.axes, True) if count == 1 else None

    def _scale(self, group: Node, dataset: Json, axes: OmeAxes) -> np.ndarray:
        pyramid, steps = pyramid_of(group.ome) or {}, objects(dataset, "coordinateTransformations")
        if not (objects(pyramid, "coordinateSystems") or alternatives(pyramid)):
            steps = [*steps, *objects(pyramid, "coordinateTransformations")]
        return spatial_matrix({"type": "sequence", "transformations": steps}, axes, axes)

    def _grid(self, matrix: np.ndarray, axes: OmeAxes, transformed: bool) -> VoxelGrid:
        unit, factor = common_unit(axes.units, self._request.unit)
        sized = bool(unit and transformed) or bool((matrix[:3, :3] != np.eye(3)).any())
        return VoxelGrid(from_centres(matrix[:3] * factor[:, None]), unit, sized)

    def _chosen(self, own: VoxelGrid, notes: list[str]) -> tuple[System, list[Hop], str | None]:
        """The system to build in, the way there, and what to call that way if there is one."""
        routes, target = self._systems.routes(self._start), self._start
        image = self._image and own_system(self._image)
        if image and image in routes:
            target = image
        elif offered := alternatives(pyramid_of(self._group.ome) or {}):
            names = [str(one["output"].get("name")) for one in offered]
            target = System(target.group, "global" if "global" in names else names[0])
        elif not own.unit:
            target = next((one for one in routes if self._has_unit(one)), target)
        if image and image not in routes:
            self._systems.join(self._start, image)
            routes = self._systems.routes(self._start)
        names = list(dict.fromkeys(one.name for one in routes if one.name))
        if (wanted := self._request.referential) is not None and names:
            if wanted not in names:
                raise InputError(f"it has no coordinate system {wanted!r}; it has {listed(names)}")
            target = target if target.name == wanted else next(one for one in routes if one.name == wanted)
        route = routes[target]
        usual = (target, self._start, image)
        if others := [name for name in names if all(not one or one.name != name for one in usual)]:
            notes.append(f"its transforms into {listed(others)} are not applied (see --referential)")
        return target, route, f"its transform into {target.name[:40]!r}" if route else None

    def _has_unit(self, system: System) -> bool:
        try:
            return common_unit(self._systems.axes(system).units, "nm")[0] is not None
        except InputError:
            return False

    def _as_its_image(
        self, image: Node, grid: VoxelGrid, matrix: np.ndarray, notes: list[str]
    ) -> tuple[VoxelGrid, OmeAxes]:
        """Labels lie in their image's space, of which their own metadata often leaves something out."""
        try:
            axes = self._systems.axes(own_system(image))
            finest = _finest(image), _finest(self._group)
            outer, inner = self._scale(image, finest[0], axes), self._scale(self._group, finest[1], self.axes)
            theirs = self._grid(outer, axes, _has_transforms(finest[0]))
        except InputError:
            return grid, self.axes
        told = self.axes if any(self.axes.orientation) else axes
        if grid.unit or not theirs.sized:
            return grid, told
        if (inner != np.eye(4)).any():
            found, what = self._grid(matrix, axes, True), "unit"
        elif self._request.options.voxel_size or _extent(image, axes) != _extent(self._group, self.axes):
            return grid, told
        else:
            found, what = self._grid(chained([matrix, outer], 3), axes, True), "voxel size and place"
        if not found.unit and what == "unit":
            return grid, told
        notes.append(f"it takes its {what} from its image")
        return found.instead_of(grid, f"the {what} of its image"), told

    def _oriented(self, grid: VoxelGrid, axes: OmeAxes, notes: list[str]) -> VoxelGrid:
        if not (letters := axes.letters):
            if any(axes.orientation):
                words = ", ".join(word[:20] or "?" for word in axes.orientation)
                notes.append(f"its x, y and z lead {words}, which is not turned into RAS (see --affine)")
            return grid
        turned, said = oriented(grid, letters, self._request.space)
        notes += said
        return turned if turned.axes == letters else turned.instead_of(grid, "its anatomical orientation")


def _has_transforms(dataset: Json) -> bool:
    return bool(objects(dataset, "coordinateTransformations"))


def _finest(group: Node) -> Json:
    return next(iter(objects(pyramid_of(group.ome) or {}, "datasets")), {})


def _extent(group: Node, axes: OmeAxes) -> list[int] | None:
    shape = (zarr_node(below(group.store, _finest(group).get("path"))).array or {}).get("shape")
    return (
        [shape[at] for at in axes.xyz] if isinstance(shape, list) and len(shape) == len(axes.names) else None
    )
