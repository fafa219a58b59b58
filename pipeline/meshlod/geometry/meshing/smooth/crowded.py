"""The options of a segment that is too dense to be read far around each run of blocks."""

from meshlod.geometry.meshing.options import MeshingOptions


class CrowdedOptions(MeshingOptions):
    """Smoothing leaves out the steps that remove terraces, which reach furthest. Tangles show few."""

    __slots__ = ()
