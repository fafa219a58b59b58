"""The coordinate systems of an OME-Zarr image and of the groups around it, and the ways between them."""

import posixpath
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.metadata import Json, member, objects
from meshlod.sources.volumes.zarr.groups import Node
from meshlod.sources.volumes.zarr.transforms import OmeAxes, chained, ome_axes, spatial_matrix


class System(NamedTuple):
    group: str
    """The address of the group that defines it."""
    name: str


class Hop(NamedTuple):
    source: System
    target: System
    transform: Json
    backwards: bool = False


def pyramid_of(ome: Json) -> Json | None:
    """The first of the `multiscales`, which is the one that viewers show."""
    return next(iter(objects(ome, "multiscales")), None)


def alternatives(pyramid: Json) -> list[Json]:
    """SpatialData's transforms, each of which leads to a system of its own, with its axes."""
    listed = objects(pyramid, "coordinateTransformations")
    return listed if all("axes" in member(one, "output", dict) for one in listed) else []


def own_system(group: Node) -> System:
    """The one into which an image's scales lead. It has no name before version 0.6."""
    pyramid = pyramid_of(group.ome) or {}
    names = [str(one.get("name")) for one in objects(pyramid, "coordinateSystems")] or [""]
    first = next(iter(objects(pyramid, "datasets")), {})
    output = next(iter(objects(first, "coordinateTransformations")), {}).get("output")
    output = output.get("name") if isinstance(output, dict) else output
    return System(group.store.url, output if output in names else names[0])


class Systems:
    def __init__(self, groups: Sequence[Node], rank: int) -> None:
        """`groups` begins with the image whose array has `rank` axes."""
        self._listed: dict[System, list[Any]] = {}
        self._own = {group.store.url: own_system(group) for group in groups}
        self._hops: list[Hop] = []
        for group in groups:
            url, pyramid = group.store.url, pyramid_of(group.ome) or {}
            if pyramid:
                self._listed[self._own[url]] = member(pyramid, "axes", list) or list("tczyx"[-rank:])
            for holder in (pyramid, member(group.ome, "scene", dict)):
                for system in objects(holder, "coordinateSystems"):
                    self._listed[System(url, str(system.get("name")))] = member(system, "axes", list)
                if "coordinateSystems" in holder or holder is not pyramid:
                    self._hops += self._declared(url, holder)
        for one in alternatives(pyramid_of(groups[0].ome) or {}):
            target = System(groups[0].store.url, str(one["output"].get("name")))
            self._listed[target] = member(one["output"], "axes", list)
            self._hops.append(Hop(self._own[target.group], target, one))

    def _declared(self, url: str, holder: Json) -> Iterator[Hop]:
        def resolved(end: Any) -> System:
            if not isinstance(end, dict):
                end = {"name" if System(url, str(end)) in self._listed else "path": end}
            scheme, slashes, path = f"{url}/{end.get('path') or ''}".rpartition("://")
            group = scheme + slashes + posixpath.normpath(path)
            return (
                System(group, str(end["name"]))
                if end.get("name")
                else self._own.get(group, System(group, ""))
            )

        for one in objects(holder, "coordinateTransformations"):
            yield Hop(resolved(one.get("input")), resolved(one.get("output")), one)

    def axes(self, system: System) -> OmeAxes:
        return ome_axes(self._listed[system])

    def join(self, source: System, target: System) -> None:
        self._hops.append(Hop(source, target, {"type": "same"}))

    def routes(self, start: System) -> dict[System, list[Hop]]:
        """The shortest way to each system that can be reached, nearest first."""
        hops = self._hops + [Hop(target, source, one, True) for source, target, one, _ in self._hops]
        routes: dict[System, list[Hop]] = {start: []}
        for here in (waiting := [start]):
            for hop in hops:
                if hop.source == here and hop.target in self._listed and hop.target not in routes:
                    routes[hop.target] = [*routes[here], hop]
                    waiting.append(hop.target)
        return routes

    def matrix(self, route: Sequence[Hop]) -> np.ndarray:
        return chained([self._step(hop) for hop in route if hop.transform.get("type") != "same"], 3)

    def _step(self, hop: Hop) -> np.ndarray:
        source, target = self.axes(hop.source), self.axes(hop.target)
        if not hop.backwards:
            return spatial_matrix(hop.transform, source, target)
        try:
            return np.linalg.inv(spatial_matrix(hop.transform, target, source))
        except np.linalg.LinAlgError:
            raise InputError(f"the transform from {hop.target.name[:40]!r} cannot be inverted") from None
