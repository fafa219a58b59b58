"""How much a small file may ask to have generated."""

from meshlod.errors import InputError

MAX_GENERATED_TRIANGLES = 60_000_000
"""For one segment."""
MAX_VOXEL_EXTENT = 2**20
"""Along each axis of one segment, so that a voxel's place fits in one integer."""
MAX_CONTOURS_IN_PLANE = 2_000


def check_generated(triangles: int, what: str, remedy: str) -> None:
    if triangles > MAX_GENERATED_TRIANGLES:
        raise InputError(
            f"{what} would take {triangles:,} triangles, above the limit of "
            f"{MAX_GENERATED_TRIANGLES:,} for one segment; {remedy}"
        )
