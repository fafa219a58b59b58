"""The XML that BigDataViewer keeps beside its N5 or HDF5, which alone gives the unit."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.xml import parse_xml
from meshlod.sources.volumes.lengths import common_unit
from meshlod.storage import locate


class View(NamedTuple):
    container: str
    setup: int
    time: int


def voxel_size(view: View, given: str | None, notes: list[str]) -> tuple[np.ndarray, str | None] | None:
    """That of the finest scale, with its unit; None if no XML gives one."""
    store, name = locate(view.container)
    name = f"{name.rpartition('.')[0] or name}.xml"
    if b"<SpimData" not in (data := store.glance(name) or b""):
        return None
    try:
        root = parse_xml(data)
        setups = (one for one in root.iter("ViewSetup") if int(one.findtext("id", "")) == view.setup)
        if (voxel := next((one.find("voxelSize") for one in setups), None)) is None:
            return None
        size = np.array(voxel.findtext("size", "").split(), float).reshape(3)
        notes += _registration_note(root, view, size)
        return size, common_unit([voxel.findtext("unit")] * 3, given)[0]
    except ValueError as error:
        raise InputError(f"{name} beside it cannot be read: {error}") from None


def _registration_note(root: Element, view: View, size: np.ndarray) -> list[str]:
    """A registration takes indices into a shared space, whose unit is often the finest voxel."""
    matrix = np.eye(4)
    path = f".//ViewRegistration[@timepoint='{view.time}'][@setup='{view.setup}']/ViewTransform/affine"
    if not (steps := root.findall(path)):
        return []
    for step in steps:  # The last is applied first.
        matrix = matrix @ np.array([*(step.text or "").split(), 0, 0, 0, 1], float).reshape(4, 4)
    rest = matrix[:3] / [*size, 1]
    if np.allclose(rest, np.eye(3, 4) * rest[0, 0]):
        return []
    numbers = ",".join(f"{value + 0:.10g}" for value in rest.ravel())
    return [f"the registration in its XML is not applied (--affine={numbers} applies it)"]
